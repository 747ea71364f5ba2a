"""Forward differentiation: a transformation of the graph, so that every consumer has it.

Given the tangents of some leaves, it records the tangent of a value beside a copy of that value.
Branches have the slope of the side that is taken, and steps have none.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, constant, gather
from gpude._jit.nodes import (
    Accumulate,
    Apply,
    Carry,
    Constant,
    Counter,
    Detail,
    Dot,
    Gather,
    Get,
    History,
    Input,
    Iterate,
    JacobianParts,
    Loop,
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
from gpude._jit.recording.loop import new_loop, repeat
from gpude._jit.recording.traced import Traced, lift, take
from gpude._jit.slopes import tangent_of_primitive

Pair = tuple[Node, Node | None]  # A value, and its tangent unless that is zero.


def differentiated(output: Node, seeds: Mapping[Detail, Pair]) -> tuple[Node, Node]:
    """Returns a value and its tangent, with the pair of `seeds` in the place of each such leaf."""
    graph = Graph(output)
    pairs = {
        node: seeds[node.detail] for node in graph.nodes if not node.args and node.detail in seeds
    }
    _Pass(graph.nodes, pairs, output.loops).run()
    value, tangent = pairs.get(graph.output, (graph.output, None))
    return value, _or_zeros(tangent, value)


def partial_derivatives(graph: Graph, dim: int) -> list[Node]:
    """Returns the output's derivative by each coordinate of x. What is zero is left out of each."""
    x = Node(Input("x"), (), (dim,))
    return [
        differentiated(graph.output, {x.detail: (x, constant(axis))})[1] for axis in np.eye(dim)
    ]


def along_a_direction(graph: Graph, moves: Array, places: Array) -> tuple[Node, Node]:
    """Returns the output, and the tangent of its elements at `places`, as functions of another x.

    That has the coordinates in the mask `moves`, then a direction for those, and then the others.
    """
    count, order = int(moves.sum()), np.argsort(np.argsort(~moves, kind="stable"))
    x, zero = Node(Input("x"), (), (len(moves) + count,)), constant(np.zeros(1))
    point = gather([x], np.where(moves, order, order + count))
    direction = gather([x, zero], np.where(moves, order + count, x.size))
    # The value is a plain copy, since an integral with tangents takes other steps.
    copies = {node: point for node in graph.nodes if node.detail == x.detail}
    for node in graph.nodes:
        if not copies.keys().isdisjoint(node.args):
            copies[node] = Node(node.detail, [copies.get(a, a) for a in node.args], node.shape)
    _, tangent = differentiated(gather([graph.output], places), {x.detail: (point, direction)})
    return copies.get(graph.output, graph.output), tangent


def with_jacobian(system: Node) -> Node:
    """Returns an `Ode` with the tangent of its slope, which its implicit method needs."""
    detail, parts, loop = system.detail_as(Ode), system.ode_parts(), new_loop(0)
    shapes = [(), parts.y.shape] * 2
    t, y, dt, dy = (Node(Carry(loop, slot), (), shape) for slot, shape in enumerate(shapes))
    _, change = differentiated(parts.rates, {parts.t.detail: (t, dt), parts.y.detail: (y, dy)})
    args = [*parts, *JacobianParts(t, y, dt, dy, change)]
    return Node(detail.with_jacobian_loop(loop), args, system.shape)


def _or_zeros(tangent: Node | None, like: Node) -> Node:
    return constant(np.zeros(like.shape)) if tangent is None else tangent


