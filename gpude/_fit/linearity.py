"""What a model's graph shows without any data: where it is linear, and whether it has kinks."""

import itertools

from gpude._jit.graph import Graph
from gpude._jit.nodes import Accumulate, Apply, Dot, Gather, Input, Node, Op, Reduce
from gpude._jit.operations import COMPARISONS

_SUMS = {"add", "subtract", "negative", "inexact"}
_SWITCHES = {*COMPARISONS, "absolute", "minimum", "maximum", "copysign", "fmod"}
_SWITCHES |= {"floor", "ceil", "trunc", "rint"}


def clashes_in(graph: Graph, dim: int) -> list[set[int]]:
    """The pairs of parameters in which the model is not linear together, and the single ones in
    which it is not linear at all. It may list more than there are."""
    uses: dict[Node, set[int]] = {}
    clashes = set[frozenset[int]]()
    for node in graph.nodes:
        given = [uses[arg] for arg in node.args]
        if isinstance(node.detail, Gather):  # It may take only some parameters from x.
            sources, places = node.detail.sources, node.detail.places
            given = [
                set(places[sources == k].tolist()) if arg.detail == Input("x") else uses[arg]
                for k, arg in enumerate(node.args)
            ]
        uses[node] = set(range(dim)) if node.detail == Input("x") else set().union(*given)
        match node.detail:
            case Gather() | Reduce("add") | Accumulate("add"):
                curved = set[int]()
            case Apply(name) if name in _SUMS:
                curved = set()
            case Apply("multiply") | Dot():
                clashes.update(map(frozenset, itertools.product(*given)))
                curved = set()
            case Apply("divide"):
                curved = given[1]
            case Apply("where"):
                curved = given[0]
            case _:
                curved = uses[node]
        clashes.update(frozenset([j]) for j in curved)
    return list(map(set, clashes))


def has_switches(graph: Graph) -> bool:
    """Whether the parameters can move the model from one formula to another."""
    return any(
        node.varies
        and (node.op in (Op.SORT, Op.SEARCH) or getattr(node.detail, "name", "") in _SWITCHES)
        for node in graph.nodes
    )
