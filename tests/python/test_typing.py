import inspect
import re
import subprocess
import sys
import typing

import maxstat_forest
import numpy as np
import pytest
from helpers import TESTS

SCRIPT = TESTS / "python" / "user_script.py"


@pytest.mark.parametrize(
    "command", [["mypy"], ["pyright", "--pythonpath", sys.executable]], ids=lambda words: words[0]
)
def test_a_type_checker_catches_the_mistakes_in_a_script_and_nothing_else(command, monkeypatch):
    monkeypatch.setenv("PYRIGHT_PYTHON_IGNORE_WARNINGS", "1")
    result = subprocess.run(
        [sys.executable, "-m", *command, SCRIPT], capture_output=True, text=True, cwd=TESTS.parent
    )
    caught = set(map(int, re.findall(r"user_script.py:(\d+)[:\d]*(?: -|:) error", result.stdout)))
    lines = enumerate(SCRIPT.read_text().splitlines(), 1)
    assert caught == {number for number, line in lines if line.endswith("# wrong")}, (
        result.stdout + result.stderr
    )


def test_every_time_unit_of_the_type_is_known():
    lengths = [
        maxstat_forest.surv(np.array([7], "m8[D]"), [1], unit=unit)["time"][0]
        for unit in typing.get_args(maxstat_forest.typing.TimeUnit)
    ]
    assert lengths == pytest.approx([604_800, 10_080, 168, 7, 1, 7 * 12 / 365.25, 7 / 365.25])


def public_callables():
    """Every public function and class, and each class's `__init__` and methods, by name."""
    modules = [
        getattr(maxstat_forest, own) for own in ("metrics", "datasets", "plot", "distributed")
    ]
    for module in (maxstat_forest, *modules):
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                yield f"{module.__name__}.{name}", public
            for member in dir(public) if inspect.isclass(public) else ():
                method = getattr(public, member, None)
                is_shown = not member.startswith("_") or member.endswith("__")
                if is_shown and (inspect.isfunction(method) or inspect.ismethod(method)):
                    yield f"{name}.{member}", method


def test_help_shows_every_type_by_a_short_name():
    found = dict(public_callables())
    assert {"Forest.__init__", "Forest.set_fit_request", "Groups.assess"} <= found.keys()
    # A warning has no signature of its own.
    del found["maxstat_forest.DataWarning"]
    for name, public in found.items():
        shown = str(inspect.signature(public))
        assert not re.search(r"numpy\.|maxstat_forest|\b_\w+\.|\._|_Supports|ForwardRef", shown), (
            name
        )


def test_the_short_names_resolve_to_types():
    for _, public in public_callables():
        typing.get_type_hints(public)
    for estimator in (maxstat_forest.Forest, maxstat_forest.BlendedCompetingRisksForest):
        assert typing.get_type_hints(estimator.__init__)["pvalue"] == maxstat_forest.typing.PValue


def test_a_subclass_can_ask_for_the_arguments_of_its_own_fit():
    class Offset(maxstat_forest.Forest):
        def fit(self, X, y, offset=None): ...

    assert "offset" in inspect.signature(Offset.set_fit_request).parameters
