"""One call of a function: which of its paths goes on next, and where they merge.

The path that is furthest behind always goes on, so the two sides of a branch reach their meeting
point before either passes it. There they become one again, and branches in a row do not multiply.
"""

import inspect
import types
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from gpude._jit.errors import SourceLine, TraceError, located, own_fault, why_not_rolled
from gpude._jit.interpreter.bytecode import DecodedCode
from gpude._jit.interpreter.calls import is_users_function
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.iteration import items_left
from gpude._jit.interpreter.locations import Contents
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath, Merger, PathCondition, Unmergeable
from gpude._jit.interpreter.raising import REFUSALS, is_blamed
from gpude._jit.limits import require_time
from gpude._jit.recording.traced import MOMENTS, Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

MAX_BRANCHES = 5_000  # It ends a `while` loop on x, which would otherwise fork for ever.
LONG_LOOP = 48  # From this many rounds on, a loop that branches on x is rolled.
MAX_PATHS = 64  # That wait at one place and cannot be merged.
_NEIGHBOURS = 4  # How many of those a path is tried with. Its other side is nearly always the last.
_RETURNED, _RAISED = -1, -2  # The places of paths that have ended.
_STEPS_BETWEEN_CLOCKS = 1024
# These neither read nor change anything that another frame has.
_IDLE = {"NOP", "POP_TOP", "JUMP", "LOAD_CONST", "LOAD_FAST", "RETURN_VALUE", "YIELD_VALUE"}


class Raised(NamedTuple):
    """An exception that leaves a generator, which is raised when its turn among the items comes."""

    error: BaseException
    heap: Contents


class PendingException(NamedTuple):
    """An exception that the instruction under way raises only where `condition` holds."""

    condition: Traced
    error: BaseException
    heap: Contents


Step = Callable[["Frame", ExecutionPath, Any], None]


