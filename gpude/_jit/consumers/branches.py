"""How far a point is from taking each side of each branch of a graph.

The distance is 0 where the side is taken and its value reaches the output, and otherwise grows
with the margins of the comparisons that stand in the way. So a search can walk to a rare side.
"""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import WITH_INPUT, Apply, Node, Op, Take
from gpude._jit.operations import COMPARISONS

_LARGEST_CONDITION = 64  # Of more elements than this, some take each side nearly anywhere.
_LARGEST_STEP = 4096  # A condition that needs a larger array is too slow to search on.
_MOST_ROWS = 8  # Each row of a table this short counts as a side.
_MOST_BRANCHES = 256
_CALL, _CALLS_OF_A_BRANCH = 1000, 12  # A call of NumPy takes as long as this many elements.
_STRAY = 1e-9  # The least distance from a side that is not taken.
_SLOW = (Op.ITERATE, Op.ODE, Op.QUAD, Op.PUT)

_Pair = tuple[Array, Array]  # The distances from being true and from being false.


def _name(node: Node) -> str:
    return node.detail.name if type(node.detail) is Apply else ""


def _deciders(node: Node) -> tuple[Node, ...]:
    """Returns the values that decide which side of a branch is taken, or none for other nodes."""
    if (name := _name(node)) == "where":
        return node.args[:1]
    if name in COMPARISONS or name in ("minimum", "maximum"):
        return node.args
    is_short_table = type(node.detail) is Take and node.args[0].shape[0] <= _MOST_ROWS
    return node.args[1:] if is_short_table else ()


class Branches(BatchedGraph):
    """Computes only what decides the branches that are cheap to decide."""

    def __init__(self, graph: Graph) -> None:
        slow = set[Node]()
        for node in graph.nodes:
            is_large = node.varies and node.size > _LARGEST_STEP
            if is_large or node.loops or node.op in _SLOW or not slow.isdisjoint(node.args):
                slow.add(node)
        self._branches = [
            node
            for node in graph.nodes
            if any(arg.varies & WITH_INPUT for arg in _deciders(node))
            and all(a not in slow and a.size <= _LARGEST_CONDITION for a in _deciders(node))
        ][:_MOST_BRANCHES]
        if not self._branches:
            return
        super().__init__(graph, np.dtype(np.float64))
        needed = {arg for node in self._branches for arg in _deciders(node)}
        for node in reversed(graph.nodes):
            if node in needed:
                needed.update(node.args)
        self._steps = [(node, set()) for node, _ in self._steps if node in needed]

    def __bool__(self) -> bool:
        return bool(self._branches)

    def work(self, points: int) -> int:
        """Estimates the time of `distances`, in operations on one element."""
        computed = sum(node.size for node, _ in self._steps if node.varies) * points
        return computed + _CALL * (len(self._steps) + _CALLS_OF_A_BRANCH * len(self._branches))

    def distances(self, points: Array) -> Array:
        """Returns a row for each side of each branch, with the distance of each point."""
        with np.errstate(all="ignore"):
            values = self._values({"x": points.T}, len(points))
            pairs: dict[Node, _Pair] = {}
            sides = {node: _sides(node, values, pairs, len(points)) for node in self._branches}
        # From the output backwards: how far each node is from being used.
        use: dict[Node, Array | float] = {self._graph.output: 0.0}
        for node in reversed(self._graph.nodes):
            own = use[node]
            is_choice = node in sides and _name(node) == "where"
            for k, arg in enumerate(node.args):
                distance = own + sides[node][k - 1] if is_choice and k else own
                known = use.get(arg)
                use[arg] = (
                    distance if known is None or known is distance else np.minimum(known, distance)
                )
        return np.array([side + use[node] for node, found in sides.items() for side in found])


def _sides(node: Node, values: Values, pairs: dict[Node, _Pair], count: int) -> list[Array]:
    name = _name(node)
    found: list[Array] | _Pair
    if name == "where" or name in COMPARISONS:
        found = _pair(node.args[0] if name == "where" else node, values, pairs)
    elif name:
        a, b = (values[arg] for arg in node.args)
        found = _by_margin(a < b, a, b)
    else:
        rows = values[node.args[1]]
        found = [_by_margin(rows == k, rows, np.array(k))[0] for k in range(node.args[0].shape[0])]
    nearest = (side.reshape(-1, side.shape[-1]).min(axis=0) for side in found)
    return [np.broadcast_to(side, count) for side in nearest]


def _by_margin(holds: Array, a: Array, b: Array) -> _Pair:
    gap = np.abs(a - b)
    margin = np.fmin(gap / (gap + np.abs(a) + np.abs(b)), 1) + _STRAY  # NaN is as far as can be.
    return np.where(holds, 0, margin), np.where(holds, margin, 0)


def _pair(node: Node, values: Values, pairs: dict[Node, _Pair], depth: int = 12) -> _Pair:
    """Goes through `and`, `or` and `not`, which a graph holds as a product, a maximum and == 0."""
    if node in pairs:
        return pairs[node]
    name = _name(node)
    logical = [arg for arg in node.args if depth and _is_logical(arg)]
    inner = [_pair(arg, values, pairs, depth - 1) for arg in logical]
    if name == "multiply" and len(inner) == 2:
        pair = inner[0][0] + inner[1][0], np.minimum(inner[0][1], inner[1][1])
    elif name == "maximum" and len(inner) == 2:
        pair = np.minimum(inner[0][0], inner[1][0]), inner[0][1] + inner[1][1]
    elif name == "equal" and len(inner) == 1 and not values[node.args[1]].any():
        pair = inner[0][1], inner[0][0]
    elif name in COMPARISONS:
        a, b = (values[arg] for arg in node.args)
        pair = _by_margin(getattr(np, name)(a, b), a, b)
    else:
        pair = (values[node] == 0) * 1.0, (values[node] != 0) * 1.0
    pairs[node] = pair
    return pair


def _is_logical(node: Node, depth: int = 4) -> bool:
    if (name := _name(node)) in ("multiply", "maximum"):
        return not depth or all(_is_logical(arg, depth - 1) for arg in node.args)
    return name in COMPARISONS
