"""The graph that tracing makes and the consumers read, and the functions that build its nodes."""

import functools
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.typing import Array
from gpude._jit.errors import TraceError as TraceError  # Released pickles look for it here.
from gpude._jit.limits import count_operations, counted, require_memory
from gpude._jit.nodes import (
    Apply,
    Constant,
    Gather,
    Input,
    Loop,
    Node,
    Ode,
    Op,
    PerRunInput,
    Shape,
    content_of,
)
from gpude._jit.operations import COMPARISONS, OPERATIONS
from gpude._jit.released_spelling import structure_of

# The largest graph. Its C++ has a statement or more for each operation.
MAX_OPERATIONS = 20_000
# The bytes for each element that working out a gather takes, from one plain source and otherwise.
_BYTES_FROM_ONE, _BYTES_FROM_MANY = 24, 64
# An operation on an array, or a function such as exp, compiles as slowly as so many brief ones.
_SLOW_TO_COMPILE = 5
_BRIEF = {*COMPARISONS, "add", "subtract", "multiply", "negative", "absolute", "where", "maximum"}
_FEW_SOURCES = 256  # Going through more than this one by one would take quadratic time.


_APPLY = {name: Apply(name) for name in OPERATIONS}  # Details are immutable, so nodes share them.


def constant(value: ArrayLike) -> Node:
    array = np.array(value, np.float64, order="C")  # A copy: the caller may change theirs.
    return Node(Constant(counted(array)), (), array.shape)


def apply(name: str, *args: Node) -> Node:
    """Applies a primitive to the arguments, at once if all of them are constants."""
    shape, known = args[0].shape, []
    for arg in args:
        if type(arg.detail) is Constant:
            known.append(arg.detail.value)
        if arg.shape and arg.shape != shape:
            shape = np.broadcast_shapes(shape, arg.shape) if shape else arg.shape
    if known and len(known) == len(args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[name].numpy(*known))
    count_operations(_SLOW_TO_COMPILE if shape or name not in _BRIEF else 1)
    return constant(np.empty(shape)) if 0 in shape else Node(_APPLY[name], args, shape)


def require_gather(size: int) -> None:
    """Refuses a gather from several sources, of this many elements, before its places are made."""
    require_memory(size * _BYTES_FROM_MANY)


def gather(sources: Sequence[Node], places: Array) -> Node:
    """Returns the elements at `places` of the sources, flattened and laid end to end.

    Every change of shape is a gather, and a gather of gathers is made one.
    """
    require_memory(np.size(places) * _BYTES_FROM_ONE)
    first, places = sources[0], counted(np.array(places, np.int64))
    # The short cut for x[i] or x[1:], which need little of the work below.
    if len(sources) == 1 and places.size:
        detail = first.detail
        if type(detail) is Constant:
            return constant(detail.value.take(places))
        if type(detail) is not Gather:
            if places.shape == first.shape and _counts_up(places):
                return first
            return Node(Gather(np.zeros(places.shape, np.int64), places), sources, places.shape)
        if len(first.args) == 1 or places.size == 1:
            source = first.args[detail.sources.item(places.item(0))]
            return gather([source], detail.places.take(places))
    if len(set(sources)) == len(sources) == places.size and _are_single_results(sources, places):
        return Node(Gather(places, np.zeros(places.shape, np.int64)), sources, places.shape)

    is_stack = len(sources) == places.size > _FEW_SOURCES and _counts_up(places)
    if is_stack and not any(source.shape for source in sources):
        sources, places = _regrouped(sources, places.shape)

    require_gather(places.size)
    ends = np.cumsum([source.size for source in sources])
    outer = np.searchsorted(ends, places, side="right").reshape(-1)
    flat = places.reshape(-1)
    which, leaves = np.empty_like(outer), dict[Node, int]()
    for number in np.unique(outer):
        source, here = sources[number], outer == number
        flat[here] -= ends[number] - source.size
        if isinstance(source.detail, Gather):
            inner = source.detail.sources.take(flat[here])
            flat[here] = source.detail.places.take(flat[here])
            used, inverse = np.unique(inner, return_inverse=True)
            slots = [leaves.setdefault(source.args[k], len(leaves)) for k in used]
            which[here] = np.take(slots, inverse)
        else:
            which[here] = leaves.setdefault(source, len(leaves))

    shape, args = np.shape(places), list(leaves)
    if all(leaf.op is Op.CONSTANT for leaf in args):
        values = np.empty(len(flat))
        for number, leaf in enumerate(args):
            values[which == number] = leaf.detail_as(Constant).value.take(flat[which == number])
        return constant(values.reshape(shape))
    if len(args) == 1 and args[0].shape == shape and _counts_up(flat):
        return args[0]
    count_operations(_SLOW_TO_COMPILE * len(args) if len(args) <= _SLOW_TO_COMPILE else len(args))
    return Node(Gather(counted(which).reshape(shape), flat.reshape(shape)), args, shape)


