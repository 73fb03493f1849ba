"""What a column of text holds: labels, numbers, or something that only its owner can tell."""

from __future__ import annotations

import re
from collections.abc import Sequence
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


def folded(text: str) -> str:
    """The same for labels that differ only in case or outer spaces."""
    return text.strip().casefold()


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
    if (
        2 * len(numeric) > len(present)
        and is_measured
        and (not is_declared or (others and is_many))
    ):
        return _why_not_numbers(others, numeric)
    if is_many and 2 * len(labels) > n_values and not is_declared:
        count = f"{len(labels)} different values in {n_values} rows"
        return Unclear(f"looks like an id, with {count}, such as {{}}; drop it", present[0])
    return None


def _why_not_numbers(others: list[str], numeric: list[str]) -> Unclear:
    if commas := [label for label in others if "," in label]:
        may_be_thousands = all(_THOUSANDS.fullmatch(label.strip()) for label in commas)
        advice = "read it with decimal=','" + ", or thousands=',' if they are" * may_be_thousands
        return Unclear(f"holds numbers as text, such as {{}}; {advice}", commas[0])
    if others:
        more = (
            f" (and {', '.join(brief(label, 20) for label in others[1:3])})" if others[1:] else ""
        )
        more = more.replace("{", "{{").replace("}", "}}")
        return Unclear(f"holds numbers as text, and {{}}{more}; correct or blank that", others[0])
    advice = "convert it, or drop it if it is an id"
    return Unclear(f"holds numbers as text, such as {{}}; {advice}", numeric[0])
