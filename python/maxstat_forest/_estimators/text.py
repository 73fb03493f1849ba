"""A tree as text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._trees import Tree


def lines(
    tree: Tree, name_of: Callable[[int], str], max_depth: int | None, note: Callable[[int], str]
) -> Iterator[str]:
    """`note` gives what the outcome has to say of a node. A name may hold line breaks."""
    return (" ".join(line.splitlines()) for line in _lines(tree, name_of, max_depth, note))


def _lines(
    tree: Tree, name_of: Callable[[int], str], max_depth: int | None, note: Callable[[int], str]
) -> Iterator[str]:
    pending = [(0, 0, "all rows")]
    while pending:
        node, depth, condition = pending.pop()
        line = f"{'|  ' * depth}{condition}: n={tree.n_samples[node]}"
        if tree.feature[node] < 0:
            yield f"{line}, leaf{note(node)}"
            continue
        name = name_of(tree.feature[node])
        yield f"{line}, split on {name}{note(node)}"
        if depth != max_depth:
            left, right = _conditions(tree, node, name)
            pending += [
                (tree.children_right[node], depth + 1, right),
                (tree.children_left[node], depth + 1, left),
            ]


def _conditions(tree: Tree, node: int, name: str) -> tuple[str, str]:
    if tree.threshold[node] == np.inf:
        return f"{name} observed", f"{name} missing"
    if node in tree.left_levels:
        levels = "{" + ", ".join(tree.left_levels[node]) + "}"
        left, right = f"{name} in {levels}", f"{name} not in {levels}"
    else:
        left, right = (f"{name} {sign} {tree.threshold[node]:.10g}" for sign in ("<=", ">"))
    return (
        (f"{left} or missing", right)
        if tree.missing_go_to_left[node]
        else (left, f"{right} or missing")
    )


def scientific(log_pvalue: float) -> str:
    """Also for a p-value too small for a float."""
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.2g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"
