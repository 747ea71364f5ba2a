"""State that lasts from one call of the function to the next, or from one round of a loop's body.

A trace shows one call, and a kernel repeats that for ever. So a call that leaves something changed
is traced again, with unknown values in the place of those that it left. If its result then holds
one of them, it depends on earlier calls, and is refused.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import SourceLine, TraceError, located
from gpude._jit.graph import Graph, constant
from gpude._jit.interpreter.locations import (
    MISSING,
    UNDECIDED,
    Contents,
    Key,
    Location,
    Stateful,
)
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.reach import Reach
from gpude._jit.nodes import Apply, Constant, Gather, Node
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic
from gpude._jit.recording.traced import MOMENTS, Storage, Traced, lift

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_Result = TypeVar("_Result")
_OF_CALLS = "what earlier calls of the function have left here"
_OF_ROUNDS = "what earlier rounds of a scan, or earlier calls of a slope or an integrand, left here"


def require_steady_calls(
    session: "Interpreter", call: Callable[[], Traced]
) -> list[SourceLine | None]:
    """Follows up a first call, whose changes are in the heap, with two more if need be.

    Returns the lines that change something anew in every call, as a counter's does.
    """
    heap, before = session.heap, Contents()
    changed, drifting = heap.changes(before, session.start), list[Key]()
    # A number that only the first call changes, by filling a cache, is as good as fixed data.
    for forgets_numbers in (False, True):
        if not changed:
            break
        _Forgetter(session, _OF_CALLS, forgets_numbers).forget(changed, before)
        existing, before, session.start = set(heap.locations), heap.snapshot(), next(MOMENTS)
        try:
            value = call()
        except TraceError as error:
            first_change = heap.lines[changed[0]]
            error.args = (f"{error} It arises in later calls, from the change at {first_change}\n",)
            raise
        require_known(session, value.node)
        changed = [
            key
            for key in heap.changes(before, session.start)
            if key in existing or heap.birth_of(heap.locations[key].owner) >= 0
            if _drifts(session, heap.locations[key], before.get(key, heap.initial[key]))
        ]
        drifting += changed
    return [heap.lines[key] for key in drifting]


def steady_round(session: "Interpreter", body: Callable[[], _Result]) -> _Result:
    """Traces a loop's body so that the result holds for every round, or holds an unknown value."""
    heap, forgetter = session.heap, _Forgetter(session, _OF_ROUNDS, forgets_numbers=True)
    before, moment = heap.snapshot(), next(MOMENTS)
    result = body()
    if changed := heap.changes(before, moment):
        forgetter.forget(changed, before)
        again, moment = heap.snapshot(), next(MOMENTS)
        result = body()
        forgetter.forget(heap.changes(again, moment), again, refuses_others=True)
        forgetter.forget(changed, before)
    return result


def require_known(session: "Interpreter", node: Node) -> Node:
    """Refuses a value that depends on an unknown one. Returns it without the branches on those."""
    if not session.unknowns:
        return node
    graph = Graph(node)
    while not session.unknowns.keys().isdisjoint(graph.nodes):
        simpler = Graph(_rebuilt(graph, {}))
        if len(simpler.nodes) == len(graph.nodes):
            unknown = next(session.unknowns[n] for n in graph.nodes if n in session.unknowns)
            refusal = TraceError(
                f"The function's value depends on {unknown.what}. A kernel computes from x and "
                "from fixed data alone, so randomness or a changing state would be frozen into it. "
                "Pass such a value as an argument, or carry it in the state of gpude.scan."
            )
            raise located(refusal, unknown.line)
        graph = simpler
        node = graph.output
    return node


def with_first_values(session: "Interpreter", node: Node) -> Node:
    """Returns a node in which each unknown value is what it was while the function was traced."""
    if not session.unknowns or session.unknowns.keys().isdisjoint((graph := Graph(node)).nodes):
        return node
    used = session.unknowns.keys() & graph.nodes
    return _rebuilt(graph, {node: constant(session.unknowns[node].first) for node in used})


def _rebuilt(graph: Graph, made: dict[Node, Node]) -> Node:
    """Builds a graph anew around the nodes in `made`, without choices between equal values."""
    for node in graph.nodes:
        if node not in made:
            args = tuple(made[arg] for arg in node.args)
            if node.detail == Apply("where") and args[1] is args[2] and args[1].shape == node.shape:
                made[node] = args[1]
            else:
                made[node] = node if args == node.args else Node(node.detail, args, node.shape)
    return made[graph.output]


def _drifts(session: "Interpreter", location: Location, old: Any) -> bool:
    """Whether a call's change builds on what it found, and is no mere note of its own values."""
    new = location.read()
    if isinstance(location.owner, Storage):
        # The elements that the call left alone are still the unknown ones that it found.
        is_written = (_origins(new[0]) != _origins(old[0])).any(axis=0)
        return _holds_unknown(session, [Traced(new[0])[is_written]])
    if isinstance(location.owner, np.ndarray | Stateful):
        return True
    pairs = [(old, new)]
    if location.has_items:
        if len(new) != len(old) or isinstance(new, frozenset):
            return True
        is_dict = isinstance(new, dict)
        pairs = [(old.get(k, MISSING), new[k]) for k in new] if is_dict else list(zip(old, new))
    for a, b in (pair for pair in pairs if pair[0] is not pair[1]):
        if reached := Reach([b]).traced:
            if _holds_unknown(session, reached):
                return True
        elif _differ(a, b):
            return True
    return False


