"""The C++ consumer: writes a graph as a function of packs.

Arrays become loops, and captured numbers go into buffers, so the source does not grow with the
data and does not change when the data does.
"""

import contextlib
import functools
import itertools
from collections import ChainMap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.cost import has_long_sum
from gpude._jit.consumers.index import (
    Index,
    Position,
    as_linear,
    broadcast,
    combine,
    flatten,
    variable,
)
from gpude._jit.consumers.materialize import kept_nodes
from gpude._jit.graph import CARRIED, Graph, Loop, Node, Shape, TraceError
from gpude._jit.operations import COMPARISONS, IDENTITIES, OPERATIONS

_SIGNATURE = (
    "INLINE void traced_scores(const Pack* x, Pack noise, const real* __restrict__ data,\n"
    "                          const int* __restrict__ tables, const real* __restrict__ own,\n"
    "                          Pack* scores) {"
)
# Sums of a matrix product that run side by side: enough to hide the latency of a multiply-add,
# and few enough to stay in sixteen registers.
_SIDE_BY_SIDE = 10
_LONGEST_UNROLLED = 4
# A card unrolls longer loops over the point, if the graph is too small to swell by much.
_LONGEST_ON_A_CARD, _SMALL_GRAPH = 32, 48


class Program(NamedTuple):
    source: str
    data: Array
    tables: Array


