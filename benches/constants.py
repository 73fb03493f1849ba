"""Tuned constants beside rival values: python benches/constants.py [CONSTANT ...]

Builds a copy of the package that reads them from the environment, and prints a table. Each
row varies one constant on the same studies, so its differences are more precise than the standard
errors after ± suggest. The studies show what a constant trades off, but are too few to tell the
shipped value from one close to it.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import claims
import cutpoints
import explaining
import intervals
import maxstat_forest as mf
import numpy as np
from report import BENCHES, print_table
from studies import DESIGNS, MARKER
from truths import Truth

HEADER = ["constant", "lower, **shipped**, higher", "figure", "studies"]
HEADER += ["at the lower", "at the shipped", "at the higher"]
# Its text, its number of studies, and what gives its value and standard error from that number.
Figure = tuple[str, int, Callable[[int], str]]


def share(check: Callable[..., float], *arguments: Any, digits: int = 1) -> Callable[[int], str]:
    """The mean of a check, whose first argument is the seed of a study."""

    def measure(studies: int) -> str:
        found = 100 * np.array([check(seed, *arguments) for seed in range(studies)])
        return f"{found.mean():.{digits}f} ± {found.std(ddof=1) / studies**0.5:.{digits}f} %"

    return measure


def few_events(seed: int, effect: float, adjustment: str = "auto") -> bool:
    x, y, design = cutpoints.draw("that confounder, and about 22 events", "survival", seed, effect)
    return mf.maxstat_test(x, y, adjustment=adjustment, **design).pvalue <= 0.05


def weighted(seed: int) -> bool:
    x, rest, design = cutpoints.weighted(rng := np.random.default_rng(seed), 200)
    y = cutpoints.outcome_of(rng, rest - 2.3, "survival")
    return mf.maxstat_test(x, y, **design).pvalue <= 0.05


def survey(seed: int, column: int) -> bool:
    study = replace(DESIGNS["few events"], weights="survey").draw(seed)
    return mf.maxstat_test(study.x[:, column], study.y, **study.arguments).pvalue <= 0.05


def far_tail(seed: int) -> float:
    x, design = cutpoints.SCREENS["numbers, adjusted"](rng := np.random.default_rng(seed), 100)
    y = cutpoints.outcome_of(rng, np.zeros(100), "survival")
    return np.mean(mf.maxstat_screen(x, y, n_jobs=1, **design).pvalue <= 0.001)


def covers(seed: int, ratio: float) -> bool:
    x, y, _ = cutpoints.draw("plain", "survival", seed, np.log(ratio))
    low, high = mf.find_cutpoint(x, y).effect_interval
    return low <= ratio <= high


def collapses(seed: int, ratio: float) -> bool:
    """Whether the corrected log hazard ratio is less than half the naive one."""
    cut = mf.find_cutpoint(*cutpoints.draw("plain", "survival", seed, np.log(ratio))[:2])
    return np.log(cut.effect) / np.log(cut.naive_effect) < 0.5


def claim(seed: int, check: Callable[[Truth, int], float], changes: dict[str, Any]) -> float:
    """The studies take turns among 30 truths."""
    return check(replace(Truth.of(5000 + seed % 30), **changes), seed)


def feature(seed: int, record: Callable[..., Any], effect: Callable[..., Any]) -> bool:
    """Whether a feature is significant. It and its log hazard are functions of a normal number."""
    rng = np.random.default_rng(seed)
    others, u = rng.standard_normal((300, explaining.N_OTHERS)), rng.standard_normal(300)
    y = explaining.times(rng, effect(u) + others[:, :2] @ [0.8, 0.5], 0.5)
    return explaining.pvalue(mf.Forest, np.c_[record(u), others], y) <= 0.05


@cache
def fits(kind: str, trees: int, studies: int) -> list[Any]:
    """The constants of an interval play no part in a fit, so all values share these."""
    drawn = (intervals.draw(np.random.default_rng([own, 1]), 300, kind) for own in range(studies))
    model = partial(intervals.KINDS[kind][0], trees, n_jobs=1)
    return [model(random_state=seed).fit(x, y) for seed, (x, y, _) in enumerate(drawn)]


def spread(kind: str, trees: int, studies: int) -> str:
    """The standard error over the true spread, with its own error from leaving out each study."""
    new, models = intervals.draw(np.random.default_rng(0), 50, kind)[0], fits(kind, trees, studies)
    found = [model.predict_survival_interval(new, intervals.TIMES) for model in models]
    both = np.array([[own.estimate, own.std] for own in found])
    parts = [both, *(np.delete(both, study, axis=0) for study in range(studies))]
    whole, *rest = (np.mean(p[:, 1] ** 2) / p[:, 0].var(axis=0, ddof=1).mean() for p in parts)
    return f"{whole**0.5:.2f} ± {np.sqrt(rest).std() * (studies - 1) ** 0.5:.2f}"


def error(text: str, kind: str, trees: int, studies: int) -> Figure:
    return f"standard error / true spread, {text}", studies, partial(spread, kind, trees)


NULL, POWER = "a null marker is significant", "a real marker is significant"
SMALL, TINY, PRODUCT = {"rows": 400}, {"rows": 150}, {"rows": 400, "interaction": 0.3}
NEAR = [(NULL, 3000, share(few_events, 0)), (POWER, 500, share(few_events, 1.5))]
NEAR += [(f"{NULL}, linear adjustment", 3000, share(few_events, 0, "linear"))]
FLOOR = [(f"{NULL}, weights of 1 and 5", 1500, share(weighted))]
FLOOR += [(f"{NULL}, survey", 1500, share(survey, -1))]
FLOOR += [(f"{POWER}, survey", 400, share(survey, MARKER))]
FAR = [("a null marker has p ≤ 0.001", 200, share(far_tail, digits=3))]
LEAD = [
    ("the interval covers a hazard ratio of 1.3", 400, share(covers, 1.3)),
    ("the estimate of a hazard ratio of 2 collapses", 400, share(collapses, 2)),
]
COSTS = [
    ("a smooth curve passes for a threshold", 210, share(claim, claims.smooth_curve, SMALL)),
    ("a clear step is recognised as one", 210, share(claim, claims.clear_step, SMALL)),
]
TRENDS = [
    ("a linear effect is found", 400, share(feature, np.copy, lambda u: np.log(1.2) * u)),
    ("a U-shaped effect is found", 400, share(feature, np.copy, lambda u: 0.6 * (abs(u) > 1))),
]
MODEL = [
    ("a rare null feature is significant", 1000, share(feature, lambda u: u > 2.05, np.zeros_like)),
    ("a skewed feature's effect is found", 400, share(feature, np.exp, lambda u: 0.1 * np.exp(u))),
]
PENALTY = [(f"{NULL}, 150 rows", 1500, share(claim, claims.null_marker, TINY))]
EVIDENCE = [(f"{NULL}, 400 rows", 1500, share(claim, claims.null_marker, PRODUCT))]
FOREST = [error(f"{trees:,} trees", "survival", trees, 60) for trees in (100, 1000)]
BLEND = [error("blend", "survival, blend", 500, 100)]
BOOSTED = [error("boosting", "survival, boosted", 500, 100)]
# Each constant's file in src/, a lower and a higher rival, and the figures that it trades off.
CONSTANTS: dict[str, tuple[str, float, float, list[Figure]]] = {
    "NEAR_SHARE": ("analyses/cutpoint/adjusted.rs", 0, 1, NEAR),
    "FEW_EVENTS": ("analyses/cutpoint/null_model.rs", 0, 100, FLOOR),
    "DEPLETION": ("analyses/cutpoint/null_model.rs", 0, 10, FAR),
    "STRONG": ("analyses/cutpoint/hybrid.rs", 0, 4, LEAD),
    "LEAD_PER_UNIT": ("analyses/cutpoint/hybrid.rs", 0, 0.5, LEAD),
    "MOST_LEAD": ("analyses/cutpoint/hybrid.rs", 0.02, 1, LEAD),
    "COST_OF_CUTPOINT": ("analyses/cutpoint/steps.rs", 0, 8, COSTS),
    "COST_OF_TERM": ("analyses/cutpoint/steps.rs", 0, 4, COSTS),
    "PENALTY": ("regression/adjustment.rs", 0, 100, PENALTY),
    "EVIDENCE": ("regression/adjustment.rs", 0, np.inf, EVIDENCE),
    "SHARE_OF_TRENDS": ("analyses/conditional/covariance.rs", 0.5, 0.99, TRENDS),
    "WEIGHT_OF_MODEL": ("analyses/conditional/covariance.rs", 0, 100, MODEL),
    "EXCESS": ("forest/jackknife.rs", 0, 1, FOREST),
    "USUAL_RATIO": ("forest/jackknife.rs", 0.14, 0.56, FOREST),
    "SPREAD_OF_RATIO": ("forest/jackknife.rs", 0.01, 1, FOREST),
    "CORRELATION": ("models/proportional/mixture.rs", 0, 1, BLEND),
    "SHARE_OF_SPREAD": ("models/proportional/boosting.rs", 0.4, 1, BOOSTED),
}


def patch(copy: Path) -> dict[str, str]:
    """Copy the source, with a function for each constant. Returns their variables, as shipped."""
    for folder in ("src", "python", "benches"):
        skipped = shutil.ignore_patterns("*.so", "*.pyd")
        shutil.copytree(BENCHES.parent / folder, copy / folder, ignore=skipped)
    for file in ("Cargo.lock", "pyproject.toml", "build.rs", "README.md", "LICENSE"):
        shutil.copy(BENCHES.parent / file, copy)
    # Under the same name, Cargo would take this build for the real one in a shared target folder.
    manifest = (BENCHES.parent / "Cargo.toml").read_text()
    (copy / "Cargo.toml").write_text(manifest.replace('"maxstat-forest"', '"maxstat-constants"', 1))
    shipped = {}
    for name, (file, *_) in CONSTANTS.items():
        text = re.sub(rf"(?<!const )\b{name}\b", f"{name}()", (copy / "src" / file).read_text())
        if not (found := re.search(rf"const {name}: f64 = ([\d._e-]+);", text)):
            raise SystemExit(f"src/{file} has no `const {name}: f64` that is a plain number")
        read = f'std::env::var("MAXSTAT_{name}").unwrap().parse().unwrap()'
        function = f"#[allow(non_snake_case)] fn {name}() -> f64 {{ {read} }}"
        (copy / "src" / file).write_text(text.replace(found[0], function))
        shipped[f"MAXSTAT_{name}"] = str(float(found[1]))
    return shipped


def simulate(names: list[str]) -> None:
    rows, at_shipped = [], cache(lambda measure, studies: measure(studies))
    for name in names:
        _, lower, higher, figures = CONSTANTS[name]
        shipped = os.environ[variable := f"MAXSTAT_{name}"]
        values = f"{lower:g}, **{float(shipped):g}**, {higher:g}".replace("inf", "∞")
        for text, studies, measure in figures:
            cells = []
            for rival in (lower, higher):
                os.environ[variable] = str(rival)
                cells.append(measure(studies))
            os.environ[variable] = shipped
            cells.insert(1, at_shipped(measure, studies))
            rows.append([f"`{name}`", values, text, f"{studies:,}", *cells])
            print(*rows[-1], sep=" | ", flush=True)
    print_table("constants", HEADER, rows)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(CONSTANTS):
        raise SystemExit(f"no such constant: {unknown}; choose among {list(CONSTANTS)}")
    if copied := os.environ.get("MAXSTAT_COPY"):
        if not Path(mf.__file__).is_relative_to(copied):
            raise SystemExit(f"{mf.__file__} was imported in place of the copy in {copied}")
        warnings.simplefilter("ignore")
        return simulate(names or list(CONSTANTS))
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | patch(Path(folder))
        build = [sys.executable, "-m", "maturin", "develop", "--release", "--skip-install"]
        subprocess.run(build, cwd=folder, check=True)
        variables |= {"MAXSTAT_COPY": folder, "PYTHONPATH": str(Path(folder) / "python")}
        subprocess.run([sys.executable, __file__, *names], env=variables, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
