"""Checks that a graph is well formed: each node's arguments, detail and shape, and the loops."""

from collections.abc import Iterable

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import Graph
from gpude._jit.nodes import (
    CARRIED,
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
    InternalError,
    Iterate,
    JacobianParts,
    Loop,
    LoopParts,
    Node,
    Ode,
    OdeParts,
    Op,
    Outcome,
    PerRunInput,
    Put,
    Quad,
    QuadParts,
    Reduce,
    Search,
    Shape,
    Sort,
    Take,
    unhandled,
)
from gpude._jit.operations import IDENTITIES, OPERATIONS


class _Fault(Exception):
    """A node breaks a requirement. `verify` adds which node it is."""


def verify(graph: Graph, complete: bool = True) -> None:
    """Raises `InternalError` if the graph is malformed.

    A graph that is not `complete` may be part of a loop's body, without the loop around it.
    """
    earlier, ended = set[Node](), set[Loop]()
    for number, node in enumerate(graph.nodes):
        try:
            _require(earlier.issuperset(node.args), "an argument does not come before it")
            _require(isinstance(node.detail, Detail), f"its detail is {node.detail!r}")
            _require(node.op is node.detail.op, f"its detail is a {type(node.detail).__name__}")
            shape = _checked_shape(node)
            _require(node.shape == shape, f"its shape is {node.shape}, and should be {shape}")
            anew = Node(node.detail, node.args, shape)
            _require(
                (node.size, node.loops, node.varies) == (anew.size, anew.loops, anew.varies),
                "its size, loops or dependence do not follow from its arguments",
            )
            _require(ended.isdisjoint(node.loops), "it uses a carry of a loop that has ended")
            if isinstance(node.detail, Iterate | Ode | Quad):
                _check_nesting(node, node.detail.loop, graph, ended)
                ended.add(node.detail.loop)
        except _Fault as fault:
            raise InternalError(
                f"node {number} of a graph ({node.op.name}) is malformed: {fault}."
            ) from None
        earlier.add(node)
    if graph.output not in earlier:
        raise InternalError("a graph's output is not among its nodes.")
    if complete and graph.output.loops:
        raise InternalError("a graph's output uses a carry outside its loop.")


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise _Fault(fault)


def _arguments(node: Node, count: int) -> tuple[Node, ...]:
    """Returns a node's arguments, which must be `count` values."""
    _require(len(node.args) == count, f"it has {len(node.args)} arguments, and takes {count}")
    _require(all(arg.op is not Op.ITERATE for arg in node.args), "it uses a loop as a value")
    return node.args


def _broadcast(nodes: Iterable[Node]) -> Shape:
    shapes = [node.shape for node in nodes]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise _Fault(f"the shapes {shapes} do not broadcast") from None


def _checked_shape(node: Node) -> Shape:
    """Checks a node's arguments and detail, and returns the shape that follows from them."""
    match detail := node.detail:
        case Input() | PerRunInput() | Carry():
            _arguments(node, 0)
            return node.shape
        case Counter():
            _arguments(node, 0)
            return ()
        case Constant(value):
            _arguments(node, 0)
            _require(_is_array_of(np.float64, value), "its value is no array of float64")
            return value.shape
        case Apply(name):
            _require(name in OPERATIONS, f"there is no primitive {name!r}")
            return _broadcast(_arguments(node, OPERATIONS[name].arity))
        case Reduce(name, axes):
            shape = _checked_reduction(node, name, axes)
            return tuple(length for axis, length in enumerate(shape) if axis not in axes)
        case Accumulate(name, axis):
            return _checked_reduction(node, name, (axis,))
        case Dot():
            a, b = _arguments(node, 2)
            is_aligned = len(a.shape) == len(b.shape) > 0 and a.shape[0] == b.shape[0]
            _require(is_aligned, f"the shapes {a.shape} and {b.shape} are not aligned")
            return _broadcast((a, b))[1:]
        case Gather():
            return _checked_gather(node, detail)
        case Take():
            source, rows = _arguments(node, 2)
            _require(source.shape, "its source has no rows")
            return rows.shape + source.shape[1:]
        case Get(offsets):
            array, base = _arguments(node, 2)
            _check_places(array, base, offsets)
            return offsets.shape
        case Put(offsets):
            array, base, written, condition = _arguments(node, 4)
            _check_places(array, base, offsets)
            _require(written.shape == offsets.shape, "its value and its offsets differ in shape")
            _require(not condition.shape, "its condition is not one truth value")
            return array.shape
        case Search():
            ordered, values = _arguments(node, 2)
            _require(len(ordered.shape) == 1, "what it searches is no vector")
            return values.shape
        case Sort():
            (source,) = _arguments(node, 1)
            _require(source.shape, "its source has no axis")
            return source.shape
        case Iterate(loop):
            _check_iterate(node, loop)
            return ()
        case Outcome(slot):
            return _checked_slot(node, slot).shape
        case History(slot):
            carry = _checked_slot(node, slot)
            return (node.args[0].detail_as(Iterate).loop.limit, *carry.shape)
        case Ode():
            return _checked_ode(node, detail)
        case Quad(loop, limit):
            method, place, height = _arguments(node, len(QuadParts._fields))
            _check_carries([place], loop)
            _require(method.op is Op.CONSTANT and limit > 0, "it has no fixed rule and limit")
            _require(place.shape == height.shape == (), "its integrand is not one number")
            return (2,)
        case _:
            raise unhandled(detail, "The verifier")


