"""The spelling of a graph that released checkpoints hold a digest of. It must never change.

A new operation gets a new name here, and leaves the bytes of all other graphs as they are.
"""

from collections.abc import Sequence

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


def structure_of(nodes: Sequence[Node]) -> bytes:
    """Spells out the nodes, without the values of constants."""
    numbers = {node: number for number, node in enumerate(nodes)}
    parts = []
    for node in nodes:
        name, detail = _spelled(node)
        parts.append(repr((name, [numbers[arg] for arg in node.args], node.shape)).encode())
        parts.append(detail if isinstance(detail, bytes) else repr(detail).encode())
    return b"".join(parts)


def _spelled(node: Node) -> tuple[str, object]:
    """Returns an operation's name and detail. A loop's number differs between traces: it is out."""
    match detail := node.detail:
        case Apply():
            return "apply", detail.name
        case Gather():
            return "gather", detail.sources.tobytes() + detail.places.tobytes()
        case Constant():
            return "constant", None
        case Input():
            return "input", detail.name
        case PerRunInput():
            return "input", detail.number
        case Reduce():
            return "reduce", (detail.name, detail.axes)
        case Accumulate():
            return "scan", (detail.name, detail.axis)
        case Dot():
            return "dot", None
        case Take():
            return "take", None
        case Get() | Put():
            return node.op.name.lower(), detail.offsets.tobytes()
        case Search():
            return "search", detail.after_equals
        case Sort():
            return "sort", None
        case Carry():
            return "carry", detail.slot
        case Counter():
            return "counter", detail.slot
        case Iterate():
            return "loop", detail.loop.limit
        case Outcome():
            return "outcome", detail.slot
        case History():
            return "history", detail.slot
        case Ode():
            return "ode", detail.loop.limit
        case Quad():
            return "quad", detail.limit
        case _:
            raise unhandled(detail, "The released spelling")