class _Pass:
    """Goes through the nodes within the `entered` loops. A loop's body gets a pass of its own."""

    def __init__(
        self, nodes: list[Node], pairs: dict[Node, Pair], entered: frozenset[Loop]
    ) -> None:
        self._nodes, self._pairs, self._entered = nodes, pairs, entered
        self._iterates: dict[Node, tuple[Node, int]] = {}  # With the distance to a slot's tangent.

    def run(self, within: Loop | None = None) -> None:
        moved = set(self._pairs)
        for node in (n for n in self._nodes if within is None or within in n.loops):
            if node not in moved and not moved.isdisjoint(node.args):
                moved.add(node)
                if node.loops <= self._entered:
                    self._pairs[node] = self._pair(node)

    def _of(self, node: Node) -> Pair:
        return self._pairs.get(node, (node, None))

    def _within(self, loop: Loop, carries: dict[Node, Pair]) -> "_Pass":
        inner = _Pass(self._nodes, self._pairs | carries, self._entered | {loop})
        inner.run(loop)
        return inner

    def _pair(self, node: Node) -> Pair:
        match detail := node.detail:
            case Iterate(loop):
                return self._iterate(node, loop), None
            case Outcome(slot) | History(slot):
                return self._read(node, type(detail), slot)
            case Ode():
                return self._integrated(node, detail)
            case Quad():
                return self._quadrature(node, detail)
        values, tangents = zip(*map(self._of, node.args))
        value = Node(detail, values, node.shape)
        if all(tangent is None for tangent in tangents):
            return value, None
        found = _tangent(value, list(tangents))
        if found is None or (lift(found).is_known and not lift(found).known().any()):
            return value, None
        return value, lift(np.broadcast_to(lift(found), node.shape)).node

    def _iterate(self, node: Node, old: Loop) -> Node:
        """The tangents get slots of their own, before the last."""
        (starts, carries, successors), loop = node.loop_parts(), new_loop(old.limit, old.is_open)
        count = len(carries) - 1
        slots = [*range(count), 2 * count]
        new = [Node(type(c.detail)(loop, k), (), c.shape) for c, k in zip(carries, slots)]  # type: ignore[call-arg, arg-type]
        dots = [Node(Carry(loop, count + k), (), c.shape) for k, c in enumerate(carries[:-1])]
        moving = [None if isinstance(c.detail, Counter) else dot for c, dot in zip(carries, dots)]
        inner = self._within(old, dict(zip(carries, zip(new, [*moving, None]))))

        def arranged(pairs: list[Pair]) -> list[Node]:
            *rest, (last, _) = pairs
            return [*(v for v, _ in rest), *(_or_zeros(dot, v) for v, dot in rest), last]

        firsts, nexts = list(map(self._of, starts)), list(map(inner._of, successors))
        return Node(
            Iterate(loop), [*arranged(firsts), *new[:-1], *dots, new[-1], *arranged(nexts)], ()
        )

    def _read(self, node: Node, kind: type[Outcome] | type[History], slot: int) -> Pair:
        loop, count = self._of(node.args[0])[0], len(node.args[0].loop_parts().carries) - 1
        if slot == count:
            return Node(kind(2 * count), [loop], node.shape), None
        return Node(kind(slot), [loop], node.shape), Node(kind(count + slot), [loop], node.shape)

    def _integrated(self, node: Node, detail: Ode) -> Pair:
        """Solves the system together with its sensitivities."""
        parts, loop, count = node.ode_parts(), new_loop(0), node.shape[1]
        (start, moved_start), (times, moved_times) = self._of(parts.start), self._of(parts.times)

        def slope(t: Node, y: Pair) -> Pair:
            return self._within(detail.loop, {parts.t: (t, None), parts.y: y})._of(parts.rates)

        def rates_at(t: Traced, y: Traced) -> Traced:
            return Traced(slope(t.node, (y.node, None))[0])

        first = Traced(_or_zeros(moved_start, start))
        if moved_times:  # A later start is like a start from an earlier state.
            first = first - rates_at(Traced(times)[0], Traced(start)) * Traced(moved_times)[0]
        t, both = Node(Carry(loop, 0), (), ()), Node(Carry(loop, 1), (), (2 * count,))
        rates, change = slope(t, (Traced(both)[:count].node, Traced(both)[count:].node))
        atol = self._of(parts.atol)[0]
        joined = [
            _joined(*pair)
            for pair in ((start, first.node), (atol, atol), (rates, _or_zeros(change, rates)))
        ]
        args = [joined[0], times, joined[1], parts.method, t, both, joined[2]]
        system = Node(detail.in_loop(loop), args, (node.shape[0], 2 * count))
        solved = Traced(with_jacobian(system) if detail.jacobian_loop else system)
        path, tangent = solved[:, :count], solved[:-1, count:]
        if moved_times:
            speeds = repeat(
                lambda k: ([], [rates_at(take(Traced(times), k), take(path, k))]), [], times.size
            )[1][0]
            tangent = tangent + speeds * Traced(moved_times)[:, None]
        return path.node, lift(np.concatenate([tangent, np.zeros((1, count))])).node

    def _quadrature(self, node: Node, detail: Quad) -> Pair:
        parts, integrals = node.quad_parts(), []
        for which in range(2):
            loop = new_loop(0)
            place = Node(Carry(loop, 0), (), ())
            pair = self._within(detail.loop, {parts.place: (place, None)})._of(parts.height)
            height = _or_zeros(pair[which], pair[0])
            integrals.append(
                Node(Quad(loop, detail.limit), [parts.method, place, height], node.shape)
            )
        return integrals[0], lift(Traced(integrals[1]) * [1.0, 0.0]).node


