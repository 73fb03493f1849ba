"""What becomes of each column, in a fit and in a prediction."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import text
from .columns import Column, Levels, UnreadableColumn, levels
from .messages import brief, listing, suspect

_NAME_IT = "name it in categorical_features"
# Fewer rows than this may all have new levels by chance.
_ROWS_OF_EVIDENCE = 5
# Among fewer ordered numbers than this, a new one is more likely a code for unknown, such as 9.
MEASURED_LEVELS = 10


class Reader:
    """Gathers the columns that cannot be read, so that one error names them all."""

    def __init__(self, labelled: Collection[int]) -> None:
        # The positions of the columns that hold labels, even if those are numbers.
        self.labelled = labelled
        self._problems: list[tuple[str, str]] = []
        self._error: type[Exception] = TypeError

    def read(self, position: int, name: object, column: Callable[[bool], Column]) -> Column:
        """`column` is told whether to take the values for unordered labels."""
        try:
            return self._interpret(position, name, column)
        except UnreadableColumn as problem:
            self._problems.append((f"column {brief(name)} {problem}", brief(name, 30)))
            return np.empty((0, 1))

    def finish(self) -> None:
        if self._problems:
            count = f"{len(self._problems)} columns cannot be read:\n" if self._problems[1:] else ""
            raise self._error(count + listing(self._problems))

    def _interpret(self, position: int, name: object, column: Callable[[bool], Column]) -> Column:
        raise NotImplementedError


class FitReader(Reader):
    """Checks text for what it may really be."""

    def __init__(self, labelled: Collection[int] = (), as_labels: str = "") -> None:
        """`as_labels` is the way to declare labels, if the call has no categorical_features."""
        super().__init__(labelled)
        self._as_labels = as_labels
        self._converted: list[str] = []
        self._markers: dict[str, None] = {}

    def finish(self) -> None:
        super().finish()
        if self._converted:
            names = ", ".join(self._converted[:8])
            more = f" and {len(self._converted) - 8} more" if self._converted[8:] else ""
            markers = ", ".join(brief(marker, 30) for marker in list(self._markers)[:8])
            suspect(
                f"the text in {names}{more} was read as numbers"
                f"{f', with {markers} as missing' if markers else ''}; convert such a column "
                f"first{self._or_as_labels(is_declared=bool(markers))}"
            )

    def _or_as_labels(self, *, is_declared: bool) -> str:
        """The other way out. If the column `is_declared`, a category would be read no better."""
        if self._as_labels:
            way = "" if is_declared else self._as_labels
        else:
            way = _NAME_IT if is_declared else f"make it a category, or {_NAME_IT},"
        return f", or {way} if it really holds labels" if way else ""

    def _interpret(self, position: int, name: object, column: Callable[[bool], Column]) -> Column:
        found = column(position in self.labelled)
        if not isinstance(found, Levels) or position in self.labelled:
            return found
        n_values = int(np.count_nonzero(found.codes >= 0))
        meaning: text.Numbers | text.Unclear | None = None
        if not found.ordered:
            meaning = text.interpret(found.labels, n_values, name, is_declared=found.is_declared)
        elif 2 * len(text.numbers_among(found.labels)) < len(found.labels):
            used = np.unique(found.codes[found.codes >= 0])
            meaning = text.as_id([found.labels[code] for code in used], n_values)
        is_converted = isinstance(meaning, text.Numbers)
        if found.is_declared and not is_converted and (words := text.value_labels(found.labels)):
            suspect(
                f"column {brief(name)} holds numbers and the label {brief(words[0], 30)}, which "
                f"{'keeps its place among' if found.ordered else 'is put above'} them; replace "
                "it by a number, or by NaN if it means missing",
                f"{brief(name, 30)} ({brief(words[0], 20)})",
            )
            return found if found.ordered else _in_order_of_numbers(found)
        if isinstance(meaning, text.Numbers):
            self._converted.append(brief(name, 30))
            self._markers |= dict.fromkeys(meaning.markers)
            return _as_numbers(found)
        if meaning is not None:
            row = np.argmax(found.codes == found.labels.index(meaning.cell))
            problem = meaning.problem.format(f"{brief(meaning.cell, 30)} in row {row}")
            problem += self._or_as_labels(is_declared=found.is_declared)
            short = f"{brief(name, 30)} ({brief(meaning.cell, 20)})"
            item = f"column {brief(name)} {problem}", short
            if found.is_declared:
                suspect(*item)
            else:
                self._problems.append(item)
                self._error = ValueError
        elif pair := text.twins(found.labels):
            suspect(
                f"column {brief(name)} has {pair} as different levels; make them one, or "
                f"{'rename one' if self._as_labels else _NAME_IT} if they differ",
                f"{brief(name, 30)} ({pair})",
            )
        return found


class FittedColumns:
    """What a model's header says of its columns."""

    def __init__(self, schema: Mapping[str, Any], incomplete: Sequence[int] | None) -> None:
        names = schema["names"]
        self.feature_of = {name: feature for feature, name in enumerate(names)}
        self.labels = {int(f): set(levels["labels"]) for f, levels in schema["categories"].items()}
        # A column of numbers matches the labels that are numbers.
        self.numbers = {f: set(map(text.as_number, labels)) for f, labels in self.labels.items()}
        self.scales = scales_of(schema)
        # A model of an early format does not know which columns had missing values.
        self._incomplete = None if incomplete is None else set(incomplete)
        self._variants = [range(int(f), int(f) + len(v)) for f, v in schema["alleles"].items()]
        is_variants = sum(map(len, schema["alleles"].values())) == len(names)
        self.expects_names = not is_variants and not all(name.isdigit() for name in names)

    def was_complete(self, feature: int) -> bool:
        """Missing calls are too usual for a variant to count as complete."""
        is_known = self._incomplete is not None and feature not in self._incomplete
        return is_known and not any(feature in variants for variants in self._variants)


