"""The forests for times to events, blended with models of proportional hazards."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast

from numpy.typing import ArrayLike

from .. import _core
from .._execution.runtime import runtime
from .._input.arrays import Floats
from .._input.messages import one_warning, warn
from .._results.coefficients import CoxCoefficients
from ..typing import Part
from .base import BaseForest, Training
from .competing import CausesForest, CompetingRisksForest
from .events import EventForest
from .signatures import with_parameters
from .survival import BaggedSurvivalForest, Forest


@with_parameters
class Blend(EventForest):
    """What the blends share."""

    parts: Sequence[Part] | Literal["auto"] = "auto"

    _forest_type: ClassVar[type[BaseForest]]

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.weights_: dict[str, float]
            self._forest: Callable[[], BaseForest]

    def _own_forest(self) -> BaseForest:
        self._require_model()
        shared = {name: value for name, value in self.get_params().items() if name != "parts"}
        return self._forest().set_params(**shared)

    def _other_facts(self) -> dict[str, str]:
        shares = ", ".join(f"{part} {weight:.2f}" for part, weight in self.weights_.items())
        own = "" if "forest" in self.weights_ else ", which has no share"
        blend = f"weights: {shares}. The other lines describe its forest{own}."
        return super()._other_facts() | {"blend": blend}

    def _training(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, clusters: ArrayLike | None
    ) -> Training:
        with one_warning():
            _core.check_blend(training := super()._training(X, y, sample_weight, clusters))
        return training

    def _complete(self, model: _core.Model, training: Training) -> _core.Model:
        return _core.blend(model, training, runtime(self.n_jobs))

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        return super()._attributes(model) | {
            "weights_": dict(json.loads(_core.blend_weights(model))),
            # It is a copy, so it waits until it is asked for.
            "_forest": cache(partial(_forest_of, self._forest_type, model)),
        }


@with_parameters
class BlendedForest(Blend, BaggedSurvivalForest):
    """A `Forest` together with Cox models and boosted trees: usually the most accurate.

    Each of these models is a *part* of the blend, and is weighted by how well it predicts rows that
    it did not see. The parameters, and the methods and attributes that describe trees, refer to the
    forest. Permutation importance is the weighted mean of the forest's importance and that of the
    other parts. `shap_values` explains the whole blend; to export the forest alone to the shap
    package, use `forest_`.

    Parameters
    ----------
    {blend parameters}
    {parameters}
    {event parameters}

    Attributes
    ----------
    weights_ : dict
        Each part's share of the blend, by name. The shares add up to 1.
    forest_weight_ : float
        The forest's share of the hazard.
    cox_coef_ : ndarray of shape (n_features,)
        The penalised coefficients of the blend's Cox model. They are log hazard ratios that are
        shrunk towards 0 in order to predict well, so do not report them as estimates of effects.
        The array prints with its labels, can be indexed by a column's name, and has ``to_frame()``.
        Each entry is for one unit of a column, or from one level to the next. For a curved effect,
        it is the linear term only. With two unordered levels it compares the other with the first,
        and with more it is NaN; see ``level_coef_``. The model is the first of the linear, smooth
        and sparse parts that the blend has; without any, all are NaN. ``coef_`` has the same values
        but warns, because scikit-learn's feature selectors would take it for an importance.
    level_coef_ : dict
        For each column of unordered levels, by name, the penalised coefficient of each level
        against the first. That is a pandas Categorical's first category, and otherwise the first
        level in sorted order.
    penalty_ : float
        The ridge penalty, on the standardised columns. It is NaN without a linear or smooth part.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``. Each row
        is predicted by the trees, and by the other parts, that did not see it.
    {event attributes}
    """

    _kind = "BlendedForest"
    _forest_type = Forest

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.forest_weight_: float
            self.cox_coef_: CoxCoefficients
            self.coef_: Floats
            self.level_coef_: dict[str, dict[str, float]]
            self.penalty_: float

    else:

        def __getattr__(self, name: str) -> Any:
            # A property would warn whenever a notebook or a debugger lists the attributes.
            if name != "coef_" or not self._derived:
                return super().__getattribute__(name)
            warn(
                "coef_ depends on each column's unit, and leaves the forest out, so RFE and "
                "SelectFromModel must not rank by it; give them importance_getter="
                '"feature_importances_", or read cox_coef_ for the coefficients'
            )
            return self.cox_coef_

    @property
    def forest_(self) -> Forest:
        """The fitted forest on its own."""
        return cast("Forest", self._own_forest())

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes = super()._attributes(model) | _core.blend_attributes(model)
        schema = json.loads(model.header())["schema"]
        names = tuple(schema["names"] or (f"x{at}" for at in range(schema["n_columns"])))
        levels = {}
        for feature, own in schema["categories"].items():
            coefficients = attributes["level_coef_"].get(int(feature), [])
            by_label = dict(zip(own["labels"], coefficients, strict=False))
            levels[names[int(feature)]] = ([*own["labels"], None][own["reference"]], by_label)
        return attributes | {
            "cox_coef_": CoxCoefficients.of(attributes["cox_coef_"], names, levels),
            "level_coef_": {name: own for name, (_, own) in levels.items() if own},
        }


@with_parameters
class BlendedCompetingRisksForest(Blend, CausesForest):
    """A `CompetingRisksForest` together with Cox models and boosted trees for each cause.

    Build the outcome `y` with `competing_risks`. The predicted incidence is a weighted mean of the
    forest's incidence and the incidence that follows from the other parts' hazards. The parameters,
    and the methods and attributes that describe trees, refer to the forest. `shap_values` explains
    the whole blend; to export the forest alone to the shap package, use `forest_`.

    Parameters
    ----------
    cause : label, optional
        The cause that `predict` and `score` rank; by default the first. It changes no part.
    {blend parameters}
    {parameters}
    {event parameters}

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The sorted labels of the causes. Every result has the causes in this order.
    weights_ : dict
        Each part's share of the blend, averaged over the causes. The shares add up to 1.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Wolbers' C for `cause`, and the Brier score summed over all causes and
        integrated over ``oob_times_``. Each row is predicted by the parts that did not see it.
    {event attributes}
    """

    _kind = "BlendedCompetingRisksForest"
    _forest_type = CompetingRisksForest

    @property
    def forest_(self) -> CompetingRisksForest:
        """The fitted forest on its own."""
        return cast("CompetingRisksForest", self._own_forest())


def _forest_of(kind: type[BaseForest], model: _core.Model) -> BaseForest:
    forest = kind()
    forest._adopt(_core.forest_of(model))
    return forest