def _is_array_of(dtype: type[np.generic], value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype == dtype


def _checked_reduction(node: Node, name: str, axes: tuple[int, ...]) -> Shape:
    (source,) = _arguments(node, 1)
    _require(name in IDENTITIES, f"there is no reduction {name!r}")
    valid = tuple(axis for axis in range(len(source.shape)) if axis in axes)
    _require(axes and axes == valid, f"{axes} are not rising axes of the shape {source.shape}")
    return source.shape


def _checked_gather(node: Node, gather: Gather) -> Shape:
    sources, places = gather.sources, gather.places
    _require(all(_is_array_of(np.int64, t) for t in (sources, places)), "a table is not of int64")
    _require(sources.shape == places.shape, "its two tables differ in shape")
    sizes = np.array([arg.size for arg in _arguments(node, len(node.args))])
    _require(((sources >= 0) & (sources < len(sizes))).all(), "it names a source that it lacks")
    _require(((places >= 0) & (places < sizes[sources])).all(), "a place is outside its source")
    return places.shape


def _check_places(array: Node, base: Node, offsets: Array) -> None:
    _require(not base.shape, "its base is not one number")
    _require(_is_array_of(np.int64, offsets), "its offsets are not of int64")
    _require(offsets.min() == 0 and offsets.max() < array.size, "an offset is outside its array")


def _check_carries(carries: Iterable[Node], loop: Loop) -> None:
    for slot, carry in enumerate(carries):
        is_right = carry.detail in (Carry(loop, slot), Counter(loop, slot))
        _require(is_right, f"slot {slot} does not hold its carry")


def _check_iterate(node: Node, loop: Loop) -> None:
    starts, carries, successors = node.loop_parts()
    _require(starts, "it has no state")
    _arguments(node, len(starts) * len(LoopParts._fields))
    _require(loop.limit > 0, "it has no rounds")
    _check_carries(carries, loop)
    for slot, (start, carry, successor) in enumerate(zip(starts, carries, successors)):
        _require(loop not in start.loops, f"the start of slot {slot} comes from within the loop")
        _require(start.shape == carry.shape == successor.shape, f"slot {slot} changes its shape")
    _require(carries[-1].size == 1, "its last slot is not one truth value")


def _checked_slot(node: Node, slot: int) -> Node:
    """Returns the carry whose result an `Outcome` or a `History` reads."""
    _require([arg.op for arg in node.args] == [Op.ITERATE], "its argument is not one loop")
    carries = node.args[0].loop_parts().carries
    _require(0 <= slot < len(carries), f"its loop has no slot {slot}")
    return carries[slot]


def _checked_ode(node: Node, detail: Ode) -> Shape:
    loop, of_jacobian = detail.loop, detail.jacobian_loop
    _arguments(node, len(OdeParts._fields) + len(JacobianParts._fields) * bool(of_jacobian))
    start, times, atol, method, t, y, rates = node.ode_parts()
    if of_jacobian:
        *carries, change = node.jacobian_parts()
        _check_carries(carries, of_jacobian)
        _require(change.shape == y.shape, "its slope's derivative has another shape")
    _check_carries((t, y), loop)
    _require(method.op is Op.CONSTANT, "its method is not a constant")
    _require(len(start.shape) == len(times.shape) == 1, "its start or its times are no vector")
    _require(t.shape == (), "its time is not one number")
    _require(start.shape == atol.shape == y.shape == rates.shape, "its state changes its shape")
    _require(
        all(loop not in given.loops for given in (start, times, atol)),
        "its start, times or tolerance come from within the slope",
    )
    return times.size + 1, start.size


def _carries(node: Node) -> tuple[Node, ...]:
    if node.op is not Op.ODE:
        return node.loop_parts().carries if node.op is Op.ITERATE else (node.quad_parts().place,)
    parts = node.ode_parts()
    return parts.t, parts.y


def _check_nesting(node: Node, loop: Loop, graph: Graph, ended: set[Loop]) -> None:
    _require(loop not in ended, "another node runs the same loop")
    _require(all(outer < loop for outer in node.loops), "it lies within a loop of a later number")
    carried = {step for step in graph.regions.get(loop, ()) if step.op in CARRIED}
    _require(carried.issubset(_carries(node)), "its body uses a carry that it does not have")