def _regrouped(numbers: Sequence[Node], shape: Shape) -> tuple[list[Node], Array]:
    """Turns a long list of single numbers into places in the few arrays that they come from."""
    known = [node.detail.value for node in numbers if type(node.detail) is Constant]
    firsts, size, known_places = {constant(known): 0}, len(known), iter(range(len(known)))
    places = []
    for node in numbers:
        if type(node.detail) is Constant:
            places.append(next(known_places))
            continue
        source, place = node, 0
        if type(node.detail) is Gather:
            source, place = node.args[node.detail.sources.item()], node.detail.places.item()
        if source not in firsts:
            firsts[source], size = size, size + source.size
        places.append(firsts[source] + place)
    return list(firsts), np.array(places, np.int64).reshape(shape)


def is_a_reshape(node: Node) -> bool:
    """Whether it has just the elements of its argument, in their order."""
    detail = node.detail
    is_whole = len(node.args) == 1 and node.args[0].size == node.size
    return is_whole and type(detail) is Gather and _counts_up(detail.places)


def _counts_up(places: Array) -> bool:
    return places.tobytes() == np.arange(places.size, dtype=np.int64).tobytes()


def _are_single_results(sources: Sequence[Node], places: Array) -> bool:
    """Whether each element is a whole source, as in np.array([a * b, c + d])."""
    is_single = all(node.size == 1 and node.op not in (Op.GATHER, Op.CONSTANT) for node in sources)
    return is_single and _counts_up(places)


class Graph:
    """The nodes that an output needs, each after its arguments, with repeats merged."""

    def __init__(self, output: Node) -> None:
        merged: dict[Node, Node] = {}
        by_content: dict[Hashable, Node] = {}
        stack = [output]
        while stack:
            node = stack[-1]
            if waiting := [arg for arg in node.args if arg not in merged]:
                stack.extend(reversed(waiting))
                continue
            if stack.pop() not in merged:
                args = tuple([merged[arg] for arg in node.args])
                content = (args, node.shape, content_of(node.detail))
                if content not in by_content:
                    is_intact = args == node.args
                    by_content[content] = node if is_intact else Node(node.detail, args, node.shape)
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
        """The graph without its constants, as checkpoints hold a digest of it."""
        return structure_of(self.nodes)

    @functools.cached_property
    def form(self) -> bytes:
        """Bytes that two graphs share only if they differ in nothing but their constants."""
        odes = (node.detail for node in self.nodes if type(node.detail) is Ode)
        return (
            self.structure
            + repr([(ode.is_odeint, ode.stops, ode.is_implicit) for ode in odes]).encode()
        )

    @functools.cached_property
    def per_run_inputs(self) -> list[Node]:
        """The inputs of per-run data, in the order in which they lie end to end."""
        found = (node for node in self.nodes if type(node.detail) is PerRunInput)
        return sorted(found, key=lambda node: node.detail_as(PerRunInput).number)

    @property
    def constants(self) -> list[Node]:
        return [node for node in self.nodes if type(node.detail) is Constant]

    @property
    def constant_values(self) -> list[Array]:
        return [node.detail.value for node in self.nodes if type(node.detail) is Constant]

    @property
    def is_noisy(self) -> bool:
        """Whether it takes a normal draw beside x."""
        return any(type(n.detail) is Input and n.detail.name == "noise" for n in self.nodes)


def rebuilt(graph: Graph, made: dict[Node, Node]) -> Node:
    """Builds a graph anew around the nodes in `made`, without choices between equal values."""
    for node in graph.nodes:
        if node not in made:
            args = tuple(made[arg] for arg in node.args)
            if node.detail == Apply("where") and args[1] is args[2] and args[1].shape == node.shape:
                made[node] = args[1]
            elif args == node.args:
                made[node] = node
            elif isinstance(node.detail, Apply):  # It is folded if its arguments are now constants.
                made[node] = apply(node.detail.name, *args)
            else:
                made[node] = Node(node.detail, args, node.shape)
    return made[graph.output]
