"""Names for the types of arguments, for code that passes them on."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

__all__ = [
    "Adjustment",
    "Alpha",
    "ClassWeight",
    "Columns",
    "Effect",
    "FeatureOrPair",
    "Features",
    "FrameLibrary",
    "ImportanceMetric",
    "MaxFeatures",
    "MinProp",
    "MultipleTesting",
    "OutcomeKind",
    "OutcomeLike",
    "PValue",
    "Part",
    "Scores",
    "Seed",
    "ShapLevels",
    "SplitRule",
    "TableLike",
    "Ties",
    "TimeUnit",
    "Variance",
    "Weighting",
]


class _SupportsArray(Protocol):
    def __array__(self) -> Any: ...


class _SupportsArrow(Protocol):
    def __arrow_c_stream__(self) -> Any: ...


#: For `X`. An array; a pandas, polars or Arrow table; `Genotypes`; or a list of rows.
TableLike: TypeAlias = _SupportsArray | _SupportsArrow | Sequence[Sequence[Any] | _SupportsArray]
#: For `y`. The result of `surv` or `competing_risks`; two columns; or a number or label per row.
OutcomeLike: TypeAlias = _SupportsArray | _SupportsArrow | Sequence[Any]
#: A column's name or index, several of those, or a mask.
Columns: TypeAlias = str | int | Iterable[str | int | bool]
#: The `features` of ``conditional_importance``: columns to test in turn, or named groups.
Features: TypeAlias = Columns | Mapping[str, Columns]
#: The `feature` of ``partial_dependence``: a column's name or index, or a pair of those.
FeatureOrPair: TypeAlias = str | int | Sequence[str | int]
#: For `random_state`.
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

#: For `alpha`.
Alpha: TypeAlias = float | Literal["auto"]
#: For `minprop`.
MinProp: TypeAlias = float | Literal["auto"]
#: For `max_features`.
MaxFeatures: TypeAlias = int | float | Literal["auto", "sqrt", "log2"] | None
#: For `effect`.
Effect: TypeAlias = Literal["restricted_mean", "risk"]
#: For `split_rule`.
SplitRule: TypeAlias = Literal["maxstat", "logrank", "conditional"]
#: For `pvalue`.
PValue: TypeAlias = Literal[
    "exact_gauss", "lau92", "lau94", "min_lau", "hl", "cond_mc", "unadjusted"
]
#: For `multiple_testing`.
MultipleTesting: TypeAlias = Literal["benjamini_hochberg", "hommel", "bonferroni", "none"]
#: For `ties`.
Ties: TypeAlias = Literal["breslow", "hothorn_lausen"]
#: For `weighting`.
Weighting: TypeAlias = Literal["estimate", "draw"]
#: For `parts`, which is `"auto"` or several of these.
Part: TypeAlias = Literal["forest", "linear", "smooth", "sparse", "boosted"]
#: For `class_weight`.
ClassWeight: TypeAlias = Literal["balanced", "balanced_subsample"] | Mapping[Any, float] | None
#: For `scores`.
Scores: TypeAlias = Literal["values", "ranks"]
#: The `metric` of `Forest.permutation_importance`.
ImportanceMetric: TypeAlias = Literal["brier", "concordance"]
#: The `outcome` of `maxstat_test` and `maxstat_screen`.
OutcomeKind: TypeAlias = Literal["survival", "regression", "classification"]
#: The `variance` of `maxstat_test` and `maxstat_screen`.
Variance: TypeAlias = Literal["auto", "permutation", "model", "robust"]
#: The `adjustment` of `maxstat_test` and `maxstat_screen`.
Adjustment: TypeAlias = Literal["auto", "linear", "flexible"]
#: The `unit` of `surv` and `competing_risks`.
TimeUnit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
#: The `library` of ``to_frame``.
FrameLibrary: TypeAlias = Literal["pandas", "polars"]
#: The `inputs` of ``to_onnx``.
OnnxInputs: TypeAlias = Literal["all", "used"]
#: The `levels` of ``export_shap``.
ShapLevels: TypeAlias = Literal["numbers", "indices"]
