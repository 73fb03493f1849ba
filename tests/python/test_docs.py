import importlib
import re

import matplotlib.pyplot as plt
import maxstat_forest
import numpy as np
import pandas as pd
import pytest
import workloads
from helpers import TESTS
from test_genotypes import write

PAGES = [TESTS.parent / "README.md", *sorted((TESTS.parent / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(TESTS.parent).as_posix()


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_the_examples_of_a_page_run_and_fit_a_model(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = workloads.gwas(100, 50)
    write("study", study.x)
    columns = {
        "id": np.arange(100, 200),
        "age": np.arange(100) % 40,
        "days": study.time,
        "died": study.event,
    }
    pd.DataFrame(columns).to_csv("clinical.csv", index=False)
    names = {"__name__": "__main__"}
    for example in examples(page):
        exec(example, names)
    plt.close("all")
    assert names["found"].n_lower > 0 if page.stem == "cutpoint" else names["forest"].trees_


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text("utf-8")
    prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.search(r"-->\s*<!-- end -->", text)


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(
            r"^   ([\w.]+)$",
            (TESTS.parent / "docs" / "reference.md").read_text("utf-8"),
            re.MULTILINE,
        )
    )
    modules = ("datasets", "distributed", "metrics", "plot", "typing")
    inner = {
        f"{module}.{name}" for module in modules for name in getattr(maxstat_forest, module).__all__
    }
    assert listed == inner | set(maxstat_forest.__all__) - set(modules)


def test_every_benchmark_can_be_imported():
    for path in (TESTS.parent / "benches").glob("*.py"):
        assert importlib.import_module(path.stem).__doc__
