"""Estimates the rounding error of a graph at a point, by stochastic arithmetic."""

from typing import Any

import numpy as np

from gpude._jit.consumers.batched import BatchedGraph, take
from gpude._jit.graph import Graph, Node
from gpude._jit.operations import COMPARISONS

_DECISIONS = {*COMPARISONS, "floor", "ceil", "trunc", "rint"}
_EXACT = {"where", "minimum", "maximum", "negative", "absolute"}
_ERROR_GROWTH = 10  # A tolerance bounds the error of one step, and those errors add up.


class JitteredGraph(BatchedGraph):
    """Shows how far rounding can move a graph's output. Give it copies of one point.

    The first copy is evaluated as usual. In the others every result is nudged at random, by
    `rounding` times its size or by the tolerance that it has, but all take the first's branches.
    """

    def __init__(self, graph: Graph, rounding: float) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self._rounding, self._generator = rounding, np.random.default_rng(0)

    def _compute(self, node: Node, values: dict[Node, Any], width: int) -> Any:
        if node.op == "take":
            return take(values[node.args[0]], values[node.args[1]][..., :1])
        value = super()._compute(node, values, width)
        if is_approximate(node):
            return self._nudged(node, value, _ERROR_GROWTH * _tolerance(node, value, values), width)
        if node.op not in ("apply", "reduce", "dot", "scan") or not node.varies:
            return value
        if node.op == "apply" and node.detail in _DECISIONS:
            return value[..., :1]
        if node.op == "apply" and node.detail in _EXACT:
            return value
        # A sum's error goes by the size of its terms, which may have cancelled.
        size = np.abs(value)
        if node.op == "apply" and node.detail in ("add", "subtract"):
            size = sum(np.abs(values[arg]) for arg in node.args)
        elif node.op == "dot" or node.detail[0] == "add":
            size = super()._compute(node, {arg: np.abs(values[arg]) for arg in node.args}, width)
        return self._nudged(node, value, self._rounding * size, width)

    def _nudged(self, node: Node, value: Any, reach: Any, width: int) -> Any:
        nudges = self._generator.uniform(-1, 1, (*node.shape, width))
        nudges[..., 0] = 0
        return value + np.nan_to_num(reach, posinf=0) * nudges


def is_approximate(node: Node) -> bool:
    return node.op == "ode" or (node.op == "apply" and node.detail == "inexact")


def _tolerance(node: Node, value: Any, values: dict[Node, Any]) -> Any:
    if node.op == "apply":
        return values[node.args[1]]
    atol, method = node.args[2:4]
    allowed = method.detail[0] * np.fmax.reduce(np.abs(value[:-1])) + values[atol]
    return allowed * (np.arange(len(value)) < len(value) - 1)[:, None, None]  # Not the status.
