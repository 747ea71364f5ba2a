"""The C++ for one element of a value, which is computed where it is used."""

import itertools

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
    InternalError,
    Iterate,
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
from gpude._jit.operations import COMPARISONS, IDENTITIES, OPERATIONS


class ElementWriter(CodeWriter):
    """Writes expressions. `arrays` names the local arrays of the values that are materialized."""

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

    def declare(self, node: Node) -> str:
        name = self.name("a")
        self.lines.append(f"Pack {name}[{node.size}];")
        return name

    def fill(self, name: str, node: Node) -> None:
        with self.loops(node.shape) as at:
            self.lines.append(f"{name}[{flatten(at, node.shape)}] = {self.element(node, at)};")

    def copied(self, node: Node) -> Node:
        """Copies a value into a local array, and returns a node that stands for that array."""
        copy = Node(Input("copy"), (), node.shape)
        self.arrays[copy] = self.declare(node)
        self.fill(self.arrays[copy], node)
        return copy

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
            case Get():
                return self.got(node, detail.offsets, at)
            case (
                Accumulate()
                | Sort()
                | Put()
                | Search()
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
        first = f"{self.address(source)} + {flatten(at[len(rows.shape) :], source.shape[1:])}"
        function = "take_by_lane" if rows.varies else "take_alike"
        return self.define(f"{function}({first}, {source.size // count}, {count}, {row})")

    def got(self, node: Node, offsets: Array, at: Position) -> str:
        source, base = node.args
        first, count = (
            f"{self.address(source)} + {self.look_up(offsets, at)}",
            source.size - offsets.max(),
        )
        function = "take_by_lane" if base.varies else "take_alike"
        return self.define(f"{function}({first}, 1, {count}, {self.element(base, ())})")

    def address(self, array: Node) -> str:
        if array.op is Op.CONSTANT:
            return f"data + {self.data_offsets[array]}"
        if array in self.per_run_offsets:
            return f"own + {self.per_run_offsets[array]}"
        if array.op is Op.INPUT:
            return self.arrays.get(array, "x")
        return self.arrays.get(array) or self.arrays[self.copied(array)]  # One number is no array.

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
        read = f"tables[{combine(self.place_of_table(table), [(flatten(at, table.shape), 1)])}]"
        if read not in self.known:
            self.known[read] = self.define(read, "const int")
        return variable(self.known[read])

    def place_of_table(self, table: Array) -> int:
        """Adds it to the tables, unless they have it."""
        if (key := table.tobytes()) not in self.table_offsets:
            self.table_offsets[key] = sum(earlier.size for earlier in self.tables)
            self.tables.append(table)
        return self.table_offsets[key]
