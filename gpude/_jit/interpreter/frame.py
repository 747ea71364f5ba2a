"""One call of a function: which of its paths goes on next, and where they merge.

The path that is furthest behind always goes on, so the two sides of a branch reach their meeting
point before either passes it. There they become one again, and branches in a row do not multiply.
"""

import linecache
import types
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from gpude._jit.graph import TraceError
from gpude._jit.interpreter.bytecode import DecodedCode
from gpude._jit.interpreter.heap import Contents, Heap
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath, Merger, PathCondition, Unmergeable
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

MAX_BRANCHES = 5_000  # It ends a `while` loop on x, which would otherwise fork for ever.
MAX_PATHS = 64  # That wait at one place and cannot be merged.
_NEIGHBOURS = 4  # How many of those a path is tried with. Its other side is nearly always the last.
_RETURNED, _RAISED = -1, -2  # The places of paths that have ended.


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
        self.interpreter, self.function, self.decoded, self._steps = (
            interpreter,
            function,
            decoded,
            steps,
        )
        self.heap: Heap = interpreter.heap
        self.path = ExecutionPath(0, [], {})  # The one that runs.
        self.waiting: dict[tuple[float, int], list[ExecutionPath]] = {}
        self.ended: list[ExecutionPath] = []  # Each with its value or exception as its whole stack.
        self.pending: list[PendingException] = []
        self.yielded: list[tuple[PathCondition, Any]] = []
        self.barrier: tuple[int, int] | None = None  # A loop's ends, which no path may pass.
        self.at_barrier: list[ExecutionPath] = []  # Those that have tried to.
        # For each loop, the count of branches and the variables when its last round began.
        self.watched: dict[int, tuple[int, dict[str, Any]]] = {}
        self.place = 0  # Of the instruction under way.
        self._interrupted = False

    @property
    def is_forked(self) -> bool:
        return bool(self.waiting or self.ended or self.barrier)

    def run(self) -> Iterator[None]:
        """Takes all paths to their ends. It pauses when a generator has something to yield."""
        instructions, steps = self.decoded.instructions, self._steps
        meeting_points = self.decoded.meeting_points
        while True:
            path, self._interrupted = self.path, False
            while not self._interrupted:
                self.place = place = path.place
                name, argument, _, _ = instructions[place]
                path.place, path.looping = place + 1, False
                try:
                    steps[name](self, path, argument)
                except (TraceError, RecursionError, MemoryError) as error:
                    raise self.located(error) from error.__cause__
                except Exception as error:
                    self._raise_pending(path)
                    self.unwind(path, error)
                    break
                if self.pending:
                    self._raise_pending(path)
                if self.yielded and not self.is_forked and not self._interrupted:
                    yield
                if self._is_past_barrier(path) or (self.waiting and path.place in meeting_points):
                    break
            if path.place >= 0 and path.heap is None:
                self.wait(path)
            if not self._resume():
                return

    def located(self, error: Exception) -> TraceError:
        if not isinstance(error, TraceError):
            error = TraceError("The calls go too deep. A recursion cannot end on a branch on x.")
        if error.is_located:
            return error
        file = self.decoded.code.co_filename
        line = self.decoded.instructions[self.place].line or self.decoded.code.co_firstlineno
        if self.function.__globals__.get("__name__", "").startswith("gpude."):
            return error
        text = linecache.getline(file, line, self.function.__globals__).strip()
        error.args, error.is_located = (f"{file}, line {line}:\n    {text}\n{error}",), True
        return error

    # Forks

    def fork(
        self, path: ExecutionPath, test: Traced, heap: Contents | None = None
    ) -> ExecutionPath:
        """Leaves `path` where `test` is false, and returns a copy for where it is true."""
        self.interpreter.branches += 1
        if self.interpreter.branches > MAX_BRANCHES:
            raise TraceError(
                f"The function has branched on x {MAX_BRANCHES:,} times, which is the limit. Give "
                "a `while` loop a fixed number of rounds, as `for _ in range(n)` with a `break`. "
                "In a long loop write np.where(c, a, b) on whole arrays, or use gpude.scan."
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
            path.heap = self.heap.snapshot()
        if self._is_past_barrier(path):
            self.at_barrier.append(path)
            return
        rank = self.decoded.rank(path.place, path.looping)
        self.waiting.setdefault((rank, path.place), []).append(path)

    def _is_past_barrier(self, path: ExecutionPath) -> bool:
        return self.barrier is not None and not self.barrier[0] < path.place < self.barrier[1]

    def end(self, path: ExecutionPath, value: Any, raised: bool = False) -> None:
        path.place, path.stack = _RAISED if raised else _RETURNED, [value]
        if path.heap is None:
            path.heap, self._interrupted = self.heap.snapshot(), True
        self.ended.append(path)

    def unwind(self, path: ExecutionPath, error: BaseException) -> None:
        handler = self.decoded.instructions[self.place].handler
        if handler is None:
            return self.end(path, error, raised=True)
        path.stack[handler.depth :] = [self.place] * handler.wants_place + [error]
        path.place, path.looping = handler.target, False
        return self.wait(path)

    def _raise_pending(self, path: ExecutionPath) -> None:
        pending, self.pending = self.pending, []
        for condition, error, heap in pending:
            self.unwind(self.fork(path, condition, heap), error)

    # Merges

    def _resume(self) -> bool:
        if not self.waiting:
            return False
        key = min(self.waiting)
        paths = self.waiting.pop(key)
        *others, path = self.merged(paths, self.decoded.live[key[1]]) if len(paths) > 1 else paths
        if others:
            self.waiting[key] = others
        self.heap.install(path.heap or {})
        path.heap, self.path = None, path
        if not self.is_forked:
            # The only path left is taken everywhere, however it came about.
            path.condition = ALWAYS
        return True

    def merged(self, paths: list[ExecutionPath], live: Iterable[str] = ()) -> list[ExecutionPath]:
        """Merges `paths` into as few as it can. The deepest go first, which undoes their forks."""
        apart: list[ExecutionPath] = []
        for path in sorted(paths, key=lambda path: -path.condition.depth):
            for k in reversed(range(max(0, len(apart) - _NEIGHBOURS), len(apart))):
                merger = Merger(self.heap, path, apart[k], self.interpreter.merges_known)
                try:
                    path = merger.paths(path, apart[k], live)
                except Unmergeable:
                    continue
                self.interpreter.merged_known |= merger.merged_known
                del apart[k]
            apart.append(path)
        if len(apart) > MAX_PATHS:
            raise self.located(
                TraceError(
                    f"More than {MAX_PATHS} paths through the branches on x cannot be merged, "
                    "since they differ in more than numbers: in a list's length, say. In place of "
                    "`[v for v in a if c]` write `sum(v for v in a if c)`, or np.where(c, a, 0)."
                )
            )
        return apart

    def outcomes(self) -> tuple[list[ExecutionPath], list[ExecutionPath]]:
        """Returns the paths that have returned, and those that have raised."""
        return (
            [path for path in self.ended if path.place == _RETURNED],
            [path for path in self.ended if path.place == _RAISED],
        )
