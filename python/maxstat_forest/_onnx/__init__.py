"""A prediction as an ONNX model.

The crate states each prediction as a formula on sums over trees and features. This package only
translates that formula, step by step, so it holds no statistics of its own.
"""

from __future__ import annotations

try:
    import onnx
except ImportError as error:
    raise ImportError("to_onnx needs onnx; install the package with its 'onnx' extra") from error

import json
from importlib.metadata import version
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._estimators.parameters import choice
from .._execution.runtime import Runtime
from ..typing import OnnxInputs
from .graph import MOST_BYTES, Graph
from .inputs import Inputs
from .sums import add_leaves, add_lines, add_routing

# These are the first versions with trees in float64.
_OPSETS = {"": 21, "ai.onnx.ml": 5}
_IR_VERSION = 10


def export(
    model: _core.Model,
    quantity: _core.Quantity,
    runtime: Runtime,
    names: tuple[str, str],
    axes: dict[str, NDArray[Any]],
    wanted: OnnxInputs | None,
) -> onnx.ModelProto:
    """`names` are those of the estimator and of its prediction. `axes` labels the latter's axes."""
    estimator, output = names
    if wanted is not None:
        choice("inputs", wanted, get_args(OnnxInputs))
    if "times" in axes and not (len(axes["times"]) and np.isfinite(axes["times"]).all()):
        raise ValueError("times must be one or more finite numbers")
    formula = _core.formula(model, quantity, MOST_BYTES, runtime)
    inputs = Inputs(json.loads(model.header())["schema"], _renumber_features(formula), wanted)
    graph = Graph(inputs.names)
    result = _translate(graph, formula, inputs.add_to(graph), len(inputs.used))
    while output in inputs.names:
        output += "_"
    graph.add("Reshape", result, np.array([-1, *formula["axes"]]), output=output)
    shape = ["rows", *formula["axes"]]
    outputs = [onnx.helper.make_tensor_value_info(output, onnx.TensorProto.DOUBLE, shape)]
    exported = onnx.helper.make_model(
        onnx.helper.make_graph(graph.nodes, estimator, inputs.declared(), outputs, graph.constants),
        opset_imports=[onnx.helper.make_opsetid(*opset) for opset in _OPSETS.items()],
        ir_version=_IR_VERSION,
        producer_name="maxstat-forest",
        producer_version=version("maxstat-forest"),
        doc_string=f"The {names[1]} that a {estimator} predicts, by {', '.join(['rows', *axes])}.",
    )
    listed: dict[str, Any] = {"columns": inputs.columns, "levels": inputs.levels_by_name}
    listed |= {name: labels.tolist() for name, labels in axes.items()}
    metadata = {name: json.dumps(value, default=str) for name, value in listed.items()}
    plain = {"estimator": estimator, "version": exported.producer_version}
    onnx.helper.set_model_props(exported, metadata | plain)
    listed |= {"inputs": inputs.types(), "output": output}
    exported.graph.doc_string = json.dumps(listed | plain, default=str)
    return exported


def _renumber_features(formula: dict[str, Any]) -> list[int]:
    """Returns the columns that the formula reads, and makes it count those alone."""
    formula["sums"] = [(trees, table, json.loads(lines)) for trees, table, lines in formula["sums"]]
    lines = [line for _, _, own in formula["sums"] for line in own]
    of_splits = [trees["splits"][::4] for trees in formula["forests"]]
    found = np.concatenate([*of_splits, np.array([line["feature"] for line in lines], np.int64)])
    # Even a constant needs one input, to tell the number of rows.
    used = np.unique(found) if len(found) else np.array([0])
    for features in of_splits:
        features[:] = np.searchsorted(used, features)
    for line in lines:
        line["feature"] = np.searchsorted(used, line["feature"])
    return [*map(int, used)]


def _translate(graph: Graph, formula: dict[str, Any], x: str, n_columns: int) -> str:
    """Adds the formula's steps, and returns the last. `x` has the columns as numbers."""
    n_rows = graph.add("Shape", x, end=1)
    zero = onnx.numpy_helper.from_array(np.zeros(1))
    shape = graph.add("Concat", n_rows, np.array([1]), axis=0)
    zeros = graph.add("ConstantOfShape", shape, value=zero)
    leaves = [add_routing(graph, trees, x, n_columns) for trees in formula["forests"]]
    results: list[str] = []
    for step in json.loads(formula["steps"]):
        operands = [results[index] for index in step["operands"]]
        match step["operation"]:
            case {"sum": index}:
                trees, table, lines = formula["sums"][index]
                parts = [*add_leaves(graph, leaves[trees], table), *add_lines(graph, lines, x)]
                result = zeros
                for part in parts:
                    result = graph.add("Add", result, part)
            case {"constant": numbers}:
                result = graph.constant(np.array([numbers], np.float64))
            case {"take": places}:
                result = graph.add("Gather", *operands, np.array(places), axis=1)
            case "join":
                result = graph.add("Concat", *operands, axis=1)
            case "running_totals":
                padded = graph.add("Concat", zeros, *operands, axis=1)
                result = graph.add("CumSum", padded, np.array(1))
            case name:
                result = graph.add(name.capitalize(), *operands)
        results.append(result)
    return results[-1]
