"""Turns the rest of a long Python loop into a loop of the kernel, so that its body is traced once.

Only loops that would be slow or impossible to write out are tried: those that branch on x, and
those that would pass the limit of operations. If the body does what a kernel's loop cannot, such
as appending to a list, the attempt is undone and the loop is written out after all.
"""

import copy
from typing import Any

import numpy as np

from gpude._jit.graph import MAX_OPERATIONS, Graph, TraceError
from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.heap import NOT_CREATED, Contents, Key
from gpude._jit.interpreter.iteration import Drawn
from gpude._jit.interpreter.paths import ALWAYS, Cursor, ExecutionPath, is_numeric
from gpude._jit.recording.loop import repeat
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Storage, Traced, choose, lift, take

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
    branches, before = frame.watched[head]
    items = _remaining(cursor)
    if len(items) < _FEWEST_ROUNDS or frame.yielded:
        return
    body = frame.decoded.instructions[head : frame.decoded.instructions[head].argument]
    assigned = {step.argument for step in body if step.name == "STORE_FAST"}
    names = sorted(assigned & frame.decoded.live[head] & path.variables.keys())
    if frame.interpreter.branches == branches:
        growth = _operations(path.variables, names) - _operations(before, names)
        if growth * len(items) < MAX_OPERATIONS:
            return

    saved = frame.waiting, frame.ended, frame.barrier, frame.at_barrier
    heap, branches = frame.heap.snapshot(), frame.interpreter.branches
    try:
        lasts = _rolled(frame, path, names, items)
    except (_Unsuited, TraceError):
        frame.pending.clear()
        return
    finally:
        frame.waiting, frame.ended, frame.barrier, frame.at_barrier = saved
        frame.path, frame.place, frame.interpreter.branches = path, head, branches
        frame.heap.install(heap)
        frame.go_on()
    *values, has_returned, returned = lasts
    path.variables.update(zip(names, values))
    path.stack[-1] = Cursor((), _ROUNDS_WATCHED + 1)
    if has_returned is not None:
        frame.end(frame.fork(path, has_returned), returned)


def _remaining(cursor: Cursor) -> Any:
    items = cursor.items
    if not isinstance(items, Drawn):
        return items[cursor.place :] if len(items) >= _FEWEST_ROUNDS else ()
    if len(items.items) != cursor.place or not _can_be_read_ahead(items.source):
        return ()
    # Reading a copy leaves the loop as it was, in case it has to be written out after all.
    return list(copy.deepcopy(items.source))


def _can_be_read_ahead(source: Any) -> bool:
    """Whether copying an iterator runs no code of the user's. A zip's pickle shows its sources."""
    if isinstance(source, zip | enumerate):
        return all(map(_can_be_read_ahead, source.__reduce__()[1]))
    plain = ("iterator", "list_iterator", "tuple_iterator", "range_iterator", "int")
    return type(source).__name__ in plain


def _operations(variables: dict[str, Any], names: list[str]) -> int:
    values = [variables.get(name) for name in names]
    traced = [value.reshape(-1) for value in values if isinstance(value, Traced)]
    return len(Graph(lift(np.concatenate(traced)).node).nodes) if traced else 0


def _item_at(items: Any, k: Traced) -> Any:
    first = items[0]
    if isinstance(items, range):
        return first + k * items.step
    if isinstance(first, tuple):
        if any(type(item) is not tuple or len(item) != len(first) for item in items):
            raise _Unsuited
        return tuple(_item_at(column, k) for column in zip(*items))
    if isinstance(items, list | tuple):
        kinds = {(type(item), np.shape(item)) for item in items}
        if len(kinds) > 1 or not is_numeric(first) or holds_traced(first):
            raise _Unsuited
    item = take(items, k)
    return item.retyped(item.kind, lift(first).python)


def _rolled(frame: Frame, path: ExecutionPath, names: list[str], items: Any) -> list[Any]:
    """Traces the remaining rounds as one loop of the kernel.

    Returns the variables after it; whether it returned, or None if it cannot; and the value.
    """
    head, heap = frame.place, frame.heap.snapshot()
    start = [path.variables[name] for name in names]
    if not all(map(is_numeric, start)) or frame.interpreter.catching:
        raise _Unsuited
    returns = []

    def one_round(k: Traced, *state: Traced) -> Any:
        *values, has_returned, returned = state
        inner = path.fork(ALWAYS, heap)
        inner.variables.update(zip(names, values))
        inner.stack.append(_item_at(items, k))
        inner.place = head + 1
        frame.waiting, frame.ended, frame.at_barrier = {}, [], []
        frame.barrier = head, frame.decoded.instructions[head].argument
        with frame.interpreter.assuming(np.logical_not(has_returned)):
            frame.heap.install(heap)
            inner.heap, frame.path = None, inner
            for _ in frame.run():
                pass
            ends, raised = frame.outcomes()
            for failure in raised:
                frame.interpreter.fail(
                    failure.condition.since(ALWAYS), failure.stack[0], within=frame
                )
        frame.path = path
        if frame.yielded or any(other.place != head for other in frame.at_barrier):
            frame.yielded.clear()
            raise _Unsuited
        going_on, ends = (
            frame.merged(frame.at_barrier, frame.decoded.live[head]),
            frame.merged(ends),
        )
        if len(going_on) != 1 or len(ends) > 1:
            raise _Unsuited
        for other in (*going_on, *ends):
            for key in frame.heap.differences(heap, other.heap or {}):
                is_new = frame.heap.initial[key] is NOT_CREATED and key not in heap
                if not (is_new or _is_scratch(frame, key, heap, values)):
                    raise _Unsuited
        after = [going_on[0].variables.get(name) for name in names]
        if not all(map(is_numeric, after)):
            raise _Unsuited
        if ends:
            if not is_numeric(ends[0].stack[0]) or np.ndim(ends[0].stack[0]):
                raise _Unsuited
            returns.append(True)
            returned = choose(has_returned, returned, ends[0].stack[0])
            has_returned = np.logical_or(has_returned, ends[0].condition.since(ALWAYS))
        return [*after, has_returned, returned], []

    lasts: list[Any] = repeat(one_round, [*start, np.False_, 0], len(items))[0]
    return lasts if returns else [*lasts[:-2], None, None]


def _is_scratch(frame: Frame, key: Key, heap: Contents, carried: list[Traced]) -> bool:
    """Whether a changed array is one that the round computed itself."""
    owner = frame.heap.locations[key].owner
    if not isinstance(owner, Storage) or key in heap or any(owner is c.storage for c in carried):
        return False
    return bool(frame.heap.initial[key][0].loops)
