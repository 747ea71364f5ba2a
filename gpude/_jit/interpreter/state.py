"""State that lasts from one call of the function to the next, or from one round of a loop's body.

A trace shows one call, and a kernel repeats that for ever. So a call that leaves something changed
is traced again, with unknown values in the place of those that it left. If its result then holds
one of them, it depends on earlier calls, and is refused.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from gpude._jit.errors import SourceLine, TraceError, depending_on, located
from gpude._jit.graph import Graph, constant, rebuilt
from gpude._jit.interpreter.forgetting import Forgetter, differ, origins
from gpude._jit.interpreter.locations import (
    MISSING,
    Contents,
    Key,
    Location,
    Stateful,
)
from gpude._jit.interpreter.reach import Reach
from gpude._jit.nodes import Input, Node
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import MOMENTS, Storage, Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_Result = TypeVar("_Result")
_OF_CALLS = depending_on("what earlier calls of the function have left here")
_OF_ROUNDS = depending_on("what earlier rounds of a scan, a slope or an integrand have left here")
_EQUALITIES = np.array_equal, operator.eq, operator.ne
_MOST_REPEATS = 8  # Each finds what the last one's unknown values can change, such as a weight.


class LaterCalls(NamedTuple):
    """Their values, each with a line that had changed something; and the lines that count on."""

    values: list[tuple[Node, SourceLine | None]]
    counters: list[SourceLine | None]


def later_calls(session: "Interpreter", call: Callable[[], Traced]) -> LaterCalls:
    """Follows up a first call, whose changes are in the heap, until a call changes nothing new."""
    heap, before = session.heap, Contents()
    values: list[tuple[Node, SourceLine | None]] = []
    changed, drifting = heap.changes(before, session.start), list[Key]()
    forgetter = Forgetter(session, _OF_CALLS)
    for repeat in range(_MOST_REPEATS):
        # What only the first call changes, by filling a cache, is as good as fixed data.
        is_news = forgetter.forget(changed, before, is_drifting=repeat > 0)
        if not (is_news or (session.outside.written and not repeat)):
            return LaterCalls(values, [heap.lines[key] for key in drifting])
        line = heap.lines[forgetter.latest] if changed else None
        existing, before, session.start = set(heap.locations), heap.snapshot(), next(MOMENTS)
        try:
            values.append((require_known(session, call().node), line))
        except TraceError as error:
            if line and "earlier calls" not in str(error):
                error.args = (f"{error} It arises in later calls, from the change at {line}\n",)
            raise
        changed = [
            key
            for key in heap.changes(before, session.start)
            if key in existing or heap.birth_of(heap.locations[key].owner) >= 0 or repeat
        ]
        drifting = [
            key
            for key in changed
            if key in existing
            and _drifts(session, heap.locations[key], before.get(key, heap.initial[key]))
        ]
    raise located(TraceError(_OF_CALLS), heap.lines[forgetter.latest])


def with_both_changes(old: Any, first: Any, second: Any) -> Any:
    """Combines what two paths have left in one container, which held `old`."""
    if first is old:
        return second
    if type(old) is type(first) is type(second) is dict:
        return first | {key: new for key, new in second.items() if new is not old.get(key, MISSING)}
    if type(old) is type(first) is type(second) is tuple:
        if len(old) == len(first) == len(second):
            return tuple(a if b is was else b for was, a, b in zip(old, first, second))
        return max(second, first, key=lambda items: len(items) != len(old))
    return second


def steady_round(session: "Interpreter", body: Callable[[], _Result]) -> _Result:
    """Traces a loop's body so that the result holds for every round, or holds an unknown value."""
    heap, forgetter = session.heap, Forgetter(session, _OF_ROUNDS)
    for _ in range(_MOST_REPEATS):
        before, moment = heap.snapshot(), next(MOMENTS)
        result = body()
        if not forgetter.forget(heap.changes(before, moment), before, is_drifting=True):
            return result
    raise located(TraceError(_OF_ROUNDS), heap.lines[forgetter.latest])


def without_last_point(session: "Interpreter", function: Any, args: list[Any]) -> list[Any]:
    """Makes a test of whether x is an earlier call's point fail, so that a cache of it misses."""
    if not (any(function is test for test in _EQUALITIES) and len(args) == 2):
        return args
    if not all(isinstance(arg, Traced) for arg in args):
        return args
    for point, other in (args, args[::-1]):
        if point.node.detail == Input("x") and other.node in session.unknowns:
            return [np.zeros(point.shape), np.ones(point.shape)]
    return args


def require_known(session: "Interpreter", node: Node) -> Node:
    """Refuses a value that depends on an unknown one. Returns it without the branches on those."""
    if not session.unknowns:
        return node
    graph = Graph(node)
    while not session.unknowns.keys().isdisjoint(graph.nodes):
        simpler = Graph(rebuilt(graph, {}))
        if len(simpler.nodes) == len(graph.nodes):
            unknown = next(session.unknowns[n] for n in graph.nodes if n in session.unknowns)
            raise located(TraceError(unknown.message), unknown.line)
        graph = simpler
        node = graph.output
    return node


def with_first_values(session: "Interpreter", node: Node) -> Node:
    """Returns a node in which each unknown value is what it was while the function was traced."""
    if not session.unknowns or session.unknowns.keys().isdisjoint((graph := Graph(node)).nodes):
        return node
    firsts = {n: session.unknowns[n].first for n in graph.nodes if n in session.unknowns}
    made = {node: constant(first) for node, first in firsts.items() if first is not None}
    return require_known(session, rebuilt(graph, made))


def _drifts(session: "Interpreter", location: Location, old: Any) -> bool:
    """Whether a call's change builds on what it found, and is no mere note of its own values."""
    new = location.read()
    if isinstance(location.owner, Storage):
        # The elements that the call left alone are still the unknown ones that it found.
        is_written = (origins(new[0]) != origins(old[0])).any(axis=0)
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
        elif differ(a, b):
            return True
    return False


def _holds_unknown(session: "Interpreter", values: list[Symbolic] | list[Traced]) -> bool:
    if any(isinstance(value, Opaque) for value in values):
        return True
    nodes = (Graph(value.node).nodes for value in values if isinstance(value, Traced))
    return any(not session.unknowns.keys().isdisjoint(found) for found in nodes)