def _holds_unknown(session: "Interpreter", values: list[Symbolic] | list[Traced]) -> bool:
    nodes = (Graph(value.node).nodes for value in values if isinstance(value, Traced))
    return any(not session.unknowns.keys().isdisjoint(found) for found in nodes)


def _differ(a: Any, b: Any) -> bool:
    """Whether two plain values differ. Objects that are built anew in each call may be alike."""
    if isinstance(a, Symbolic) or isinstance(b, Symbolic):
        return False
    if is_numeric(a) and is_numeric(b):
        return not np.array_equal(a, b, equal_nan=isinstance(b, float | np.ndarray))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) != len(b) or any(map(_differ, a, b))
    if isinstance(a, str) and isinstance(b, str):
        return a != b and TEXT_MARK not in b
    return False


class _Forgetter:
    """Puts unknown values in the place of those that a call or a round has changed."""

    def __init__(self, session: "Interpreter", what: str, forgets_numbers: bool) -> None:
        self._session, self._what, self._forgets_numbers = session, what, forgets_numbers
        self._line: SourceLine | None = None
        self._refuses_others = False

    def forget(self, keys: list[Key], before: Contents, refuses_others: bool = False) -> None:
        """`refuses_others` is for changes that no unknown number can stand for, as of a text."""
        heap, self._refuses_others = self._session.heap, refuses_others
        for key in keys:
            location, self._line = heap.locations[key], heap.lines[key]
            old: Any = before.get(key, heap.initial[key])
            owner, new = location.owner, location.read()
            if isinstance(owner, Storage):
                heap.write(location, (self._partly_unknown(old[0], new[0]),))
            elif isinstance(owner, Stateful):
                if self._forgets_numbers:
                    heap.write(location, UNDECIDED)
            elif location.name is None and isinstance(owner, np.ndarray):
                if self._forgets_numbers and owner.dtype.kind in "biuf" and owner.ndim:
                    heap.shadow(owner)[...] = np.where(old == new, new, self._unknown(new))
            elif location.has_items:
                self._forget_items(location, old, new)
            else:
                heap.write(location, self._value(old, new))

    def _forget_items(self, location: Location, old: Any, new: Any) -> None:
        heap = self._session.heap
        if len(new) != len(old) and self._forgets_numbers:
            heap.growing[id(location.owner)] = self._unknown(len(new))
        if isinstance(new, dict):
            new = {key: self._value(old.get(key, MISSING), item) for key, item in new.items()}
        elif isinstance(new, tuple) and (len(new) == len(old) or not self._forgets_numbers):
            new = tuple(map(self._value, (*old, *[MISSING] * len(new)), new))
        elif isinstance(new, tuple):
            # In a list that grows, any place from the end will hold another call's item.
            earlier = self._value(0, new[-1], is_changed=True) if new else None
            new = (*new[:1], *[earlier] * (len(new) - 1)) if old else (earlier,) * len(new)
        heap.write(location, new)

    def _value(self, old: Any, new: Any, is_changed: bool = False) -> Any:
        if old is new and not is_changed:
            return new
        if isinstance(new, Traced | Complex):
            return self._unknown(new)
        if is_numeric(new):
            is_changed |= is_numeric(old) and (isinstance(old, Symbolic) or _differ(old, new))
            return self._unknown(new) if is_changed and self._forgets_numbers else new
        if type(new) in (list, tuple) or hasattr(new, "_make"):
            is_alike = type(old) is type(new) and len(old) == len(new)
            olds = old if is_alike else [MISSING] * len(new)
            items = [self._value(a, b, is_changed) for a, b in zip(olds, new)]
            is_same = all(a is b for a, b in zip(items, new))
            return new if is_same else getattr(new, "_make", type(new))(items)
        if type(new) is dict:
            known = old if type(old) is dict else {}
            found = {k: self._value(known.get(k, MISSING), v, is_changed) for k, v in new.items()}
            return new if all(found[key] is item for key, item in new.items()) else found
        if self._refuses_others and _differ(old, new):
            refusal = TraceError(
                "This changes anew in every round of a scan, or in every call of a slope or an "
                "integrand, and is no number. Carry it in the state of gpude.scan, as a number."
            )
            raise located(refusal, self._line)
        return new

    def _unknown(self, like: Any) -> Any:
        return self._session.unknown(like, self._what, self._line)

    def _partly_unknown(self, old: Node, new: Node) -> Node:
        is_kept, waiting, seen = np.ones(new.shape, np.bool_), [new], set[Node]()
        origins = _origins(old)
        while waiting:
            if (node := waiting.pop()) in seen or node is old:
                continue
            seen.add(node)
            if node.detail == Apply("where") and all(a.shape == new.shape for a in node.args[1:]):
                waiting += node.args[1:]
            else:
                is_kept &= (_origins(node) == origins).all(axis=0)
        unknown = lift(self._unknown(np.zeros(new.shape)))
        if not is_kept.any():
            return unknown.node
        unknown[is_kept] = Traced(old)[is_kept]
        return unknown.node


def _origins(node: Node) -> Array:
    """Returns for each element the id of the node that computes it, and its place or its bits."""
    if isinstance(node.detail, Constant):
        return np.stack([np.zeros(node.shape, np.int64), node.detail.value.view(np.int64)])
    if not isinstance(node.detail, Gather):
        return np.stack([np.full(node.shape, id(node)), np.arange(node.size).reshape(node.shape)])
    found = np.empty((2, *node.shape), np.int64)
    for number, source in enumerate(node.args):
        here = node.detail.sources == number
        found[:, here] = _origins(source).reshape(2, -1)[:, node.detail.places[here]]
    return found
