"""Writes a graph as text for people: one operation a line, with loop bodies indented."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpude._base.typing import Array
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
    Op,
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

_ELEMENTS_SHOWN = 6  # Of an array, so that an operation fits on its line.
_INDENT = "    "


def graph_text(graph: Graph) -> str:
    """Returns lines such as `%2: (3,) = multiply(%0, %1)`, where %2 is the graph's third node."""
    names = {node: f"%{number}" for number, node in enumerate(graph.nodes)}
    return "\n".join([*_region(graph, None, names), f"return {names[graph.output]}"])


def _region(graph: Graph, loop: Loop | None, names: dict[Node, str]) -> Iterator[str]:
    for node in graph.regions[loop]:
        shape = "" if node.op is Op.ITERATE else f": {tuple(map(int, node.shape))}"
        line = f"{names[node]}{shape} = {_expression(node, names)}"
        if not isinstance(node.detail, Iterate | Ode | Quad):
            yield line
            continue
        if isinstance(node.detail, Iterate):
            ending = f"next {_listed(node.loop_parts().successors, names)}"
        elif isinstance(node.detail, Quad):
            ending = f"integrand {names[node.quad_parts().height]}"
        else:
            ending = f"slope {names[node.ode_parts().rates]}"
        yield line + " {"
        yield from (_INDENT + inner for inner in (*_region(graph, node.detail.loop, names), ending))
        if isinstance(node.detail, Ode) and node.detail.jacobian_loop:
            ending = f"change {names[node.jacobian_parts().change]}"
            yield "} with the derivative {"
            body = _region(graph, node.detail.jacobian_loop, names)
            yield from (_INDENT + inner for inner in (*body, ending))
        yield "}"


def _expression(node: Node, names: dict[Node, str]) -> str:
    op, args = node.op.name.lower(), _listed(node.args, names)
    match detail := node.detail:
        case Input():
            return f"{op} {detail.name}"
        case PerRunInput():
            return f"{op} {detail.number}"
        case Constant():
            return f"{op} {_elements(detail.value)}"
        case Apply():
            return f"{detail.name}({args})"
        case Reduce():
            return f"{op} {detail.name}({args}, axes={detail.axes})"
        case Accumulate():
            return f"{op} {detail.name}({args}, axis={detail.axis})"
        case Dot() | Take() | Sort() | Search():
            return f"{op}({args})"
        case Get() | Put():
            return f"{op}({args}, offsets={_elements(detail.offsets)})"
        case Gather():
            sources = f", sources={_elements(detail.sources)}" if len(node.args) > 1 else ""
            return f"{op}({args}{sources}, places={_elements(detail.places)})"
        case Carry() | Counter():
            return f"{op}(slot={detail.slot})"
        case Outcome() | History():
            return f"{op}({args}, slot={detail.slot})"
        case Iterate():
            return f"{op}({_listed(node.loop_parts().starts, names)}, limit={detail.loop.limit})"
        case Ode():
            parts = node.ode_parts()
            given = f"times={names[parts.times]}, atol={names[parts.atol]}"
            return f"{op}({names[parts.start]}, {given}, method={names[parts.method]})"
        case Quad():
            return f"{op}(method={names[node.quad_parts().method]}, limit={detail.limit})"
        case _:
            raise unhandled(detail, "The printer")


def _listed(nodes: Iterable[Node], names: dict[Node, str]) -> str:
    return ", ".join(names[node] for node in nodes)


def _elements(array: Array) -> str:
    """Returns the first elements of the flattened array."""
    shown = [str(value) for value in np.ravel(array)[:_ELEMENTS_SHOWN].tolist()]
    text = ", ".join(shown + ["..."] * (array.size > _ELEMENTS_SHOWN))
    return f"[{text}]" if array.ndim else text