class Frame:
    """One call of a user's function, with all its paths: running, waiting and ended."""

    def __init__(
        self,
        interpreter: "Interpreter",
        function: types.FunctionType,
        decoded: DecodedCode,
        steps: dict[str, Step],
    ) -> None:
        self.interpreter, self.function = interpreter, function
        self.decoded, self._steps = decoded, steps
        self.is_generator = bool(decoded.code.co_flags & inspect.CO_GENERATOR)
        self.heap: Heap = interpreter.heap
        self.path = ExecutionPath(0, [], {})  # The one that runs.
        self.waiting: dict[tuple[float, int], list[ExecutionPath]] = {}
        self.ended: list[ExecutionPath] = []  # Each with its value or exception as its whole stack.
        self.pending: list[PendingException] = []
        self.yielded: list[tuple[PathCondition, Any]] = []
        self.has_run_ahead = False  # Whether a path has done anything after a yield.
        # The head and the body of the loop whose round is being traced, which no path may leave.
        self.barrier: tuple[int, frozenset[int]] | None = None
        self.at_barrier: list[ExecutionPath] = []  # Those that have tried to.
        self.watched: dict[int, Any] = {}  # By the head of a loop, what rolling.py has noted of it.
        # Of a generator whose consumer takes all items: what gives the function that takes each,
        # and that function once it has been asked for.
        self.open_sink: Callable[[], Any] | None = None
        self.sink: Any = None
        self.place = 0  # Of the instruction under way.
        self._interrupted = False

    @property
    def is_forked(self) -> bool:
        return bool(self.waiting or self.ended or self.barrier)

    @property
    def is_in_users_with(self) -> bool:
        """Whether the running path is in a `with` whose `__exit__` might handle an exception."""
        return self.decoded.is_guarded(self.place) and any(
            isinstance(item, types.MethodType)
            and item.__name__ == "__exit__"
            and is_users_function(item.__func__)
            for item in self.path.stack
        )

    @property
    def line(self) -> SourceLine:
        code = self.decoded.code
        number = self.decoded.instructions[self.place].line or code.co_firstlineno
        return SourceLine(code.co_filename, number, self.function.__globals__)

    def resumed(self, path: ExecutionPath) -> "Frame":
        """Returns a frame that goes on from a copy of a generator's path."""
        frame = Frame(self.interpreter, self.function, self.decoded, self._steps)
        frame.path, frame.watched = path.fork(ALWAYS, None), self.watched
        frame.path.has_yielded, frame.place = False, max(path.place - 1, 0)
        return frame

    def opens_sink(self) -> bool:
        """Has a generator's items go straight to its consumer from now on, if that can be done."""
        if self.sink is None and self.open_sink and not self.is_forked:
            self.sink = self.open_sink()
        return self.sink is not None

    def run(self, thrown: BaseException | None = None) -> bool:
        """Takes all paths to their ends, and returns False. Or it pauses where a generator has
        items to hand over and only one path, and returns True."""
        if thrown:
            self.unwind(self.path, thrown)
        while self.path.heap is None or self._resume():
            path = self.path
            if self._run_path(path):
                return True
            if path.heap is None:
                self.wait(path)
        return False

    def _run_path(self, path: ExecutionPath) -> bool:
        """Runs a path until another may be further behind, or until a generator can pause."""
        instructions, steps = self.decoded.instructions, self._steps
        meeting_points, interpreter = self.decoded.meeting_points, self.interpreter
        while_heads, self._interrupted = self.decoded.while_heads, False
        while not self._interrupted:
            place = path.place
            name, argument, _, _ = instructions[place]
            if self.yielded:
                if not (self.waiting or self.barrier or self.outcomes()[0]):
                    return True
                self.has_run_ahead |= path.has_yielded and name not in _IDLE
            self.place, path.place = place, place + 1
            if path.looping and place in while_heads:
                name, path.place = "NEXT_ROUND", place
            path.looping = False
            interpreter.steps += 1
            try:
                if not interpreter.steps % _STEPS_BETWEEN_CLOCKS:
                    require_time()
                steps[name](self, path, argument)
                if self.pending:
                    self._raise_pending(path)
            except REFUSALS as error:
                raise self.located(error) from error.__cause__
            except (Exception, GeneratorExit) as error:
                if not is_blamed(error):
                    raise self.located(own_fault(error)) from error
                if interpreter.is_own(self.function):
                    vars(error).setdefault("line_of_the_function", self.line)
                self.unwind(path, error)
            if path.place in self.decoded.tests_above and name != "NEXT_ROUND":
                path.looping = True
            if self._is_past_barrier(path) or (self.waiting and path.place in meeting_points):
                break
        return False

    def located(self, error: Exception) -> TraceError:
        if isinstance(error, MemoryError):
            error = TraceError("Tracing has run out of memory. Shorten the arrays.")
        elif not isinstance(error, TraceError):
            error = TraceError(
                "The calls go too deep, as they do when x decides where a recursion ends. Give it "
                "a fixed depth, or write it as `for _ in range(n)` with a `break`."
            )
        return located(error, self.line if self.interpreter.is_own(self.function) else None)

    # Forks

    def fork(
        self, path: ExecutionPath, test: Traced, heap: Contents | None = None
    ) -> ExecutionPath:
        """Leaves `path` where `test` is false, and returns a copy for where it is true."""
        self._raise_pending(path)
        self.interpreter.branches += 1
        self.interpreter.last_fork = next(MOMENTS)
        if self.interpreter.branches > MAX_BRANCHES:
            raise TraceError(
                f"The function has branched on x {MAX_BRANCHES:,} times, which is the limit. "
                f"{why_not_rolled(self.interpreter.why_written_out)}"
            )
        taken, path.condition = path.condition.split(test)
        self._interrupted = True
        return path.fork(taken, self.heap.snapshot() if heap is None else heap)

    def go_on(self) -> None:
        """Lets the running path continue, after other paths have been run from within its step."""
        self._interrupted = False

    def jump(self, path: ExecutionPath, target: int) -> None:
        path.place, path.looping = target, target <= self.place

    def wait(self, path: ExecutionPath) -> None:
        if path.heap is None:
            path.heap, self._interrupted = self.heap.snapshot(), True
        if self._is_past_barrier(path):
            self.at_barrier.append(path)
            return
        rank = self.decoded.rank(path.place, path.looping)
        self.waiting.setdefault((rank, path.place), []).append(path)

    def _is_past_barrier(self, path: ExecutionPath) -> bool:
        if self.barrier is None:
            return False
        return path.place == self.barrier[0] or path.place not in self.barrier[1]

    @staticmethod
    def has_raised(path: ExecutionPath) -> bool:
        return path.place == _RAISED

    def end(self, path: ExecutionPath, value: Any, raised: bool = False) -> None:
        path.place, path.stack = _RAISED if raised else _RETURNED, [value]
        if path.heap is None:
            path.heap, self._interrupted = self.heap.snapshot(), True
        self.ended.append(path)
        if raised and self.is_generator and not self.barrier:
            self.yielded.append((path.condition, Raised(value, path.heap)))

    def unwind(self, path: ExecutionPath, error: BaseException) -> None:
        if path is self.path:
            self._raise_pending(path)
        is_new = error is not path.handling and error is not getattr(
            path.handling, "__context__", 0
        )
        if error.__context__ is None and is_new:
            error.__context__ = path.handling
        handler = self.decoded.instructions[self.place].handler
        if handler is None:
            return self.end(path, error, raised=True)
        path.stack[handler.depth :] = [self.place] * handler.wants_place + [error]
        path.place, path.looping = handler.target, False
        return self.wait(path)

    def _raise_pending(self, path: ExecutionPath) -> None:
        if not self.pending:
            return
        pending, self.pending = self.pending, []
        for condition, error, heap in pending:
            self.unwind(self.fork(path, condition, heap), error)

    # Merges

    def _resume(self) -> bool:
        if not self.waiting:
            return False
        key = min(self.waiting)
        paths = self.waiting.pop(key)
        if len(paths) > 1:
            paths = self.merged(paths, self.decoded.live[key[1]], self._is_long_loop(paths[0]))
        *others, path = paths
        if others:
            self.waiting[key], group = others, object()
            for other in others:
                other.group = group
        self.heap.install(path.heap or {})
        path.heap, path.group, self.path = None, None, path
        if not self.is_forked:
            # The only path left is taken everywhere, however it came about.
            path.condition = ALWAYS
        return True

    def _is_long_loop(self, path: ExecutionPath) -> bool:
        """Whether the path is at the head of a loop that may well be rolled."""
        if not path.looping or path.place not in self.decoded.loop_ends:
            return False
        if self.decoded.instructions[path.place].name != "FOR_ITER":
            return path.place in self.decoded.while_heads
        cursor = path.stack[-1]
        return bool(cursor.place + items_left(self.heap, cursor.items, cursor.place) >= LONG_LOOP)

    def merged(
        self, paths: list[ExecutionPath], live: Iterable[str] = (), packs: bool = False
    ) -> list[ExecutionPath]:
        """Merges `paths` into as few as it can.

        Lengths that differ become one that depends on x only with `packs`, or if paths abound.
        """
        apart, session = self._merged(paths, live, packs=False), self.interpreter
        if len(apart) > (1 if packs else MAX_PATHS) and session.merges_known:
            apart = self._merged(apart, live, packs=True)
        if len(apart) > MAX_PATHS:
            raise self.located(
                TraceError(
                    f"More than {MAX_PATHS} paths through the branches on x cannot be merged, "
                    "since they differ in more than numbers: in a list's length, say. In place of "
                    "`[v for v in a if c]` write `sum(v for v in a if c)`, or np.where(c, a, 0)."
                )
            )
        return apart

    def _merged(
        self, paths: list[ExecutionPath], live: Iterable[str], packs: bool
    ) -> list[ExecutionPath]:
        """The deepest go first, which undoes their forks."""
        apart: list[ExecutionPath] = []
        for path in sorted(paths, key=lambda path: -path.condition.depth):
            for k in reversed(range(max(0, len(apart) - _NEIGHBOURS), len(apart))):
                if path.group is not None and path.group is apart[k].group and not packs:
                    continue
                try:
                    merger = Merger(self.heap, path, apart[k], self.interpreter.merges_known, packs)
                    path = merger.paths(path, apart[k], live)
                except Unmergeable:
                    continue
                self.interpreter.merged_known |= merger.merged_known
                del apart[k]
            apart.append(path)
        return apart

    def outcomes(self) -> tuple[list[ExecutionPath], list[ExecutionPath]]:
        """Returns the paths that have returned, and those that have raised."""
        return (
            [path for path in self.ended if path.place == _RETURNED],
            [path for path in self.ended if path.place == _RAISED],
        )
