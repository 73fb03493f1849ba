"""The inputs of an ONNX model, and their way into one matrix of numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import onnx

from .._input.columns import label
from .._input.text import numbers_among
from .graph import Graph


class Inputs:
    """One input for each column; or without names or text, one matrix."""

    def __init__(self, schema: dict[str, Any]) -> None:
        self.n_columns: int = schema["n_columns"]
        self.columns: list[str] = schema["names"] or [f"x{i}" for i in range(self.n_columns)]
        self._levels = {int(index): own["labels"] for index, own in schema["categories"].items()}
        self._texts = {index for index, own in self._levels.items() if not _are_numbers(own)}
        self._is_matrix = not schema["names"] and not self._texts
        self.names = ["X"] if self._is_matrix else self.columns
        if "" in self.names:
            raise ValueError(
                f"column {self.names.index('')} has an empty name, which an ONNX input cannot "
                "have; name it, and fit again"
            )

    def levels_by_name(self) -> dict[str, list[str]]:
        return {self.columns[index]: labels for index, labels in self._levels.items()}

    def declared(self) -> list[onnx.ValueInfoProto]:
        shape: list[str | int] = ["rows", self.n_columns if self._is_matrix else 1]
        types = onnx.TensorProto
        return [
            onnx.helper.make_tensor_value_info(
                name, types.STRING if index in self._texts else types.DOUBLE, shape
            )
            for index, name in enumerate(self.names)
        ]

    def add_to(self, graph: Graph) -> str:
        """Returns the matrix, in which a level is its index, and an unknown level is NaN."""
        if not self._is_matrix:
            columns = [self._coded(graph, *column) for column in enumerate(self.names)]
            return graph.add("Concat", *columns, axis=1)
        coded = [
            self._coded(graph, index, graph.add("Gather", "X", np.array([index]), axis=1))
            for index in self._levels
        ]
        places = np.arange(self.n_columns)
        places[[*self._levels]] = self.n_columns + np.arange(len(coded))
        return graph.add("Gather", graph.add("Concat", "X", *coded, axis=1), places, axis=1)

    def _coded(self, graph: Graph, index: int, column: str) -> str:
        if (labels := self._levels.get(index)) is None:
            return column
        # A column with no level at all still needs a key, which gets the code for missing.
        keys: dict[str, Any] = {"keys_strings": labels}
        if index not in self._texts:
            keys = {
                "keys_tensor": onnx.numpy_helper.from_array(np.array(labels or [0], np.float64))
            }
        codes = graph.add(
            "LabelEncoder",
            column,
            domain="ai.onnx.ml",
            values_int64s=range(max(1, len(labels))),
            default_int64=len(labels),
            **keys,
        )
        return graph.add("Gather", np.append(np.arange(len(labels)), np.nan), codes)


def _are_numbers(labels: list[str]) -> bool:
    """Whether each label is a number as we write it. "007" is text, and differs from "7"."""
    numbers = numbers_among(labels)
    return all(name in numbers and label(numbers[name]) == name for name in labels)
