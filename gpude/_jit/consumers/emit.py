"""The C++ consumer: writes a graph as a function of packs.

Arrays become loops, and captured numbers go into buffers, so the source does not grow with the
data and does not change when the data does.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.code_writer import CodeWriter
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
from gpude._jit.consumers.materialize import materialized_nodes
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph
from gpude._jit.nodes import (
    CARRIED,
    Accumulate,
    Apply,
    Carry,
    Constant,
    Counter,
    Dot,
    Gather,
    History,
    Input,
    InternalError,
    Iterate,
    Loop,
    Node,
    Ode,
    Op,
    Outcome,
    PerRunInput,
    Quad,
    Reduce,
    Sort,
    Take,
    unhandled,
)
from gpude._jit.operations import COMPARISONS, IDENTITIES, OPERATIONS

# The parameter `own` holds the per-run data.
_SIGNATURE = (
    "INLINE void traced_scores(const Pack* x, Pack noise, const real* __restrict__ data,\n"
    "                          const int* __restrict__ tables, const real* __restrict__ own,\n"
    "                          Pack* scores) {"
)
# Sums of a matrix product that run side by side: enough to hide the latency of a multiply-add,
# and few enough to stay in sixteen registers.
_SIDE_BY_SIDE = 10
_HEADERS = {Op.ODE: "ode.cuh", Op.QUAD: "quad.cuh"}
_REMEMBERED_SOURCES = 4  # Fitting one model to many data sets writes its code once.


class Program(NamedTuple):
    """A graph's C++, with the buffers of constants and of indices that it reads.

    Released checkpoints hold a digest of these fields, in this order.
    """

    source: str
    data: Array
    tables: Array


class _Structure:
    """A graph that equals any other with the same structure."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def __hash__(self) -> int:
        return hash(self.graph.form)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self.graph.form == other.graph.form


def emit(graph: Graph) -> Program:
    source, tables = _code(_Structure(graph))
    # The zero keeps the buffer from being empty.
    data = np.concatenate([*graph.constant_values, 0.0], axis=None)
    return Program(source, data, tables)


@functools.lru_cache(maxsize=_REMEMBERED_SOURCES)
def _code(structure: _Structure) -> tuple[str, Array]:
    try:
        return _Emitter(structure.graph).code()
    except RecursionError:
        raise TraceError(
            "The function chains too many operations on a large array. Replace the Python loop "
            "by a sum over one more axis, or pass backend='numpy'."
        ) from None