class _Structure:
    """A graph that equals any other with the same structure."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def __hash__(self) -> int:
        return hash(self.graph.structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self.graph.structure == other.graph.structure


def emit(graph: Graph) -> Program:
    source, tables = _code(_Structure(graph))
    # The zero keeps the buffer from being empty.
    data = np.concatenate([*(node.detail for node in graph.constants), 0.0], axis=None)
    return Program(source, data, tables)


@functools.lru_cache(maxsize=4)  # Fitting one model to many data sets writes its code once.
def _code(structure: _Structure) -> tuple[str, Array]:
    try:
        return _Emitter(structure.graph).code()
    except RecursionError:
        raise TraceError(
            "The function chains too many operations on a large array. Replace the Python loop "
            "by a sum over one more axis, or pass backend='numpy'."
        ) from None


class _Emitter:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.kept = graph, kept_nodes(graph)
        sizes = (node.size for node in graph.constants)
        self.data_offsets = dict(zip(graph.constants, itertools.accumulate(sizes, initial=0)))
        sizes = (node.size for node in graph.per_run_inputs)
        self.per_run_offsets = dict(
            zip(graph.per_run_inputs, itertools.accumulate(sizes, initial=0))
        )
        self.tables, self.table_offsets = [np.zeros(1, np.int32)], dict[bytes, int]()
        self.counter = itertools.count()
        self.is_small = len(graph.nodes) <= _SMALL_GRAPH and all(
            len(node.shape) <= 1 and node.size <= _LONGEST_ON_A_CARD and not node.loops
            for node in graph.nodes
        )
        self.arrays: dict[Node, str] = {}
        self.lines: list[str] = []
        # Elements that the open scopes have computed.
        self.known: ChainMap[Any, str] = ChainMap()

    def code(self) -> tuple[str, Array]:
        self.region(None)
        with self.loops(self.graph.output.shape) as at:
            self.lines.append(f"scores[{at[0]}] = {self.element(self.graph.output, at)};")
        integrates = any(node.op == "ode" for node in self.graph.nodes)
        depth, lines = 1, [*['#include "ode.cuh"'] * integrates, _SIGNATURE]
        for line in self.lines:
            depth -= line.startswith("}")
            lines.append("    " * depth + line)
            depth += line.endswith("{")
        return "\n".join([*lines, "}"]), np.concatenate(self.tables, axis=None, dtype=np.int32)

    # Scopes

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
        """Loops whose body adds a term to `total`."""
        counter = self.name("i")
        opening = f"{total} = long_sum({shape[-1]}, {total}, [&](int {counter}, Pack {total})"
        with self.loops(shape[:-1]) as outer, self.scope(opening, "});"):
            yield (*outer, variable(counter))
            self.lines.append(f"return {total};")

    # Whole arrays

    def region(self, loop: Loop | None) -> None:
        for node in self.graph.regions[loop]:
            if node.op == "loop":
                self.iterate(node)
            elif node.op == "ode":
                self.integrate(node)
            elif node.op == "outcome":
                self.arrays[node] = self.arrays[node.args[0].loop_parts()[1][node.detail]]
            elif node in self.kept and node.op not in ("constant", "history", *CARRIED):
                self.keep(node)

    def declare(self, node: Node) -> str:
        name = self.name("a")
        self.lines.append(f"Pack {name}[{node.size}];")
        return name

    def keep(self, node: Node) -> None:
        if node.size == 1 and node.op not in ("scan", "sort"):
            at = tuple(Index() for _ in node.shape)
            self.element(node, at)  # The region's own scope remembers it.
            return
        name = self.declare(node)
        if node.op == "gather":
            self.fill_gather(name, node)
        elif node.op == "dot":
            self.fill_dot(name, node)
        elif node.op == "scan":
            self.fill_scan(name, node)
        elif node.op == "sort":
            self.fill(name, node.args[0])
            length = node.shape[-1]
            with self.loops((node.size // length,)) as (row,):
                self.lines.append(f"sort_lanes({name} + {combine(0, [(row, length)])}, {length});")
        else:
            self.fill(name, node)
        self.arrays[node] = name

    def fill(self, name: str, node: Node) -> None:
        with self.loops(node.shape) as at:
            self.lines.append(f"{name}[{flatten(at, node.shape)}] = {self.element(node, at)};")

    def fill_gather(self, name: str, node: Node) -> None:
        which, flat = (part.reshape(-1) for part in node.detail)
        for number, source in enumerate(node.args):
            places = np.flatnonzero(which == number)
            with self.loops(places.shape) as at:
                value = self.element(source, self.position_in(source, flat[places], at))
                self.lines.append(f"{name}[{self.look_up(places, at)}] = {value};")

    def fill_dot(self, name: str, node: Node) -> None:
        length = node.shape[-1]
        width = -(-length // -(-length // _SIDE_BY_SIDE))
        blocks, rest = divmod(length, width)
        for first, count, across in [(0, blocks, width), (blocks * width, 1, rest)][
            : 1 + (rest > 0)
        ]:
            with self.loops((*node.shape[:-1], count)) as (*outer, block):
                positions = [(*outer, combine(first + k, [(block, across)])) for k in range(across)]
                for at, total in zip(positions, self.dots(node, positions)):
                    self.lines.append(f"{name}[{flatten(at, node.shape)}] = {total};")

    def fill_scan(self, name: str, node: Node) -> None:
        operation, axis = node.detail
        with self.loops(node.shape[:axis] + node.shape[axis + 1 :]) as outer:
            total = self.define(f"splat({IDENTITIES[operation]})", "Pack")
            with self.loops(node.shape[axis : axis + 1]) as inner:
                at = outer[:axis] + inner + outer[axis:]
                step = OPERATIONS[operation].cpp.format(total, self.element(node.args[0], at))
                self.lines.append(f"{name}[{flatten(at, node.shape)}] = {total} = {step};")

    def iterate(self, node: Node) -> None:
        starts, carries, successors = node.loop_parts()
        for start, carry in zip(starts, carries):
            self.arrays[carry] = self.declare(carry)
            self.fill(self.arrays[carry], start)
        histories = [
            n for n in self.graph.regions[node.loop] if n.op == "history" and node in n.args
        ]
        for history in histories:
            self.arrays[history] = self.declare(history)
        counter = self.name("i")
        self.lines.append("ROLLED")
        with self.scope(f"for (int {counter} = 0; {counter} < {node.detail.limit}; ++{counter})"):
            self.region(node.detail)
            # A successor may be a carry itself, which has to be read before it is replaced.
            sources = [self.copied(s) if s.op in CARRIED else s for s in successors]
            for history in histories:
                row = f"({self.arrays[history]} + {counter} * {sources[history.detail].size})"
                self.fill(row, sources[history.detail])
            for carry, source in zip(carries, sources):
                self.fill(self.arrays[carry], source)
            self.lines.append(f"if (!any_lane({self.arrays[carries[-1]]}[0] == 0)) break;")

    def copied(self, node: Node) -> Node:
        copy = Node("carry", (), node.shape, (None, None))
        self.arrays[copy] = self.declare(node)
        self.fill(self.arrays[copy], node)
        return copy

    def integrate(self, node: Node) -> None:
        start, times, atol, method, t, y, rates = node.args
        names = [self.arrays[self.copied(given)] for given in (start, atol)]
        time_at, slope, k, out = (self.name(prefix) for prefix in ("time", "slope", "k", "rates"))
        with self.scope(f"const auto {time_at} = [&](int {k})", "};"):
            self.lines.append(f"return {self.element(times, (variable(k),))};")
        self.arrays[t], self.arrays[y] = self.name("t"), self.name("y")
        given = f"const Pack* {self.arrays[t]}, const Pack* {self.arrays[y]}, Pack* {out}"
        with self.scope(f"const auto {slope} = [&]({given})", "};"):
            self.region(node.detail)
            self.fill(out, rates)
        self.arrays[node] = self.declare(node)
        arguments = [f"data + {self.data_offsets[method]}", *names, time_at, str(times.size), slope]
        self.lines.append(f"integrate<{start.size}>({', '.join(arguments)}, {self.arrays[node]});")

    # Single elements

    def element(self, node: Node, at: Position) -> str:
        """The name of a variable that holds node[at]."""
        if (node, at) not in self.known:
            self.known[node, at] = self.compute(node, at)
        return self.known[node, at]

    def compute(self, node: Node, at: Position) -> str:
        if node in self.arrays:
            return self.define(f"{self.arrays[node]}[{flatten(at, node.shape)}]")
        if node in self.per_run_offsets:
            place = combine(self.per_run_offsets[node], [(flatten(at, node.shape), 1)])
            return self.define(f"splat(own[{place}])")
        if node.op == "input":
            return self.define(f"x[{at[0]}]") if node.detail == "x" else "noise"
        if node.op == "constant":
            place = combine(self.data_offsets[node], [(flatten(at, node.shape), 1)])
            return self.define(f"splat(data[{place}])")
        if node.op == "gather":
            return self.gathered(node, at)
        if node.op == "reduce":
            return self.reduced(node, at)
        if node.op == "dot":
            return self.dots(node, [at])[0]
        if node.op == "take":
            return self.taken(node, at)
        if node.detail == "inexact":
            return self.element(node.args[0], at)

        args, cpp = node.args, OPERATIONS[node.detail].cpp
        if node.detail == "where" and self.is_inline_comparison(args[0]):
            cpp = f"choose({{}} {COMPARISONS[args[0].detail]} {{}}, {{}}, {{}})"
            args = args[0].args + args[1:]
        names = [self.element(arg, broadcast(at, arg.shape)) for arg in args]
        return self.define(cpp.format(*names))

    def is_inline_comparison(self, node: Node) -> bool:
        return node.op == "apply" and node.detail in COMPARISONS and node not in self.arrays

    def reduced(self, node: Node, at: Position) -> str:
        (operation, axes), source = node.detail, node.args[0]
        total = self.define(f"splat({IDENTITIES[operation]})", "Pack")
        shape = tuple(source.shape[axis] for axis in axes)
        is_shared = operation == "add" and has_long_sum(node)
        with self.summing(shape, total) if is_shared else self.loops(shape) as inner:
            position = list(at)
            for axis, index in zip(axes, inner):
                position.insert(axis, index)
            step = OPERATIONS[operation].cpp.format(total, self.element(source, tuple(position)))
            self.lines.append(f"{total} = {step};")
        return total

    def dots(self, node: Node, positions: list[Position]) -> list[str]:
        totals = [self.define("splat(0)", "Pack") for _ in positions]
        shape = node.args[0].shape[:1]
        with self.summing(shape, totals[0]) if has_long_sum(node) else self.loops(shape) as inner:
            for at, total in zip(positions, totals):
                a, b = (self.element(arg, broadcast(inner + at, arg.shape)) for arg in node.args)
                self.lines.append(f"{total} = math::fma({a}, {b}, {total});")
        return totals

    def taken(self, node: Node, at: Position) -> str:
        source, rows = node.args
        row, count = self.element(rows, at[: len(rows.shape)]), source.shape[0]
        if source.op == "constant":
            first = f"data + {self.data_offsets[source]}"
        elif source in self.per_run_offsets:
            first = f"own + {self.per_run_offsets[source]}"
        else:
            first = self.arrays.get(source, "x")
        first += f" + {flatten(at[len(rows.shape) :], source.shape[1:])}"
        function = "take_by_lane" if rows.varies else "take_alike"
        return self.define(f"{function}({first}, {source.size // count}, {count}, {row})")

    def gathered(self, node: Node, at: Position) -> str:
        which, flat = node.detail
        if len(node.args) == 1:
            return self.element(node.args[0], self.position_in(node.args[0], flat, at))
        # Too large to keep. The branch depends on the index alone, so all lanes agree on it.
        chosen, value = self.look_up(which, at), self.define("splat(0)", "Pack")
        for number, source in enumerate(node.args):
            with self.scope(f"if ({chosen} == {number})"):
                position = self.position_in(source, np.where(which == number, flat, 0), at)
                self.lines.append(f"{value} = {self.element(source, position)};")
        return value

    def position_in(self, source: Node, flat: Array, at: Position) -> Position:
        if not source.shape:
            return ()
        tables = np.unravel_index(flat.reshape(-1), source.shape)
        return tuple(self.look_up(table.reshape(flat.shape), at) for table in tables)

    def look_up(self, table: Array, at: Position) -> Index:
        """table[at]: a sum of counters where one will do, and otherwise a read."""
        table = np.asarray(table[tuple(slice(None) if i.terms else i.offset for i in at)])
        at = tuple(index for index in at if index.terms)
        if (linear := as_linear(table, at)) is not None:
            return linear
        if (key := table.tobytes()) not in self.table_offsets:
            self.table_offsets[key] = sum(earlier.size for earlier in self.tables)
            self.tables.append(table)
        read = f"tables[{combine(self.table_offsets[key], [(flatten(at, table.shape), 1)])}]"
        if read not in self.known:
            self.known[read] = self.define(read, "const int")
        return variable(self.known[read])
