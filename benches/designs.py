"""Every output under every design, against a known truth: python benches/designs.py [OUTPUT ...]

Prints each output's result under each design, and rewrites its row in the manual's table.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from maxstat_forest import find_cutpoint, maxstat_test, metrics, validate
from report import number, print_table, read_columns, span, write_table
from studies import DESIGNS, GROUP, HORIZON, MARKER, NULL_COLUMNS, TREATMENT, Array, Design, Study

# An estimate with its Monte Carlo standard error; or None, where the output does not exist.
Cell = tuple[float, float] | None
# How many people give the true values of a validation's metrics.
POPULATION = 400_000


@dataclass(frozen=True)
class Output:
    heading: str
    measure: Callable[[Design, int], Cell]
    studies: int
    # How many studies the test of this table takes.
    quick_studies: int
    low: float
    high: float
    form: str


def mean(values: Any, chance: float | None = None) -> tuple[float, float]:
    """Of a value for each study. For flags, the error is that of their intended `chance`."""
    spread = np.std(values, ddof=1) if chance is None else np.sqrt(chance * (1 - chance))
    return float(np.mean(values)), float(spread / np.sqrt(len(values)))


def patients(design: Design, n: int = 400) -> Array:
    x = design.covariates(np.random.default_rng(2**32), n)
    # Nothing is known of a briefly followed group at the horizon.
    if design.brief is not None:
        x[:, design.brief] = 0
    return x


def risks(forest: Any, x: Array) -> Array:
    if hasattr(forest, "predict_incidence"):
        return forest.predict_incidence(x, [HORIZON])[:, 0, 0]
    return 1 - forest.predict_survival(x, [HORIZON])[:, 0]


def curves(design: Design, studies: int, model: str = "forest") -> Cell:
    if model == "boosted" and design.causes:
        return None
    x = patients(design, 2000)
    found = [risks(design.draw(seed).fit(100, seed, model), x).mean() for seed in range(studies)]
    return mean(found / design.true_risk(x).mean())


def ranking(design: Design, studies: int) -> Cell:
    treated, untreated = patients(design), patients(design)
    treated[:, TREATMENT], untreated[:, TREATMENT] = 1, 0
    forests = (design.draw(seed).fit(500, seed) for seed in range(studies))
    return mean([np.mean(one.predict(treated) > one.predict(untreated)) for one in forests])


def roots(design: Design, studies: int) -> Cell:
    def share(seed: int) -> float:
        study = design.without_effects().draw(seed)
        stumps = replace(study, x=study.x[:, 1:]).fit(
            4, seed, alpha=1, max_depth=1, max_features=None
        )
        return np.mean([tree.feature[0] == GROUP - 1 for tree in stumps.trees_])

    return mean([*map(share, range(studies))])


def intervals(design: Design, studies: int) -> Cell:
    x, found = patients(design, 30), []
    for seed in range(studies):
        forest = design.draw(seed).fit(1000, seed)
        if design.causes:
            interval = forest.predict_incidence_interval(x, [HORIZON])
        else:
            interval = forest.predict_survival_interval(x, [HORIZON])
        found.append(
            [array.reshape(len(x), -1)[:, 0] for array in (interval.estimate, interval.std)]
        )
    estimate, std = np.swapaxes(found, 0, 1)
    spread, error = mean(np.mean((estimate - estimate.mean(axis=0)) ** 2, axis=1))
    ratio = np.sqrt(np.mean(std**2) / spread * (studies - 1) / studies)
    return ratio, ratio * error / spread / 2


def out_of_bag(design: Design, studies: int, model: str = "forest") -> Cell:
    if model == "boosted" and design.causes:
        return None

    def excess(seed: int) -> float:
        forest = design.draw(seed).fit(200, seed, model, oob_score=True)
        new = design.draw(10**6 + seed, 3)
        return forest.oob_score_ - forest.score(new.x, new.y, new.weights)

    return mean([*map(excess, range(studies))])


def importance(design: Design, studies: int) -> Cell:
    def rejected(seed: int) -> float:
        study = design.draw(seed)
        result = study.fit(40, seed).permutation_importance(study.x, study.y, n_permutations=19)
        return np.mean(result.pvalues[NULL_COLUMNS] <= 0.05)

    return mean([*map(rejected, range(studies))])


def held_out(design: Design, studies: int) -> Cell:
    def rejected(seed: int) -> float:
        forest, new = design.draw(seed).fit(20, seed), design.draw(10**6 + seed)
        known = {"sample_weight": new.weights, "clusters": new.clusters}
        result = forest.permutation_importance(new.x, new.y, n_permutations=19, **known)
        return np.mean(result.pvalues[NULL_COLUMNS] <= 0.05)

    return mean([*map(rejected, range(studies))])


def conditional(design: Design, studies: int) -> Cell:
    def rejected(seed: int) -> float:
        study = design.draw(seed)
        # The last column becomes a proxy of the marker.
        x = np.c_[study.x[:, :-1], 0.8 * study.x[:, MARKER] + 0.6 * study.x[:, -1]]
        forest = replace(study, x=x).fit(1, seed, alpha=0.1)
        return np.mean(forest.conditional_importance(x, study.y, [GROUP, -1]).pvalue <= 0.05)

    return mean([*map(rejected, range(studies))])


def shapley(design: Design, studies: int) -> Cell:
    if design.brief is not None:
        return None
    return expected_risk(design, studies, HORIZON)


def expected_risk(design: Design, studies: int, time: float) -> Cell:
    def risk(seed: int) -> float:
        study = design.draw(seed)
        expected = study.fit(50, seed).shap_values(study.x[:1], [time]).expected.ravel()[0]
        return expected if design.causes else 1 - expected

    everyone = patients(replace(design, brief=None), 2000)
    return mean([*map(risk, range(studies))] / design.true_risk(everyone, time).mean())


def brier(design: Design, studies: int) -> Cell:
    if design.episodes or design.clusters == "recurrent":
        return None
    return brier_of_rows(design, studies)


def brier_of_rows(design: Design, studies: int) -> Cell:
    everyone = design.true_risk(design.covariates(np.random.default_rng(0), 200_000))

    def score(seed: int) -> float:
        study = design.draw(seed)
        risk = design.true_risk(study.x)
        chance = risk if design.causes else 1 - risk
        return metrics.brier_score(
            study.y, chance, HORIZON, sample_weight=study.weights, **study.cause
        )[0]

    return mean([*map(score, range(studies))] / np.mean(everyone * (1 - everyone)))


def tied_marker(design: Design, seed: int) -> tuple[Array, Study, dict[str, Any]]:
    """A marker that has no effect but goes with the group, and the design's arguments."""
    study = replace(design, brief=design.brief and GROUP).draw(seed)
    x = np.round(study.x[:, GROUP] + study.x[:, -1] / 2, 1)
    return x, study, study.arguments


