"""Tidies the rolled loops of a finished trace: drops what is never read, and makes tables."""

from collections.abc import Set

from gpude._jit.consumers.rounds import in_each_round
from gpude._jit.graph import Graph, constant, rebuilt
from gpude._jit.interpreter.tables import row_of
from gpude._jit.nodes import Carry, Counter, History, Iterate, Loop, Node, Op, Outcome, Take


def finished(node: Node, loops: Set[Loop]) -> Node:
    """`loops` are those that may have tables."""
    if not loops:
        return node
    graph = Graph(_without_unread_slots(Graph(node), loops))
    return rebuilt(graph, _tables(graph, loops))


def _without_unread_slots(graph: Graph, loops: Set[Loop]) -> Node:
    """A list that is only kept for a plot would otherwise take a kernel's memory."""
    iterates = {n.detail.loop: n for n in graph.nodes if isinstance(n.detail, Iterate)}
    slots = {loop: set[int]() for loop in iterates if loop in loops}
    needed, waiting = set[Node](), [graph.output]

    def need(loop: Loop, slot: int) -> None:
        if loop in slots and slot not in slots[loop]:
            slots[loop].add(slot)
            waiting.extend(part[slot] for part in iterates[loop].loop_parts())

    while waiting:
        if (node := waiting.pop()) in needed:
            continue
        needed.add(node)
        match node.detail:
            case Iterate(loop) if loop in slots:
                need(loop, 0)
                need(loop, len(node.loop_parts().carries) - 1)
                continue
            case Carry(loop, slot):
                need(loop, slot)
            case Outcome(slot) | History(slot):
                need(node.args[0].detail_as(Iterate).loop, slot)
        waiting.extend(node.args)

    kept, made = {loop: sorted(some) for loop, some in slots.items()}, dict[Node, Node]()
    for node in filter(needed.__contains__, graph.nodes):
        detail, args = node.detail, node.args
        if isinstance(detail, Iterate) and detail.loop in kept:
            args = tuple(part[slot] for part in node.loop_parts() for slot in kept[detail.loop])
        elif isinstance(detail, Carry) and detail.loop in kept:
            detail = Carry(detail.loop, kept[detail.loop].index(detail.slot))
        elif isinstance(detail, Outcome) and (loop := args[0].detail_as(Iterate).loop) in kept:
            detail = Outcome(kept[loop].index(detail.slot))
        made[node] = Node(detail, [made[arg] for arg in args], node.shape)
    return made[graph.output]


def _tables(graph: Graph, loops: Set[Loop]) -> dict[Node, Node]:
    """Finds what rules have computed from the round alone. Written out, it would be a constant."""
    made, wanted = dict[Node, Node](), set[Node]()
    for node in reversed(graph.nodes):
        if node.varies or not node.loops or not node.loops <= loops or _is_cheap(node):
            wanted.update(node.args)
        elif node in wanted:
            if (table := in_each_round(node)) is None:
                wanted.update(node.args)
            else:
                rows = constant(table.reshape(-1, *node.shape))
                made[node] = Node(Take(), [rows, row_of(sorted(node.loops)).node], node.shape)
    return made


def _is_cheap(node: Node) -> bool:
    """Whether it is a read, or a step of the counter, which a table could not improve on."""
    is_read = node.op in (Op.TAKE, Op.GET) and node.args[0].op is Op.CONSTANT
    is_step = getattr(node.detail, "name", "") == "add" and isinstance(node.args[0].detail, Counter)
    return is_read or is_step or node.op in (Op.COUNTER, Op.ITERATE)
