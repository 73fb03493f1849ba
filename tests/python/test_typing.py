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
