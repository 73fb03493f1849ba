"""The results of a search for groups, and of their assessment in other rows."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._cutpoint import study
from .._cutpoint.results import estimates_of
from .._cutpoint.study import Groups as TestedRows
from .._input.arrays import Floats, Indices
from .._input.messages import one_warning, without_doubts
from .._input.predictors import Predictors, Source
from .._input.readers import FittedColumns
from .._results.tabular import Result, Table, aligned, counted, figure, scientific
from ..typing import OutcomeLike, TableLike
from .search import as_columns, group_of, search_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupSplits(Result):
    """The splits of `Groups`: arrays with an entry for each, from that of all rows on.

    Attributes
    ----------
    within : ndarray of str
        The rule of the rows that it divides.
    n : ndarray of int
        The number of those rows.
    feature : ndarray
        The column's name, or its index.
    cutpoint : ndarray of float
        The largest value on the first side; or the index of the last level there. It is NaN for
        more than two unordered levels.
    first_side, second_side : ndarray of str
        The conditions of the two sides.
    pvalue, log_pvalue : ndarray of float
        The p-value, which allows for the cuts and the columns, and its natural logarithm.
    stability : ndarray of float
        The share of random halves of those rows in which the same column is the best.
    resampled_lower, resampled_upper : ndarray of float
        The range of the middle 80 % of the cutpoints of those halves.
    """

    within: NDArray[np.object_]
    n: Indices
    feature: NDArray[Any]
    cutpoint: Floats
    first_side: NDArray[np.object_]
    second_side: NDArray[np.object_]
    pvalue: Floats
    log_pvalue: Floats
    stability: Floats
    resampled_lower: Floats
    resampled_upper: Floats

    @classmethod
    def _of(cls, rows: list[Any], labels: NDArray[Any]) -> GroupSplits:
        """`labels` are those of the columns."""

        def column(index: int, kind: type) -> Any:
            return np.array([row[index] for row in rows], kind)

        sides, cuts = column(4, object).reshape(-1, 2), column(7, float).reshape(-1, 2)
        return cls(
            within=column(0, object),
            n=column(1, np.intp),
            feature=labels[column(2, np.intp)],
            cutpoint=column(3, float),
            first_side=sides[:, 0],
            second_side=sides[:, 1],
            pvalue=np.exp(column(5, float)),
            log_pvalue=column(5, float),
            stability=column(6, float),
            resampled_lower=cuts[:, 0],
            resampled_upper=cuts[:, 1],
        )

    def __len__(self) -> int:
        return len(self.n)

    def _title(self) -> str:
        return f"{counted(len(self), 'split')}, with p-values that allow for the cuts and columns"

    def _preview(self) -> Table:
        return self._columns("within", "n", "first_side", "pvalue", "stability")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimated(Result):
    """Groups with their estimates."""

    rules: list[str]
    n: Indices
    events: Indices | None
    estimate: Floats
    lower: Floats
    upper: Floats
    measure: str
    time: float | None
    level: float
    pvalue: float
    _partition: str
    # The tested rows, whose `x` is their group.
    _rows: TestedRows

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.rules)

    def _what(self, by: str | None = None) -> str:
        if self._rows.treatment is not None:
            return f"the treatment's {self.measure}{self._rows.of_what}"
        if by is None:
            by = "" if self.time is None else f" by time {self.time:g}"
        return f"the {self.measure}{self._rows.of_what}{by}"

    def _table(self) -> Table:
        table: Table = {"group": np.arange(self.n_groups), "rule": np.array(self.rules, object)}
        names = ("n", "events", "naive", "estimate", "lower", "upper", "naive_lower", "naive_upper")
        return table | self._columns(*names)

    def __repr__(self) -> str:
        table = self._table()
        names = [name for name in table if name != "rule" and not name.startswith("naive_")]
        columns = [[name, *(figure(own) for own in table[name].tolist())] for name in names]
        # A rule is never shortened, so it comes last.
        lines = aligned(zip(*columns, ["rule", *self.rules], strict=True))
        return "\n".join([f"{type(self).__name__}: {self._title()}", *lines, *self._notes()])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupAssessment(Estimated):
    """The result of `Groups.assess`. Nothing was searched in these rows, so nothing is corrected.

    Attributes
    ----------
    rules, n, events, estimate, lower, upper, measure, time, level
        As in `Groups`. A group without rows has NaN.
    pvalue : float
        That of the test that the groups differ, in the outcome or in the treatment's effect.
    """

    _splits: GroupSplits

    def _title(self) -> str:
        return f"{self._what()} in {counted(int(self.n.sum()), 'other row')}"

    def _notes(self) -> list[str]:
        if np.isnan(self.pvalue):
            return ["No two groups can be compared."]
        allowances = self._rows.allowances
        return [f"The test that the groups differ{allowances} has p = {self.pvalue:.2g}."]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Groups(Estimated):
    """The result of `find_groups`. Its arrays have an entry for each group, as its frame has a row.

    It keeps the rows' outcomes, which `plot.groups` needs.

    Attributes
    ----------
    rules : list of str
        Each group's conditions. A threshold gives the same groups when it is typed in.
    n : ndarray of int
    events : ndarray of int or None
        The rows with the event or of the class.
    measure : str
        "risk", which is the chance of the event by `time`; "mean"; or "chance", of a class. These
        are not adjusted for covariates. With a treatment it is its "hazard ratio", "odds ratio" or
        "difference of means", which is.
    time : float or None
    estimate, lower, upper : ndarray of float
        The estimate and its interval, corrected for the search.
    naive, naive_lower, naive_upper : ndarray of float
        The same, ignoring the search, which exaggerates the groups' differences.
    splits : GroupSplits
    pvalue : float
        That of the best split of all rows, also if it was not made.
    is_limited : bool
        Whether `max_groups` kept a significant split from being made.
    adjusted : list
        With a treatment, the prognostic columns that its effects are adjusted for.
    alpha, level : float
    n_left_out : int
        The number of rows left out because a covariate of `adjust` is missing.
    """

    naive: Floats
    naive_lower: Floats
    naive_upper: Floats
    splits: GroupSplits
    is_limited: bool
    adjusted: list[Any]
    alpha: float
    n_left_out: int
    _settings: dict[str, Any]

    def apply(self, X: TableLike | ArrayLike) -> Indices:
        """Each row's group, as a number from 0.

        `X` needs only the columns of the splits, if it has names. A missing value or a new level
        goes to the side whose rule says "or missing", and otherwise to the larger side.
        """
        with one_warning():
            return _core.apply_groups(*self._read(X))

    def assess(
        self,
        X: TableLike | ArrayLike,
        y: OutcomeLike,
        *,
        time: float | None = None,
        cause: object = None,
        positive_class: object = None,
        adjust: TableLike | ArrayLike | None = None,
        strata: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        treatment: ArrayLike | None = None,
    ) -> GroupAssessment:
        """The same groups' plain estimates in a second cohort, and the test of whether they differ.

        The design arguments are those of `find_groups`, for this cohort. By default, `time`,
        `cause` and `positive_class` are those of the search.
        """
        given = dict(locals())
        arguments = given | {k: v for k, v in self._settings.items() if given.get(k) is None}
        if (treatment is None) != (self._rows.treatment is None):
            state = "with" if treatment is None else "without"
            raise ValueError(f"the groups were found {state} a treatment; assess them {state} one")
        arguments["time"] = time = self.time if time is None else time
        with one_warning():
            (partition, x), own = self._read(X), study.read({"X": X}, y, arguments)
            found = without_doubts(_core.assess_groups(partition, x, search_of(own, y, arguments)))
            rows = study.described(group_of(partition, x), y, own, arguments)
        fields = {k: v for k, v in group_fields(found["groups"]).items() if "naive" not in k}
        fields |= {"measure": self.measure, "level": self.level, "pvalue": found["pvalue"]}
        fields |= {"_partition": partition, "_rows": rows, "_splits": self.splits}
        return GroupAssessment(time=time, **fields)

    def _read(self, X: Any) -> tuple[str, Predictors]:
        partition = json.loads(self._partition)
        schema, X = partition["schema"], as_columns(X)
        used = {node[0]["feature"] for node in partition["nodes"] if node}
        unknown = [column for column in range(schema["n_columns"]) if column not in used]
        columns = FittedColumns(schema, [*partition["incomplete"], *unknown])
        return self._partition, Source(X).for_predicting(columns)

    def _title(self) -> str:
        return f"{counted(self.n_groups, 'group')} of {self.n.sum():,} rows, with {self._what()}"

    def _notes(self) -> list[str]:
        names = ", ".join(own if isinstance(own, str) else f"x{own}" for own in self.adjusted)
        return self._on_splits() + [f"The effects allow for the prognostic {names}."] * bool(names)

    def _on_splits(self) -> list[str]:
        splits = self.splits
        if not len(splits):
            best = "" if np.isnan(self.pvalue) else f"; the best has p = {self.pvalue:.2g}"
            verdict = "was made" if self.is_limited else "is significant"
            return [f"No split{self._rows.allowances} {verdict}{best}."]
        notes = [f"The estimates and their {100 * self.level:g}% intervals allow for the search."]
        for at in range(len(splits)):
            notes.append(
                f"Split of {splits.within[at]}: {splits.first_side[at]}, p = "
                f"{scientific(splits.log_pvalue[at])}, same column in {splits.stability[at]:.0%} "
                "of halves."
            )
        if allowances := self._rows.allowances.strip(", "):
            notes.append(f"The tests are {allowances}.")
        return notes + ["Further splits are significant; see max_groups."] * self.is_limited


def group_fields(rows: list[Any]) -> dict[str, Any]:
    rules, sizes, events, estimates = zip(*rows, strict=True)
    counts = {"n": np.array(sizes), "events": None if events[0] is None else np.array(events)}
    return {"rules": list(rules), **counts, **estimates_of(estimates)}
