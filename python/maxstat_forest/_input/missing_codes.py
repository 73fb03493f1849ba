"""Noticing numbers that stand for a missing value, such as −9 and 999."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .messages import brief, one_warning, suspect

_REPEATED = [int(digit * length) for digit in "789" for length in range(1, 10)]
# Surveys repeat a digit or end a row of nines otherwise. The rest are the ends of integer types.
_POSITIVE = [*_REPEATED, 97, 98, 997, 998, 9997, 9998, 127, 255, 32767, 65535, 2**31 - 1]
_CODES = np.sort([*_POSITIVE, *np.negative([*_REPEATED, 127, 128, 32767, 32768, 2**31])])
_FEWEST_ROWS = 20
# A code lies this many ranges of the other values beyond them. Among many fractions, a whole number
# is evidence by itself, so it need not be as far.
_GAP, _GAP_AMONG_FRACTIONS = 3, 0.25
_FEW_FRACTIONS = 10
# The largest of skewed values may be a code by chance, but hardly this often.
_REPEATS = 3
_LARGE, _WIDE = 999, 200
_MOST_CODES = 4


@one_warning()
def report_codes(blocks: Sequence[Any], names: Sequence[object], labelled: Container[int]) -> None:
    """The columns at the positions in `labelled` hold labels, which may be any numbers."""
    start = 0
    for block in blocks:
        if isinstance(block, np.ndarray) and len(block) >= _FEWEST_ROWS:
            ends = _is_code(np.fmin.reduce(block)) | _is_code(np.fmax.reduce(block))
            for index in np.flatnonzero(ends).tolist():
                if start + index not in labelled:
                    _report(block[:, index], names[start + index], is_wide=len(names) > _WIDE)
        start += block.shape[1] if isinstance(block, np.ndarray) else 1


def _is_code(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(_CODES.take(np.searchsorted(_CODES, values), mode="clip") == values)


def _report(column: NDArray[Any], name: object, *, is_wide: bool) -> None:
    if codes := sorted(_codes_in(column, is_wide=is_wide)):
        is_code, shown = np.isin(column, codes), " or ".join(f"{own:.0f}" for own in codes)
        rest = column[~is_code]
        suspect(
            f"column {brief(name)} has {shown} in {is_code.sum()} of {len(column)} rows, such as "
            f"row {is_code.argmax()}, apart from its other values, {np.nanmin(rest):.3g} to "
            f"{np.nanmax(rest):.3g}; replace it by NaN if it means missing, and otherwise filter "
            "this warning",
            f"{brief(name, 30)} ({shown})",
        )


def _codes_in(column: NDArray[Any], *, is_wide: bool) -> Iterator[float]:
    values, counts = np.unique(column[np.isfinite(column)].astype(float), return_counts=True)
    is_code = _is_code(values)
    n_low = int(np.cumprod(is_code & (values < 0))[:_MOST_CODES].sum())
    n_high = int(np.cumprod((is_code & (values > 0))[::-1])[:_MOST_CODES].sum())
    for n in range(min(n_high, len(values) - n_low - 1), 0, -1):
        rest, is_large = values[n_low:-n], values[-n] >= _LARGE
        is_plain = counts[-n:].sum() >= _REPEATS or (is_large and not is_wide)
        if is_plain and (is_large or len(rest) > 1) and _is_far(values[-n] - rest[-1], rest):
            yield from values[-n:]
            values = values[:-n]
            break
    for n in range(min(n_low, len(values) - 1), 0, -1):
        rest = values[n:]
        if rest[0] >= 0 or (len(rest) > 1 and _is_far(rest[0] - values[n - 1], rest)):
            yield from values[:n]
            break


def _is_far(gap: float, rest: NDArray[np.float64]) -> bool:
    has_fractions = np.count_nonzero(rest % 1) > max(len(rest) / 2, _FEW_FRACTIONS)
    return bool(gap >= (rest[-1] - rest[0]) * (_GAP_AMONG_FRACTIONS if has_fractions else _GAP))
