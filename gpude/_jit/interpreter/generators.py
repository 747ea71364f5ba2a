"""The user's generators, followed from one yield to the next.

A generator that yields within a branch on x goes on until its paths have merged, and then hands
over its items, each with its condition. What it does on the way comes too early, so it must not
affect the consumer, nor depend on what the consumer does.
"""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.frame import Frame, Raised
from gpude._jit.interpreter.iteration import Maybe, TrackedIterator
from gpude._jit.interpreter.locations import MISSING, Contents
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath
from gpude._jit.interpreter.raising import blamed
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.traced import MOMENTS, lift

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter


class _Ahead(NamedTuple):
    """What a generator may have read too early, and the heap when it did."""

    owners: set[int]
    heap: Contents


class _State(NamedTuple):
    """Where a generator stands, or None if it has ended, and what it has yet to hand over."""

    path: ExecutionPath | None
    queue: tuple[Any, ...] = ()
    ahead: _Ahead | None = None
    returned: Any = None


_FINISHED = _State(None)


class Generator(TrackedIterator):
    """Stands in for a generator of the user's."""

    def __init__(self, session: "Interpreter", frame: Frame) -> None:
        super().__init__(session, _State(frame.path))
        self._first_frame = frame
        self.open_sink: Callable[[], Any] | None = None  # See `Frame`.
        self.is_unnamed = False  # Whether only a `for` loop holds it.

    @property
    def returned(self) -> Any:
        return self.state.returned

    def draw(self, is_eager: bool = False) -> Any:
        self._require_decided()
        session = self._session
        while True:
            state = self.state
            if state.ahead:
                self._require_unaffected(state.ahead)
            if not state.queue:
                if state.path is None:
                    return MISSING
                self._resume(is_eager)
                continue
            first, *rest = state.queue
            later = state._replace(queue=tuple(rest))
            self.advance(_FINISHED if _is_spent(later) else later)
            if not isinstance(first, Maybe):
                return session.fetched(first)
            if not isinstance(first.item, Raised):
                return Maybe(first.condition, session.fetched(first.item))
            heap = None if state.ahead else first.item.heap
            if first.condition.is_known and heap is not None:
                session.heap.install(heap)
                self.advance(_FINISHED)
            session.may_raise(first.condition, blamed(first.item.error), heap)

    def _resume(self, is_eager: bool, sent: Any = None, thrown: Any = None) -> None:
        session, heap, start = self._session, self._session.heap, self.state.path
        frame = self._first_frame.resumed(start)
        frame.open_sink = self.open_sink if is_eager else None
        if sent is not None:
            frame.path.stack[-1] = sent
        before, moment = heap.snapshot(), next(MOMENTS)
        with session.running(frame):
            is_paused = frame.run(thrown)
        state = _State(frame.path) if is_paused else self._ended(frame)
        always = frame.path.condition if is_paused else ALWAYS
        queue = tuple(
            item
            if condition in (ALWAYS, always) and not isinstance(item, Raised)
            else Maybe(lift(condition.since(ALWAYS)), item)
            for condition, item in frame.yielded
        )
        frame.path.condition = ALWAYS
        ahead = None
        if frame.has_run_ahead and not is_eager:
            changed = [heap.locations[key].owner for key in heap.changes(before, moment)]
            if not all(isinstance(owner, TrackedIterator) for owner in changed):
                raise frame.located(_too_early())
            roots = [frame.function, *start.variables.values(), *start.stack]
            ahead = _Ahead(Reach(roots, into_deferred=True).owners(heap), heap.snapshot())
        self.advance(state._replace(queue=queue, ahead=ahead))

    def _ended(self, frame: Frame) -> _State:
        returned, raised = frame.outcomes()
        last, *others = frame.merged(returned) if returned else raised[-1:]
        if others:
            raise frame.located(
                TraceError(
                    "This generator's branches on x differ in more than numbers. Collect its items "
                    "in a plain function."
                )
            )
        self._session.heap.install(last.heap or {})
        return _State(None, returned=last.stack[0] if returned else None)

    def _require_unaffected(self, ahead: _Ahead) -> None:
        heap = self._session.heap
        changed = {owner for owner, _ in heap.differences(ahead.heap, heap.snapshot())}
        if not changed.isdisjoint(ahead.owners):
            raise _too_early()

    def _interrupted(self, sent: Any = None, thrown: Any = None) -> Any:
        self._require_decided()
        path, instructions = self.state.path, self._first_frame.decoded.instructions
        if path is None and not self.state.queue:
            raise blamed(thrown or StopIteration())
        is_at_yield = path and instructions[path.place - 1].name == "YIELD_VALUE"
        is_delegating = is_at_yield and instructions[path.place - 2].name == "SEND"
        if is_delegating and isinstance(thrown, GeneratorExit):
            is_delegating, inner = False, path.stack[-2].items
            if isinstance(inner, Generator):
                inner.close()
        if self.state.queue or not is_at_yield or is_delegating:
            raise TraceError(
                "Nothing can be sent or thrown into a generator that has not stopped at a plain "
                "`yield`, outside any branch on x. Use a class with methods in its place."
            )
        self._resume(False, sent, thrown)
        return next(self)

    def send(self, value: Any) -> Any:
        return next(self) if value is None else self._interrupted(sent=value)

    def throw(self, error: Any) -> Any:
        return self._interrupted(thrown=blamed(error() if isinstance(error, type) else error))

    def close(self) -> None:
        if "PUSH_EXC_INFO" not in self._first_frame.decoded.names:
            return self.advance(_FINISHED)
        self._require_decided()
        path, decoded = self.state.path, self._first_frame.decoded
        if path and path.place and decoded.is_guarded(path.place - 1):
            with contextlib.suppress(GeneratorExit, StopIteration):
                self._interrupted(thrown=blamed(GeneratorExit()))
        return self.advance(_FINISHED)

    @staticmethod
    def example() -> Any:
        return (item for item in range(0))


def _is_spent(state: _State) -> bool:
    return state.path is None and not state.queue and not state.ahead and state.returned is None


def _too_early() -> TraceError:
    return TraceError(
        "A generator that yields within a branch on x shares changing state with the loop that "
        "uses it, and the order of their steps cannot be followed. Write the two as one loop."
    )
