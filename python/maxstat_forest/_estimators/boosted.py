"""Boosted trees for a survival outcome."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from .. import _core
from .._core import Quantity
from .._input.arrays import Floats
from .._input.messages import warn
from .._runtime import progress, runtime
from ..typing import TableLike
from .base import Training
from .survival import SurvivalForest

_CHAINS, _DEFAULT_ROUNDS = 5, 500


@dataclass(eq=False, repr=False, kw_only=True)
class BoostedForest(SurvivalForest):
    """Shallow unbiased trees, boosted under Cox's likelihood. It assumes proportional hazards.

    Five chains of trees each leave out a fifth of the rows, and their mean is the model. Boosting
    stops by itself, once those rows are no longer predicted better. Out of bag, a row is predicted
    by the chain that left it out.

    These parameters differ from a forest's. `n_estimators` is the most rounds, each of which adds
    a tree to every chain. ``alpha="auto"`` is 0.5, ``max_features="auto"``
    is all of them, and ``max_depth=None`` is 3. With more than 40,000 rows, a tree by default chooses
    its splits on a smaller share of them. ``split_rule="logrank"`` and ``ties="hothorn_lausen"``
    are refused.

    Parameters
    ----------
    learning_rate : "auto" or float, default="auto"
        The share of its full step that each tree takes. A smaller one needs more rounds.
        "auto" is 0.25 up to 20,000 rows, and falls to 0.15.
    {parameters}
    {event parameters}

    Attributes
    ----------
    n_estimators_ : int
        The round at which it stopped. ``trees_`` has five trees for each, one for each chain.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    {event attributes}
    """

    learning_rate: float | Literal["auto"] = "auto"

    _kind: ClassVar[str] = "BoostedForest"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.n_estimators_: int

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,): the log hazard, centred on the training rows."""
        return self._predict(Quantity.risk(0), X)

    def _grow(self, training: Training) -> _core.Model:
        with progress(self.verbose, self.n_estimators, "round") as report:
            model = _core.Model.boost(training, runtime(self.n_jobs, report))
        # A lower limit is surely meant to bind.
        if model.n_trees() == _CHAINS * self.n_estimators >= _CHAINS * _DEFAULT_ROUNDS:
            warn(
                f"boosting was still improving after {self.n_estimators} rounds; raise "
                "n_estimators or learning_rate"
            )
        return model

    def _other_facts(self) -> dict[str, str]:
        limit = ", the most allowed" * (self.n_estimators_ == self.n_estimators)
        return {"boosting": f"{self.n_estimators_:,} rounds{limit}; proportional hazards"}

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        return super()._attributes(model) | {"n_estimators_": model.n_trees() // _CHAINS}
