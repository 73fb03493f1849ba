"""Reading the outcome, the design and the options of a cutpoint study."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from .._estimators import parameters
from .._input import entry, leaks, weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats, at_rows
from .._input.causes import as_causes, cause_index, scored_cause
from .._input.clusters import Clusters, read_design, read_treatment
from .._input.columns import Levels, label
from .._input.intervals import Intervals, as_records, as_times
from .._input.messages import brief, suspect
from .._input.outcome import Outcome, has_causes, has_intervals, surv
from .._input.predictors import Predictors, as_covariates
from .._input.targets import Numbers, as_classes, as_numbers
from ..typing import Adjustment, OutcomeKind, PValue, Scores, Ties, Variance
from .marker import Marker, written

_NAMED_COVARIATES = 5
MEASURES = {
    "survival": "hazard ratio",
    "regression": "difference of means",
    "classification": "odds ratio",
}


class Study(NamedTuple):
    y: Outcome | Intervals | Numbers
    options: str
    adjust: Predictors | None
    strata: NDArray[np.uint32] | None
    weights: Floats | None
    clusters: Clusters | None
    treatment: NDArray[np.bool_] | None = None

    def is_binary(self) -> bool:
        return isinstance(self.y, Numbers) and bool(np.isin(self.y[0], (0, 1)).all())


@dataclass(frozen=True)
class Groups:
    """What the text and the picture of a cutpoint need. The arrays are of the rows tested."""

    name: str
    # Such as " of 'relapse'", and ", adjusted for age,". Either may be empty.
    of_what: str
    allowances: str
    x: Floats
    # As `surv` or `competing_risks` gives it; or numbers.
    y: NDArray[Any]
    cause: str | None
    weights: Floats | None
    clusters: Clusters | None
    # The rows that lack only `x`.
    n_missing: int
    # Whether the p-value allows for the search.
    is_corrected: bool = True
    # The levels of a categorical `x`.
    labels: list[str] | None = None
    treatment: NDArray[np.bool_] | None = None

    def has_two_values(self) -> bool:
        return len(np.unique(self.x)) == 2

    def shown(self, cut: float) -> str:
        """A cut as text that gives the same groups when it is typed in."""
        if self.labels is not None:
            return self.labels[int(cut)]
        return written(cut, np.min(self.x[self.x > cut], initial=np.inf))


def read(x: dict[str, Any], y: Any, arguments: dict[str, Any]) -> Study:
    """`x` names the marker or the table. `arguments` are the others of `maxstat_test`."""
    design = {name: arguments[name] for name in ("adjust", "strata", "clusters", "sample_weight")}
    given = arguments.get("treatment")
    require_same_index(**x, y=y, **design, treatment=given)
    treatment = None if given is None else read_treatment(given)[0]
    options = _options(arguments)
    tested = read_outcome(y, arguments["outcome"], arguments["cause"], arguments["positive_class"])
    strata, clusters = read_design(design["strata"], design["clusters"])
    own_weights = weights.read(design["sample_weight"])
    adjust = as_covariates(design["adjust"], "adjust")
    if isinstance(tested, Outcome):
        entry.check_clusters(tested, clusters)
        if adjust is not None:
            leaks.check(adjust, tested, clusters)
    return Study(tested, options, adjust, strata, own_weights, clusters, treatment)


def measure_of(outcome: str, study: Study) -> str:
    """What compares the two sides of a cut."""
    if study.treatment is None:
        return MEASURES[outcome]
    return "difference of effects" if outcome == "regression" else f"ratio of {MEASURES[outcome]}s"


def usable_rows(study: Study) -> tuple[NDArray[np.bool_], int]:
    """Those with a weight and every covariate, and how many lack only a covariate. It warns of
    those. The crate must have checked the lengths."""
    has_weight = np.ones(len(study.y[0]), bool) if study.weights is None else study.weights > 0
    usable = has_weight.copy()
    for block in study.adjust.blocks if study.adjust else []:
        if isinstance(block, Levels):
            usable &= block.codes >= 0
        elif isinstance(block, np.ndarray):
            usable &= ~np.isnan(block).any(axis=1)
    if n_left_out := int(np.sum(has_weight & ~usable)):
        suspect(
            f"{n_left_out} of {len(usable)} rows are left out, such as row "
            f"{np.argmax(has_weight & ~usable)}, as they lack a covariate of adjust; impute it, or "
            "drop them first"
        )
    return usable, n_left_out


def described(marker: Marker, y: Any, study: Study, arguments: dict[str, Any]) -> Groups:
    x, usable, cause, of_what = marker.values, usable_rows(study)[0], None, ""
    rows = usable & ~np.isnan(x)
    if has_causes(y) and isinstance(study.y, Outcome):
        labels = as_causes(y).labels
        cause = labels[scored_cause(labels, arguments["cause"])]
        of_what, outcome = f" of {brief(cause)}", np.asarray(y)
    elif isinstance(study.y, Outcome):
        outcome = surv(*study.y)
    elif isinstance(study.y, Intervals):
        outcome = as_records(study.y)
    else:
        outcome = study.y[0]
        if arguments["outcome"] == "classification":
            chosen = arguments["positive_class"]
            of_what = f" of {brief(as_classes(y)[1][-1] if chosen is None else label(chosen))}"
    allowances = []
    if study.adjust is not None:
        names = study.adjust.names or []
        is_short = 0 < len(names) <= _NAMED_COVARIATES
        listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        allowances.append(f"adjusted for {listed if is_short else 'the covariates'}")
    if study.strata is not None:
        allowances.append(f"within {len(np.unique(study.strata[rows])):,} strata")
    if study.weights is not None:
        allowances.append("weighted")
    if study.clusters is not None:
        allowances.append(f"allowing for {len(np.unique(study.clusters[rows])):,} clusters")
    return Groups(
        marker.name,
        of_what,
        "".join(f", {words}" for words in allowances) + "," * bool(allowances),
        x[rows],
        outcome[rows],
        cause,
        at_rows(study.weights, rows),
        at_rows(study.clusters, rows),
        int(np.sum(usable & ~rows)),
        arguments["pvalue"] != "unadjusted",
        marker.labels,
        at_rows(study.treatment, rows),
    )


def read_outcome(
    y: Any, outcome: str, cause: object, positive_class: object
) -> Outcome | Intervals | Numbers:
    parameters.choice("outcome", outcome, get_args(OutcomeKind))
    for name, value, own in (
        ("cause", cause, "survival"),
        ("positive_class", positive_class, "classification"),
    ):
        if value is not None and outcome != own:
            raise ValueError(f"{name} is for outcome={own!r}, not {outcome!r}; leave it out")
    if outcome == "survival" and has_intervals(y):
        cause_index(["1"], cause)
        return as_times(y)
    if outcome == "survival":
        # The other causes are censorings.
        time, codes, labels, _, entries = as_causes(y)
        return Outcome(time, codes == 1 + scored_cause(labels, cause), entries)
    if outcome == "regression":
        return as_numbers(y)
    indices, labels, _ = as_classes(y)
    if positive_class is None and len(labels) <= 2:
        return Numbers(indices.astype(np.float64))
    if positive_class is None:
        raise ValueError(
            f"y has {len(labels)} classes; name one, as in positive_class={brief(labels[0])}"
        )
    chosen = parameters.choice("positive_class", label(positive_class), labels)
    return Numbers((indices == labels.index(chosen)).astype(np.float64))


def _options(arguments: dict[str, Any]) -> str:
    options = parameters.choices(arguments, pvalue=PValue, ties=Ties, scores=Scores)
    options |= parameters.choices(arguments, variance=Variance, adjustment=Adjustment)
    options["minprop"] = parameters.minprop(arguments["minprop"])
    options["n_permutations"] = parameters.count("n_permutations", arguments["n_permutations"])
    return json.dumps(options | {"seed": parameters.seed(arguments["random_state"])})
