"""Evaluates a graph at many points for about the price of the first few, and notes what it sees."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import ode
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import WITH_INPUT, WITH_STATE, Apply, Node, Ode
from gpude._jit.operations import COMPARISONS

_ROUNDS_SEEN, _THEN_EVERY = 16, 16  # Of a comparison in a loop, since looking costs time too.


class Survey(BatchedGraph):
    """After a call, it tells of each point how its ODEs ended and how its comparisons came out.

    An ODE is solved to its end only for the first `wanted` points, and for others that keep up.
    """

    def __init__(self, graph: Graph, count: int, wanted: int) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self.statuses, self._wanted = np.zeros(count), wanted
        self._first = self._count = 0  # Of the points of the tile under way.
        self._rounds: dict[Node, int] = {}
        self._outcomes: dict[Node, Array] = {}

    @property
    def outcomes(self) -> Array:
        """A row for each outcome of each comparison, which says at which points it came up."""
        return np.vstack([np.zeros((0, len(self.statuses)), bool), *self._outcomes.values()])

    def _evaluate(self, inputs: dict[str | int, Array]) -> Array:
        self._first, self._count = self._first + self._count, inputs["x"].shape[1]
        self._rounds.clear()
        return super()._evaluate(inputs)

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        value = super()._compute(node, values, width)
        detail, tile = node.detail, slice(self._first, self._first + self._count)
        if type(detail) is Ode:
            self.statuses[tile] = np.maximum(self.statuses[tile], value[-1, 0, : self._count])
        elif type(detail) is Apply and detail.name in COMPARISONS:
            seen = self._rounds[node] = self._rounds.get(node, -1) + 1
            is_due = seen < _ROUNDS_SEEN or not seen % _THEN_EVERY
            if is_due and node.varies & (WITH_INPUT | WITH_STATE):
                if node not in self._outcomes:
                    self._outcomes[node] = np.zeros((2, len(self.statuses)), bool)
                holds = value.reshape(-1, value.shape[-1])[:, : self._count]
                self._outcomes[node][0, tile] |= holds.any(axis=0)
                self._outcomes[node][1, tile] |= ~holds.all(axis=0)
        return value

    def _solve(self, system: ode.System) -> Array:
        return ode.integrate(system, wanted=max(self._wanted - self._first, 0))
