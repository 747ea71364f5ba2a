"""The NumPy consumer: evaluates a graph for many points at once.

Points run along the last axis of every value, so that NumPy's inner loops are long. A point's
result never depends on the batch: sums run in order, as in the kernel, and BLAS is not used.
"""

from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import ode, quad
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
    Outcome,
    PerRunInput,
    Quad,
    Reduce,
    Sort,
    Take,
    unhandled,
)
from gpude._jit.operations import OPERATIONS

# Points are evaluated a tile at a time: so few that the largest value stays in the cache, but
# enough to spread the cost of each call into NumPy.
_ELEMENTS_IN_CACHE = 1 << 15
_LEAST_TILE, _LARGEST_TILE_IN_ELEMENTS = 16, 1 << 24
# A longer product is summed in blocks of this many terms, so the number affects its rounding.
_LONGEST_PYTHON_LOOP = 128

Values = dict[Node, Array]
_Inputs = dict[str | int, Array]  # By an input's name, or by the number of a per-run input.


class BatchedGraph:
    """A graph as a function of many points, computed by NumPy in one precision."""

    def __init__(self, graph: Graph, dtype: np.dtype[Any]) -> None:
        self._graph, self._dtype = graph, dtype
        with np.errstate(over="ignore"):
            self._constants = {
                node: node.detail.value.astype(dtype)[..., None]
                for node in graph.nodes
                if type(node.detail) is Constant
            }
        largest = max((node.size for node in graph.nodes if node not in self._constants), default=1)
        least = min(_LEAST_TILE, max(2, _LARGEST_TILE_IN_ELEMENTS // largest))
        self._tile = max(least, _ELEMENTS_IN_CACHE // largest)

        self._slices = {
            node: _as_slice(node.detail.places)
            for node in graph.nodes
            if type(node.detail) is Gather
        }

        # A value outside all loops is dropped after its last use, unless a loop needs it.
        last_user: dict[Node, Node | None] = {}
        for node in graph.nodes:
            for arg in node.args:
                is_retained = node.loops or arg.loops or last_user.get(arg, node) is None
                last_user[arg] = None if is_retained else node
        self._steps: list[tuple[Node, set[Node]]] = [
            (node, {arg for arg in node.args if last_user[arg] is node})
            for node in graph.regions[None]
            if node not in self._constants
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
        if isinstance(detail, Iterate):
            self._iterate(node, detail.loop, values, width)
            return np.empty(0)
        if isinstance(detail, Ode):
            return self._integrate(node, detail, values, width)
        if isinstance(detail, Quad):
            return self._quadrature(node, detail, values, width)
        args = [values[arg] for arg in node.args]
        if isinstance(detail, Apply):
            return OPERATIONS[detail.name].numpy(*args).astype(self._dtype, copy=False)
        match detail:
            case Gather():
                return self._gather(node, detail, args, width)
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
            case Sort():
                return np.sort(args[0], axis=-2)
            case Outcome() | History():
                return values[node]  # Its loop has put it there.
            case Input() | PerRunInput() | Constant() | Carry() | Counter():
                raise InternalError(f"{node.op.name} is given to a graph, and not computed.")
            case _:
                raise unhandled(detail, "The NumPy consumer")

    def _gather(self, node: Node, gather: Gather, sources: list[Array], width: int) -> Array:
        which, flat = gather.sources, gather.places
        if len(sources) == 1:
            rows: Array = sources[0].reshape(-1, sources[0].shape[-1])
            if span := self._slices.get(node):
                return rows[span].reshape(*node.shape, -1)
            return np.asarray(rows.take(flat, axis=0))
        gathered = np.empty((*node.shape, width), self._dtype)
        for number, source in enumerate(sources):
            here = which == number
            gathered[here] = source.reshape(-1, source.shape[-1])[flat[here]]
        return gathered

    def _iterate(self, node: Node, loop: Loop, values: Values, width: int) -> None:
        starts, carries, successors = node.loop_parts()
        state = [self._spread(values[start], start, width) for start in starts]
        readers = [user for user in self._graph.regions[node.loop] if node in user.args]
        histories = {user: user.detail.slot for user in readers if isinstance(user.detail, History)}
        for history in histories:
            values[history] = self._spread(np.zeros(1), history, width)
        for count in range(loop.limit):
            values.update(zip(carries, state))
            self._compute_body(loop, values, width)
            state = [values[successor] for successor in successors]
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
        return ode.integrate(method, start, atol, times, slope, detail)

    def _slope(self, node: Node, detail: Ode, values: Values, width: int) -> ode.Slope:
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
        for step in self._graph.regions[loop]:
            if step.op not in CARRIED:
                values[step] = self._compute(step, values, width)


def take(source: Array, rows: Array) -> Array:
    places = np.clip(np.nan_to_num(rows), 0, len(source) - 1).astype(np.intp)
    if places.shape[-1] == 1:
        return np.asarray(source[places[..., 0]])
    points = np.arange(source.shape[-1])
    return np.moveaxis(source[places, ..., points], places.ndim - 1, -1)


def _as_slice(places: Array) -> slice | None:
    """Returns consecutive places as a slice, which gives a view and so saves a copy."""
    first = int(places.flat[0])
    is_consecutive = np.array_equal(places.reshape(-1), np.arange(first, first + places.size))
    return slice(first, first + places.size) if is_consecutive else None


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
