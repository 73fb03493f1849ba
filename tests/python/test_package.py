import re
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


def test_no_extra_is_needed_and_a_missing_one_is_named():
    script = (
        "import sys\n"
        "for name in 'pandas polars pyarrow matplotlib distributed'.split():\n"
        "    sys.modules[name] = None\n"
        "import maxstat_forest as m\n"
        "print(len(m.Forest(9).fit(*m.datasets.load_gbsg2()).trees_))\n"
        "m.plot"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "9\n"
    assert "with its 'plot' extra" in result.stderr


def test_each_layer_of_the_crate_imports_only_from_those_before_it():
    layers = ["data", "stats", "cutpoint", "options", "split", "tree", "forest", "python"]
    source = TESTS.parent / "src"
    for index, layer in enumerate(layers):
        for path in [*source.glob(f"{layer}/**/*.rs"), *source.glob(f"{layer}.rs")]:
            imported = set(re.findall(r"use \$?crate::(\w+)", path.read_text("utf-8")))
            assert imported.isdisjoint(layers[index + 1 :]), path
