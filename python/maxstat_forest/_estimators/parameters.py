"""Translating between an estimator's parameters and the crate's options.

Types are checked here. Ranges are checked by the crate, so that Rust users get the same checks.
"""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn, get_args

import numpy as np
from sklearn.utils import check_random_state

from .. import typing as types
from .._core import AUTO_MINPROP
from .._input.messages import brief
from .._input.predictors import Source, select_columns

_DEFAULT_LEAF = 3
METRICS = get_args(types.ImportanceMetric)
_CHOICES = {
    "scores": types.Scores,
    "ties": types.Ties,
    "split_rule": types.SplitRule,
    "pvalue": types.PValue,
    "multiple_testing": types.MultipleTesting,
    "weighting": types.Weighting,
}

# What the parameters that were added later stood at in the models and pickles that lack them.
BEFORE_ADDED = {
    "ties": "hothorn_lausen",
    "weighting": "draw",
    "max_bins": None,
    "parts": ("forest", "linear"),
}


def refuse(name: str, value: object, expected: str) -> NoReturn:
    raise ValueError(f"{name} must be {expected}, got {brief(value)}")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def count(name: str, value: Any) -> int:
    if not _is_whole(value) or not 0 <= value < 2**63:
        refuse(name, value, "a whole number that is not negative")
    return int(value)


def number(name: str, value: Any, expected: str = "a finite number") -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        refuse(name, value, expected)
    return float(value)


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        more = " and more" * (len(allowed) > 12)
        refuse(name, value, f"one of {', '.join(map(brief, allowed[:12]))}{more}")
    return value


def choices(parameters: Mapping[str, Any], **literals: Any) -> dict[str, Any]:
    """Those of `parameters` that have one of these literal types, checked against it."""
    given = {name: get_args(kind) for name, kind in literals.items() if name in parameters}
    return {name: choice(name, parameters[name], words) for name, words in given.items()}


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
    if not _is_whole(random_state) or not 0 <= random_state < 2**64:
        refuse("random_state", random_state, "None, a NumPy generator or a whole number from 0 up")
    return int(random_state)


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def _amount(name: str, value: Any, words: Mapping[str | None, str]) -> object:
    if (value is None or isinstance(value, str)) and value in words:
        return words[value]
    if _is_whole(value):
        return {"count": count(name, value)}
    expected = ", ".join(map(repr, words)) + ", a count or a fraction"
    return {"fraction": number(name, value, expected)}


def _alpha(value: object) -> object:
    expected = "'auto' or a number in (0, 1]"
    return value if is_auto(value) else {"fixed": number("alpha", value, expected)}


def _max_bins(value: object) -> object:
    if value is None or is_auto(value):
        return value or "all"
    if not _is_whole(value):
        refuse("max_bins", value, "'auto', None or a whole number from 2 up")
    return {"count": count("max_bins", value)}


def _parts(value: object) -> list[str]:
    if is_auto(value):
        return []
    if not isinstance(value, list | tuple) or not value:
        refuse("parts", value, "'auto' or a tuple of names, such as ('forest', 'smooth')")
    return [choice("each of parts", name, get_args(types.Part)) for name in value]


def minprop(value: object) -> float:
    expected = "'auto' or a number in [0, 0.5)"
    return AUTO_MINPROP if is_auto(value) else number("minprop", value, expected)


def _rows(name: str, value: Any, n_rows: int, at_least: int, word: str = "") -> int:
    """A count, or as in scikit-learn a fraction of the rows, rounded up."""
    if _is_whole(value):
        return count(name, value)
    expected = f"{word}a count, or a fraction in (0, 1)"
    if not 0 < number(name, value, expected) < 1:
        refuse(name, value, expected)
    return max(at_least, math.ceil(value * n_rows))


def to_options(parameters: Mapping[str, Any], source: Source, n_rows: int) -> str:
    """The crate's options as JSON. Draws the seed, unless `random_state` is one.

    `n_rows` are those with a weight.
    """
    p, n_columns = parameters, source.shape[1]
    mtry_words = {"auto": "auto", "sqrt": "sqrt", "log2": "log2", None: "all"}
    options: dict[str, object] = {
        "alpha": _alpha(p["alpha"]),
        "minprop": minprop(p["minprop"]),
        "max_features": _amount("max_features", p["max_features"], mtry_words),
        "max_bins": _max_bins(p["max_bins"]),
        "always_try": select_columns("always_try", p["always_try"], n_columns, source.names),
        "max_samples": _amount("max_samples", p["max_samples"], {None: "auto"}),
        "min_samples_split": _rows("min_samples_split", p["min_samples_split"], n_rows, 2),
        "max_depth": None if p["max_depth"] is None else count("max_depth", p["max_depth"]),
    }
    if not is_auto(leaf := p["min_samples_leaf"]):
        options["min_samples_leaf"] = _rows("min_samples_leaf", leaf, n_rows, 1, "'auto', ")
        options["auto_min_samples_leaf"] = False
    if "parts" in p:
        options["parts"] = _parts(p["parts"])
    if not is_auto(rate := p.get("learning_rate", "auto")):
        options["learning_rate"] = number("learning_rate", rate, "'auto' or a number in (0, 1]")
    counts = ("n_estimators", "n_permutations", "min_events_leaf")
    options |= {name: count(name, p[name]) for name in counts if name in p}
    options |= {name: _flag(name, p[name]) for name in ("bootstrap", "oob_score")}
    return json.dumps(options | choices(p, **_CHOICES) | {"seed": seed(p["random_state"])})


def from_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that give these options, for a model saved from Rust."""
    parameters = {
        name: next(iter(value.values())) if isinstance(value, dict) else value
        for name, value in options.items()
    }
    parameters["random_state"] = parameters.pop("seed")
    if parameters.pop("auto_min_samples_leaf") and parameters["min_samples_leaf"] == _DEFAULT_LEAF:
        parameters["min_samples_leaf"] = "auto"
    if parameters["minprop"] == AUTO_MINPROP:
        parameters["minprop"] = "auto"
    parameters["parts"] = tuple(parameters["parts"]) or "auto"
    parameters["learning_rate"] = parameters["learning_rate"] or "auto"
    for_none = {"max_features": "all", "max_bins": "all", "max_samples": "auto", "always_try": []}
    for name, word in for_none.items():
        if parameters[name] == word:
            parameters[name] = None
    return parameters


def to_stored(parameters: Mapping[str, Any], seed_used: int) -> str:
    """Parameters as JSON, for a model file. A generator is replaced by the seed it gave."""
    stored = dict(parameters)
    if isinstance(stored["random_state"], np.random.RandomState | np.random.Generator):
        stored["random_state"] = seed_used
    # JSON would turn the labels into text, as the keys of an object.
    if isinstance(stored.get("class_weight"), Mapping):
        stored["class_weight"] = [*stored["class_weight"].items()]
    for name, value in stored.items():
        try:
            from_stored(_as_json({name: value}))
        except (TypeError, ValueError):
            refuse(name, parameters[name], "made of numbers, text and lists, to be saved")
    return _as_json(stored)


def _as_json(value: object) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else list(v))


def from_stored(stored: str) -> dict[str, Any]:
    try:
        found: dict[str, Any] = {**BEFORE_ADDED, **json.loads(stored)}
        if isinstance(found.get("class_weight"), list):
            found["class_weight"] = dict(found["class_weight"])
        if isinstance(found["parts"], list):
            found["parts"] = tuple(found["parts"])
        return found
    except (ValueError, TypeError, RecursionError):
        raise ValueError("cannot read the model: its parameters are damaged") from None
