"""Turns the rest of a long Python loop into a loop of the kernel, so that its body is traced once.

Only loops that would be slow or impossible to write out are tried: those that branch on x, and
those that would pass the limit of operations. A kernel's loop carries local numbers and arrays. If
the body changes anything else, the attempt is undone and the loop is written out after all.
"""

from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import MAX_OPERATIONS, Graph
from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.iteration import TrackedIterator, item_at
from gpude._jit.interpreter.locations import UNDECIDED, Contents, Location
from gpude._jit.interpreter.paths import ALWAYS, Cursor, ExecutionPath, is_numeric
from gpude._jit.limits import require_time
from gpude._jit.recording.loop import repeat
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import MOMENTS, Storage, Traced, choose, lift, take

_ROUNDS_WATCHED = 2  # The first round often starts from plain numbers, and so tells little.
_FEWEST_ROUNDS = 48  # A shorter loop is cheap enough to write out.


class _Unsuited(Exception):
    """The loop does something that a loop of the kernel cannot."""


def try_to_roll(frame: Frame, path: ExecutionPath) -> None:
    """Tries to roll a loop at the head of a round. On success the cursor is at the loop's end."""
    cursor, head = path.stack[-1], frame.place
    if cursor.place < _ROUNDS_WATCHED:
        frame.watched[head] = frame.interpreter.branches, dict(path.variables)
    if cursor.place != _ROUNDS_WATCHED or head not in frame.decoded.loop_ends:
        return
    sources = cursor.items.sources() if isinstance(cursor.items, TrackedIterator) else []
    if sources is None:
        return
    count = min(source.left for source in sources) if sources else _left(cursor)
    if count < _FEWEST_ROUNDS or frame.yielded or frame.interpreter.catching:
        return
    body = frame.decoded.instructions[head : frame.decoded.instructions[head].argument]
    assigned = {step.argument for step in body if step.name == "STORE_FAST"}
    names = sorted(assigned & frame.decoded.live[head] & path.variables.keys())
    branches, before = frame.watched[head]
    if any(step.name == "YIELD_VALUE" for step in body):
        return
    if frame.interpreter.branches == branches:
        now, earlier = (_traced(variables, names) for variables in (path.variables, before))
        # Counting whole graphs would take quadratic time in an inner loop.
        if _has_added_few(now, earlier, MAX_OPERATIONS // count - len(now)):
            return
        if (_operations(now) - _operations(earlier)) * count < MAX_OPERATIONS:
            return
    if (lasts := _attempted(frame, path, names, count)) is None:
        return
    *values, has_returned, returned = lasts
    path.variables.update(zip(names, values))
    path.stack[-1] = Cursor((), _ROUNDS_WATCHED + 1)
    for source in sources:
        is_spent = source.left == count and has_returned is None
        source.advance(source.state + count if is_spent else UNDECIDED)
    if has_returned is not None:
        frame.end(frame.fork(path, has_returned), returned)


def _left(cursor: Cursor) -> int:
    return 0 if isinstance(cursor.items, TrackedIterator) else len(cursor.items) - cursor.place


def _traced(variables: dict[str, Any], names: list[str]) -> list[Traced]:
    return [value for name in names if isinstance(value := variables.get(name), Traced)]


def _has_added_few(now: list[Traced], earlier: list[Traced], few: int) -> bool:
    """Whether the values are computed from the earlier ones with fewer operations than that."""
    seen, waiting = {value.node for value in earlier}, [value.node for value in now]
    most = len(seen) + few
    while waiting and len(seen) < most:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += node.args
    return len(seen) < most


def _operations(values: list[Traced]) -> int:
    flat = [value.reshape(-1) for value in values]
    return len(Graph(lift(np.concatenate(flat)).node).nodes) if flat else 0


def _attempted(frame: Frame, path: ExecutionPath, names: list[str], count: int) -> list[Any] | None:
    """Rolls the loop, or returns None and leaves all as it was."""
    session, head = frame.interpreter, frame.place
    saved = frame.waiting, frame.ended, frame.barrier, frame.at_barrier
    heap, branches = frame.heap.snapshot(), session.branches
    try:
        with frame.heap.tentatively() as has_outdated:
            lasts = _Roller(frame, path, names, _remaining(frame, path.stack[-1], count)).rolled()
            if has_outdated():
                raise _Unsuited
            return lasts
    except (_Unsuited, TraceError):
        frame.pending.clear()
        require_time()
        return None
    finally:
        frame.waiting, frame.ended, frame.barrier, frame.at_barrier = saved
        frame.path, frame.place, session.branches = path, head, branches
        frame.heap.install(heap)
        frame.go_on()


def _remaining(frame: Frame, cursor: Cursor, count: int) -> Any:
    items = cursor.items
    if isinstance(items, TrackedIterator):
        return [items.peek(offset) for offset in range(count)]
    if isinstance(items, range | np.ndarray | Traced):
        return frame.heap.visible(items)[cursor.place :]
    return [item_at(frame.heap, items, cursor.place + offset) for offset in range(count)]


class _Roller:
    """Traces the remaining rounds of a loop as one loop of the kernel."""

    def __init__(self, frame: Frame, path: ExecutionPath, names: list[str], items: Any) -> None:
        self._frame, self._path, self._names, self._items = frame, path, names, items
        self._head, self._heap = frame.place, frame.heap.snapshot()
        self._may_return = False
        self._after: list[Any] = []

    def rolled(self) -> list[Any]:
        """Returns the variables after it; whether it returned, or None if it cannot; the value."""
        heap = self._frame.heap
        start = [heap.visible(self._path.variables[name]) for name in self._names]
        if not all(map(is_numeric, start)):
            raise _Unsuited
        lasts: list[Any] = repeat(self._round, [*start, np.False_, 0], len(self._items))[0]
        for last, *origins in zip(lasts, start, self._after):
            heap.link(last, *origins)  # It may be the very array that it was, or another's.
        return lasts if self._may_return else [*lasts[:-2], None, None]

    def _round(self, k: Traced, *state: Traced) -> Any:
        frame, (*values, has_returned, returned) = self._frame, state
        inner = self._path.fork(ALWAYS, None)
        inner.variables.update(zip(self._names, values))
        inner.stack.append(self._item_at(self._items, k))
        inner.place, moment = self._head + 1, next(MOMENTS)
        for value, name in zip(values, self._names):
            frame.heap.link(value, self._path.variables[name])
        going_on, ends = self._run(inner, np.logical_not(has_returned))
        for other in (going_on, *ends):
            self._require_unchanged(other.heap or {}, moment)
        frame.heap.install(going_on.heap or {})
        live = frame.decoded.live[self._head]
        if not (going_on.variables.keys() & live) <= self._path.variables.keys():
            raise _Unsuited  # A variable that is first set in a later round is not carried.
        self._after = [frame.heap.visible(going_on.variables.get(name)) for name in self._names]
        if not all(map(is_numeric, self._after)):
            raise _Unsuited
        if any(np.shape(a) != np.shape(b) for a, b in zip(self._after, values) if np.ndim(b)):
            raise _Unsuited
        after = [lift(value).__copy__() for value in self._after]
        for end in ends:
            if not is_numeric(end.stack[0]) or np.ndim(end.stack[0]):
                raise _Unsuited
            self._may_return = True
            returned = choose(has_returned, returned, end.stack[0])
            has_returned = np.logical_or(has_returned, end.condition.since(ALWAYS))
        frame.heap.install(self._heap)
        return [*after, has_returned, returned], []

    def _run(self, inner: ExecutionPath, is_on: Any) -> tuple[ExecutionPath, list[ExecutionPath]]:
        """Runs the body. Returns the path that goes on, and a list with any one that returns."""
        frame, head = self._frame, self._head
        frame.waiting, frame.ended, frame.at_barrier = {}, [], []
        frame.barrier = head, frame.decoded.instructions[head].argument
        with frame.interpreter.assuming(is_on):
            frame.path = inner
            frame.run()
            ends, raised = frame.outcomes()
            for failure in raised:
                if isinstance(failure.stack[0], NameError):
                    raise _Unsuited  # An earlier round may have set the variable.
                frame.interpreter.fail(failure.condition.since(ALWAYS), failure.stack[0], frame)
        frame.path = self._path
        if frame.yielded or any(other.place != head for other in frame.at_barrier):
            frame.yielded.clear()
            raise _Unsuited
        going_on = frame.merged(frame.at_barrier, frame.decoded.live[head])
        if len(going_on) != 1 or len(ends := frame.merged(ends)) > 1:
            raise _Unsuited
        return going_on[0], ends

    def _require_unchanged(self, after: Contents, moment: int) -> None:
        """Allows changes only to what the round itself has made, and so no later round sees."""
        heap = self._frame.heap
        for key in heap.differences(self._heap, after):
            if key in self._heap or not _is_scratch(heap.locations[key], heap.initial[key]):
                raise _Unsuited
            if heap.birth_of(heap.locations[key].owner) < moment:
                raise _Unsuited

    def _item_at(self, items: Any, k: Traced) -> Any:
        first = items[0]
        if isinstance(items, range):
            return first + k * items.step
        if isinstance(first, tuple):
            if any(type(item) is not tuple or len(item) != len(first) for item in items):
                raise _Unsuited
            return tuple(self._item_at(column, k) for column in zip(*items))
        is_listed = isinstance(items, list | tuple)
        if is_listed:
            kinds = {
                (type(v), np.shape(v), getattr(v, "dtype", None)) for v in items if is_numeric(v)
            }
            if len(kinds) != 1 or not all(map(is_numeric, items)) or _varies(items):
                raise _Unsuited
        item = take(items, k)
        item = item.retyped(item.kind, lift(first).python)
        if item.shape:  # It is a copy, where the function has a view.
            self._frame.heap.link(item, *(items if is_listed else [items]))
        return item


def _varies(items: Any) -> bool:
    return holds_traced(items[0]) and not all(lift(item).is_known for item in items)


def _is_scratch(location: Location, initial: Any) -> bool:
    """Whether a written array started from the round's own values. Any other is better known."""
    return not isinstance(location.owner, Storage) or bool(initial[0].loops)
