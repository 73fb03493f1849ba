"""Random truths. Each seed gives another plausible population, from which studies can be drawn.

A population has two to six known factors and a marker that goes with the first two. Their effects
may be curved, interact and fade, and times may be rounded. It also has a design: weights, clusters,
delayed entry, a competing cause or missing values. The same population gives times to an event,
numbers or classes.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from maxstat_forest import competing_risks, interval_censored, surv
from scipy import special

Array = np.ndarray
# A fading effect changes at this time.
CHANGE = 1.0
# The standard deviation of the centres' effects.
FRAILTY = 0.4
# How a standard normal quantity is recorded. The first three are continuous.
MARGINS = {
    "normal": lambda u: 60 + 10 * u,
    "skewed": np.exp,
    "detection limit": lambda u: np.where(u > -0.4, np.exp(u), 0.0),
    "yes/no": lambda u: (u > 0.4) * 1.0,
    "stage": lambda u: np.digitize(u, [-0.6, 0.3, 1.2]) * 1.0,
}
# The effect of a continuous quantity, as a function of its normal score.
SHAPES = {
    "straight": lambda u: u,
    "J": lambda u: 0.5 * u + 0.45 * (np.clip(u, -2.5, 2.5) ** 2 - 1),
    "levelling": lambda u: 1.5 * np.tanh(1.2 * u),
    "hinge": lambda u: 1.7 * np.maximum(u, 0) - 0.7,
}
MARKER_SHAPES = SHAPES | {
    "U": lambda u: 0.7 * (np.clip(u, -2.5, 2.5) ** 2 - 1),
    "step": lambda u: (u > 0) * 1.0,
}
DESIGNS = ("plain", "weights", "clusters", "entry", "causes", "missing values")
OUTCOMES = ("survival", "regression", "classification")


@dataclass(frozen=True)
class Study:
    factors: Array = field(repr=False)
    marker: Array = field(repr=False)
    # It has no effect, but may set the length of follow-up.
    entry_year: Array = field(repr=False)
    y: Array = field(repr=False)
    # The arguments that tell an analysis of the outcome and the design.
    arguments: dict[str, Any] = field(repr=False)
    # The first factor's effect, and that of all else but the centre.
    first: Array = field(repr=False)
    rest: Array = field(repr=False)


@dataclass(frozen=True)
class Truth:
    rows: int
    margins: tuple[str, ...]
    shapes: tuple[str, ...]
    effects: tuple[float, ...]
    interaction: float
    # The share of the first factor's effect that is left after CHANGE.
    fading: float
    rate: float
    marker_margin: str
    confounding: float
    # Times are rounded up to this unit, unless it is 0.
    unit: float
    ends_on_a_date: bool
    design: str
    # The log of a number's standard deviation rises this much with the marker's normal score. For
    # classes it rises with the first factor's, since the marker would then change their chances.
    spread: float
    marker_shape: str
    outcome: str = "survival"
    # This share of the patients with an average first factor never have the event.
    cured: float = 0
    # Whether the first cause is recorded even if the other came earlier in the same unit of time.
    favours_first_cause: bool = True
    # Unless it is 0, events are only seen at about so many visits, which are more for a high
    # marker.
    visits: int = 0

    @classmethod
    def of(cls, seed: int, outcome: str = "survival") -> Truth:
        rng = np.random.default_rng([seed, 1])
        size = int(rng.integers(2, 7))
        margins = list(MARGINS)[3:] if rng.random() < 0.2 else list(MARGINS)
        return cls(
            margins=tuple(map(str, rng.choice(margins, size))),
            shapes=tuple(map(str, rng.choice(list(SHAPES), size))),
            rows=int(rng.choice([400, 1000, 3000])),
            effects=tuple(rng.uniform(0.5, 0.9) * 0.65 ** np.arange(size)),
            interaction=float(rng.choice([0, 0, 0.3])),
            fading=float(rng.choice([1, 1, 0.3, -0.2])),
            rate=float(rng.choice([0.06, 0.15, 0.4])),
            marker_margin=str(rng.choice(list(MARGINS)[:3])),
            confounding=float(rng.choice([0.3, 0.5, 0.7])),
            unit=float(rng.choice([0, 0, 1 / 12, 1])),
            ends_on_a_date=bool(rng.random() < 0.5),
            design=DESIGNS[seed % len(DESIGNS)],
            spread=float(rng.choice([0, 0.15, 0.4])),
            marker_shape=str(rng.choice([*SHAPES, "U"])),
            outcome=outcome,
        )

    @classmethod
    def prognostic(cls, seed: int) -> Truth:
        """A population for predictions. Some have a cure fraction, or hazards that cross."""
        truth, kind = cls.of(seed), np.random.default_rng([seed, 3]).integers(6)
        fading, cured = -0.7 if kind == 0 else truth.fading, 0.4 * (kind == 1)
        return replace(truth, fading=fading, cured=cured, favours_first_cause=False)

    def risks(self, study: Study, time: float) -> Array:
        """Each row's true chance of the event by a time, in a centre that is not known."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if self.design == "clusters" else 1)
        first, rest = study.first[:, None], study.rest[:, None] + FRAILTY * nodes
        other = np.exp(first / 2) / 8 * (self.design == "causes")
        free, risk = 1 - self._chance_of_cure(first), 0
        for share, span in ((1, min(time, CHANGE)), (self.fading, max(time - CHANGE, 0))):
            own = self.rate * np.exp(share * first + rest)
            leaving = free * -np.expm1(-(own + other) * span)
            free, risk = free - leaving, risk + leaving * own / (own + other)
        return risk @ weights / weights.sum()

    def expected(self, study: Study, time: float) -> Array:
        """The same for any outcome: each row's risk, mean, or chance of being a case."""
        if self.outcome != "classification":
            return (
                self.risks(study, time) if self.outcome == "survival" else study.first + study.rest
            )
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if self.design == "clusters" else 1)
        latent = (study.first + study.rest + np.log(3 * self.rate))[:, None] + FRAILTY * nodes
        scale = np.exp(self.spread / 2 * study.first / self.effects[0])[:, None]
        return special.expit(latent / scale) @ weights / weights.sum()

    def with_visits(self) -> Truth:
        """The same population, but with interval-censored times."""
        design = "plain" if self.design in ("entry", "causes") else self.design
        return replace(self, design=design, visits=1 + int(1000 * self.effects[0]) % 4)

    def linear(self) -> Truth:
        """The same population, but one in which a linear adjustment is right."""
        margins = tuple(own if own in ("yes/no", "stage") else "normal" for own in self.margins)
        shapes = ("straight",) * len(margins)
        return replace(self, margins=margins, shapes=shapes, interaction=0, fading=1, spread=0)

    def draw(self, seed: int, effect: float = 0, shape: str = "step") -> Study:
        """The marker adds `effect` times its `shape` to the log hazard, mean or log odds."""
        rng, n = np.random.default_rng([seed, 2]), self.rows
        u = 0.4 * rng.normal(size=(n, 1)) + 0.917 * rng.normal(size=(n, len(self.margins)))
        factors = np.column_stack(
            [MARGINS[m](own) for m, own in zip(self.margins, u.T, strict=True)]
        )
        terms = np.column_stack([*map(_term, self.margins, self.shapes, u.T)])
        arguments: dict[str, Any] = {"outcome": self.outcome}
        noise, first = rng.normal(size=n), self.effects[0] * terms[:, 0]
        rest = terms[:, 1:] @ self.effects[1:] + self.interaction * terms[:, 0] * terms[:, 1]
        frailty = 0
        if self.design == "clusters":
            sizes = rng.lognormal(0, 0.8, 60)
            centres = arguments["clusters"] = rng.choice(60, n, p=sizes / sizes.sum())
            noise = 0.4 * rng.normal(size=60)[centres] + 0.917 * noise
            # A frailty would make the marker's ratio in the population smaller than its `effect`.
            if effect == 0 or self.outcome == "regression":
                frailty = FRAILTY * rng.normal(size=60)[centres]
        score = self.confounding * (0.9 * u[:, 0] + 0.3 * u[:, 1])
        score += np.sqrt(1 - self.confounding**2) * noise
        marker, year = MARGINS[self.marker_margin](score), rng.uniform(0, 6, n)
        known = rest + effect * MARKER_SHAPES[shape](_recorded(self.marker_margin, score))
        rest, kept = known + frailty, np.ones(n, bool)
        if self.outcome == "regression":
            y = first + rest + 2 * np.exp(self.spread * score) * rng.normal(size=n)
        elif self.outcome == "classification":
            latent = np.exp(self.spread / 2 * terms[:, 0]) * rng.logistic(size=n)
            y = first + rest + latent > -np.log(3 * self.rate)
        else:
            y, kept = self._times(rng, first, rest, year, score)
            arguments |= {"cause": 1} if self.design == "causes" else {}
        if self.design == "weights":
            chance = np.where(u[:, 0] + rng.normal(size=n) > 0, 1, 0.3)
            kept, arguments["sample_weight"] = rng.random(n) < chance, 1 / chance
        if self.design == "missing values":
            marker[rng.random(n) < special.expit(terms[:, 1] - 2)] = np.nan
        for name in arguments.keys() & {"clusters", "sample_weight"}:
            arguments[name] = arguments[name][kept]
        recorded = (own[kept] for own in (factors, marker, np.floor(year), y))
        return Study(*recorded, arguments, first[kept], known[kept])

    def _chance_of_cure(self, first: Array) -> Array:
        return special.expit(special.logit(self.cured) - first)

    def _times(
        self, rng: np.random.Generator, first: Array, rest: Array, year: Array, score: Array
    ) -> tuple[Array, Array]:
        """The outcome, and whether each row lived to enter the study."""
        n = self.rows
        early, late = (self.rate * np.exp(share * first + rest) for share in (1, self.fading))
        spent = rng.exponential(size=n) - early * CHANGE
        time = CHANGE + spent / np.where(spent < 0, early, late)
        end = np.minimum(7 - year if self.ends_on_a_date else 6.0, rng.exponential(12, n))
        other = rng.exponential(8 * np.exp(-first / 2)) if self.design == "causes" else np.inf
        entry = rng.uniform(0, 2, n) * (rng.random(n) < 0.6) * (self.design == "entry")
        if self.cured:
            time[rng.random(n) < self._chance_of_cure(first)] = np.inf
        if self.visits:
            visits = end[:, None] * rng.random((n, 2 * self.visits)) ** np.exp(score / 3)[:, None]
            visits = np.ceil(visits / self.unit) * self.unit if self.unit else visits
            visits[:, 1:][rng.random(visits[:, 1:].shape) > special.expit(2 * score)[:, None]] = (
                np.nan
            )
            lower = np.where(visits < time[:, None], visits, 0).max(axis=1)
            upper = np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
            return interval_censored(lower, upper), np.ones(n, bool)
        may_be_first = self.favours_first_cause | (time < other)
        if self.unit:
            time, end, other = (np.ceil(own / self.unit) * self.unit for own in (time, end, other))
            entry = np.floor(entry / self.unit) * self.unit
        last = np.minimum(np.minimum(time, other), end)
        if self.design == "causes":
            cause = np.where((time == last) & may_be_first, 1, 2 * (other == last))
            return competing_risks(last, cause), np.ones(n, bool)
        start = np.where(entry < last, entry, 0) if self.design == "entry" else None
        return surv(last, time == last, start), entry < last


def _recorded(margin: str, u: Array) -> Array:
    return np.maximum(u, -0.4) if margin == "detection limit" else u


def _term(margin: str, shape: str, u: Array) -> Array:
    """A factor's effect, which depends only on what is recorded of it."""
    if margin in ("yes/no", "stage"):
        return 2 * MARGINS[margin](u) - 0.7 if margin == "yes/no" else MARGINS[margin](u) - 1.2
    return SHAPES[shape](_recorded(margin, u))
