"""Studies of many designs, simulated from one known truth.

The hazard of the event depends on a marker and on a treatment that doubles it. The other three
columns have no effect. The first of them, the *group*, is tied to the design: it belongs to whole
clusters, sets the weights, or says who was followed briefly or seen often.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    BoostedForest,
    CompetingRisksForest,
    Forest,
    competing_risks,
    surv,
)

Array = np.ndarray
MARKER, TREATMENT, GROUP = 0, 1, 2
NULL_COLUMNS = slice(2, None)
HORIZON = 1.0
END = 3.0
# The variance of the gamma frailty that the members of a cluster share.
FRAILTY = 0.3


@dataclass(frozen=True)
class Design:
    people: int = 600
    rate: float = 0.25
    # "survey" samples the group ten times as often. "case-cohort" keeps all events and few others.
    weights: str = ""
    # "centres", "families" or "recurrent".
    clusters: str = ""
    entry: bool = False
    episodes: bool = False
    # The column whose carriers are followed for a tenth as long.
    brief: int | None = None
    causes: bool = False
    effect: float = 0.7
    # Added to each seed. Designs that share their seeds give correlated results.
    first_seed: int = 0

    def without_effects(self) -> Design:
        return replace(self, effect=0.0, rate=1.5 * self.rate, brief=self.brief and GROUP)

    def covariates(self, rng: np.random.Generator, n: int) -> Array:
        flags = rng.random((n, 2)) < [0.4, 0.5]
        return np.c_[rng.standard_normal(n), flags, rng.integers(0, 4, n), rng.standard_normal(n)]

    def hazards(self, x: Array) -> Array:
        """Of the event, and of the competing cause."""
        event = self.rate * np.exp(self.effect * (x[:, MARKER] + x[:, TREATMENT]))
        return np.c_[event, self.causes * 0.3 * np.exp(0.7 * self.effect * x[:, MARKER])]

    def true_risk(self, x: Array, time: float = HORIZON) -> Array:
        """The chance of the event, for a member of a new cluster. For recurrent events it is that
        of the mean rate, which is what the forest estimates."""
        event, total = self.hazards(x)[:, 0], self.hazards(x).sum(axis=1)
        if self.clusters in ("centres", "families"):
            return event / total * (1 - (1 + FRAILTY * total * time) ** (-1 / FRAILTY))
        return event / total * (1 - np.exp(-total * time))

    def draw(self, seed: int, times_larger: int = 1) -> Study:
        rng, n = np.random.default_rng(self.first_seed + seed), self.people * times_larger
        x, labels = self.covariates(rng, n), self._labels(rng, n, times_larger)
        frailty = rng.gamma(1 / FRAILTY, FRAILTY, n)[labels] if self.clusters else np.ones(n)
        if self.clusters:
            x[:, GROUP] = rng.permutation(np.arange(labels.max() + 1) % 2)[labels]
        entry = self.entry * rng.uniform(0, 1, n) * (rng.random(n) > 0.2)
        end = np.minimum(entry + rng.uniform(0.5, 6, n), END)
        if self.brief is not None:
            end = np.where(x[:, self.brief] > 0, rng.uniform(0, 0.6, n), end)
        if self.clusters == "recurrent":
            return self._recurrences(rng, x, self.hazards(x)[:, 0] * frailty, end)
        with np.errstate(divide="ignore"):
            waits = rng.exponential(size=(n, 2)) / (self.hazards(x) * frailty[:, None])
        time, cause = np.c_[end, waits].min(axis=1), np.c_[end, waits].argmin(axis=1)
        chance = {
            "": np.ones(n),
            "survey": np.where(x[:, GROUP] > 0, 1, 0.1),
            "case-cohort": np.where(cause == 1, 1, 0.1),
        }[self.weights]
        rows = np.flatnonzero((time > entry) & (rng.random(n) < chance))
        if self.episodes:
            # The group is seen four times as often as the others.
            step = np.where(x[:, GROUP] > 0, 0.25, 1.0)
            visits = np.ceil((time - entry) / step).astype(int)[rows]
            rows, visit = np.repeat(rows, visits), np.concatenate([*map(np.arange, visits)])
            start = entry[rows] + visit * step[rows]
            stop = np.minimum(start + step[rows], time[rows])
            cause = cause[rows] * (stop == time[rows])
        else:
            start, stop, cause = entry[rows] if self.entry else None, time[rows], cause[rows]
        y = competing_risks(stop, cause, entry=start) if self.causes else surv(stop, cause, start)
        weights = 1 / chance[rows] if self.weights else None
        return Study(
            self, x[rows], y, weights, labels[rows] if self.clusters or self.episodes else None
        )

    def _labels(self, rng: np.random.Generator, n: int, times_larger: int) -> Array:
        if self.clusters == "centres":
            return rng.integers(0, 20 * times_larger, n)
        if self.clusters == "families":
            return np.repeat(np.arange(n), rng.choice([1, 1, 2, 3, 5, 12], n))[:n]
        return np.arange(n)

    def _recurrences(self, rng: np.random.Generator, x: Array, rate: Array, end: Array) -> Study:
        stops = np.minimum(
            np.cumsum(rng.exponential(size=(len(x), 60)), axis=1) / rate[:, None], end[:, None]
        )
        starts = np.c_[np.zeros(len(x)), stops[:, :-1]]
        who, turn = np.nonzero(starts < stops)
        y = surv(stops[who, turn], stops[who, turn] < end[who], starts[who, turn])
        return Study(self, x[who], y, None, who)


@dataclass(frozen=True)
class Study:
    design: Design
    x: Array = field(repr=False)
    y: Array = field(repr=False)
    weights: Array | None = field(repr=False)
    clusters: Array | None = field(repr=False)

    @property
    def cause(self) -> dict[str, Any]:
        """The argument that names the event, where there are several causes."""
        return {"cause": 1} if self.design.causes else {}

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that tell a test or a validation of the design."""
        return {"clusters": self.clusters, "sample_weight": self.weights, **self.cause}

    def fit(self, trees: int, seed: int, model: str = "forest", **parameters: Any) -> Any:
        kind = MODELS[model][bool(self.design.causes)]
        forest = kind(trees, random_state=seed, n_jobs=1, **parameters)
        return forest.fit(self.x, self.y, self.weights, clusters=self.clusters)


