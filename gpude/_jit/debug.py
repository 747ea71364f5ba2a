"""The switch GPUDE_DEBUG, which verifies each traced graph and prints it or its C++."""

import os
import sys
from collections.abc import Callable

from gpude._jit.consumers.emit import emit
from gpude._jit.consumers.printer import graph_text
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph
from gpude._jit.verifier import verify

_VARIABLE = "GPUDE_DEBUG"
_GRAPH, _SOURCE = "graph", "source"


def requested() -> set[str]:
    """Reads what the environment asks to have printed, which is nothing if the switch is off."""
    value = os.environ.get(_VARIABLE, "")
    words = {word.strip() for word in value.split(",")} if value.strip() else set()
    if not words <= {_GRAPH, _SOURCE}:
        raise ValueError(
            f"{_VARIABLE}={value!r}: set this environment variable to {_GRAPH!r}, {_SOURCE!r} or "
            f"'{_GRAPH},{_SOURCE}', or unset it."
        )
    return words


def _kernel_source(graph: Graph) -> str:
    try:
        return emit(graph).source
    except TraceError as refusal:  # The numpy backend can still run this graph.
        return f"// No kernel can be generated. {refusal}"


def show(name: str, graph: Graph, source_of: Callable[[Graph], str] = _kernel_source) -> None:
    """Verifies a function's graph, and prints what is requested to standard error."""
    if not (words := requested()):
        return
    verify(graph)
    if _GRAPH in words:
        print(f"gpude: graph of {name}\n{graph_text(graph)}\n", file=sys.stderr)
    if _SOURCE in words:
        print(f"gpude: source of {name}\n{source_of(graph)}\n", file=sys.stderr)
