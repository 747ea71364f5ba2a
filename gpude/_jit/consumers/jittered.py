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
    Get,
    History,
    Input,
    Iterate,
    Node,
    Ode,
    Op,
    Outcome,
    PerRunInput,
    Put,
    Quad,
    Reduce,
    Search,
    Sort,
    Take,
    unhandled,
)
from gpude._jit.operations import OPERATIONS, Rounding

_ERROR_GROWTH = 10  # A tolerance bounds the error of one step, and those errors add up.
# The most that an ODE's tolerance may excuse, as a share of each variable's largest size. A state
# far below atol would otherwise be allowed any value at all.
_LARGEST_SHARE = 1e-4
_BY_SIGN = (Apply("copysign"), Apply("arctan2"))  # They jump where an argument changes its sign.


class JitteredGraph(BatchedGraph):
    """Shows how far rounding can move a graph's output. Give it copies of one point.

    The first copy is evaluated as usual. In the others every result is nudged at random, by
    `rounding` times its size or by the tolerance that it has. With `holds_branches`, all take the
    first's branches. The integrals in `solved` are not computed again, which would be slow.
    """

    def __init__(self, graph: Graph, rounding: float, holds_branches: bool, solved: Values) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self._rounding, self._generator = rounding, np.random.default_rng(0)
        self._holds_branches, self._solved = holds_branches, solved

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        if node.op is Op.TAKE and self._holds_branches:
            return take(values[node.args[0]], values[node.args[1]][..., :1])
        if node in self._solved:
            value = np.repeat(self._solved[node][..., None], width, axis=-1)
        else:
            value = super()._compute(node, values, width)
        if self._holds_branches and node.detail in _BY_SIGN:
            value = np.copysign(value, value[..., :1])
        if _is_approximate(node):
            return self._nudged(node, value, _reach(node, value, values), width)
        rounding = _rounding_of(node) if node.varies else Rounding.EXACT
        if rounding is Rounding.EXACT:
            return value
        if rounding is Rounding.DISCRETE:
            return value[..., :1] if self._holds_branches else value
        if node.detail == Apply("fmod") and all(_is_whole(values[arg]) for arg in node.args):
            return value[..., :1]  # No error excuses a wrong remainder of whole numbers.
        if rounding is Rounding.ROUNDED:
            size = np.abs(value)
        elif node.op is Op.APPLY:
            size = np.asarray(sum(np.abs(values[arg]) for arg in node.args))
        else:
            size = super()._compute(node, {arg: np.abs(values[arg]) for arg in node.args}, width)
        return self._nudged(node, value, self._rounding * size, width)

    def _first_places(self, base: Array, last: int) -> Array:
        return super()._first_places(base[..., :1], last)  # A rounding error is no other index.

    def _nudged(self, node: Node, value: Array, reach: Array, width: int) -> Array:
        nudges = self._generator.uniform(-1, 1, (*node.shape, width))
        nudges[..., 0] = 0
        shift = np.nan_to_num(reach, posinf=0) * nudges
        return np.where(shift == 0, value, value + shift)  # Adding zero could turn a zero's sign.


def _rounding_of(node: Node) -> Rounding:
    match detail := node.detail:
        case Apply():
            return OPERATIONS[detail.name].rounding
        case Search():
            return Rounding.DISCRETE
        case Dot():
            return Rounding.CANCELLING
        case Reduce() | Accumulate():
            return Rounding.CANCELLING if detail.name == "add" else Rounding.ROUNDED
        case Input() | PerRunInput() | Constant() | Gather() | Take() | Get() | Put() | Sort():
            return Rounding.EXACT
        case Carry() | Counter() | Iterate() | Outcome() | History() | Ode() | Quad():
            return Rounding.EXACT  # A loop's rounding happens in the nodes of its body.
        case _:
            raise unhandled(detail, "The estimate of rounding errors")


def _is_whole(copies: Array) -> bool:
    return bool((copies[..., 0] == np.rint(copies[..., 0])).all())


def _is_approximate(node: Node) -> bool:
    """Whether the node is an integral, which is only as accurate as its tolerance."""
    detail = node.detail
    return isinstance(detail, Ode) or (isinstance(detail, Apply) and detail.name == "inexact")


def _reach(node: Node, value: Array, values: Values) -> Array:
    """Returns how far an integral may be from SciPy's."""
    if node.op is Op.APPLY:
        return values[node.args[1]]
    parts, largest = node.ode_parts(), np.fmax.reduce(np.abs(value[:-1]))
    rtol = parts.method.detail_as(Constant).value[0]
    allowed = np.minimum(
        _ERROR_GROWTH * (rtol * largest + values[parts.atol]), _LARGEST_SHARE * largest
    )
    is_solution = np.arange(len(value)) < len(value) - 1  # The last row is the status.
    return np.asarray(allowed * is_solution[:, None, None])
