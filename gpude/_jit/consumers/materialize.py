"""Decides which values the compiled code materializes, which is to store them in local arrays.

The rest are computed inside the loop that uses them, so a sum over a million data points needs
no memory. A value is materialized if it would otherwise be computed twice, and if it fits.
"""

from collections import defaultdict
from collections.abc import Hashable

from gpude._jit.consumers.in_place import uncopied_writes
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph
from gpude._jit.nodes import CARRIED, Gather, Node, Op

# Numbers for each point, in one optional array and in all. Every GPU thread has a copy, and so
# has every lane on a CPU's stack.
MAX_MATERIALIZED = 4096
MAX_TOTAL = 32_768
_MAX_INLINE_DEPTH = 40  # The C++ consumer recurses through values that are not materialized.

_REPEATEDLY = "repeatedly"
# The operations that cannot be computed one element at a time, and those that need no computing.
_ALWAYS_MATERIALIZED = (Op.ACCUMULATE, Op.SORT, Op.SEARCH, Op.HISTORY, Op.ODE, Op.QUAD, *CARRIED)
_IN_MEMORY = (Op.INPUT, Op.PER_RUN_INPUT, Op.CONSTANT, Op.OUTCOME)


def materialized_nodes(graph: Graph) -> set[Node]:
    required, uncopied = {graph.output}, uncopied_writes(graph)
    for node in graph.nodes:
        if node.op in _ALWAYS_MATERIALIZED:
            required.add(node)
        if node.op in (Op.TAKE, Op.GET, Op.SEARCH) and node.args[0].op not in _IN_MEMORY:
            required.add(node.args[0])
        elif node.op is Op.PUT:  # What it writes is computed before any array changes.
            required.update([node, *(arg for arg in node.args[1:] if arg.op is not Op.CONSTANT)])
        elif node.op is Op.ITERATE:
            required.update(node.loop_parts().successors)
    required -= uncopied
    needed = sum(node.size for node in required)
    if needed > MAX_TOTAL:
        raise TraceError(
            f"The arrays that are accumulated, sorted, stacked or indexed by x hold {needed:,} "
            f"numbers a point, and a kernel has room for {MAX_TOTAL:,}. Shorten them, add up "
            "what you need in the state of a scan, or pass backend='numpy'."
        )

    materialized, capacity = set[Node](), MAX_TOTAL - needed
    # How each node is walked over: two users that share a loop and an index share the element.
    walks: defaultdict[Node, set[Hashable]] = defaultdict(set)
    depth: defaultdict[Node, int] = defaultdict(int)
    for node in reversed(graph.nodes):
        is_free = node.op in _IN_MEMORY or node.op is Op.ITERATE or node in uncopied
        is_view = node.op is Op.GATHER and len(node.args) == 1
        wanted = (
            len(walks[node]) > 1
            or _REPEATEDLY in walks[node]
            or node.op is Op.DOT  # As an array, it sums several outputs side by side.
            or node.op is Op.GATHER  # Computed where it is used, it would branch on its source.
            or depth[node] > _MAX_INLINE_DEPTH
        )
        if node in required or (node.size == 1 and not is_free):
            materialized.add(node)
        elif (
            wanted and not is_free and not is_view and node.size <= min(MAX_MATERIALIZED, capacity)
        ):
            materialized.add(node)
            capacity -= node.size

        node_walks: set[Hashable] = {node} if node in materialized or is_free else walks[node]
        for arg in node.args:
            depth[arg] = max(depth[arg], 0 if node in materialized else depth[node] + 1)
            walks[arg] |= _walks_of_argument(node, arg, node_walks)
    return materialized


def _walks_of_argument(node: Node, arg: Node, node_walks: set[Hashable]) -> set[Hashable]:
    if node.op is Op.DOT:
        repeats = arg.size < node.size * arg.shape[0]
    elif isinstance(node.detail, Gather):
        repeats = 1 < arg.size < (node.detail.sources == node.args.index(arg)).sum()
    else:
        repeats = arg.size < node.size or node.op in (Op.ODE, Op.QUAD)
    if repeats or _REPEATEDLY in node_walks or arg.loop != node.loop:
        return {_REPEATEDLY}
    if node.op is Op.APPLY:
        return node_walks
    # All that matters is whether the argument is walked over more than once, so two will do.
    return {(node, number) for number in range(min(len(node_walks), 2))}
