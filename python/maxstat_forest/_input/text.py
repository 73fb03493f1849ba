"""What a column of text holds: labels, numbers, or something that only its owner can tell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .messages import brief

# What programs write for a missing value; anything in square brackets is TCGA's way.
_MARKER = re.compile(
    r"|[.?]|-{1,3}|'--|NA|<NA>|NaT|\\N|"
    r"(?i:#?n/a|nan|null|\[(not [a-z ]+|unknown|discrepancy|pending)\])"
)
# What people write, which among a few codes is as good a label as any.
_WORD_FOR_MISSING = re.compile(
    r"(?i)na|n\.a\.?|missing|unk(nown)?|not[ _](available|reported|known|recorded|evaluated|stated)"
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
_ALMOST_NUMBER = re.compile(r"[<>+-]?=?\s*[\d.,' \xa0]*\d([eE][+-]?\d+)?\s*%?")
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([ T].*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_LEADING_ZERO = re.compile(r"0\d")
# Text with no more different values than this is taken for labels, even if they are whole numbers.
_FEW_LABELS = 20
_MOST_VALUE_LABELS = 8
_INVISIBLE = re.compile("[\xad\u200b\u2060\ufeff]")


class Numbers(NamedTuple):
    """The column holds numbers, and these markers of missing values."""

    markers: list[str]


class Unclear(NamedTuple):
    """`problem` has a ``{}`` for the offending cell."""

    problem: str
    cell: str


def means_missing(text: str) -> bool:
    return bool(_MARKER.fullmatch(text.strip()) or _WORD_FOR_MISSING.fullmatch(text.strip()))


def as_number(text: str) -> float | None:
    """NaN for a marker of a missing value, and None if it is not a number."""
    if _NUMBER.fullmatch(text.strip()):
        return float(text)
    return float("nan") if means_missing(text) or text == "None" else None


def as_it_looks(text: str) -> str:
    """The same for labels that differ only in their spaces, or in how Unicode spells a letter."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).split())


def folded(text: str) -> str:
    """The same for labels that look alike, or differ only in case."""
    return as_it_looks(text).casefold()


def twins(labels: Iterable[str], spelling: Callable[[str], str] = folded) -> str:
    """Two labels that are probably meant to be one, for a message; or nothing."""
    first_of: dict[str, str] = {}
    for label in labels:
        if (first := first_of.setdefault(spelling(label), label)) != label:
            # Otherwise the message would show the same word twice.
            is_hidden = len({unicodedata.normalize("NFC", one) for one in (first, label)}) == 1
            pair = (ascii(one) if is_hidden else brief(one, 25) for one in (first, label))
            return " and ".join(pair)
    return ""


def numbers_among(labels: Sequence[str]) -> dict[str, float]:
    """Each label that is a finite number, with that number."""
    pairs = ((label, as_number(label)) for label in labels)
    return {label: value for label, value in pairs if value is not None and math.isfinite(value)}


def value_labels(labels: Sequence[str]) -> list[str]:
    """If these are the values of a measurement, the few of them that are words and not numbers."""
    numbers = numbers_among(labels)
    words = [label for label in labels if label not in numbers]
    is_measured = len(numbers) > _FEW_LABELS or any("." in label for label in numbers)
    is_padded = any(_LEADING_ZERO.match(label.strip()) for label in numbers)
    is_few = len(words) <= min(_MOST_VALUE_LABELS, len(numbers) / 4)
    return words if is_measured and is_few and not is_padded else []


def interpret(
    labels: Sequence[str], n_values: int, name: object, *, is_declared: bool
) -> Numbers | Unclear | None:
    """None for labels. A declared category is labels unless it is plainly numbers with gaps."""
    parsed = {label: as_number(label) for label in labels}
    markers = [label for label, number in parsed.items() if number != number]
    present = [label for label, number in parsed.items() if number == number]
    others = [label for label in present if parsed[label] is None]
    numeric = [label for label in present if _ALMOST_NUMBER.fullmatch(label.strip())]
    is_many = len(present) > _FEW_LABELS
    is_measured = is_many or any(re.search("[.,]", label) for label in numeric)
    is_padded = any(_LEADING_ZERO.match(label.strip()) for label in numeric)
    if present and not others and not is_padded:
        is_id = is_many and len(present) == n_values and all(map(str.isdigit, present))
        has_marker = any(is_measured or _MARKER.fullmatch(label.strip()) for label in markers)
        if has_marker or (is_measured and not is_declared and not is_id):
            return Numbers(markers)
    if [label.strip() for label in others] == [str(name).strip()] and numeric:
        return Unclear("holds numbers as text, and its own name {}; drop that header", others[0])
    dates = [label for label in present if _DATE.fullmatch(label.strip())]
    if 2 * len(dates) > len(present) and not is_declared:
        return Unclear("holds dates as text, such as {}; turn them into numbers", dates[0])
    is_mostly_measured = 2 * len(numeric) > len(present) and is_measured
    if is_mostly_measured and (not is_declared or (others and is_many)):
        return _why_not_numbers(others, numeric)
    return as_id(present, n_values)


def as_id(labels: Sequence[str], n_values: int) -> Unclear | None:
    if len(labels) <= max(_FEW_LABELS, n_values / 2):
        return None
    count = f"{len(labels)} different values in {n_values} rows"
    return Unclear(f"looks like an id, with {count}, such as {{}}; drop it", labels[0])


def _why_not_numbers(others: list[str], numeric: list[str]) -> Unclear:
    if commas := [label for label in others if "," in label]:
        may_be_thousands = all(_THOUSANDS.fullmatch(label.strip()) for label in commas)
        advice = "read it with decimal=','" + ", or thousands=',' if they are" * may_be_thousands
        return Unclear(f"holds numbers as text, such as {{}}; {advice}", commas[0])
    if others:
        more = ", ".join(brief(label, 20) for label in others[1:3])
        more = more and f" (and {more})".replace("{", "{{").replace("}", "}}")
        return Unclear(f"holds numbers as text, and {{}}{more}; correct or blank that", others[0])
    advice = "convert it, or drop it if it is an id"
    return Unclear(f"holds numbers as text, such as {{}}; {advice}", numeric[0])
