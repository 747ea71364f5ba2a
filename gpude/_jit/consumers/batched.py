"""The NumPy consumer: evaluates a graph for many points at once.

Points run along the last axis of every value, so that NumPy's inner loops are long. A point's
result never depends on the batch: sums run in order, as in the kernel, and BLAS is not used.
"""

from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import ode, quad, stepping, stiff
from gpude._jit.consumers.in_place import uncopied_writes, writes_in_place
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
    Get,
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
    Put,
    Quad,
    Reduce,
    Search,
    Sort,
    Take,
    unhandled,
    writes_behind,
)
from gpude._jit.operations import OPERATIONS

# Points are evaluated a tile at a time: so few that the largest value stays in the cache, but
# enough to spread the cost of each call into NumPy.
_ELEMENTS_IN_CACHE = 1 << 15
_LEAST_TILE, _LARGEST_TILE_IN_ELEMENTS = 16, 1 << 24
_LEAST_TILE_WITH_LOOPS = 256  # A round works on small arrays, so its calls cost more than its data.
# A longer product is summed in blocks of this many terms, so the number affects its rounding.
_LONGEST_PYTHON_LOOP = 128

Values = dict[Node, Array]
_Inputs = dict[str | int, Array]  # By an input's name, or by the number of a per-run input.


