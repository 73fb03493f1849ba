import runpy
import subprocess
import sys

from helpers import TESTS


def test_the_stub_matches_the_extension_module(tmp_path):
    command = [sys.executable, "-m", "mypy.stubtest", "maxstat_forest._core"]
    configuration = ["--mypy-config-file", TESTS.parent / "pyproject.toml"]
    result = subprocess.run(
        command + configuration, capture_output=True, text=True, cwd=TESTS.parent
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_demo_prints_its_scores(capsys):
    runpy.run_path(str(TESTS.parent / "examples" / "gbsg2.py"))
    assert "out-of-bag C:                      0.6" in capsys.readouterr().out
