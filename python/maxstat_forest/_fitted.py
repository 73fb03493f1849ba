"""What a fitted forest knows, and how it is stored."""

from __future__ import annotations

import inspect
import json
import os
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from . import _core, _parameters
from ._input.arrays import Floats
from ._input.predictors import Predictors, Source
from ._input.readers import FittedColumns
from ._trees import Trees

_Self = TypeVar("_Self", bound="Fitted")


class Fitted(BaseEstimator):  # type: ignore[misc]
    """Holds the model. Every fitted attribute is derived from it, so nothing else is stored."""

    n_features_in_: int
    feature_names_in_: NDArray[np.object_]
    unique_times_: Floats
    is_event_time_: NDArray[np.bool_]
    trees_: Trees
    alpha_: float
    alpha_path_: dict[float, float]
    oob_score_: float
    oob_brier_score_: float
    oob_times_: Floats

    _derived: tuple[str, ...] = ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forest, with its parameters, to a file that Python and Rust can load.

        The file is replaced in one step, so a failure leaves what was there.
        """
        model = self._require_model()
        parameters = _parameters.to_stored(self.get_params(), self._seed)
        model.save(os.fspath(path), parameters)

    @classmethod
    def load(cls: type[_Self], path: str | os.PathLike[str]) -> _Self:
        """Read a forest saved by Python or Rust. No code in the file is run."""
        model, stored = _core.Model.load(os.fspath(path))
        forest = cls()
        forest._adopt(model)
        if stored is None:
            parameters = _parameters.from_options(json.loads(model.header())["options"])
        else:
            parameters = _parameters.from_stored(stored, forest.get_params())
        forest.set_params(**parameters)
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
        self.__dict__ = defaults | _parameters.BEFORE_ADDED | state["attributes"]
        if state["model"] is not None:
            self._adopt(_core.Model.from_bytes(state["model"]))

    def _require_model(self) -> _core.Model:
        if not self._derived:
            raise NotFittedError("this Forest is not fitted yet; call fit(X, y) first")
        model: _core.Model = self._model
        return model

    def _predictors(self, X: Any) -> Predictors:
        return Source(X).for_predicting(self._columns)

    def _adopt(self, model: _core.Model) -> None:
        header = json.loads(model.header())
        derived = {
            "_model": model,
            "_seed": header["options"]["seed"],
            "_columns": FittedColumns(header["schema"]),
            "n_features_in_": header["schema"]["n_columns"],
            "unique_times_": model.unique_times(),
            "is_event_time_": model.is_event_time(),
            "trees_": Trees(model, header["options"]["n_estimators"]),
            "alpha_": header["alpha"],
        }
        if names := header["schema"]["names"]:
            derived["feature_names_in_"] = np.array(names, dtype=object)
        if path := header["alpha_path"]:
            derived["alpha_path_"] = dict(path)
        if scores := header["oob_scores"]:
            concordance = scores["concordance"]
            derived["oob_score_"] = np.nan if concordance is None else concordance
            derived["oob_brier_score_"] = scores["brier"]
            derived["oob_times_"] = np.array(scores["times"])
        derived["_derived"] = (*derived, "_derived")
        kept = {name: value for name, value in vars(self).items() if name not in self._derived}
        # One assignment, so that Ctrl-C cannot leave half of each forest.
        self.__dict__ = kept | derived