class BatchedGraph:
    """A graph as a function of many points, computed by NumPy in one precision."""

    def __init__(self, graph: Graph, dtype: np.dtype[Any]) -> None:
        self._graph, self._dtype, self._uncopied = graph, dtype, uncopied_writes(graph)
        with np.errstate(over="ignore"):
            self._constants = {
                node: node.detail.value.astype(dtype)[..., None]
                for node in graph.nodes
                if type(node.detail) is Constant
            }
        largest = max((node.size for node in graph.nodes if node not in self._constants), default=1)
        least = _LEAST_TILE_WITH_LOOPS if len(graph.regions) > 1 else _LEAST_TILE
        least = min(least, max(2, _LARGEST_TILE_IN_ELEMENTS // largest))
        self._tile = max(least, _ELEMENTS_IN_CACHE // largest)

        self._moves = {
            node: _moves(node.detail, len(node.args))
            for node in graph.nodes
            if type(node.detail) is Gather
        }
        self._bodies = {
            loop: [n for n in nodes if n.op not in CARRIED and n not in self._uncopied]
            for loop, nodes in graph.regions.items()
        }

        # A value outside all loops is dropped after its last use, unless a loop needs it.
        last_user: dict[Node, Node | None] = {}
        for node in graph.nodes:
            for arg in node.args:
                is_retained = (
                    node.loops or arg.loops or node.op is Op.PUT or last_user.get(arg, node) is None
                )
                last_user[arg] = None if is_retained else node
        self._steps: list[tuple[Node, set[Node]]] = [
            (node, {arg for arg in node.args if last_user[arg] is node})
            for node in graph.regions[None]
            if node not in self._constants and node not in self._uncopied
        ]

    def __call__(
        self,
        points: Array,
        noise: Array | None = None,
        per_run: Array | None = None,
        runs: Array | None = None,
    ) -> Array:
        """Returns the output for each row of `points`.

        Point k's per-run data is `per_run[runs[k]]`, or `per_run[k]` without `runs`.
        """
        output = self._graph.output
        results = np.empty((len(points), *output.shape), self._dtype)
        by_last_axis = results.transpose(*range(1, results.ndim), 0)
        with np.errstate(all="ignore"):
            for first in range(0, len(points), self._tile):
                part = slice(first, first + self._tile)
                inputs: _Inputs = {"x": points[part].T}
                inputs["noise"] = np.zeros(1) if noise is None else noise[part]
                if per_run is not None:
                    rest = per_run[part if runs is None else runs[part]].T
                    for node in self._graph.per_run_inputs:
                        number = node.detail_as(PerRunInput).number
                        inputs[number] = rest[: node.size].reshape(*node.shape, -1)
                        rest = rest[node.size :]
                by_last_axis[..., part] = self._evaluate(inputs)
        return results

    def _evaluate(self, inputs: _Inputs) -> Array:
        count = inputs["x"].shape[1]
        # For a single point NumPy would drop the last axis and sum pairwise.
        return self._values(inputs, max(count, 2))[self._graph.output][..., :count]

    def _values(self, inputs: _Inputs, width: int) -> Values:
        values = dict(self._constants)
        for node, dropped in self._steps:
            detail = node.detail
            if type(detail) is Input:
                values[node] = self._spread(inputs[detail.name], node, width)
            elif type(detail) is PerRunInput:
                values[node] = self._spread(inputs[detail.number], node, width)
            else:
                values[node] = self._compute(node, values, width)
            for arg in dropped:
                del values[arg]
        return values

    def _spread(self, value: Array, node: Node, width: int) -> Array:
        spread = np.empty((*node.shape, width), self._dtype)
        spread[...] = value
        return spread

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        """Returns a node's value. That of a loop is empty: its results go into `values`."""
        detail = node.detail
        if isinstance(detail, Apply):  # The most common come first.
            found = OPERATIONS[detail.name].numpy(*map(values.__getitem__, node.args))
            return found.astype(self._dtype, copy=False)
        if isinstance(detail, Gather):
            return self._gather(node, [values[arg] for arg in node.args], width)
        if isinstance(detail, Iterate):
            self._iterate(node, detail.loop, values, width)
            return np.empty(0)
        if isinstance(detail, Ode):
            return self._integrate(node, detail, values, width)
        if isinstance(detail, Quad):
            return self._quadrature(node, detail, values, width)
        args = [values[arg] for arg in node.args if detail.op is not Op.PUT]
        match detail:
            case Reduce():
                axes = detail.axes
                leading = np.moveaxis(args[0], axes, range(len(axes))) if axes != (0,) else args[0]
                rows = np.ascontiguousarray(leading).reshape(-1, *node.shape, leading.shape[-1])
                return np.asarray(getattr(np, detail.name).reduce(rows, axis=0))
            case Accumulate():
                return np.asarray(getattr(np, detail.name).accumulate(args[0], axis=detail.axis))
            case Dot():
                return _dot(*args)
            case Take():
                return take(*args)
            case Get(offsets):
                return self._get(offsets, *args)
            case Put():
                puts, root = writes_behind(node)
                return self._written(self._spread(values[root], root, width), puts, values)
            case Search(after_equals):
                return _search(args[0], args[1], "right" if after_equals else "left")
            case Sort():
                return np.sort(args[0], axis=-2)
            case Outcome() | History():
                return values[node]  # Its loop has put it there.
            case Input() | PerRunInput() | Constant() | Carry() | Counter():
                raise InternalError(f"{node.op.name} is given to a graph, and not computed.")
            case _:
                raise unhandled(detail, "The NumPy consumer")

    def _gather(self, node: Node, sources: list[Array], width: int) -> Array:
        if len(sources) == 1:
            rows: Array = sources[0].reshape(-1, sources[0].shape[-1])
            places = self._moves[node][0][1]
            rows = rows[places] if type(places) is slice else rows.take(places, axis=0)
            return rows.reshape(*node.shape, -1)
        gathered = np.empty((node.size, width), self._dtype)
        for source, (targets, places) in zip(sources, self._moves[node]):
            gathered[targets] = source.reshape(-1, source.shape[-1])[places]
        return gathered.reshape(*node.shape, width)

    def _first_places(self, base: Array, last: int) -> Array:
        return np.asarray(np.fmin(np.fmax(base, 0), last), np.intp)

    def _get(self, offsets: Array, array: Array, base: Array) -> Array:
        rows = array.reshape(-1, array.shape[-1])
        first = self._first_places(base, len(rows) - 1 - offsets.max())
        if len(first) == 1:
            return np.asarray(rows.take(offsets + first[0], axis=0))
        return np.asarray(rows[offsets[..., None] + first, np.arange(rows.shape[1])])

    def _written(self, array: Array, puts: list[Node], values: Values) -> Array:
        """Makes the writes in place."""
        rows = array.reshape(-1, array.shape[-1])
        for put in puts:
            offsets, (base, value, holds) = (
                put.detail_as(Put).offsets,
                map(values.__getitem__, put.args[1:]),
            )
            first = self._first_places(base, len(rows) - 1 - offsets.max())
            at = (
                offsets + first[0]
                if len(first) == 1
                else (offsets[..., None] + first, np.arange(rows.shape[1]))
            )
            rows[at] = value if holds.all() else np.where(holds, value, rows[at])
        return array

    def _iterate(self, node: Node, loop: Loop, values: Values, width: int) -> None:
        starts, carries, successors = node.loop_parts()
        state = [self._spread(values[start], start, width) for start in starts]
        in_place = writes_in_place(node)
        writes = [put for puts in in_place.values() for put in puts]
        readers = [user for user in self._graph.regions[node.loop] if node in user.args]
        histories = {user: user.detail.slot for user in readers if isinstance(user.detail, History)}
        for history in histories:
            values[history] = self._spread(np.zeros(1), history, width)
        for count in range(loop.limit):
            values.update(zip(carries, state))
            self._compute_body(loop, values, width)
            state = [values[c if c in in_place else s] for c, s in zip(carries, successors)]
            if writes:  # A value may be a view of an array that is about to change.
                state = [a if c in in_place else a.copy() for c, a in zip(carries, state)]
                given = {arg: values[arg].copy() for put in writes for arg in put.args[1:]}
                for carry, puts in in_place.items():
                    self._written(values[carry], puts, given)
            for history, slot in histories.items():
                values[history][count] = state[slot]
            if state[-1].all():
                break
        for user in readers:
            if isinstance(user.detail, Outcome):
                values[user] = state[user.detail.slot]

    def _integrate(self, node: Node, detail: Ode, values: Values, width: int) -> Array:
        parts, slope = node.ode_parts(), self._slope(node, detail, values, width)
        given = parts.start, parts.times, parts.atol
        start, times, atol = (self._spread(values[arg], arg, width) for arg in given)
        method = parts.method.detail_as(Constant).value.astype(self._dtype)
        change = detail.jacobian_loop and self._change(node, detail.jacobian_loop, values, width)
        return ode.integrate(method, start, atol, times, slope, change, detail)

    def _change(self, node: Node, loop: Loop, values: Values, width: int) -> stiff.Change:
        *carries, result = node.jacobian_parts()

        def change(*given: Array) -> Array:
            values.update(zip(carries, given))
            self._compute_body(loop, values, width)
            return self._spread(values[result], result, width)

        return change

    def _slope(self, node: Node, detail: Ode, values: Values, width: int) -> stepping.Slope:
        parts = node.ode_parts()

        def slope(time: Array, state: Array) -> Array:
            values[parts.t], values[parts.y] = time, state
            self._compute_body(detail.loop, values, width)
            return self._spread(values[parts.rates], parts.rates, width)

        return slope

    def _quadrature(self, node: Node, detail: Quad, values: Values, width: int) -> Array:
        parts = node.quad_parts()

        def height(place: Array) -> Array:
            values[parts.place] = place
            self._compute_body(detail.loop, values, width)
            return values[parts.height]

        return quad.integrate(values[parts.method][:, 0], detail.limit, width, height)

    def _compute_body(self, loop: Loop, values: Values, width: int) -> None:
        for step in self._bodies[loop]:
            values[step] = self._compute(step, values, width)


def take(source: Array, rows: Array) -> Array:
    places = np.fmin(np.fmax(rows, 0), len(source) - 1).astype(np.intp)
    if places.shape[-1] == 1:
        return np.asarray(source[places[..., 0]])
    points = np.arange(source.shape[-1])
    return np.moveaxis(source[places, ..., points], places.ndim - 1, -1)


def _search(ordered: Array, values: Array, side: Any) -> Array:
    if ordered.shape[-1] == 1:
        return np.searchsorted(ordered[:, 0], values, side).astype(values.dtype)
    values = np.broadcast_to(values, (*values.shape[:-1], ordered.shape[-1]))
    counts = [np.searchsorted(own, values[..., k], side) for k, own in enumerate(ordered.T)]
    return np.stack(counts, axis=-1).astype(values.dtype)


def _moves(gather: Gather, count: int) -> list[tuple[Any, Any]]:
    """Returns for each source the flat places that it fills, and its own that they come from."""
    places = gather.places.reshape(-1)
    if count == 1:
        return [(slice(None), _as_slice(places))]
    which = gather.sources.reshape(-1)
    ends = np.cumsum(np.bincount(which, minlength=count))
    filled = np.split(np.argsort(which, kind="stable"), ends[:-1])
    return [(_as_slice(targets), _as_slice(places[targets])) for targets in filled]


def _as_slice(places: Array) -> Any:
    """Returns consecutive places as a slice, which gives a view and so saves a copy."""
    first = int(places[0]) if len(places) else 0
    is_consecutive = len(places) < 2 or (np.diff(places) == 1).all()
    return slice(first, first + len(places)) if is_consecutive else places


def _dot(a: Array, b: Array) -> Array:
    total: Array
    if len(a) > _LONGEST_PYTHON_LOOP:
        total = np.zeros(np.broadcast_shapes(a.shape, b.shape)[1:], a.dtype)
        for first in range(0, len(a), _LONGEST_PYTHON_LOOP):
            part = slice(first, first + _LONGEST_PYTHON_LOOP)
            total += np.multiply(a[part], b[part], order="C").sum(axis=0)
        return total
    total = a[0] * b[0]
    product = np.empty_like(total)
    for k in range(1, len(a)):
        total += np.multiply(a[k], b[k], out=product)
    return total
