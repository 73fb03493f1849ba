"""Timing, running R, and writing a benchmark's table into the manual."""

from __future__ import annotations

import json
import re
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

BENCHES = Path(__file__).parent
DOCS = BENCHES.parent / "docs"
Header, Rows = Sequence[str], Sequence[Sequence[Any]]
Table = tuple[Header, Rows]


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def medians(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The calls take turns, so that a slow spell of the machine falls on all of them."""
    return list(np.median([[seconds(call) for call in calls] for _ in range(repeats)], axis=0))


def run_r(script: str, *arguments: object) -> list[Any]:
    """Each line that the script prints, read as JSON."""
    command = ["Rscript", str(BENCHES / script), *map(str, arguments)]
    return [json.loads(line) for line in subprocess.check_output(command, text=True).splitlines()]


def duration(value: float) -> str:
    if value >= 600:
        return f"{value / 60:.0f} min"
    return f"{value:.3g} s" if value >= 1 else f"{value * 1000:.3g} ms"


def number(cell: str) -> float:
    """The figure with which a cell begins."""
    return float(re.findall(r"-?[\d.]+", cell)[0])


def span(cells: Iterable[object]) -> str:
    """The lowest and the highest figure of these cells. A dash is no figure."""
    figures = sorted((str(cell) for cell in cells if cell != "–"), key=number) or ["–"]
    low, high = figures[0], figures[-1]
    return low if low == high else f"{low.removesuffix(' %')} to {high}"


def span_of_each_row(heading: str, header: Header, rows: Rows) -> Table:
    return [header[0], heading], [[name, span(cells)] for name, *cells in rows]


def spans(rows: Rows, first: int) -> list[str]:
    """The span of each column, from the `first` on."""
    return [*map(span, list(zip(*rows, strict=True))[first:])]


def _place(name: str) -> tuple[Path, re.Match[str]]:
    """The page that has the table of this name, and what stands between its two marks."""
    marks = re.compile(f"<!-- {name} -->\n(.*?)<!-- end -->", re.DOTALL)
    pages = (DOCS / "measurements").glob("*.md")
    places = [(page, found) for page in pages for found in marks.finditer(page.read_text("utf-8"))]
    if len(places) != 1:
        raise ValueError(f"the manual has {len(places)} places for the table {name!r}, not one")
    return places[0]


def read_columns(name: str) -> dict[str, list[str]]:
    """What `write_table` last wrote under that name, by heading."""
    rows = [line[2:-2].split(" | ") for line in _place(name)[1][1].strip().splitlines()]
    return {heading: cells for heading, _, *cells in zip(*rows, strict=True)}


def print_table(name: str, header: Header, rows: Rows) -> str:
    """Print a table in Markdown, and return it."""
    lines = [header, ["--"] * len(header), *rows]
    table = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    print(f"{name}\n{table}", flush=True)
    return table


def write_table(
    name: str, header: Header, rows: Rows, summary: Callable[[Header, Rows], Table] | None = None
) -> None:
    """Print a table, and put it between ``<!-- name -->`` and ``<!-- end -->`` in the manual.

    If there is a `summary`, the manual gets only what that makes of the table.
    """
    table = print_table(name, header, rows)
    if summary:
        table = print_table(f"{name}, in short", *summary(header, rows))
    page, old = _place(name)
    page.write_text(f"{old.string[: old.start(1)]}\n{table}\n{old.string[old.end(1) :]}", "utf-8")


def run_parts(parts: Sequence[Callable[[], None]], chosen: Sequence[str]) -> None:
    """The parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(chosen) - set(by_name):
        raise SystemExit(f"no such part: {unknown}; choose among {list(by_name)}")
    for name in chosen or by_name:
        by_name[name]()