def tests(design: Design, studies: int) -> Cell:
    def rejected(seed: int) -> float:
        x, study, known = tied_marker(design, seed)
        adjust = study.x[:, [MARKER, TREATMENT]] if seed % 2 else None
        return maxstat_test(x, study.y, adjust=adjust, **known).pvalue <= 0.05

    return mean([*map(rejected, range(studies))], 0.05)


def cutpoints(design: Design, studies: int) -> Cell:
    def holds_one(seed: int) -> float:
        x, study, known = tied_marker(design, seed)
        try:
            low, high = find_cutpoint(x, study.y, **known).effect_interval
        except ValueError as error:
            if "infinite" in str(error):
                return np.nan
            raise
        return low <= 1 <= high

    found = np.array([*map(holds_one, range(studies))], float)
    return mean(found[~np.isnan(found)], 0.95)


def validated(study: Study) -> Any:
    """Two equally good models, whose risks are too extreme and partly noise."""
    design, x = study.design, study.x
    noise = {"first": 0.4 * x[:, -1], "second": -0.4 * x[:, -1]}
    risks = {k: design.true_risk(np.c_[1.3 * x[:, 0] + v, x[:, 1:]]) for k, v in noise.items()}
    censoring = None if design.brief is None else x[:, design.brief]
    # Only an early time is reached by a briefly followed group.
    time = HORIZON if design.brief is None else 0.4
    return validate(risks, None, study.y, time, censoring=censoring, n_jobs=1, **study.arguments)


