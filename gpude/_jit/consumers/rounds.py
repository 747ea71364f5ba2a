"""Evaluates a value that does not depend on x for all rounds of its loops at once."""

import math
from collections.abc import Mapping

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.graph import Graph, gather, rebuilt
from gpude._jit.nodes import Constant, Counter, Input, Node, Op

MOST_ROUNDS, MOST_NUMBERS = 200_000, 2_000_000  # Of one table.


def over_rounds(node: Node, given: Mapping[object, Array], count: int) -> Array:
    """Returns a row for each round, given the values in each of the carries with those details."""
    graph, point = Graph(node), Node(Input("x"), (), (max(len(given), 1),))
    columns = {detail: gather([point], np.array(k)) for k, detail in enumerate(given)}
    made = {n: columns[n.detail] for n in graph.nodes if n.op in (Op.CARRY, Op.COUNTER)}
    points = np.column_stack([*given.values()] or [np.zeros(count)])
    return BatchedGraph(Graph(rebuilt(graph, made)), np.dtype(np.float64))(points)


def in_each_round(node: Node) -> Array | None:
    """Returns the values of a node that only counters move, with an axis for each of its loops.

    It returns None if they would be too many.
    """
    if isinstance(node.detail, Constant):
        return node.detail.value
    loops = sorted(node.loops)
    counts = [loop.limit for loop in loops]
    rounds = math.prod(counts)
    if rounds > MOST_ROUNDS or rounds * node.size > MOST_NUMBERS:
        return None
    if node.op is Op.TAKE and node.args[1].op is Op.COUNTER:
        table = node.args[0].detail
        if isinstance(table, Constant) and len(table.value) >= rounds:
            return table.value[:rounds]
    grids = np.indices(counts).reshape(len(loops), rounds)
    given: dict[object, Array] = {Counter(loop, 0): grid * 1.0 for loop, grid in zip(loops, grids)}
    return over_rounds(node, given, rounds).reshape(*counts, *node.shape)
