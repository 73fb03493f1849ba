"""The forest of a treatment's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, NoReturn, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._core import Quantity
from .._execution.runtime import progress, runtime
from .._input.alignment import order_of_rows, require_same_index
from .._input.arrays import Floats, as_array, as_frame, name_of
from .._input.causes import Causes, as_causes, scored_cause
from .._input.clusters import read_groups, read_treatment
from .._input.messages import brief, one_warning, without_doubts
from .._input.outcome import Outcome, as_outcome, has_causes
from .._input.targets import Numbers, as_classes, as_numbers
from .._results import AverageEffects, Heterogeneity, Interval, ShapValues
from ..typing import Effect, OutcomeLike, Seed, TableLike
from . import parameters
from .base import Metrics
from .foreign_types import Self
from .signatures import with_parameters
from .untimed import UntimedForest


class Question(NamedTuple):
    """What the extension module needs beside the data."""

    is_treated: NDArray[np.bool_]
    # The untreated arm, the treated one, and the cause or class if there is one.
    labels: list[str]
    horizon: float
    is_risk: bool
    cause: int
    propensity: float | None


@with_parameters
class TreatmentEffectForest(UntimedForest):
    """How much a treatment changes each row's outcome: treated minus untreated.

    `y` is times to events, numbers, or two classes. For numbers the effect is a difference of
    means, and for classes a difference in the chance of the second class. The model mixes a forest
    with an additive model, and the methods that describe trees describe that forest.

    Unless the treatment was randomised, `X` must hold everything that affects both the treatment
    and the outcome. No data can check that. Every column must have been recorded before the
    treatment.

    Parameters
    ----------
    horizon : float, optional
        The time up to which times to events are compared, which they need. Many rows of both arms
        should be followed that long.
    effect : {"restricted_mean", "risk"}, default="restricted_mean"
        For times to events: the difference in the mean time without the event up to `horizon`, or
        in the chance of the event by then. A helpful treatment raises the first and lowers the
        second.
    cause : label, optional
        With competing risks, the cause in question. A row that has another cause never has this
        one, so look at the effect on each cause.
    propensity : "auto" or float, default="auto"
        The chance of treatment in a randomised trial. "auto" estimates it for each row.
    {parameters}
    {untimed parameters}

    Attributes
    ----------
    measure_ : str
        The scale of the effect, and the arms that it compares.
    propensity_ : ndarray of shape (n_samples,)
        Each training row's chance of treatment.
    forest_weight_ : float
        The forest's share of the prediction.
    {attributes}
    oob_score_ : float
        With `oob_score`: the share of the variance of the rows' own estimates of the effect that is
        explained. Those are mostly noise, so even a perfect model explains little.
    """

    horizon: float | None = None
    effect: Effect = "restricted_mean"
    cause: object = None
    propensity: float | Literal["auto"] = "auto"

    _kind = "TreatmentEffectForest"
    _oob_metrics: ClassVar[Metrics] = {"oob_score_": ("r_squared", "R²")}
    _quantity, _output = Quantity.effect(), "effect"
    # It stands for the index of the training rows, which a model file does not keep.
    _order = None

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.measure_: str
            self.propensity_: Floats
            self.forest_weight_: float

    def fit(  # type: ignore[override]
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        *,
        treatment: ArrayLike,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array, data frame or Genotypes of shape (n_samples, n_features)
            It must not include the treatment.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How many people each row stands for. Do not pass inverse chances of treatment, which
            the model finds itself.
        treatment : array-like of shape (n_samples,)
            True or 1 for a treated row; or two labels, as in `maxstat_test`.
        clusters : array-like of shape (n_samples,), optional
            Each row's family or centre, or the unit that was randomised.
        """
        require_same_index(X=X, y=y, treatment=treatment)
        with one_warning():
            training = self._training(X, y, sample_weight, clusters)
            question = self._question(y, training.y, treatment)
        with progress(self.verbose, None, "tree") as report:
            model = _core.fit_effects(training, question, runtime(self.n_jobs, report))
        self._accept(model, training)
        self._order = order_of_rows(X, y, treatment)
        return self

    def predict(self, X: TableLike) -> Floats:
        """Each row's effect, treated minus untreated, of shape (n_samples,)."""
        return self._predict(self._quantity, X)

    def oob_predict(self, X: TableLike) -> Floats:
        """`predict` out of bag. Groups that are made of these values have no valid test, as each
        row's outcome helped to place the others; use `effect_by_benefit`.

        {out of bag}
        """
        return self._predict_oob(self._quantity, X)

    def predict_effect_interval(self, X: TableLike, level: float = 0.95) -> Interval:
        """`predict` with its standard errors, and intervals at this `level`.

        They are intervals for the average effect in rows like this one, not for one patient. They
        allow for the model's bias, but a modifier that the data hardly show can still be missed.
        """
        return Interval(**self._interval(self._quantity, X, level))

    def average_effect(self, by: ArrayLike | None = None, *, level: float = 0.95) -> AverageEffects:
        """The average effect in the training rows, or in each subgroup of them.

        `by` has a label for each training row, in the order of the fit, so give missing values a
        label too. Several columns are crossed. The subgroups must not have been chosen by the
        outcomes, as those of `heterogeneity` or `find_groups` were.
        """
        model, level = self._require_model(), parameters.number("level", level)
        codes, labels = np.zeros(len(self.propensity_), np.uint32), ["all"]
        if isinstance(by, str) or _are_columns(by, getattr(self, "feature_names_in_", ())):
            raise TypeError(
                f"by takes a label for each row and not a name, as in by=X[{brief(by)}]"
            )
        with one_warning():
            if by is not None:
                codes, labels = read_groups(by, "by")
            is_reordered = len({self._order, order_of_rows(by)} - {None}) > 1
            if is_reordered and len(codes) == len(self.propensity_):
                raise ValueError(
                    "the index of by is not that of the training rows, so they may not belong "
                    "together; pass by.loc[X.index], or by.to_numpy() to pair them by position"
                )
            fields = without_doubts(_core.average_effect(model, codes, level))
        # The crate lists the groups as they first appear.
        order = np.argsort(codes[np.sort(np.unique(codes, return_index=True)[1])])
        fields = {name: own if name == "pvalue" else own[order] for name, own in fields.items()}
        grouping, test = name_of(by, "subgroup"), "that the subgroups' effects are equal"
        if by is None:
            grouping, test = "", "of no average effect"
            fields["pvalue"] = float(fields["pvalue_of_no_effect"][0])
        fields |= {"group": np.array(labels, object), "_grouping": grouping, "_test": test}
        return AverageEffects(measure=self.measure_, level=level, **fields)

    def heterogeneity(self, X: TableLike) -> Heterogeneity:
        """Test whether the effect varies, and with which features. `X` is the training table.

        Each feature is tested alone, at its best cut, and one with many values has no edge over a
        yes/no factor. The effect is an absolute one, so it varies with any strong prognostic factor
        even if the treatment's hazard ratio is constant.
        """
        model, x = self._require_model(), self._predictors(X)
        fields = _core.heterogeneity(model, x, runtime(self.n_jobs))
        labels = [
            None if np.isnan(cut) or not (levels := model.levels(at)) else levels[int(cut)]
            for at, cut in enumerate(fields["cutpoint"])
        ]
        fields["cutpoint_label"] = np.array(labels, object)
        return Heterogeneity(measure=self.measure_, feature=self._feature_labels(), **fields)

    def effect_by_benefit(
        self, X: TableLike, n_groups: int = 3, *, level: float = 0.95
    ) -> AverageEffects:
        """The observed effect in equal groups, from the lowest predicted effect to the highest.

        `X` is the training table. Each fifth of its rows is ranked by a model of the earlier fifths
        alone, which keeps the intervals and the one-sided test of a trend valid. So the first fifth
        is in no group, and another `random_state` can change a result that is not clear-cut; fix
        the seed before you look. With ``effect="risk"``, a helpful treatment's benefit is largest
        in group 0.
        """
        model, level = self._require_model(), parameters.number("level", level)
        x, n = self._predictors(X), parameters.count("n_groups", n_groups)
        fields = without_doubts(_core.effect_by_benefit(model, x, n, level, runtime(self.n_jobs)))
        fields["_grouping"] = "predicted effect, lowest first"
        fields["_test"] = "that the effect rises with its prediction"
        return AverageEffects(measure=self.measure_, group=np.arange(n), level=level, **fields)

    def shap_values(
        self, X: TableLike, *, n_permutations: int = 64, random_state: Seed = None
    ) -> ShapValues:
        """Shapley values: each feature's contribution to each row's effect.

        The result's ``values`` have shape (n_samples, n_features).

        {shap values}
        """
        return self._shap_values(X, None, n_permutations, random_state)

    def conditional_importance(self, *arguments: Any, **options: Any) -> NoReturn:
        """It is refused, as it tests prognosis and not effects. Use `heterogeneity`."""
        raise TypeError(
            "a TreatmentEffectForest has no conditional_importance; heterogeneity(X) tests which "
            "features the effect varies with"
        )

    def _read_outcome(self, y: Any) -> Outcome | Causes | Numbers:
        if has_causes(y):
            return as_causes(y)
        frame = as_frame(y)
        array = None if frame is not None and frame.shape[1] > 1 else as_array(y)
        if array is None or array.dtype.names or array.shape[1:] > (1,):
            return as_outcome(y)
        if array.dtype.kind in "biufmM":
            return as_numbers(y)
        indices, labels, _ = as_classes(y)
        if len(labels) != 2:
            raise ValueError(
                f"a TreatmentEffectForest takes two classes, but y has {len(labels)}; pass a "
                f"comparison such as y == {brief(labels[-1])}"
            )
        return Numbers(indices.astype(np.float64))

    def _question(self, y: Any, outcome: Outcome | Causes | Numbers, treatment: Any) -> Question:
        (is_treated, labels), cause, horizon = read_treatment(treatment), 0, 0.0
        effect = parameters.choice("effect", self.effect, get_args(Effect))
        if isinstance(outcome, Causes):
            labels.append(outcome.labels[cause := scored_cause(outcome.labels, self.cause)])
        elif self.cause is not None:
            raise ValueError("cause is for y from competing_risks; leave it out")
        if not isinstance(outcome, Numbers):
            median = np.median(outcome.time)
            expected = f"a time that many rows reach, such as their median of {median:.3g}"
            horizon = parameters.number("horizon", self.horizon, expected)
        elif self.horizon is not None:
            raise ValueError(
                "horizon is for times to events; leave it out, or pass surv(time, event)"
            )
        elif np.isin(outcome[0], (0, 1)).all():
            labels.append(as_classes(y)[1][-1])
        chance = None
        if not parameters.is_auto(self.propensity):
            expected = "'auto', or the one chance of treatment that all rows of a trial had"
            chance = parameters.number("propensity", self.propensity, expected)
        return Question(is_treated, labels, horizon, effect == "risk", cause, chance)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        found = _core.effect_attributes(model)
        untreated, treated, *kind = found["labels"] or ("0", "1")
        if found["horizon"] is None:
            what = f"the chance that y is {kind[0]}" if kind else "the mean"
        elif found["is_risk"]:
            what = f"the risk{''.join(f' of {brief(own)}' for own in kind)} by {found['horizon']:g}"
        else:
            what = f"mean time without {brief(kind[0])}" if kind else "restricted mean survival"
            what += f" up to {found['horizon']:g}"
        is_named = untreated.lower() not in ("0", "false")
        arms = f"{treated} minus {untreated}" if is_named else "treated minus untreated"
        return super()._attributes(model) | {
            "measure_": f"difference in {what}, {arms}",
            "propensity_": found["propensities"],
            "forest_weight_": found["forest_share"],
        }

    def _stored_parameters(self, model: _core.Model) -> dict[str, Any]:
        found = _core.effect_attributes(model)
        return {
            "horizon": found["horizon"],
            "effect": "risk" if found["is_risk"] else "restricted_mean",
            "propensity": found["propensity"] or "auto",
        }

    def _n_scores(self, model: _core.Model) -> int:
        # The splits' tests take the scores' variances for equal, which they are not.
        return 0

    def _other_facts(self) -> dict[str, str]:
        found, average = _core.effect_attributes(self._model), self.average_effect()
        low, high = np.quantile(self.propensity_, [0.01, 0.99])
        estimated = f"estimated, mostly {low:.2f} to {high:.2f}"
        chance = f"{low:g}, as given" if found["propensity"] else estimated
        interval = f"95% interval {average.lower[0]:.3g} to {average.upper[0]:.3g}"
        return {
            "treated": f"{found['n_treated']:,} rows; chance {chance}",
            "effect": self.measure_,
            "average": f"{average.estimate[0]:.3g}, {interval}",
            "parts": f"forest {self.forest_weight_:.0%}, additive {1 - self.forest_weight_:.0%}",
            "importance": "feature_importances_, from the splits; heterogeneity tests the features",
        }


def _are_columns(by: object, names: Any) -> bool:
    if not isinstance(by, list) or not 0 < len(by) <= len(names):
        return False
    return all(isinstance(own, str) and own in names for own in by)
