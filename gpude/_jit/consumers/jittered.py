"""Estimates the rounding error of a graph at a point, by stochastic arithmetic."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values, take
from gpude._jit.graph import Graph
from gpude._jit.nodes import (
    Accumulate,
    Apply,
    Carry,
    Constant,
    Counter,
    Dot,
    Gather,
    History,
    Input,
    Iterate,
    Node,
    Ode,
    Op,
    Outcome,
    PerRunInput,
    Reduce,
    Sort,
    Take,
    unhandled,
)
from gpude._jit.operations import OPERATIONS, Rounding

_ERROR_GROWTH = 10  # A tolerance bounds the error of one step, and those errors add up.


class JitteredGraph(BatchedGraph):
    """Shows how far rounding can move a graph's output. Give it copies of one point.

    The first copy is evaluated as usual. In the others every result is nudged at random, by
    `rounding` times its size or by the tolerance that it has, but all take the first's branches.
    """

    def __init__(self, graph: Graph, rounding: float) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self._rounding, self._generator = rounding, np.random.default_rng(0)

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        if node.op is Op.TAKE:
            return take(values[node.args[0]], values[node.args[1]][..., :1])
        value = super()._compute(node, values, width)
        if is_approximate(node):
            return self._nudged(node, value, _ERROR_GROWTH * _tolerance(node, value, values), width)
        rounding = _rounding_of(node) if node.varies else Rounding.EXACT
        if rounding is Rounding.EXACT:
            return value
        if rounding is Rounding.DISCRETE:
            return value[..., :1]
        if rounding is Rounding.ROUNDED:
            size = np.abs(value)
        elif node.op is Op.APPLY:
            size = np.asarray(sum(np.abs(values[arg]) for arg in node.args))
        else:
            size = super()._compute(node, {arg: np.abs(values[arg]) for arg in node.args}, width)
        return self._nudged(node, value, self._rounding * size, width)

    def _nudged(self, node: Node, value: Array, reach: Array, width: int) -> Array:
        nudges = self._generator.uniform(-1, 1, (*node.shape, width))
        nudges[..., 0] = 0
        nudged: Array = value + np.nan_to_num(reach, posinf=0) * nudges
        return nudged


def _rounding_of(node: Node) -> Rounding:
    match detail := node.detail:
        case Apply():
            return OPERATIONS[detail.name].rounding
        case Dot():
            return Rounding.CANCELLING
        case Reduce() | Accumulate():
            return Rounding.CANCELLING if detail.name == "add" else Rounding.ROUNDED
        case Input() | PerRunInput() | Constant() | Gather() | Take() | Sort():
            return Rounding.EXACT
        case Carry() | Counter() | Iterate() | Outcome() | History() | Ode():
            return Rounding.EXACT  # A loop's rounding happens in the nodes of its body.
        case _:
            raise unhandled(detail, "The estimate of rounding errors")


def is_approximate(node: Node) -> bool:
    """Whether the node is an integral, which is only as accurate as its tolerance."""
    detail = node.detail
    return isinstance(detail, Ode) or (isinstance(detail, Apply) and detail.name == "inexact")


def _tolerance(node: Node, value: Array, values: Values) -> Array:
    if node.op is Op.APPLY:
        return values[node.args[1]]
    parts = node.ode_parts()
    rtol = parts.method.detail_as(Constant).value[0]
    allowed: Array = rtol * np.fmax.reduce(np.abs(value[:-1])) + values[parts.atol]
    is_solution = np.arange(len(value)) < len(value) - 1  # The last row is the status.
    return np.asarray(allowed * is_solution[:, None, None])
