"""A fitted estimator on one screen."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Model
from .._input.arrays import Floats
from .._results.tabular import Result, Table, aligned, as_lines, counted, first_cells, sorted_by

_SHOWN_FEATURES = 20
_SHOWN_LEVELS = 4
_IMPORTANCE = "feature_importances_, from the splits; permutation_importance is sounder"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary(Result):
    """An estimator's ``summary()``, which shows itself as text and in a notebook.

    Its frame has a row for every column of `X`.

    Attributes
    ----------
    estimator : str
    facts : dict
        What it says of the data, settings, trees and scores. The wording is for people, and may
        change.
    feature, read_as : ndarray
        Each column's name, and how it was read.
    importance : ndarray of float
        The estimator's ``feature_importances_``.
    """

    estimator: str
    facts: dict[str, str]
    feature: NDArray[Any]
    read_as: NDArray[Any]
    importance: Floats

    _frame = ("feature", "read_as", "importance")

    def __repr__(self) -> str:
        facts = aligned((name, " ".join(text.split())) for name, text in self.facts.items())
        lines = [*facts, "", *as_lines(self._preview(), _SHOWN_FEATURES)]
        return "\n".join([self.estimator, *(f"  {line}".rstrip() for line in lines)])

    def _repr_html_(self) -> str:
        (header, *rows), note = first_cells(self._preview(), _SHOWN_FEATURES)
        facts = "".join(
            f"<tr>{_cells('th', name)}{_cells('td', text)}</tr>"
            for name, text in self.facts.items()
        )
        body = "".join(f"<tr>{_cells('td', *row)}</tr>" for row in rows)
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.estimator)}</b></p>'
            f"<table>{facts}</table><table><tr>{_cells('th', *header)}</tr>{body}</table>"
            f"<p>{note}</p></div>"
        )

    def _preview(self) -> Table:
        return sorted_by(-self.importance, self._table())


def of(
    model: Model,
    estimator: str,
    names: list[str],
    metrics: dict[str, float],
    outcome_facts: Callable[[list[int]], dict[str, str]],
    other_facts: dict[str, str],
) -> Summary:
    """`metrics` are out of bag, and NaN if unknown. `outcome_facts` is given the crate's counts."""
    header, (n_rows, n_clusters, n_effective) = json.loads(model.header()), model.sample_sizes()
    read_as, kinds = _read_as(header["schema"])
    rows = f"{n_rows:,}" + (f", in {n_clusters:,} clusters" if n_clusters else "")
    if n_effective:
        rows += f", weighted, with the precision of {n_effective:,.0f}"
    if n_rows < header["n_rows"]:
        rows += f"; {header['n_rows'] - n_rows:,} more have weight 0"
    known = [f"{text} {value:.3f}" for text, value in metrics.items() if not np.isnan(value)]
    settings = ("max_features", "min_samples_leaf", "max_bins")
    facts = {
        "rows": rows,
        **outcome_facts(header["outcome_counts"]),
        "columns": kinds,
        "splits": _splits(header),
        "settings": ", ".join(f"{k} {header[k]:,}" for k in settings if header[k] is not None),
        "trees": _tree_sizes(model.tree_sizes()),
        "out of bag": ", ".join(known) or "not scored; fit with oob_score=True",
        **other_facts,
    }
    facts.setdefault("importance", _IMPORTANCE)
    return Summary(
        estimator=estimator,
        facts=facts,
        feature=np.array(names, object),
        read_as=read_as,
        importance=model.feature_importances(),
    )


def _splits(header: dict[str, Any]) -> str:
    if (rule := header["options"]["split_rule"]) == "logrank":
        return "logrank"
    pvalues = f", {header['options']['pvalue']} p-values" if rule == "maxstat" else ""
    chosen = " (chosen out of bag)" if header["alpha_path"] else ""
    return f"{rule}{pvalues}, alpha {header['alpha']:g}{chosen}"


def _cells(tag: str, *texts: str) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)


def _read_as(schema: dict[str, Any]) -> tuple[NDArray[Any], str]:
    """How each column was read, and how many there are of each kind."""
    kinds = np.full(schema["n_columns"], "numeric", object)
    for first, alleles in schema["alleles"].items():
        kinds[int(first) : int(first) + len(alleles)] = "genotype"
    texts = kinds.copy()
    for column, levels in schema["categories"].items():
        kinds[int(column)] = kind = "ordered" if levels["ordered"] else "unordered"
        labels = levels["labels"]
        shown = (" < " if levels["ordered"] else ", ").join(labels)
        shown = shown if 0 < len(labels) <= _SHOWN_LEVELS else counted(len(labels), "level")
        texts[int(column)] = f"{kind}: {shown}"
    return texts, ", ".join(f"{count:,} {kind}" for kind, count in Counter(kinds).most_common())


def by_label(labels: list[Any], counts: list[int]) -> str:
    pairs = [f"{name}: {count:,}" for name, count in zip(labels, counts, strict=False)]
    return "; ".join(pairs[:10]) + "; …" * (len(pairs) > 10)


def _tree_sizes(sizes: list[tuple[int, int]]) -> str:
    leaves, depths = (
        f"{np.median(own):,.0f} ({min(own):,} to {max(own):,})" for own in zip(*sizes, strict=True)
    )
    return f"{len(sizes):,}; median leaves {leaves}, depth {depths}"
