"""Decides which Python loops become loops of the kernel, and puts their endings in their place.

A loop is written out round by round for as long as that is cheap. If the rest of it cannot be
rolled, the attempt is undone and it is written out after all.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError, why_not_rolled
from gpude._jit.graph import MAX_OPERATIONS, Graph
from gpude._jit.interpreter import rounds_of
from gpude._jit.interpreter.frame import LONG_LOOP, Frame
from gpude._jit.interpreter.iteration import Maybe
from gpude._jit.interpreter.locations import UNDECIDED
from gpude._jit.interpreter.loop_state import Unsuited
from gpude._jit.interpreter.paths import Cursor, ExecutionPath
from gpude._jit.interpreter.roller import Begin, Ending, Roller
from gpude._jit.interpreter.steps import leave_for_loop, step
from gpude._jit.limits import operations_so_far, require_time
from gpude._jit.recording.traced import Traced, lift

_ROUNDS_WATCHED = 2  # The first round often starts from plain numbers, and so tells little.
# A loop is written out if that takes fewer operations, which compile in about a second.
_FEWEST_OPERATIONS, _FEWEST_ROUNDS = 1000, 4
_MOST_FAILURES = 6  # For one loop. Its first rounds may differ from the rest, as a window fills.
_MOST_OPEN_ROUNDS = 128  # A loop that x alone has ended for so long would be written out for ever.
_HOPELESS = 10 * MAX_OPERATIONS  # Many operations are never used, but not this many.


@dataclasses.dataclass
class Watch:
    """How far the trace had got when a loop was last looked at."""

    round: int
    operations: int
    branches: int
    waiting: int  # The paths that wait elsewhere in the frame.
    variables: dict[str, Any]


def _watch(frame: Frame, path: ExecutionPath, number: int) -> Watch:
    counts = operations_so_far(), frame.interpreter.branches, sum(map(len, frame.waiting.values()))
    return Watch(number, *counts, dict(path.variables))


def rolls_for_loop(frame: Frame, path: ExecutionPath) -> bool:
    """Looks at a `for` loop at the head of a round. If it is rolled, the path has moved on."""
    cursor, head = path.stack[-1], frame.place
    number = cursor.place
    if number & (number - 1) or head not in frame.decoded.loop_ends or frame.yielded:
        return False  # It is looked at after 0, 1, 2, 4, 8, ... rounds.
    watches = frame.watched.setdefault(head, {})
    last, watches[number] = watches.get(number // 2), _watch(frame, path, number)
    items = rounds_of.items_ahead(frame.interpreter, cursor, only_if_cheap=True)
    if items and items.has_traced_end and number == 0:
        is_short = items.count is not None and items.count < 2 * _FEWEST_ROUNDS
        return not is_short and _rolls_items(frame, path, items, work=np.inf, is_as_released=False)
    if number < _ROUNDS_WATCHED or last is None:
        return False
    each = (operations_so_far() - last.operations) / (number - last.round)
    has_branched = frame.interpreter.branches > last.branches
    if not items and (has_branched or each * number > _FEWEST_OPERATIONS / _FEWEST_ROUNDS):
        items = rounds_of.items_ahead(frame.interpreter, cursor, only_if_cheap=False)
    if not items or not (each or has_branched):
        return False
    count = np.inf if items.count is None else items.count
    is_long = count >= LONG_LOOP
    if not (is_long and has_branched) and (
        count < _FEWEST_ROUNDS or each * count < _FEWEST_OPERATIONS
    ):
        return False
    is_as_released = is_long and items.is_plain and number == _ROUNDS_WATCHED
    is_as_released &= not (frame.interpreter.catching or head in frame.decoded.far_jumps)
    if is_as_released and not has_branched:
        is_as_released = _would_pass_the_limit(frame, path, last, int(count))
    return _rolls_items(frame, path, items, each * count, is_as_released)


def _would_pass_the_limit(frame: Frame, path: ExecutionPath, last: Watch, count: int) -> bool:
    """Goes by the operations that the variables depend on."""
    live, sizes = frame.decoded.live[frame.place], []
    changed = [name for name in live if path.variables.get(name) is not last.variables.get(name)]
    for variables in (path.variables, last.variables):
        values = [variables.get(name) for name in changed]
        flat = [value.reshape(-1) for value in values if isinstance(value, Traced)]
        sizes.append(len(Graph(lift(np.concatenate(flat)).node).nodes) if flat else 0)
    return (sizes[0] - sizes[1]) * count >= MAX_OPERATIONS


def _rolls_items(
    frame: Frame, path: ExecutionPath, items: rounds_of.Items, work: float, is_as_released: bool
) -> bool:
    head, end = frame.place, frame.decoded.instructions[frame.place].argument

    def begin(inner: ExecutionPath, number: Traced, count: int) -> None:
        frame.place, item = head, items.item(number, count)
        if isinstance(item, Maybe):
            leave_for_loop(frame, frame.fork(inner, lift(np.logical_not(item.condition))), end)
            item = item.item
        inner.stack.append(item)
        inner.place = head + 1

    if (endings := _attempted(frame, path, items.count, begin, work, is_as_released)) is None:
        return False
    spent = Cursor((), path.stack[-1].place + 1)
    for ending in endings:
        frame.heap.install(ending.path.heap or {})
        is_through = ending.path.place == head
        if is_through:
            ending.path.stack[-1] = spent
        items.advance(UNDECIDED if len(endings) > 1 or not is_through else None)
        ending.path.heap = frame.heap.snapshot()
    _go_on_from(frame, path, endings)
    return True


@step
def next_round(frame: Frame, path: ExecutionPath, _: Any) -> None:
    """Looks at a `while` loop that has come back to its head."""
    head = path.place
    last = frame.watched.get(head)
    number = last.round + 1 if last else 0
    if last is None or frame.yielded:
        frame.watched[head] = last or _watch(frame, path, number)
        return
    last.round = number
    has_branched = frame.interpreter.branches > last.branches
    if not has_branched and operations_so_far() - last.operations < _FEWEST_OPERATIONS / 4:
        return
    if number & (number - 1):
        return

    def begin(inner: ExecutionPath, number: Traced, count: int) -> None:
        pass

    if (endings := _attempted(frame, path, None, begin, work=0, is_as_released=False)) is not None:
        del frame.watched[head]
        _go_on_from(frame, path, endings)
    elif number >= _MOST_OPEN_ROUNDS and frame.decoded.has_one_way_out(head):
        have_left = sum(map(len, frame.waiting.values())) - last.waiting
        if have_left >= number:
            reason = why_not_rolled(frame.interpreter.why_written_out)
            raise TraceError(f"Only x decides when this loop ends. {reason}")


def _go_on_from(frame: Frame, path: ExecutionPath, endings: list[Ending]) -> None:
    for ending in endings:
        is_last, ended = ending is endings[-1], ending.path
        own = path if is_last else frame.fork(path, ending.condition, ended.heap)
        own.stack, own.variables, own.handling = ended.stack, ended.variables, ended.handling
        own.place, own.looping = ended.place, ended.place < frame.place
        if is_last:
            frame.heap.install(ended.heap or {})
        if ended.place < 0:
            frame.end(own, own.stack[0], frame.has_raised(ended))
        else:
            frame.wait(own)


def _attempted(
    frame: Frame,
    path: ExecutionPath,
    count: int | None,
    begin: Begin,
    work: float,
    is_as_released: bool,
) -> list[Ending] | None:
    """Rolls the loop, or returns None and leaves all as it was.

    Releases have rolled plain loops without tables, and seeded results rest on that rounding.
    """
    session, head = frame.interpreter, frame.place
    failures = session.unsuited_loops.setdefault((frame.decoded.code, head), [])
    yields = any(
        frame.decoded.instructions[k].name == "YIELD_VALUE" for k in frame.decoded.body_of(head)
    )
    if is_as_released and not yields:
        with contextlib.suppress(TraceError), _undone_on_failure(frame, path) as entry:
            roller = Roller(frame, entry, count, begin)
            roller.has_tables, stale = False, frame.heap.stale_count
            roller.settle(stops_unless_plain=True)
            if not roller.is_plain or frame.heap.stale_count > stale:
                raise Unsuited("")
            return _closed(frame, path, roller)
    if not session.rolls_freely or len(failures) >= _MOST_FAILURES:
        return None
    if yields and not frame.opens_sink():
        return None
    branches = session.branches
    try:
        with _undone_on_failure(frame, path) as entry:
            roller = Roller(frame, entry, count, begin)
            roller.settle()
            has_branched = session.branches > branches
            endings = _closed(frame, path, roller)
    except TraceError as error:
        require_time()
        failures.append(error)
        session.why_written_out = error = frame.located(error)
        if work > _HOPELESS and (len(failures) >= _MOST_FAILURES or count is None):
            raise TraceError(f"This loop is too long. {why_not_rolled(error)}") from None
        return None
    session.branches += has_branched
    session.has_rolled_freely = True
    return endings


def _closed(frame: Frame, path: ExecutionPath, roller: Roller) -> list[Ending]:
    frame.path = path
    return roller.endings(frame.interpreter.is_idle(counts_failures=roller.is_open))


@contextlib.contextmanager
def _undone_on_failure(frame: Frame, path: ExecutionPath) -> Iterator[ExecutionPath]:
    """Sets the frame aside for the tracing of rounds, and gives a copy of the path at the head."""
    session, head = frame.interpreter, frame.place
    saved = frame.waiting, frame.ended, frame.barrier, frame.at_barrier, frame.watched
    heap, branches, failures = frame.heap.snapshot(), session.branches, len(session.failures)
    entry = path.fork(path.condition, None)
    entry.place, frame.barrier, frame.watched = head, (head, frame.decoded.body_of(head)), {}
    try:
        with frame.heap.tentatively():
            yield entry
    except TraceError:
        frame.pending.clear()
        del session.failures[failures:]
        raise
    finally:
        frame.waiting, frame.ended, frame.barrier, frame.at_barrier, frame.watched = saved
        frame.path, frame.place, session.branches = path, head, branches
        frame.yielded.clear()
        frame.heap.install(heap)
        frame.go_on()
