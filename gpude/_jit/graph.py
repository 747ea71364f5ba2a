"""The graph of array operations that tracing makes, and that both consumers read.

Every value is real. A truth value is 0 or 1.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.operations import OPERATIONS

Shape = tuple[int, ...]

MAX_OPERATIONS = 20_000


_RAISED = ContextVar[list["TraceError"]]("raised")


class TraceError(TypeError):
    """A `gpude.jit` function does something that cannot be compiled."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        _RAISED.get([]).append(self)


@contextlib.contextmanager
def watching_errors() -> Iterator[list[TraceError]]:
    """Collects every TraceError of the block, even those that something catches."""
    token = _RAISED.set([])
    try:
        yield _RAISED.get()
    finally:
        _RAISED.reset(token)


class Loop(NamedTuple):
    """A bounded loop. Its number grows with its depth, so the innermost has the largest."""

    number: int
    limit: int


class Node:
    """One operation.

    op        args                          detail
    input     none                          "x" or "noise"
    constant  none                          the array
    apply     broadcast together            a name in operations.OPERATIONS
    reduce    one                           (name, axes)
    dot       two; summed over axis 0       none
    scan      one                           (name, axis)
    gather    its sources                   (which source, flat place in it), for each element
    carry     none                          (Loop, slot)
    loop      starts, carries, successors   Loop; the last carry says who has finished
    outcome   a loop                        slot
    """

    __slots__ = ("args", "detail", "loops", "op", "shape")

    def __init__(self, op: str, args: Sequence["Node"], shape: Shape, detail: Any = None) -> None:
        self.op, self.args, self.shape, self.detail = op, tuple(args), shape, detail
        # The loops from whose iterations this value differs.
        self.loops: frozenset[Loop] = frozenset().union(*(arg.loops for arg in args))
        if op == "carry":
            self.loops = frozenset([detail[0]])
        elif op == "loop":
            self.loops -= {detail}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def loop(self) -> Loop | None:
        """The innermost loop that has to compute this value anew."""
        return max(self.loops, default=None)

    def loop_parts(self) -> tuple[tuple["Node", ...], ...]:
        count = len(self.args) // 3
        return self.args[:count], self.args[count : 2 * count], self.args[2 * count :]


def constant(value: Any) -> Node:
    array = np.array(value, np.float64, order="C")  # A copy: the caller may change theirs.
    return Node("constant", (), array.shape, array)


def apply(name: str, *args: Node) -> Node:
    if all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[name].numpy(*(arg.detail for arg in args)))
    shapes = {arg.shape for arg in args}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return constant(np.empty(shape)) if 0 in shape else Node("apply", args, shape, name)


def gather(sources: Sequence[Node], places: Array) -> Node:
    """The elements at `places` of the sources, flattened and laid end to end.

    Every change of shape is a gather, and a gather of gathers is made one.
    """
    first = sources[0]
    if len(sources) == np.size(places) == 1 and first.op not in ("gather", "constant"):
        # One element, as in x[i]: what Python loops do most, and none of the work below applies.
        place = np.array(places, np.int64)
        if place.shape == first.shape:
            return first
        return Node("gather", sources, place.shape, (np.zeros_like(place), place))

    ends = np.cumsum([source.size for source in sources])
    outer = np.searchsorted(ends, places, side="right").reshape(-1)
    flat = np.array(places, np.int64).reshape(-1)
    which, leaves = np.empty_like(outer), dict[Node, int]()
    for number in np.unique(outer):
        source, here = sources[number], outer == number
        flat[here] -= ends[number] - source.size
        if source.op == "gather":
            inner, flat[here] = (part.take(flat[here]) for part in source.detail)
            used, inverse = np.unique(inner, return_inverse=True)
            slots = [leaves.setdefault(source.args[k], len(leaves)) for k in used]
            which[here] = np.take(slots, inverse)
        else:
            which[here] = leaves.setdefault(source, len(leaves))

    shape, args = np.shape(places), list(leaves)
    if all(leaf.op == "constant" for leaf in args):
        values = np.empty(len(flat))
        for number, leaf in enumerate(args):
            values[which == number] = leaf.detail.take(flat[which == number])
        return constant(values.reshape(shape))
    if len(args) == 1 and args[0].shape == shape and np.array_equal(flat, np.arange(len(flat))):
        return args[0]
    return Node("gather", args, shape, (which.reshape(shape), flat.reshape(shape)))


class Graph:
    """The nodes that an output needs, each after its arguments, with repeats merged."""

    def __init__(self, output: Node) -> None:
        merged: dict[Node, Node] = {}
        by_content: dict[Any, Node] = {}
        stack = [output]
        while stack:
            node = stack[-1]
            if waiting := [arg for arg in node.args if arg not in merged]:
                stack.extend(reversed(waiting))
                continue
            if stack.pop() not in merged:
                args = tuple(merged[arg] for arg in node.args)
                content = (node.op, args, node.shape, _hashable(node.detail))
                if content not in by_content:
                    by_content[content] = Node(node.op, args, node.shape, node.detail)
                merged[node] = by_content[content]
        # In this order pickle meets every argument before its user, and never recurses deeply.
        self.nodes = list(by_content.values())
        self.output = merged[output]

    @functools.cached_property
    def regions(self) -> dict[Loop | None, list[Node]]:
        """The nodes of each loop's body, and under None those outside all loops."""
        regions: dict[Loop | None, list[Node]] = {}
        for node in self.nodes:
            regions.setdefault(node.loop, []).append(node)
        return regions

    @functools.cached_property
    def structure(self) -> bytes:
        """Bytes that two graphs share only if they differ in nothing but their constants."""
        numbers = {node: number for number, node in enumerate(self.nodes)}
        parts = []
        for node in self.nodes:
            # A loop's number differs from one trace to the next.
            detail = node.detail[1] if node.op in ("carry", "loop") else node.detail
            detail = None if node.op == "constant" else _hashable(detail)
            parts.append(repr((node.op, [numbers[arg] for arg in node.args], node.shape)).encode())
            parts.append(detail if isinstance(detail, bytes) else repr(detail).encode())
        return b"".join(parts)

    @property
    def constants(self) -> list[Node]:
        return [node for node in self.nodes if node.op == "constant"]


def _hashable(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return detail.tobytes()
    if isinstance(detail, tuple) and isinstance(detail[0], np.ndarray):
        return b"".join(part.tobytes() for part in detail)
    return detail