def _joined(first: Node, second: Node) -> Node:
    return gather([first, second], np.arange(2 * first.size))


def _tangent(node: Node, tangents: list[Node | None]) -> Any:
    """Returns the tangent of a node that holds no loop, given those of its arguments."""
    args, value = [Traced(arg) for arg in node.args], Traced(node)
    dots = [None if tangent is None else Traced(tangent) for tangent in tangents]
    filled = [_or_zeros(tangent, arg) for tangent, arg in zip(tangents, node.args)]

    def alike(*changed: Node) -> Traced:
        return Traced(Node(node.detail, changed, node.shape))

    match detail := node.detail:
        case Apply(name):
            return tangent_of_primitive(name, value, args, dots)
        case Gather(sources, places) if all(Traced(part).is_known for part in filled):
            # As a constant, the tangent of x[k] shows whether it is zero.
            firsts = np.cumsum([0, *(part.size for part in filled)])
            return Traced(
                gather(
                    [
                        constant(
                            np.concatenate([Traced(part).known() for part in filled], axis=None)
                        )
                    ],
                    firsts[sources] + places,
                )
            )
        case Gather():
            return alike(*filled)
        case Take() | Get():
            return tangents[0] and alike(filled[0], node.args[1])
        case Put():
            return alike(filled[0], node.args[1], filled[2], node.args[3])
        case Dot():
            sides = ((tangents[0], node.args[1]), (node.args[0], tangents[1]))
            return sum(alike(a, b) for a, b in sides if a and b)
        case Reduce("add") | Accumulate("add"):
            return alike(filled[0])
        case Reduce(name, axes):
            last = [
                np.moveaxis(Traced(n), axes, range(len(axes))) for n in (node.args[0], filled[0])
            ]
            return _running(name, *(a.reshape(-1, *node.shape) for a in last))[-1]
        case Accumulate(name, axis):
            first = [np.moveaxis(Traced(n), axis, 0) for n in (node.args[0], filled[0])]
            return np.moveaxis(_running(name, *first), 0, axis)
        case Sort():
            return np.take_along_axis(Traced(filled[0]), np.argsort(args[0]), axis=-1)
        case Search():
            return None
        case Input() | PerRunInput() | Constant() | Carry() | Counter():
            raise TraceError("A leaf has no arguments to differentiate.")
        case Iterate() | Outcome() | History() | Ode() | Quad():
            raise TraceError("A loop is differentiated as a whole.")
        case _:
            raise unhandled(detail, "The differentiation")


def _running(name: str, rows: Any, tangents: Any) -> Any:
    """Returns the tangents of a running product, minimum or maximum along the first axis."""
    combine: Callable[..., Any] = getattr(np, name)

    def step(k: Traced, total: Traced, tangent: Traced) -> Any:
        row, moved = take(rows, k + 1), take(tangents, k + 1)
        after = combine(total, row)
        found = tangent_of_primitive(name, after, [total, row], [tangent, moved])
        return [after, found], [found]

    later = repeat(step, [rows[0], tangents[0]], len(rows) - 1)[1] if len(rows) > 1 else []
    return np.concatenate([tangents[:1], *later])