@cache
def true_metrics(design: Design) -> dict[str, float]:
    """From a very large simple sample with the usual follow-up."""
    simple = replace(design, weights="", entry=False, brief=None)
    study = replace(simple.draw(10**6, POPULATION // design.people), design=design, clusters=None)
    found = validated(study)
    return dict(zip(found.metric, found.estimate, strict=True))


def validations(design: Design, studies: int) -> list[Any]:
    if design.episodes or design.clusters == "recurrent":
        return []
    return [validated(design.draw(seed)) for seed in range(studies)]


def covered(design: Design, result: Any) -> Array:
    truth = np.array([true_metrics(design)[name] for name in result.metric])
    return (result.lower <= truth) & (truth <= result.upper)


def validation(design: Design, studies: int) -> Cell:
    found = [covered(design, result).mean() for result in validations(design, studies)]
    return mean(found, 0.95) if found else None


def contrasts(design: Design, studies: int) -> Cell:
    found = [np.mean(result.contrasts.pvalue <= 0.05) for result in validations(design, studies)]
    return mean(found, 0.05) if found else None


OUTPUTS = {
    "curves": Output("mean risk / truth", curves, 100, 6, 0.9, 1.1, "{:.2f}"),
    "ranking": Output("treated ranked riskier", ranking, 30, 4, 0.75, 1, "{:.0%}"),
    "roots": Output("first splits on the null group", roots, 1000, 100, 0.18, 0.32, "{:.0%}"),
    "intervals": Output("standard error / spread", intervals, 50, 6, 0.8, 1.25, "{:.2f}"),
    "out_of_bag": Output("out-of-bag C − new C", out_of_bag, 60, 5, -0.02, 0.02, "{:+.3f}"),
    "importance": Output("noise significant, refits", importance, 150, 4, 0, 0.08, "{:.1%}"),
    "held_out": Output("noise significant, held out", held_out, 200, 6, 0, 0.08, "{:.1%}"),
    "conditional": Output(
        "noise significant, conditional", conditional, 250, 20, 0, 0.08, "{:.1%}"
    ),
    "shapley": Output("expected risk / truth", shapley, 30, 6, 0.9, 1.1, "{:.2f}"),
    "brier": Output("Brier score / truth", brier, 300, 20, 0.95, 1.05, "{:.2f}"),
    "tests": Output("null marker significant", tests, 2000, 60, 0.03, 0.07, "{:.1%}"),
    "cutpoints": Output("its hazard ratio covered", cutpoints, 600, 20, 0.92, 1, "{:.0%}"),
    "validation": Output("true metric covered", validation, 1000, 30, 0.93, 0.97, "{:.1%}"),
    "contrasts": Output("equal models differ", contrasts, 1000, 30, 0, 0.07, "{:.1%}"),
}
OUTPUTS |= {
    f"{name}_{model}": replace(
        OUTPUTS[name],
        heading=f"{OUTPUTS[name].heading}, {model}",
        measure=partial(measure, model=model),
        studies=30,
    )
    for model in ("blend", "boosted")
    for name, measure in (("curves", curves), ("out_of_bag", out_of_bag))
}
HEADER = ["check", "tolerance", "range over the designs", "outside the tolerance"]


def cell(design: str, name: str) -> tuple[Cell, bool]:
    """The result, and whether most of the studies gave a warning."""
    output = OUTPUTS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = output.measure(DESIGNS[design], output.studies)
    return found, 2 * len(caught) > output.studies


def shown(design: str, name: str) -> str:
    output, (found, has_warned) = OUTPUTS[name], cell(design, name)
    if found is None:
        return "–"
    text = output.form.format(found[0]).replace("%", " %")
    if has_warned:
        return f"{text}, warns"
    return text if output.low <= found[0] <= output.high else f"**{text}**"


def row(heading: str, low: str, high: str, cells: dict[str, str]) -> list[str]:
    """The range of an output over the designs, and each design that is outside its tolerance."""
    outside = [
        f"{design} ({text.replace('*', '')})"
        for design, text in cells.items()
        if text != "–" and ("**" in text or not number(low) <= number(text) <= number(high))
    ]
    figures = [text.replace("*", "").removesuffix(", warns") for text in cells.values()]
    return [heading, span([low, high]), span(figures), "; ".join(outside) or "none"]


def check(name: str) -> None:
    """Rewrites the row of one output."""
    output = OUTPUTS[name]
    with ProcessPoolExecutor() as pool:
        cells = dict(zip(DESIGNS, pool.map(shown, DESIGNS, [name] * len(DESIGNS)), strict=True))
    print_table(name, ["design", output.heading], [*cells.items()])
    limits = (output.form.format(own).replace("%", " %") for own in (output.low, output.high))
    rows = {own[0]: own for own in zip(*read_columns("designs").values(), strict=True)}
    rows[output.heading] = row(output.heading, *limits, cells)
    write_table(
        "designs", HEADER, [rows[own.heading] for own in OUTPUTS.values() if own.heading in rows]
    )


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(OUTPUTS):
        raise SystemExit(f"no such output: {unknown}; choose among {list(OUTPUTS)}")
    for name in sys.argv[1:] or OUTPUTS:
        check(name)
