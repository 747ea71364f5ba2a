"""Exact derivatives of a problem's traced functions, for the descents that Python steers."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.derivatives import along_a_direction
from gpude._jit.graph import Graph
from gpude.algorithms.shared.arrays import Proposal
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer


class Jacobian:
    """The derivatives of a graph's output."""

    def __init__(self, graph: Graph, dim: int, hardware: Hardware) -> None:
        size = graph.output.size
        _, tangent = along_a_direction(graph, np.ones(dim, np.bool_), np.arange(size))
        self._score = open_scorer(
            Scorer(size, Graph(tangent)), hardware, 2 * dim, np.dtype(np.float64)
        )

    def along(self, point: Array, directions: Array) -> Array:
        """Gives a row for each direction."""
        points = np.hstack([np.broadcast_to(point, directions.shape), directions])
        return np.asarray(self._score(Proposal(points, np.zeros(len(points)))))
