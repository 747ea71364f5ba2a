"""Finds the arrays that a loop changes in place, so that a round need not copy them.

The tracer has every read of such an array go to its carry, as it was when the round began. So all
of a round's writes can be made together at its end.
"""

from gpude._jit.graph import Graph
from gpude._jit.nodes import Node, Op, writes_behind


def writes_in_place(iterate: Node) -> dict[Node, list[Node]]:
    """Returns the `Put`s of a round, oldest first, for each carry that nothing else changes."""
    _, carries, successors = iterate.loop_parts()
    chains = map(writes_behind, successors)
    return {carry: puts for carry, (puts, root) in zip(carries, chains) if root is carry}


def uncopied_writes(graph: Graph) -> set[Node]:
    """Returns the `Put`s whose whole array nothing reads, and which so need no array themselves."""
    puts = {node for node in graph.nodes if node.op is Op.PUT}
    for node in graph.nodes if puts else ():
        if node.op is Op.ITERATE:
            (starts, carries, successors), in_place = node.loop_parts(), writes_in_place(node)
            puts.difference_update(starts)
            puts.difference_update(s for c, s in zip(carries, successors) if c not in in_place)
        else:
            puts.difference_update(node.args[node.op is Op.PUT :])
    return puts - {graph.output}