# Each model's estimator for one cause, and for several.
MODELS = {
    "forest": (Forest, CompetingRisksForest),
    "blend": (BlendedForest, BlendedCompetingRisksForest),
    "boosted": (BoostedForest,),
}
CASE_COHORT = Design(people=4000, rate=0.015, weights="case-cohort")
SURVEY = Design(people=1500, weights="survey")
DESIGNS = {
    "plain": Design(),
    "weights: a survey at 10:1": SURVEY,
    "weights: case-cohort": CASE_COHORT,
    "clusters: 20 centres": Design(clusters="centres"),
    "clusters: families of 1 to 12": Design(clusters="families"),
    "clusters: recurrent events": Design(people=300, rate=0.5, clusters="recurrent"),
    "delayed entry": Design(people=750, entry=True),
    "episodes": Design(people=400, episodes=True),
    "unequal follow-up": Design(people=2000, brief=TREATMENT),
    "few events": Design(people=400, rate=0.025),
    "several causes": Design(people=800, causes=True),
    "survey and families": replace(SURVEY, clusters="families"),
    "case-cohort and entry": replace(CASE_COHORT, entry=True),
    "case-cohort and causes": replace(CASE_COHORT, people=5000, causes=True),
    "survey and episodes": replace(SURVEY, people=1000, episodes=True),
    "entry and causes": Design(people=1000, entry=True, causes=True),
    "episodes and causes": Design(people=600, episodes=True, causes=True),
    "centres and unequal follow-up": Design(people=1000, clusters="centres", brief=GROUP),
    "unequal follow-up and causes": Design(people=2500, brief=TREATMENT, causes=True),
}
