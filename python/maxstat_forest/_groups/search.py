"""Reading the arguments of a search for groups."""

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._cutpoint.marker import Marker
from .._cutpoint.study import Groups, Study
from .._estimators.parameters import count, number
from .._input.arrays import as_native, as_table, is_one_column, name_of
from .._input.causes import Causes, as_causes, cause_index
from .._input.outcome import has_causes
from .._input.predictors import Predictors
from .._input.targets import as_classes


class Search(NamedTuple):
    study: Study
    causes: tuple[Causes, int] | None
    alpha: float
    max_groups: int
    min_group_size: int
    level: float
    time: float | None
    n_resamples: int | None


def as_columns(X: Any) -> Any:
    """A single column is a table of one."""
    if not is_one_column(X := as_native(X)):
        return X
    name = name_of(X, "")
    return as_table(X, name) if name or hasattr(X, "categories") else np.asarray(X)[:, None]


def group_of(partition: str, x: Predictors) -> Marker:
    return Marker("group", _core.apply_groups(partition, x).astype(np.float64), None)


def search_of(study: Study, y: Any, arguments: dict[str, Any]) -> Search:
    causes, (time, n_resamples) = None, (arguments["time"], arguments["n_resamples"])
    if arguments["outcome"] == "survival" and has_causes(y):
        causes = (own := as_causes(y)), cause_index(own.labels, arguments["cause"])
    return Search(
        study,
        causes,
        number("alpha", arguments["alpha"]),
        count("max_groups", arguments["max_groups"]),
        count("min_group_size", arguments["min_group_size"]),
        number("level", arguments["level"]),
        None if time is None else number("time", time),
        None if n_resamples is None else count("n_resamples", n_resamples),
    )


def settings_of(y: Any, rows: Groups, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that hold in a second cohort too, whose labels may come in another order."""
    names = ("outcome", "adjustment", "scores", "ties", "level", "alpha", "positive_class")
    settings = {name: arguments[name] for name in names} | {"cause": rows.cause}
    if settings["outcome"] == "classification" and settings["positive_class"] is None:
        settings["positive_class"] = as_classes(y)[1][-1]
    fixed = {"variance": "auto", "pvalue": "exact_gauss", "minprop": 0, "n_permutations": 1}
    unused = {"random_state": 0, "max_groups": 1, "min_group_size": 1, "n_resamples": None}
    return settings | fixed | unused
