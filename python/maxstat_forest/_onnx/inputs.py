"""The inputs of an ONNX model, and their way into one matrix of numbers."""

from typing import Any

import numpy as np
import onnx

from .._input.columns import label
from .._input.messages import brief, warn
from .._input.readers import MEASURED_LEVELS, midpoints_of, scales_of
from .._input.text import numbers_among
from ..typing import OnnxInputs
from .graph import Graph

_MANY_IDLE = 1000
_NUMBER = r"\s*[+-]?(\d{1,99}\.?\d*|\.\d{1,99})([eE][+-]?\d{1,2})?\s*"


class Inputs:
    """One input for each column; or without names or text, one matrix."""

    def __init__(self, schema: dict[str, Any], used: list[int], wanted: OnnxInputs | None) -> None:
        """`used` has the columns that the model reads."""
        names = schema["names"] or [f"x{i}" for i in range(schema["n_columns"])]
        self.used, self._scales = used, scales_of(schema)
        self._given = used if wanted == "used" else range(len(names))
        self._name_of = {index: names[index] for index in self._given}
        levels = {int(index): own["labels"] for index, own in schema["categories"].items()}
        self._levels = {index: own for index, own in levels.items() if index in self._name_of}
        self._texts = {index for index, own in self._levels.items() if not _are_numbers(own)}
        self._is_matrix = not schema["names"] and not self._texts
        self.columns: list[str] = [*self._name_of.values()]
        self.levels_by_name = {names[index]: labels for index, labels in self._levels.items()}
        self.names = ["X"] if self._is_matrix else self.columns
        if "" in self.names:
            raise ValueError(
                f"column {names.index('')} has an empty name, which an ONNX input cannot "
                "have; name it, and fit again"
            )
        if blank := [names[index] for index in used if "" in self._levels.get(index, ())]:
            raise ValueError(
                f"column {brief(blank[0])} has a level that is empty text, which in ONNX stands "
                "for a missing value; replace it by None or by a word, and fit again"
            )
        if wanted is None and len(self.names) - len(used) > _MANY_IDLE:
            warn(
                f"the model reads {len(used):,} of its {len(self.names):,} inputs, and passing so "
                'many is slow; export it with inputs="used", or with inputs="all" to keep them'
            )

    def types(self) -> dict[str, str]:
        """Each input's type, by the name that onnxruntime for JavaScript gives it."""
        pairs = zip(self._given, self.names, strict=False)
        return {name: "string" if index in self._texts else "float64" for index, name in pairs}

    def declared(self) -> list[onnx.ValueInfoProto]:
        shape: list[str | int] = ["rows", len(self.columns) if self._is_matrix else 1]
        types = {"string": onnx.TensorProto.STRING, "float64": onnx.TensorProto.DOUBLE}
        declare = onnx.helper.make_tensor_value_info
        return [declare(name, types[kind], shape) for name, kind in self.types().items()]

    def add_to(self, graph: Graph) -> str:
        """Returns the used columns, in which a level is its index, and an unknown level is NaN."""
        if not self._is_matrix:
            columns = [self._coded(graph, index, self._name_of[index]) for index in self.used]
            return graph.add("Concat", *columns, axis=1)
        places = np.searchsorted(self._given, self.used)
        coded: list[str] = []
        for at, index in enumerate(self.used):
            if index in self._levels:
                column = graph.add("Gather", "X", places[[at]], axis=1)
                places[at] = len(self.columns) + len(coded)
                coded.append(self._coded(graph, index, column))
        return graph.add("Gather", graph.add("Concat", "X", *coded, axis=1), places, axis=1)

    def _coded(self, graph: Graph, index: int, column: str) -> str:
        if (labels := self._levels.get(index)) is None:
            return column
        # A column with no level at all still needs a key, which gets the code for missing.
        keys: dict[str, Any] = {"keys_strings": labels}
        if index not in self._texts:
            numbers = np.array(labels or [0], np.float64)
            keys = {"keys_tensor": onnx.numpy_helper.from_array(numbers)}
        keys |= {"values_int64s": range(max(1, len(labels))), "default_int64": len(labels)}
        codes = graph.add("LabelEncoder", column, domain="ai.onnx.ml", **keys)
        coded = graph.add("Gather", np.append(np.arange(len(labels)), np.nan), codes)
        if len(self._scales.get(index, ())) < MEASURED_LEVELS:
            return coded
        nearest = self._nearest(graph, index, column)
        return graph.add("Where", graph.add("IsNaN", coded), nearest, coded)

    def _nearest(self, graph: Graph, index: int, column: str) -> str:
        """The index of the level that is nearest to each finite number, or else NaN."""
        if index in self._texts:
            is_number = graph.add("RegexFullMatch", column, pattern=_NUMBER)
            column = graph.add("Where", is_number, column, np.array("nan", object))
            column = graph.add("Cast", column, to=onnx.TensorProto.DOUBLE)
        names, midpoints = midpoints_of(self._scales[index])
        is_above = graph.add("Greater", column, midpoints)
        is_above = graph.add("Cast", is_above, to=onnx.TensorProto.INT64)
        rank = graph.add("ReduceSum", is_above, np.array([1]))
        codes = np.flatnonzero(np.isin(self._levels[index], names)).astype(np.float64)
        is_finite = graph.add("Less", graph.add("Abs", column), np.array(np.inf))
        return graph.add("Where", is_finite, graph.add("Gather", codes, rank), np.array(np.nan))


def _are_numbers(labels: list[str]) -> bool:
    """Whether each label is a number as we write it. "007" is text, and differs from "7"."""
    numbers = numbers_among(labels)
    return all(name in numbers and label(numbers[name]) == name for name in labels)
