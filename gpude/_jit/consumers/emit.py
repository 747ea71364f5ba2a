"""The C++ consumer: writes a graph as a function of packs.

Arrays become loops, and captured numbers go into buffers, so the source does not grow with the
data. It changes with the data only where that has a sparse matrix.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.elements import ElementWriter
from gpude._jit.consumers.in_place import writes_in_place
from gpude._jit.consumers.index import (
    Index,
    broadcast,
    combine,
    flatten,
    variable,
)
from gpude._jit.consumers.sparse import Zeros, blocks_of, factors_of, sparse_products
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, is_a_reshape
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
    Iterate,
    Loop,
    Node,
    Ode,
    Op,
    Outcome,
    Put,
    Quad,
    Reduce,
    Search,
    Sort,
    writes_behind,
)
from gpude._jit.operations import IDENTITIES, OPERATIONS

# The parameter `own` holds the per-run data.
_SIGNATURE = (
    "INLINE void traced_scores(const Pack* x, Pack noise, const real* __restrict__ data,\n"
    "                          const int* __restrict__ tables, const real* __restrict__ own,\n"
    "                          Pack* scores) {"
)
# Here `own` may hold packs, with other data in each lane.
_VISITOR = (
    "template <class Own, class Visit>\n"
    "INLINE void {}(const Pack* x, const real* __restrict__ data, const int* __restrict__ tables,\n"
    "        const Own* __restrict__ own, Visit visit) {{"
)
# Sums of a matrix product that run side by side: enough to hide the latency of a multiply-add,
# and few enough to stay in sixteen registers.
_SIDE_BY_SIDE = 10
_HEADERS = {Op.ODE: "ode.cuh", Op.QUAD: "quad.cuh", Op.PUT: "put.cuh", Op.SEARCH: "search.cuh"}
# An ODE up to this size is unrolled, with a copy of its slope for each stage.
_FEW_STATES, _SHORT_SLOPE = 6, 120
_LONGEST_COPY = 128  # Of a vector, made only so that its product with a matrix can skip zeros.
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

    def __init__(
        self, graph: Graph, visitor: str = "", columns: int = 0, skips_zeros: bool = True
    ) -> None:
        self.graph, self.visitor, self.columns = graph, visitor, columns
        self.sparse = sparse_products(graph) if skips_zeros else {}

    def __hash__(self) -> int:
        return hash(self.graph.form)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._key == other._key

    @property
    def _key(self) -> object:
        zeros = [self.sparse.get(node) for node in self.graph.nodes] if self.sparse else None
        return self.graph.form, self.visitor, self.columns, zeros


def emit(graph: Graph, skips_zeros: bool = True) -> Program:
    return _program(_Structure(graph, skips_zeros=skips_zeros))


def emit_visitor(name: str, columns: Sequence[Node]) -> Program:
    """Writes a function that calls `visit(i, found)` with element i of each column, for every i.

    The first column is a vector, and the others are like it or single numbers. They are computed
    in one loop, so what they share is computed once and needs no array.
    """
    total = functools.reduce(lambda a, b: Node(Apply("add"), [a, b], a.shape), columns)
    return _program(_Structure(Graph(Node(Reduce("add", (0,)), [total], ())), name, len(columns)))


def _program(structure: _Structure) -> Program:
    source, tables, weight_places = _code(structure)
    # The zero keeps the buffer from being empty.
    data = np.concatenate([*structure.graph.constant_values, 0.0], axis=None)
    if len(weight_places):
        data = np.append(data, data[weight_places])
    return Program(source, data, tables)


@functools.lru_cache(maxsize=_REMEMBERED_SOURCES)
def _code(structure: _Structure) -> tuple[str, Array, Array]:
    """The source, its tables, and where in the data the weights of its sparse products are."""
    try:
        emitter, visitor = _Emitter(structure.graph, structure.sparse), structure.visitor
        source, tables = emitter.visitor(visitor, structure.columns) if visitor else emitter.code()
        return source, tables, np.array(emitter.weight_places, np.int64)
    except RecursionError:
        raise TraceError(
            "The function chains too many operations on a large array. Replace the Python loop "
            "by a sum over one more axis, or pass backend='numpy'."
        ) from None


class _Emitter(ElementWriter):
    """Writes one graph: its loops, and its materialized values as whole arrays."""

    def __init__(self, graph: Graph, sparse: dict[Node, Zeros]) -> None:
        super().__init__(graph)
        self.sparse, self.weight_places = sparse, list[int]()

    def code(self) -> tuple[str, Array]:
        self.region(None)
        with self.loops(self.graph.output.shape) as at:
            self.lines.append(f"scores[{at[0]}] = {self.element(self.graph.output, at)};")
        return self._as_function(_SIGNATURE)

    def visitor(self, name: str, count: int) -> tuple[str, Array]:
        """The graph is the sum of the columns, which stands only for its memory to be planned."""
        total, later = self.graph.output.args[0], list[Node]()
        self.materialized.discard(self.graph.output)
        for _ in range(count - 1):
            self.materialized.discard(total)
            total, column = total.args
            later.insert(0, column)
        self.region(None)
        with self.loops(total.shape) as at:
            found = [
                self.element(column, broadcast(at, column.shape)) for column in (total, *later)
            ]
            self.lines += [
                f"const Pack found[] = {{{', '.join(found)}}};",
                f"visit({at[0]}, found);",
            ]
        return self._as_function(_VISITOR.format(name))

    def _as_function(self, signature: str) -> tuple[str, Array]:
        used = {node.op for node in self.graph.nodes}
        includes = [f'#include "{file}"' for op, file in _HEADERS.items() if op in used]
        includes += ['#include "sparse.cuh"'] * bool(self.weight_places)
        depth, lines = 1, [*includes, signature]
        for line in self.lines:
            depth -= line.startswith("}")
            lines.append("    " * depth + line)
            depth += line.endswith("{")
        return "\n".join([*lines, "}"]), np.concatenate(self.tables, axis=None, dtype=np.int32)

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

    def materialize(self, node: Node) -> None:
        if node.size == 1 and node.op not in (Op.ACCUMULATE, Op.SORT, Op.PUT, Op.SEARCH):
            at = tuple(Index() for _ in node.shape)
            self.element(node, at)  # The region's own scope remembers it.
            return
        name = self.declare(node)
        match detail := node.detail:
            case Gather():
                self.fill_gather(name, node, detail)
            case Dot() if node in self.sparse and (vector := self.packs_of(factors_of(node)[0])):
                self.fill_sparse_dot(name, node, vector)
            case Dot():
                self.fill_dot(name, node)
            case Accumulate():
                self.fill_accumulate(name, node, detail)
            case Sort():
                self.fill_sort(name, node)
            case Search(after_equals):
                ordered, values = node.args
                self.fill(name, values)
                arguments = f"{self.address(ordered)}, {ordered.size}, {name}, {node.size}"
                self.lines.append(f"search_lanes<{str(after_equals).lower()}>({arguments});")
            case Put():
                puts, root = writes_behind(node)
                self.fill(name, root)
                for put in puts:
                    self.write(name, put, put.args[1:])
            case _:
                self.fill(name, node)
        self.arrays[node] = name

    def write(self, name: str, put: Node, given: Sequence[Node]) -> None:
        (base, value, condition), offsets = given, put.detail_as(Put).offsets
        place, holds = self.element(base, ()), self.element(condition, ())
        function = "put_by_lane" if put.args[1].varies else "put_alike"
        with self.loops(offsets.shape) as at:
            first, count = f"{name} + {self.look_up(offsets, at)}", put.size - offsets.max()
            arguments = f"{first}, {count}, {place}, {self.element(value, at)}"
            self.lines.append(f"{function}({arguments}, {holds} != 0);")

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

    def fill_sparse_dot(self, name: str, node: Node, vector: str) -> None:
        matrix, blocks = factors_of(node)[1], blocks_of(self.sparse[node])
        assert blocks
        # `_program` puts the weights after the constants and its zero. They are read in pairs.
        first = sum(constant.size for constant in self.graph.constants) + 1
        self.weight_places += [0] * ((first + len(self.weight_places)) % 2)
        plan, weights = self.place_of_table(blocks.plan), first + len(self.weight_places)
        self.weight_places += (self.data_offsets[matrix] + blocks.places).tolist()
        arguments = [vector, *map(str, matrix.shape), self.address(matrix)]
        arguments += [f"tables + {plan}", f"data + {weights}", name]
        self.lines.append(f"multiply_sparsely({', '.join(arguments)});")

    def packs_of(self, vector: Node) -> str | None:
        """An array of packs that holds a vector, unless it would take a long copy to make one."""
        source = vector.args[0] if is_a_reshape(vector) else vector
        if source in self.arrays or source.op is Op.INPUT:
            return self.address(source)
        return self.arrays[self.copied(source)] if source.size <= _LONGEST_COPY else None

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
            # A new value may be a carry itself, which has to be read before it is replaced.
            in_place = {
                carry: puts
                for carry, puts in writes_in_place(node).items()
                if puts or carry.size > 1
            }
            sources = [c if c in in_place else self.kept(s) for c, s in zip(carries, successors)]
            writes = [
                (c, put, list(map(self.kept, put.args[1:])))
                for c, puts in in_place.items()
                for put in puts
            ]
            for carry, put, given in writes:
                self.write(self.arrays[carry], put, given)
            for history, slot in histories.items():
                row = f"({self.arrays[history]} + {counter} * {sources[slot].size})"
                self.fill(row, sources[slot])
            for carry, source in zip(carries, sources):
                if carry not in in_place:
                    self.fill(self.arrays[carry], source)
            self.lines.append(f"if (!any_lane({self.arrays[carries[-1]]}[0] == 0)) break;")

    def kept(self, node: Node) -> Node:
        return self.copied(node) if node.op in CARRIED else node

    def integrate(self, node: Node, detail: Ode) -> None:
        start, times, atol, method, t, y, rates = node.ode_parts()
        names = [self.arrays[self.copied(given)] for given in (start, atol)]
        time_at, slope, k = (self.name(prefix) for prefix in ("time", "slope", "k"))
        with self.scope(f"const auto {time_at} = [&](int {k})", "};"):
            self.lines.append(f"return {self.element(times, (variable(k),))};")
        self.function(slope, [t, y], detail.loop, rates)
        change, kind = "0", "EXPLICIT"
        if detail.jacobian_loop:
            *carries, result = node.jacobian_parts()
            change, kind = self.name("change"), "IMPLICIT" if detail.is_implicit else "SWITCHING"
            self.function(change, carries, detail.jacobian_loop, result)
        self.arrays[node] = self.declare(node)
        care = ("FORCED_ODEINT" if detail.is_forced else "ODEINT") if detail.is_odeint else "RK45"
        work = sum(detail.loop in step.loops for step in self.graph.nodes)
        is_small = start.size <= _FEW_STATES and work <= _SHORT_SLOPE
        system = f"{start.size}, LIKE_{care}, {kind}, {detail.stops}, {str(is_small).lower()}"
        arguments = [f"data + {self.data_offsets[method]}", *names, time_at, str(times.size)]
        arguments += [slope, change, self.arrays[node]]
        self.lines.append(f"integrate<OdeSystem<{system}>>({', '.join(arguments)});")

    def function(self, name: str, carries: Sequence[Node], loop: Loop, result: Node) -> None:
        """Writes a loop's body as a lambda of its carries, and of the array for its result."""
        self.arrays |= {carry: self.name("given") for carry in carries}
        given, out = [f"const Pack* {self.arrays[carry]}" for carry in carries], self.name("out")
        with self.scope(f"const auto {name} = [&]({', '.join(given)}, Pack* {out})", "};"):
            self.region(loop)
            self.fill(out, result)

    def quadrature(self, node: Node, detail: Quad) -> None:
        method, place, height = node.quad_parts()
        integrand = self.name("integrand")
        self.function(integrand, [place], detail.loop, height)
        self.arrays[node], nodes = self.declare(node), method.size // 3
        arguments = f"data + {self.data_offsets[method]}, {integrand}, {self.arrays[node]}"
        self.lines.append(f"quad::integrate<{detail.limit}, {nodes}>({arguments});")
