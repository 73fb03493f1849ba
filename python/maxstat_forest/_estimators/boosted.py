"""Boosted trees for a survival outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from .. import _core
from .._core import Quantity
from .._execution.runtime import progress, runtime
from .._input.arrays import Floats
from ..typing import TableLike
from .base import Training
from .signatures import with_parameters
from .survival import SurvivalForest

_CHAINS = 5


@with_parameters
class BoostedForest(SurvivalForest):
    """Shallow unbiased trees, boosted under Cox's likelihood. It assumes proportional hazards.

    The model is the mean of five chains, or sequences, of boosted trees. Each chain leaves out a
    different fifth of the rows. Boosting stops by itself once the predictions for the rows left out
    stop improving. Out of bag, a row is predicted by the chain that left it out.

    Parameters
    ----------
    {boosted parameters}

    Attributes
    ----------
    n_estimators_ : int
        The number of rounds in the model. ``trees_`` has five trees per round, one for each chain.
    learning_rate_ : float
        The learning rate that the fit used.
    {boosted attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    {event attributes}
    """

    learning_rate: float | Literal["auto"] = "auto"

    _kind = "BoostedForest"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.n_estimators_: int
            self.learning_rate_: float

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,): the log hazard, centred on the training rows."""
        return self._predict(Quantity.risk(0), X)

    def _grow(self, training: Training) -> _core.Model:
        with progress(self.verbose, self.n_estimators, "round") as report:
            return _core.Model.boost(training, runtime(self.n_jobs, report))

    def _other_facts(self) -> dict[str, str]:
        limit = ", the most allowed" * (self.n_estimators_ == self.n_estimators)
        rounds = f"{self.n_estimators_:,} rounds{limit}, at a rate of {self.learning_rate_:.2g}"
        return {"boosting": f"{rounds}; assumes proportional hazards"}

    def _n_scores(self, model: _core.Model) -> int:
        return 0

    def _leaf_note(self, tree: int, node: int) -> str:
        return f", log hazard {self._model.leaf_value(tree, node):+.3f}"

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        return super()._attributes(model) | {
            "n_estimators_": model.n_trees() // _CHAINS,
            "learning_rate_": model.learning_rate(),
        }
