"""Evaluates a graph at many points, and notes how its comparisons came out, in loops too."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import WITH_INPUT, WITH_STATE, Apply, Node
from gpude._jit.operations import COMPARISONS

_ROUNDS_SEEN, _THEN_EVERY = 16, 16  # Of a comparison in a loop, since looking costs time too.


class Survey(BatchedGraph):
    """Call it once, with `count` points."""

    def __init__(self, graph: Graph, count: int) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self._total, self._tile_rows = count, slice(0, 0)
        self._rounds: dict[Node, int] = {}
        self._outcomes: dict[Node, Array] = {}

    @property
    def outcomes(self) -> Array:
        """A row for each outcome of each comparison, which says at which points it came up."""
        return np.vstack([np.zeros((0, self._total), bool), *self._outcomes.values()])

    def _evaluate(self, inputs: dict[str | int, Array]) -> Array:
        first = self._tile_rows.stop
        self._tile_rows = slice(first, first + inputs["x"].shape[1])
        self._rounds.clear()
        return super()._evaluate(inputs)

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        value, detail = super()._compute(node, values, width), node.detail
        if type(detail) is Apply and detail.name in COMPARISONS:
            seen = self._rounds[node] = self._rounds.get(node, -1) + 1
            is_due = seen < _ROUNDS_SEEN or not seen % _THEN_EVERY
            if is_due and node.varies & (WITH_INPUT | WITH_STATE):
                if node not in self._outcomes:
                    self._outcomes[node] = np.zeros((2, self._total), bool)
                rows = self._tile_rows
                holds = value.reshape(-1, value.shape[-1])[:, : rows.stop - rows.start]
                self._outcomes[node][0, rows] |= holds.any(axis=0)
                self._outcomes[node][1, rows] |= ~holds.all(axis=0)
        return value
