"""The nodes and constants of an ONNX graph, as it is built."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

# A protocol buffer holds 2 GiB. The rest is for the names and the metadata.
MOST_BYTES = 2_000_000_000


class Graph:
    def __init__(self, taken: Sequence[str]) -> None:
        """Its own names will differ from those that are `taken`."""
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self._prefix, self._bytes = "_", 0
        while any(name.startswith(self._prefix) for name in taken):
            self._prefix += "_"

    def add(
        self, operator: str, *inputs: str | NDArray[Any], output: str = "", **attributes: Any
    ) -> str:
        """Adds a node, and returns the name of its output."""
        names = [own if isinstance(own, str) else self.constant(own) for own in inputs]
        output = output or f"{self._prefix}{operator}{len(self.nodes)}"
        self.nodes.append(onnx.helper.make_node(operator, names, [output], **attributes))
        self.reserve(self.nodes[-1].ByteSize())
        return output

    def constant(self, values: NDArray[Any]) -> str:
        self.reserve(values.nbytes)
        # Indices are 64-bit in ONNX, whatever NumPy's default is.
        values = values.astype(np.int64) if values.dtype.kind == "i" else values
        name = f"{self._prefix}constant{len(self.constants)}"
        self.constants.append(onnx.numpy_helper.from_array(values, name))
        return name

    def reserve(self, n_bytes: int) -> None:
        self._bytes += n_bytes
        if self._bytes > MOST_BYTES:
            raise ValueError(
                "the model would pass the 2 GB that an ONNX file holds; ask for fewer times, or "
                "fit with a lower n_estimators or a larger min_samples_leaf"
            )