class _Emitter(CodeWriter):
    """Writes one graph: materialized values as whole arrays, and the rest element by element."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.graph, self.materialized = graph, materialized_nodes(graph)
        sizes = (node.size for node in graph.constants)
        self.data_offsets = dict(zip(graph.constants, itertools.accumulate(sizes, initial=0)))
        sizes = (node.size for node in graph.per_run_inputs)
        self.per_run_offsets = dict(
            zip(graph.per_run_inputs, itertools.accumulate(sizes, initial=0))
        )
        self.tables, self.table_offsets = [np.zeros(1, np.int32)], dict[bytes, int]()
        self.arrays: dict[Node, str] = {}

    def code(self) -> tuple[str, Array]:
        self.region(None)
        with self.loops(self.graph.output.shape) as at:
            self.lines.append(f"scores[{at[0]}] = {self.element(self.graph.output, at)};")
        used = {node.op for node in self.graph.nodes}
        includes = [f'#include "{file}"' for op, file in _HEADERS.items() if op in used]
        depth, lines = 1, [*includes, _SIGNATURE]
        for line in self.lines:
            depth -= line.startswith("}")
            lines.append("    " * depth + line)
            depth += line.endswith("{")
        return "\n".join([*lines, "}"]), np.concatenate(self.tables, axis=None, dtype=np.int32)

    # Whole arrays

    def region(self, loop: Loop | None) -> None:
        for node in self.graph.regions[loop]:
            match node.detail:
                case Iterate(inner):
                    self.iterate(node, inner)
                case Ode() as system:
                    self.integrate(node, system)
                case Quad() as integral:
                    self.quadrature(node, integral)
                case Outcome(slot):
                    self.arrays[node] = self.arrays[node.args[0].loop_parts().carries[slot]]
                case Constant() | History() | Carry() | Counter():
                    pass  # These lie in the data, or in arrays that their loop declares.
                case _ if node in self.materialized:
                    self.materialize(node)

    def declare(self, node: Node) -> str:
        name = self.name("a")
        self.lines.append(f"Pack {name}[{node.size}];")
        return name

    def materialize(self, node: Node) -> None:
        if node.size == 1 and node.op not in (Op.ACCUMULATE, Op.SORT):
            at = tuple(Index() for _ in node.shape)
            self.element(node, at)  # The region's own scope remembers it.
            return
        name = self.declare(node)
        match detail := node.detail:
            case Gather():
                self.fill_gather(name, node, detail)
            case Dot():
                self.fill_dot(name, node)
            case Accumulate():
                self.fill_accumulate(name, node, detail)
            case Sort():
                self.fill_sort(name, node)
            case _:
                self.fill(name, node)
        self.arrays[node] = name

    def fill(self, name: str, node: Node) -> None:
        with self.loops(node.shape) as at:
            self.lines.append(f"{name}[{flatten(at, node.shape)}] = {self.element(node, at)};")

    def fill_sort(self, name: str, node: Node) -> None:
        self.fill(name, node.args[0])
        length = node.shape[-1]
        with self.loops((node.size // length,)) as (row,):
            self.lines.append(f"sort_lanes({name} + {combine(0, [(row, length)])}, {length});")

    def fill_gather(self, name: str, node: Node, gather: Gather) -> None:
        which, flat = gather.sources.reshape(-1), gather.places.reshape(-1)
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

    def fill_accumulate(self, name: str, node: Node, detail: Accumulate) -> None:
        operation, axis = detail.name, detail.axis
        with self.loops(node.shape[:axis] + node.shape[axis + 1 :]) as outer:
            total = self.define(f"splat({IDENTITIES[operation]})", "Pack")
            with self.loops(node.shape[axis : axis + 1]) as inner:
                at = outer[:axis] + inner + outer[axis:]
                step = OPERATIONS[operation].cpp.format(total, self.element(node.args[0], at))
                self.lines.append(f"{name}[{flatten(at, node.shape)}] = {total} = {step};")

    def iterate(self, node: Node, loop: Loop) -> None:
        starts, carries, successors = node.loop_parts()
        for start, carry in zip(starts, carries):
            self.arrays[carry] = self.declare(carry)
            self.fill(self.arrays[carry], start)
        histories = {
            user: user.detail.slot
            for user in self.graph.regions[node.loop]
            if isinstance(user.detail, History) and node in user.args
        }
        for history in histories:
            self.arrays[history] = self.declare(history)
        counter = self.name("i")
        self.lines.append("ROLLED")
        with self.scope(f"for (int {counter} = 0; {counter} < {loop.limit}; ++{counter})"):
            self.region(loop)
            # A successor may be a carry itself, which has to be read before it is replaced.
            sources = [self.copied(s) if s.op in CARRIED else s for s in successors]
            for history, slot in histories.items():
                row = f"({self.arrays[history]} + {counter} * {sources[slot].size})"
                self.fill(row, sources[slot])
            for carry, source in zip(carries, sources):
                self.fill(self.arrays[carry], source)
            self.lines.append(f"if (!any_lane({self.arrays[carries[-1]]}[0] == 0)) break;")

    def copied(self, node: Node) -> Node:
        """Copies a value into a local array, and returns a node that stands for that array."""
        copy = Node(Input("copy"), (), node.shape)
        self.arrays[copy] = self.declare(node)
        self.fill(self.arrays[copy], node)
        return copy

    def integrate(self, node: Node, detail: Ode) -> None:
        start, times, atol, method, t, y, rates = node.ode_parts()
        names = [self.arrays[self.copied(given)] for given in (start, atol)]
        time_at, slope, k, out = (self.name(prefix) for prefix in ("time", "slope", "k", "rates"))
        with self.scope(f"const auto {time_at} = [&](int {k})", "};"):
            self.lines.append(f"return {self.element(times, (variable(k),))};")
        self.arrays[t], self.arrays[y] = self.name("t"), self.name("y")
        given = f"const Pack* {self.arrays[t]}, const Pack* {self.arrays[y]}, Pack* {out}"
        with self.scope(f"const auto {slope} = [&]({given})", "};"):
            self.region(detail.loop)
            self.fill(out, rates)
        self.arrays[node] = self.declare(node)
        arguments = [f"data + {self.data_offsets[method]}", *names, time_at, str(times.size), slope]
        care = ("FORCED_ODEINT" if detail.is_forced else "ODEINT") if detail.is_odeint else "RK45"
        arguments.append(self.arrays[node])
        self.lines.append(f"integrate<{start.size}, LIKE_{care}>({', '.join(arguments)});")

    def quadrature(self, node: Node, detail: Quad) -> None:
        method, place, height = node.quad_parts()
        self.arrays[place], integrand, out = (self.name(prefix) for prefix in ("u", "f", "height"))
        given = f"const Pack* {self.arrays[place]}, Pack* {out}"
        with self.scope(f"const auto {integrand} = [&]({given})", "};"):
            self.region(detail.loop)
            self.fill(out, height)
        self.arrays[node], nodes = self.declare(node), method.size // 3
        arguments = f"data + {self.data_offsets[method]}, {integrand}, {self.arrays[node]}"
        self.lines.append(f"quad::integrate<{detail.limit}, {nodes}>({arguments});")

    # Single elements

    def element(self, node: Node, at: Position) -> str:
        """Returns the name of a variable that holds node[at]."""
        if (node, at) not in self.known:
            self.known[node, at] = self.compute(node, at)
        return self.known[node, at]

    def compute(self, node: Node, at: Position) -> str:
        if node in self.arrays:
            return self.define(f"{self.arrays[node]}[{flatten(at, node.shape)}]")
        match detail := node.detail:
            case Apply():
                return self.applied(node, detail.name, at)
            case Gather():
                return self.gathered(node, detail, at)
            case Input():
                return self.define(f"x[{at[0]}]") if detail.name == "x" else "noise"
            case PerRunInput():
                place = combine(self.per_run_offsets[node], [(flatten(at, node.shape), 1)])
                return self.define(f"splat(own[{place}])")
            case Constant():
                place = combine(self.data_offsets[node], [(flatten(at, node.shape), 1)])
                return self.define(f"splat(data[{place}])")
            case Reduce():
                return self.reduced(node, detail, at)
            case Dot():
                return self.dots(node, [at])[0]
            case Take():
                return self.taken(node, at)
            case (
                Accumulate()
                | Sort()
                | Carry()
                | Counter()
                | Iterate()
                | Outcome()
                | History()
                | Ode()
                | Quad()
            ):
                raise InternalError(f"{node.op.name} is read before its array has been written.")
            case _:
                raise unhandled(detail, "The C++ consumer")

    def applied(self, node: Node, name: str, at: Position) -> str:
        args, cpp = node.args, OPERATIONS[name].cpp
        if name == "inexact":
            return self.element(args[0], at)
        if name == "where" and (sign := self.inline_comparison(args[0])):
            cpp, args = f"choose({{}} {sign} {{}}, {{}}, {{}})", args[0].args + args[1:]
        names = [self.element(arg, broadcast(at, arg.shape)) for arg in args]
        return self.define(cpp.format(*names))

    def inline_comparison(self, node: Node) -> str | None:
        """Returns the operator of a comparison that is computed where it is used."""
        if isinstance(node.detail, Apply) and node not in self.arrays:
            return COMPARISONS.get(node.detail.name)
        return None

    def reduced(self, node: Node, detail: Reduce, at: Position) -> str:
        operation, axes, source = detail.name, detail.axes, node.args[0]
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
        if source.op is Op.CONSTANT:
            first = f"data + {self.data_offsets[source]}"
        elif source in self.per_run_offsets:
            first = f"own + {self.per_run_offsets[source]}"
        else:
            first = self.arrays.get(source, "x")
        first += f" + {flatten(at[len(rows.shape) :], source.shape[1:])}"
        function = "take_by_lane" if rows.varies else "take_alike"
        return self.define(f"{function}({first}, {source.size // count}, {count}, {row})")

    def gathered(self, node: Node, gather: Gather, at: Position) -> str:
        which, flat = gather.sources, gather.places
        if len(node.args) == 1:
            return self.element(node.args[0], self.position_in(node.args[0], flat, at))
        # Too large to materialize. The branch depends on the index alone, so all lanes agree on it.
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
        """Returns table[at] as a sum of counters where one will do, and otherwise as a read."""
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
