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

from gpude._base.public import public
from gpude._base.typing import Array
from gpude._jit.operations import OPERATIONS

Shape = tuple[int, ...]

MAX_OPERATIONS = 20_000


_RAISED = ContextVar[list["TraceError"]]("raised")


@public
class TraceError(TypeError):
    """A `gpude.jit` function does something that cannot be compiled."""

    is_located = False  # Whether the message begins with the user's line.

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


_NO_LOOPS = frozenset[Loop]()
CARRIED, LOOPING = ("carry", "counter"), ("loop", "ode")
# The bits of `Node.varies`. A value with none is the same for all points of a batch.
WITH_INPUT, WITH_STATE, WITH_RUN = 1, 2, 4


class Node:
    """One operation.

    op        args                          detail
    input     none                          "x", "noise", or a number for a run's own data
    constant  none                          the array
    apply     broadcast together            a name in operations.OPERATIONS
    reduce    one                           (name, axes)
    dot       two; summed over axis 0       none
    scan      one                           (name, axis)
    gather    its sources                   (which source, flat place in it), for each element
    take      a source, and rows of it      none; a row outside the source is the nearest one
    sort      one                           none; along the last axis, with NaN last
    carry     none                          (Loop, slot)
    counter   none                          (Loop, slot); a carry that all points have alike
    loop      starts, carries, successors   Loop; the last carry says who has finished
    outcome   a loop                        slot
    history   a loop                        slot; its value after each round
    ode       see recording/loop.py         Loop, which stands for the calls of the slope
    """

    __slots__ = ("args", "detail", "loops", "op", "shape", "size", "varies")

    def __init__(self, op: str, args: Sequence["Node"], shape: Shape, detail: Any = None) -> None:
        self.op, self.args, self.shape, self.detail = op, tuple(args), shape, detail
        self.size = math.prod(shape)
        # The loops from whose iterations this value differs.
        self.loops = _NO_LOOPS
        self.varies = 0
        for arg in args:
            self.varies |= arg.varies
            if arg.loops:
                self.loops |= arg.loops
        if op in CARRIED:
            self.loops = frozenset([detail[0]])
            self.varies = WITH_STATE if op == "carry" else 0
        elif op in LOOPING:
            self.loops -= {detail}
        elif op == "input":
            self.varies = WITH_RUN if isinstance(detail, int) else WITH_INPUT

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
    shape, is_known = args[0].shape, True
    for arg in args:
        is_known = is_known and arg.op == "constant"
        if arg.shape and arg.shape != shape:
            shape = np.broadcast_shapes(shape, arg.shape) if shape else arg.shape
    if is_known:
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[name].numpy(*(arg.detail for arg in args)))
    return constant(np.empty(shape)) if 0 in shape else Node("apply", args, shape, name)


def gather(sources: Sequence[Node], places: Array) -> Node:
    """The elements at `places` of the sources, flattened and laid end to end.

    Every change of shape is a gather, and a gather of gathers is made one.
    """
    first, places = sources[0], np.array(places, np.int64)
    if (
        len(sources) == 1 and places.size
    ):  # As in x[i] or x[1:], which need little of the work below.
        if first.op == "constant":
            return constant(first.detail.take(places))
        if first.op != "gather":
            if places.shape == first.shape and _counts_up(places):
                return first
            return Node("gather", sources, places.shape, (np.zeros(places.shape, np.int64), places))
        if len(first.args) == 1 or places.size == 1:
            which, flat = first.detail
            return gather([first.args[which.item(places.item(0))]], flat.take(places))
    if len(set(sources)) == len(sources) == places.size and _are_single_results(sources, places):
        return Node("gather", sources, places.shape, (places, np.zeros(places.shape, np.int64)))

    ends = np.cumsum([source.size for source in sources])
    outer = np.searchsorted(ends, places, side="right").reshape(-1)
    flat = places.reshape(-1)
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
    if len(args) == 1 and args[0].shape == shape and _counts_up(flat):
        return args[0]
    return Node("gather", args, shape, (which.reshape(shape), flat.reshape(shape)))


def _counts_up(places: Array) -> bool:
    return places.tobytes() == np.arange(places.size, dtype=np.int64).tobytes()


def _are_single_results(sources: Sequence[Node], places: Array) -> bool:
    """As in np.array([a * b, c + d]), where each element is a source of its own."""
    is_single = all(node.size == 1 and node.op not in ("gather", "constant") for node in sources)
    return is_single and _counts_up(places)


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
                args = tuple([merged[arg] for arg in node.args])
                content = (node.op, args, node.shape, hashable(node.detail))
                if content not in by_content:
                    is_intact = args == node.args
                    by_content[content] = (
                        node if is_intact else Node(node.op, args, node.shape, node.detail)
                    )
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
            detail = node.detail[1] if node.op in CARRIED + LOOPING else node.detail
            detail = None if node.op == "constant" else hashable(detail)
            parts.append(repr((node.op, [numbers[arg] for arg in node.args], node.shape)).encode())
            parts.append(detail if isinstance(detail, bytes) else repr(detail).encode())
        return b"".join(parts)

    @functools.cached_property
    def per_run_inputs(self) -> list[Node]:
        """In the order in which they lie, end to end, in a run's own data."""
        found = (node for node in self.nodes if node.op == "input" and node.varies == WITH_RUN)
        return sorted(found, key=lambda node: node.detail)

    @property
    def constants(self) -> list[Node]:
        return [node for node in self.nodes if node.op == "constant"]

    @property
    def constant_values(self) -> list[Array]:
        return [node.detail for node in self.constants]

    @property
    def is_noisy(self) -> bool:
        """Whether it takes a normal draw beside x."""
        return any(node.op == "input" and node.detail == "noise" for node in self.nodes)


def hashable(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return detail.tobytes()
    if isinstance(detail, tuple) and isinstance(detail[0], np.ndarray):
        return b"".join(part.tobytes() for part in detail)
    return detail
