"""A rough count of a graph's work, for choosing where and how to run it."""

import math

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
    Loop,
    Node,
    Ode,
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

LONG_SUM = 4096  # From this many terms on, a block of a card's threads can share a sum.
# The calls of a slope or an integrand, or the rounds of a `while` loop. Only a run can count them.
_ROUNDS_GUESSED = 200
# Sums are shared out while the graph has fewer operations than this for each of their terms.
_MOST_OPERATIONS_PER_TERM = 200


def has_long_sum(node: Node) -> bool:
    match node.detail:
        case Dot():
            return node.size == 1 and node.args[0].shape[0] >= LONG_SUM
        case Reduce("add", axes):
            return node.args[0].shape[axes[-1]] >= LONG_SUM
    return False


def operations(graph: Graph) -> int:
    """Counts the arithmetic operations for one point."""
    return sum(_rounds(node) * node.size * _operations_per_element(node) for node in _usual(graph))


def _usual(graph: Graph) -> list[Node]:
    """Leaves out the Jacobians, which only a stiff system needs."""
    odes = (node.detail for node in graph.nodes if isinstance(node.detail, Ode))
    seldom = {ode.jacobian_loop for ode in odes if not ode.is_implicit}
    return [node for node in graph.nodes if seldom.isdisjoint(node.loops)]


def _rounds(node: Node) -> int:
    return math.prod(_ROUNDS_GUESSED if _is_unknown(loop) else loop.limit for loop in node.loops)


def has_unknown_rounds(graph: Graph) -> bool:
    """Whether the count of operations is a guess, as for an ODE, and so may be far too low."""
    return any(_is_unknown(loop) for node in graph.nodes for loop in node.loops)


def _is_unknown(loop: Loop) -> bool:
    return loop.is_open or not loop.limit


def elements(graph: Graph) -> int:
    """Counts the numbers that NumPy goes through for one point, in one round of each loop."""
    return max(1, sum(n.size * max(1, _operations_per_element(n)) for n in graph.nodes if n.varies))


def numpy_calls(graph: Graph) -> int:
    """Counts the calls of NumPy that evaluate a graph, at any number of points."""
    return sum(map(_rounds, _usual(graph)))


def has_loops(graph: Graph) -> bool:
    return len(graph.regions) > 1


def _operations_per_element(node: Node) -> int:
    match detail := node.detail:
        case Apply() | Take() | Get() | Search() | Accumulate() | Sort():
            return 1
        case Gather() | Constant() | Input() | PerRunInput() | Reduce() | Put():
            return 0
        case Dot():
            return node.args[0].shape[0]
        case Carry() | Counter() | Iterate() | Outcome() | History() | Ode() | Quad():
            return 0  # A loop's work is counted in the nodes of its body.
        case _:
            raise unhandled(detail, "The count of operations")


def is_mostly_long_sums(graph: Graph) -> bool:
    """Whether sharing out the long sums is worth having every thread repeat the other work."""
    terms = sum(node.args[0].size for node in graph.nodes if has_long_sum(node))
    return _MOST_OPERATIONS_PER_TERM * terms > operations(graph) > 0
