"""The statements of a generated C++ function: its variables, scopes and `for` loops."""

import contextlib
import itertools
from collections import ChainMap
from collections.abc import Iterator

from gpude._jit.consumers.index import Index, Position, variable
from gpude._jit.graph import Graph
from gpude._jit.nodes import Node, Shape

_LONGEST_UNROLLED = 4  # A loop this short adds little code when it is unrolled.
# A card unrolls longer loops over the point, if the graph is too small to swell by much.
_LONGEST_ON_A_CARD, _SMALL_GRAPH = 32, 48


class CodeWriter:
    """Collects lines of C++, and remembers which values the open scopes have computed."""

    def __init__(self, graph: Graph) -> None:
        self.counter = itertools.count()
        self.is_small = len(graph.nodes) <= _SMALL_GRAPH and all(
            len(node.shape) <= 1 and node.size <= _LONGEST_ON_A_CARD and not node.loops
            for node in graph.nodes
        )
        self.lines: list[str] = []
        # The variable that holds an element of a node, or a read from the tables.
        self.known: ChainMap[tuple[Node, Position] | str, str] = ChainMap()

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self.counter)}"

    def define(self, expression: str, kind: str = "const Pack") -> str:
        name = self.name("v")
        self.lines.append(f"{kind} {name} = {expression};")
        return name

    @contextlib.contextmanager
    def scope(self, opening: str, closing: str = "}") -> Iterator[None]:
        self.lines.append(f"{opening} {{".lstrip())
        self.known = self.known.new_child()
        yield
        self.known = self.known.parents
        self.lines.append(closing)

    @contextlib.contextmanager
    def loops(self, shape: Shape) -> Iterator[Position]:
        with contextlib.ExitStack() as stack:
            position = []
            for length in shape:
                if length == 1:
                    position.append(Index())
                    continue
                counter = self.name("i")
                self.lines.append(self.unrolling(length))
                opening = f"for (int {counter} = 0; {counter} < {length}; ++{counter})"
                stack.enter_context(self.scope(opening))
                position.append(variable(counter))
            yield tuple(position)

    def unrolling(self, length: int) -> str:
        if length <= _LONGEST_UNROLLED:
            return "UNROLLED"
        return "UNROLLED_ON_A_CARD" if self.is_small and length <= _LONGEST_ON_A_CARD else "ROLLED"

    @contextlib.contextmanager
    def summing(self, shape: Shape, total: str) -> Iterator[Position]:
        """Opens the loops of a long sum, whose body adds a term to `total`."""
        counter = self.name("i")
        opening = f"{total} = long_sum({shape[-1]}, {total}, [&](int {counter}, Pack {total})"
        with self.loops(shape[:-1]) as outer, self.scope(opening, "});"):
            yield (*outer, variable(counter))
            self.lines.append(f"return {total};")
