"""The survival forest blended with a Cox model."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike

from .. import _core
from .._core import Quantity
from .._input.arrays import Floats
from .._input.messages import one_warning, warn
from .._runtime import runtime
from ..typing import TableLike
from .base import Training
from .survival import Forest, SurvivalForest


@dataclass(eq=False, repr=False, kw_only=True)
class BlendedForest(SurvivalForest):
    """A `Forest` and a ridge Cox model with their hazards averaged: usually the most accurate.

    The penalty is cross-validated, and the weight is chosen on rows that neither part saw. The
    parameters, and the methods and attributes that describe trees, are those of the forest.
    Permutation importance is the weighted mean of the two parts'. For shap, use `forest_`.

    Parameters
    ----------
    {parameters}
    {event parameters}

    Attributes
    ----------
    forest_weight_ : float
        The forest's share of the hazard.
    cox_coef_ : ndarray of shape (n_features,)
        The Cox model's log hazard ratio for one unit of each column, or from one level to the next.
        Two unordered levels count in sorted order, as `summary` lists them; more get NaN.
        ``coef_`` is the same with a warning, as scikit-learn's selectors take it for an importance.
    level_coef_ : dict
        By name, for each column of unordered levels: each level's log hazard ratio to the first in
        sorted order.
    penalty_ : float
        The ridge penalty, on the standardised columns.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``. Each row
        is predicted by the trees, and by a Cox model, that did not see it.
    {event attributes}
    """

    _kind: ClassVar[str] = "BlendedForest"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.forest_weight_: float
            self.cox_coef_: Floats
            self.coef_: Floats
            self.level_coef_: dict[str, dict[str, float]]
            self.penalty_: float
            self._forest: Callable[[], Forest]

    else:

        def __getattr__(self, name: str) -> Any:
            # A property would warn whenever a notebook or a debugger lists the attributes.
            if name != "coef_" or not self._derived:
                return super().__getattribute__(name)
            warn(
                "coef_ depends on each column's unit, and leaves the forest out, so RFE and "
                "SelectFromModel must not rank by it; give them importance_getter="
                '"feature_importances_", or read cox_coef_ for the log hazard ratios'
            )
            return self.cox_coef_

    @property
    def forest_(self) -> Forest:
        """The fitted forest on its own."""
        self._require_model()
        return self._forest().set_params(**self.get_params())

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,): the log hazard, centred on the training rows."""
        return self._predict(Quantity.risk(0), X)

    def _other_facts(self) -> dict[str, str]:
        return {
            "blend": f"forest weight {self.forest_weight_:.2f}, Cox penalty {self.penalty_:.3g}"
        }

    def _training(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, clusters: ArrayLike | None
    ) -> Training:
        with one_warning():
            _core.check_blend(training := super()._training(X, y, sample_weight, clusters))
        return training

    def _complete(self, model: _core.Model, training: Training) -> _core.Model:
        return _core.blend(model, training, runtime(self.n_jobs))

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes = super()._attributes(model) | _core.blend_attributes(model)
        names = attributes["level_coef_"] and json.loads(model.header())["schema"]["names"]
        attributes["level_coef_"] = {
            names[feature] if names else f"x{feature}": dict(
                zip(model.levels(feature) or [], own, strict=True)
            )
            for feature, own in attributes["level_coef_"].items()
        }
        # It is a copy, so it waits until it is asked for.
        return attributes | {"_forest": cache(partial(_forest_of, model))}


def _forest_of(model: _core.Model) -> Forest:
    forest = Forest()
    forest._adopt(_core.forest_of(model))
    return forest
