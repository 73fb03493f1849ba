"""Random forests with unbiased splits, chosen by maximally selected rank statistics."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from types import ModuleType as _ModuleType
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import datasets, metrics
from . import typing as typing
from ._conditional import conditional_importance
from ._cutpoint import (
    Cutpoint,
    MaxstatScreen,
    MaxstatTest,
    find_cutpoint,
    maxstat_screen,
    maxstat_test,
)
from ._cutpoint.results import TreatmentEffects
from ._estimators.blend import BlendedCompetingRisksForest, BlendedForest
from ._estimators.competing import CompetingRisksForest
from ._estimators.effects import TreatmentEffectForest
from ._estimators.summary import Summary
from ._estimators.survival import BoostedForest, Forest
from ._estimators.untimed import ClassificationForest, RegressionForest
from ._groups import GroupAssessment, Groups, GroupSplits, find_groups
from ._input.causes import competing_risks
from ._input.genotypes import Genotypes, read_plink
from ._input.intervals import interval_censored
from ._input.messages import DataWarning
from ._input.outcome import surv
from ._results import (
    AverageEffects,
    ConditionalImportance,
    Heterogeneity,
    Importance,
    Interval,
    MeanDependence,
    PartialDependence,
    ShapValues,
    SurvivalInterval,
)
from ._step_function import StepFunction
from ._trees import Tree
from ._validation import CalibrationCurves, Contrasts, Estimates, NetBenefit, Validation, validate

__all__ = [
    "AverageEffects",
    "BlendedCompetingRisksForest",
    "BlendedForest",
    "BoostedForest",
    "CalibrationCurves",
    "ClassificationForest",
    "CompetingRisksForest",
    "ConditionalImportance",
    "Contrasts",
    "Cutpoint",
    "DataWarning",
    "Estimates",
    "Forest",
    "Genotypes",
    "GroupAssessment",
    "GroupSplits",
    "Groups",
    "Heterogeneity",
    "Importance",
    "Interval",
    "MaxstatScreen",
    "MaxstatTest",
    "MeanDependence",
    "NetBenefit",
    "PartialDependence",
    "RegressionForest",
    "ShapValues",
    "StepFunction",
    "Summary",
    "SurvivalInterval",
    "TreatmentEffectForest",
    "TreatmentEffects",
    "Tree",
    "Validation",
    "competing_risks",
    "conditional_importance",
    "datasets",
    "find_cutpoint",
    "find_groups",
    "interval_censored",
    "maxstat_screen",
    "maxstat_test",
    "metrics",
    "read_plink",
    "surv",
    "validate",
]
__version__ = _version("maxstat-forest")


if _TYPE_CHECKING:
    from . import distributed as distributed
    from . import plot as plot
else:

    def __getattr__(name: str) -> _ModuleType:
        """The modules that need an extra are imported on first use."""
        if name in ("distributed", "plot"):
            return _import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
