"""What every estimator shares: parameters, fitting, explaining and storage."""

from __future__ import annotations

import inspect
import json
import os
from contextvars import ContextVar
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import NotFittedError

from .. import _core
from .._core import Quantity
from .._execution.runtime import progress, runtime
from .._input import leaks, weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats, Indices
from .._input.clusters import Clusters, read_clusters
from .._input.messages import one_warning, report_doubts, suspect, warn
from .._input.predictors import Predictors, Source
from .._input.readers import FittedColumns
from .._pickling import PickledByName
from .._results.tabular import scientific
from .._trees import Tree, Trees, tree_lines
from ..typing import (
    Alpha,
    Columns,
    MaxFeatures,
    MinProp,
    MultipleTesting,
    OutcomeLike,
    PValue,
    Seed,
    SplitRule,
    TableLike,
    Weighting,
)
from . import docs, parameters, summary
from .foreign_types import BaseEstimator, Self
from .signatures import with_parameters
from .summary import Summary

# For each attribute, its name in the crate and its name in a summary.
Metrics = dict[str, tuple[str, str]]
# While this holds a list, every forest that predicts adds itself and its `X` to it.
predictions_made: ContextVar[list[tuple[Any, Any]] | None] = ContextVar("made", default=None)


class Training(NamedTuple):
    """A fit's input as the extension module takes it."""

    x: Predictors
    y: Any
    weights: Floats | None
    clusters: Clusters | None
    options: str


