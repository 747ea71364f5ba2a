"""A rough count of a graph's work, for choosing where and how to run it."""

import math

from gpude._jit.graph import Graph, Node

LONG_SUM = 4096  # From this many terms on, a block of a card's threads can share a sum.
_ROUNDS_OF_AN_ODE = 200


def has_long_sum(node: Node) -> bool:
    if node.op == "dot":
        return node.size == 1 and node.args[0].shape[0] >= LONG_SUM
    if node.op != "reduce" or node.detail[0] != "add":
        return False
    return bool(node.args[0].shape[node.detail[1][-1]] >= LONG_SUM)


def operations(graph: Graph) -> int:
    """For one point."""
    total = 0
    for node in graph.nodes:
        if node.op in ("apply", "dot", "take", "scan", "sort"):
            rounds = math.prod(loop.limit or _ROUNDS_OF_AN_ODE for loop in node.loops)
            total += rounds * node.size * (node.args[0].shape[0] if node.op == "dot" else 1)
    return total


def is_mostly_long_sums(graph: Graph) -> bool:
    """Whether sharing those out is worth having every thread repeat the rest of the work."""
    terms = sum(node.args[0].size for node in graph.nodes if has_long_sum(node))
    return 200 * terms > operations(graph) > 0