class PredictionReader(Reader):
    """Reads a column as the fit did, and reports levels that it should have known."""

    def __init__(self, fitted: FittedColumns, features: Sequence[int]) -> None:
        """`features` has the forest's feature at each position."""
        if isinstance(features, range):
            labelled = {f - features.start for f in fitted.labels if f in features}
        else:
            labelled = {place for place, f in enumerate(features) if f in fitted.labels}
        super().__init__(labelled)
        self._fitted, self._features = fitted, features

    def check_numbers(self, position: int, name: object, values: NDArray[Any]) -> None:
        feature = self._features[position]
        known = self._fitted.numbers[feature]
        unknown = [v for v in np.unique(values).tolist() if v == v and v not in known]
        # The crate refuses numbers in place of text.
        if unknown and None not in known:
            rows = np.isin(values, unknown).sum(), (values == values).sum()
            shown = [f"{value:.17g}" for value in unknown]
            _report(name, shown, self._fitted.labels[feature], rows, is_renamed=False)

    def is_measured(self, position: int) -> bool:
        """Whether its levels are so many numbers that new ones are to be expected."""
        return len(self._fitted.scales.get(self._features[position], ())) >= MEASURED_LEVELS

    def _interpret(self, position: int, name: object, column: Callable[[bool], Column]) -> Column:
        feature, is_measured = self._features[position], self.is_measured(position)
        found, known = column(is_measured), self._fitted.labels.get(feature)
        if isinstance(found, Levels) and known and is_measured:
            found = _with_nearest_levels(found, self._fitted.scales[feature], known)
        if not isinstance(found, Levels):
            if known is not None:
                self.check_numbers(position, name, found)
        elif known is None:
            if None not in map(text.as_number, found.labels):
                return _as_numbers(found)
        elif not known.issuperset(found.labels):
            counts = np.bincount(found.codes + 1, minlength=len(found.labels) + 1)[1:]
            unknown = {
                label: count
                for label, count in zip(found.labels, counts, strict=True)
                if count and label not in known and not text.means_missing(label)
            }
            is_gone = not known.issubset(compress(found.labels, counts))
            enough = max(_ROWS_OF_EVIDENCE, counts.sum() / 10)
            is_common = max(unknown.values(), default=0) >= enough
            rows = sum(unknown.values()), counts.sum()
            _report(name, list(unknown), known, rows, is_renamed=is_gone and is_common)
        return found


def scales_of(schema: Mapping[str, Any]) -> dict[int, dict[str, float]]:
    """For the ordered columns whose levels are mostly rising numbers, those numbers by label."""
    scales = {}
    for feature, found in schema["categories"].items():
        scale = text.numbers_among(found["labels"]) if found["ordered"] else {}
        if 2 * len(scale) > len(found["labels"]) and (np.diff([*scale.values()]) > 0).all():
            scales[int(feature)] = scale
    return scales


def midpoints_of(scale: Mapping[str, float]) -> tuple[list[str], NDArray[np.float64]]:
    """The labels, and the numbers halfway between them."""
    numbers = np.array([*scale.values()])
    return [*scale], numbers[1:] / 2 + numbers[:-1] / 2


def _as_numbers(column: Levels) -> NDArray[np.float64]:
    return np.array([*map(text.as_number, column.labels), np.nan])[column.codes, None]


def _in_order_of_numbers(column: Levels) -> Levels:
    """Ordered levels, with those that are no numbers last."""
    numbers = text.numbers_among(column.labels)
    order = np.argsort([numbers.get(label, np.inf) for label in column.labels], kind="stable")
    codes = np.r_[np.argsort(order), -1][column.codes]
    return Levels(codes, [column.labels[code] for code in order], True, True)


def _with_nearest_levels(column: Levels, scale: Mapping[str, float], known: set[str]) -> Levels:
    """Each number that the fit did not have becomes the nearest that it had."""
    (names, midpoints), found = midpoints_of(scale), text.numbers_among(column.labels)
    moved = {own: names[np.searchsorted(midpoints, found[own])] for own in found.keys() - known}
    nearest = levels([moved.get(label, label) for label in column.labels])
    return nearest._replace(codes=np.r_[nearest.codes, -1][column.codes])


def _report(
    name: object, unknown: list[str], known: set[str], rows: tuple[int, int], is_renamed: bool
) -> None:
    """A new level is ordinary. A known one spelt another way is not, nor are mostly new ones."""
    if not unknown or not known:
        return
    n_rows, n_values = rows
    spellings = {_spelling(label): label for label in sorted(known)}
    pairs = [(own, spellings[key]) for own in unknown if (key := _spelling(own)) in spellings]
    kinds = [{text.as_number(label) is None for label in labels} for labels in (unknown, known)]
    is_most = n_rows >= max(_ROWS_OF_EVIDENCE, n_values / 2)
    if pairs or is_renamed or is_most or kinds[0].isdisjoint(kinds[1]):
        now, then = pairs[0] if pairs else (unknown[0], min(known))
        suspect(
            f"column {brief(name)} has levels that the fit did not have in {n_rows} of {n_values} "
            f"rows, such as {brief(now, 30)} where it had {brief(then, 30)}, and they count as "
            "missing; pass the labels of the fit, or None if they are new",
            f"{brief(name, 30)} ({brief(now, 20)})",
        )


def _spelling(label: str) -> str:
    """The same for "01" and "1.0", for a float of either precision, and in intervals."""
    numbers = r"\d+\.?\d*(e-?\d+)?"
    return re.sub(numbers, lambda number: f"{float(number[0]):.7g}", text.folded(label))