@with_parameters
class BaseForest(PickledByName, BaseEstimator):
    """Holds the model. Every fitted attribute is derived from it, so nothing else is stored."""

    n_estimators: int = field(default=500, kw_only=False)
    split_rule: SplitRule = "maxstat"
    pvalue: PValue = "exact_gauss"
    alpha: Alpha = "auto"
    multiple_testing: MultipleTesting = "benjamini_hochberg"
    minprop: MinProp = "auto"
    n_permutations: int = 10_000
    max_features: MaxFeatures = "auto"
    max_bins: int | Literal["auto"] | None = "auto"
    always_try: Columns | None = None
    min_samples_split: int | float = 2
    min_samples_leaf: int | float | Literal["auto"] = "auto"
    max_depth: int | None = None
    bootstrap: bool = False
    max_samples: int | float | None = None
    weighting: Weighting = "estimate"
    categorical_features: Columns = "from_dtype"
    oob_score: bool = False
    n_jobs: int | None = None
    random_state: Seed = None
    verbose: bool | int = False

    # The crate's name for the estimator.
    _kind: ClassVar[str]
    # The out-of-bag scores that it may have.
    _oob_metrics: ClassVar[Metrics]
    # The names of the attributes that a fit has set.
    _derived: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.n_features_in_: int
            self.feature_names_in_: NDArray[np.object_]
            self.trees_: Trees
            self.alpha_: float
            self.alpha_path_: dict[float, float]
            self.min_samples_leaf_: int
            self.max_features_: int
            self.oob_score_: float
            self._model: _core.Model
            self._seed: int
            self._n_candidates: int
            self._columns: FittedColumns

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for described in (cls, *filter(inspect.isfunction, vars(cls).values())):
            described.__doc__ = described.__doc__ and docs.expand(described.__doc__)

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Grow the forest. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array, data frame or Genotypes of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            The outcome, as the class describes it.
        sample_weight : array-like of shape (n_samples,), optional
            How many people each row stands for; `weighting` can give the weights another meaning.
            A weight of 0 leaves a row out.
        clusters : array-like of shape (n_samples,), optional
            Each row's subject, family or centre. A tree draws all of a cluster's rows or none of
            them, and the test of a split allows for the correlation between them.
        """
        training = self._training(X, y, sample_weight, clusters)
        return self._accept(self._grow(training), training)

    def apply(self, X: TableLike) -> Indices:
        """The leaf that each row reaches in each tree, of shape (n_samples, n_estimators)."""
        leaves = self._require_model().apply(self._predictors(X), runtime(self.n_jobs))
        return leaves.view(np.intp).reshape(-1, len(self.trees_))

    def in_bag_counts(self, tree: int) -> Indices:
        """How often a tree drew each training row, of shape (n_samples,). 0 is out of bag."""
        return self._require_model().in_bag_counts(self._tree_index(tree))

    def summary(self) -> Summary:
        """Describe the fit: the data as read, the settings, trees, scores and top features."""
        model = self._require_model()
        names = [*map(self._name_of, range(self.n_features_in_))]
        scores = {text: getattr(self, own, np.nan) for own, (_, text) in self._oob_metrics.items()}
        facts = self._outcome_facts, self._other_facts()
        return summary.of(model, type(self).__name__, names, scores, *facts)

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the evidence for all splits, which is the sum of their −log p.

        These shares come from the training data, so features that are pure noise get a share too.
        Use them for a quick look; `permutation_importance` is the sounder guide.
        """
        return self._require_model().feature_importances()

    def export_text(self, tree: int = 0, *, max_depth: int | None = None) -> str:
        """One tree as indented text, down to `max_depth` splits.

        Each line has the condition that leads to a node, its rows, and the p-value of its split.
        That allows for the search over the cuts, and over the node's candidates by Bonferroni's
        bound. It is left out where the splits have no such test: with rows drawn twice, with the
        log-rank rule or unadjusted p-values, and in boosting. For a tree to report, use
        `find_groups`.
        """
        index = self._tree_index(tree)
        chosen = self.trees_[index]

        def note(node: int) -> str:
            if chosen.feature[node] < 0:
                return self._leaf_note(index, node)
            pvalue = self._pvalue_note(chosen, node)
            return self._note(chosen, node) + (pvalue and f", {pvalue}")

        return "\n".join(tree_lines(chosen, self._name_of, max_depth, note))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forest, with its parameters, to a file that Python and Rust can load.

        An existing file is replaced in one step, so it stays intact if saving fails.
        """
        model = self._require_model()
        model.save(os.fspath(path), parameters.to_stored(self.get_params(), self._seed))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a forest saved by Python or Rust. No code in the file is run."""
        model, stored = _core.Model.load(os.fspath(path), cls._kind)
        forest = cls()
        if stored is None:
            found = parameters.from_options(json.loads(model.header())["options"])
            found |= forest._stored_parameters(model)
        else:
            found = parameters.from_stored(stored)
        forest.set_params(**{name: found[name] for name in found.keys() & forest.get_params()})
        forest._adopt(model)
        return forest

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._derived)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in self._derived}
        return {"attributes": state, "model": self._model.to_bytes() if self._derived else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters added since the pickle was made get the values that keep its behaviour.
        signature = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in signature if p.default is not p.empty}
        old = {name: own for name, own in parameters.BEFORE_ADDED.items() if hasattr(self, name)}
        self.__dict__ = defaults | old | state["attributes"]
        if state["model"] is not None:
            self._adopt(_core.Model.from_bytes(state["model"], self._kind))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _read_outcome(self, y: Any) -> Any:
        """`y` as the extension module takes it."""
        raise NotImplementedError

    def _check_data(self, x: Predictors, outcome: Any, clusters: Clusters | None) -> None:
        """Warn of what is doubtful, such as the outcome among the predictors."""
        leaks.check(x, outcome, clusters)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        """The fitted attributes that depend on the kind of estimator."""
        found = json.loads(model.oob_scores()) or {}
        keys = {name: key for name, (key, _) in self._oob_metrics.items() if key in found}
        # JSON has null for NaN, which NumPy turns back.
        return {name: float(np.float64(found[key])) for name, key in keys.items()}

    def _stored_parameters(self, model: _core.Model) -> dict[str, Any]:
        """The parameters that a model from Rust holds outside its options."""
        return {}

    def _oob_score(self, model: _core.Model) -> float:
        return float(self._attributes(model)["oob_score_"])

    def _main_quantity(self, times: Floats) -> Quantity:
        """What its leaves estimate. `times` apply if the outcome has any."""
        raise NotImplementedError

    def _check_quantity(self, quantity: Quantity) -> None:
        """Warn if the training data say little of it."""

    def _grow(self, training: Training) -> _core.Model:
        with progress(self.verbose, self.n_estimators, "tree") as report:
            return _core.Model.fit(training, runtime(self.n_jobs, report))

    def _complete(self, model: _core.Model, training: Training) -> _core.Model:
        """The whole model, given its trees."""
        return model

    def _weights(self, sample_weight: ArrayLike | None, outcome: Any) -> Floats | None:
        return weights.read(sample_weight)

    def _note(self, tree: Tree, node: int) -> str:
        """What `export_text` adds to a split."""
        return ""

    def _pvalue_note(self, tree: Tree, node: int) -> str:
        if not self._n_candidates:
            return ""
        log_pvalue = min(tree.log_pvalue[node] + np.log(self._n_candidates), 0)
        return f"p={scientific(log_pvalue)}"

    def _n_scores(self, model: _core.Model) -> int:
        """How many tests a node makes of each feature; 0 if its p-values mean nothing."""
        return 1

    def _leaf_note(self, tree: int, node: int) -> str:
        """What it adds to a leaf."""
        return ""

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        """What a summary says of the outcome, given the crate's counts."""
        return {}

    def _other_facts(self) -> dict[str, str]:
        return {}

    def _tree_index(self, tree: int) -> int:
        self._require_model()
        return self.trees_.position(tree)

    def _leaf(self, quantity: Quantity, tree: int, node: int) -> Floats:
        index = self._tree_index(tree)
        return _core.leaf(self._model, quantity, index, parameters.count("node", node))

    def _training(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, clusters: ArrayLike | None
    ) -> Training:
        require_same_index(X=X, y=y, sample_weight=sample_weight, clusters=clusters)
        source = Source(X)
        with one_warning():
            x, outcome = source.for_fitting(self.categorical_features), self._read_outcome(y)
            codes = read_clusters(clusters)
            if (by_row := self._weights(sample_weight, outcome)) is not None:
                if self.weighting == "draw":
                    weights.check_draws(by_row, codes)
                else:
                    report_doubts(_core.doubts_of_weights(by_row))
            self._check_data(x, outcome, codes)
        n_rows = x.n_rows if by_row is None else int(np.count_nonzero(by_row))
        options = parameters.to_options(vars(self), source, n_rows)
        return Training(x, outcome, by_row, codes, options)

    def _accept(self, model: _core.Model, training: Training) -> Self:
        model = self._complete(model, training)
        # Warnings come first, as they may be errors, and a failed fit must change nothing.
        for doubt, is_about_data in model.doubts():
            (suspect if is_about_data else warn)(doubt)
        if metrics := json.loads(model.oob_scores()):
            if never := metrics["rows_never_out_of_bag"]:
                _warn_never_out_of_bag(never, "the out-of-bag scores leave them out")
            if np.isnan(self._oob_score(model)):
                warn("no two out-of-bag rows are comparable, so oob_score_ is NaN")
        self._adopt(model)
        return self

    def _adopt(self, model: _core.Model) -> None:
        header = json.loads(model.header())
        derived = self._attributes(model) | {
            "_model": model,
            "_seed": header["options"]["seed"],
            "_columns": FittedColumns(header["schema"], header["incomplete_columns"]),
            "n_features_in_": header["schema"]["n_columns"],
            "trees_": Trees(model, model.n_trees(), header["schema"]["names"]),
            "_n_candidates": self._n_scores(model) * _features_tested(header),
            "alpha_": header["alpha"],
            "max_features_": header["max_features"],
            "min_samples_leaf_": header["min_samples_leaf"],
        }
        if names := header["schema"]["names"]:
            derived["feature_names_in_"] = np.array(names, dtype=object)
        if losses := header["alpha_path"]:
            derived["alpha_path_"] = {at: np.inf if loss is None else loss for at, loss in losses}
        derived["_derived"] = (*derived, "_derived")
        kept = {name: value for name, value in vars(self).items() if name not in self._derived}
        # One assignment, so that Ctrl-C cannot leave half of each forest.
        self.__dict__ = kept | derived

    def _require_model(self) -> _core.Model:
        if not self._derived:
            name = type(self).__name__
            raise NotFittedError(f"this {name} is not fitted yet; call fit(X, y) first")
        return self._model

    def _predictors(self, X: Any, quantity: Quantity | None = None) -> Predictors:
        with one_warning():
            if quantity is not None:
                self._check_quantity(quantity)
            return Source(X).for_predicting(self._columns)

    def _predict(self, quantity: Quantity, X: Any) -> Floats:
        model, x = self._require_model(), self._predictors(X, quantity)
        if (calls := predictions_made.get()) is not None:
            calls.append((self, X))
        return _core.predict(model, quantity, x, False, runtime(self.n_jobs))

    def _predict_oob(self, quantity: Quantity, X: Any, what: str = "predictions") -> Floats:
        model, x = self._require_model(), self._predictors(X, quantity)
        values = _core.predict(model, quantity, x, True, runtime(self.n_jobs))
        if never := np.isnan(values).any(axis=tuple(range(1, values.ndim))).sum():
            _warn_never_out_of_bag(never, f"their {what} are NaN")
        return values

    def _interval(self, quantity: Quantity, X: Any, level: float) -> dict[str, Any]:
        """The fields of an `Interval`, apart from the labels of its axes."""
        model, x = self._require_model(), self._predictors(X, quantity)
        level = parameters.number("level", level)
        arrays, needed = _core.interval(model, quantity, x, level, runtime(self.n_jobs))
        if needed > len(self.trees_):
            warn(
                f"{len(self.trees_)} trees are too few for reliable standard errors; fit with "
                f"n_estimators={needed} or more"
            )
        return {"level": level, **arrays}

    def _name_of(self, feature: int) -> str:
        return str(self.feature_names_in_[feature]) if self._columns.feature_of else f"x{feature}"


def _features_tested(header: dict[str, Any]) -> int:
    """How many features a node may test; 0 if their p-values are not valid."""
    options = header["options"]
    is_unadjusted = options["split_rule"] == "logrank" or options["pvalue"] == "unadjusted"
    if is_unadjusted or options["bootstrap"]:
        return 0
    tried = header["max_features"] + len(options["always_try"])
    return int(min(tried, header["schema"]["n_columns"]))


def _warn_never_out_of_bag(n_rows: int, consequence: str) -> None:
    advice = "raise n_estimators or lower max_samples"
    warn(f"{n_rows} rows were never out of bag, so {consequence}; {advice}")
