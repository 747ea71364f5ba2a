"""`workers=`: spreads the points of a round over processes."""

import concurrent.futures
import contextlib
import math
import multiprocessing
import os
import queue
import random
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import users_settings
from gpude._base.typing import Array
from gpude.backends.pacer import CLOCK_RESOLUTION
from gpude.backends.python import sending
from gpude.backends.python.errors import ErrorLog
from gpude.backends.python.functions import EvaluationBuffer, Functions
from gpude.backends.python.mapping import UsersMap

# Long enough to outweigh the cost of a task, and short enough to keep to a deadline.
_TASK_SECONDS = 0.03
_TASKS_A_WORKER = 2  # One to work on, and one waiting for when that is done.
_MOST_ON_WINDOWS = 61  # Python refuses a larger pool there.
_PATIENCE_SECONDS = 0.5  # After which a Dask client is asked whether it still has workers.

_adopted: list[Functions] = []  # In a process of our own pool.


def usable_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def size_of(executor: Any) -> int:
    """How many tasks an executor works on at once."""
    if sending.is_dask(executor):
        return max(1, int(sum(executor.nthreads().values())))
    return int(getattr(executor, "_max_workers", usable_threads()))


def fork_now(executor: Any) -> None:
    """Starts a forking pool's processes, which could not use a card that this one had opened."""
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        executor.submit(int)  # Such a pool starts them all for its first task.


def _is_a_map(given: Any) -> bool:
    return callable(given) and not hasattr(given, "submit")


def _adopt(content: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C, and ends the pool.
    np.random.seed()  # noqa: NPY002  (Forked processes would all draw the same noise.)
    random.seed()
    _adopted[:] = [sending.unpacked(content)]


def _work(
    functions: Functions | bytes | None, settings: dict[str, Any], buffer: EvaluationBuffer
) -> tuple[Any, ...]:
    chosen = sending.unpacked(functions) if isinstance(functions, bytes) else functions
    chosen, started = chosen or _adopted[0], time.monotonic()
    errors = buffer.errors and ErrorLog()
    buffer = buffer._replace(values=buffer.values.copy(), done=buffer.done.copy(), errors=errors)
    with np.errstate(**settings):
        raised = sending.caught(lambda: chosen.fill(buffer))
    return buffer.values, buffer.done, errors, raised, time.monotonic() - started


class Workers:
    """A pool of our own, the user's executor, or the user's `map`."""

    def __init__(self, given: Any) -> None:
        if not (callable(given) or hasattr(given, "submit")):
            try:
                given = usable_threads() if given == -1 else checks.whole_number("", given, 1, 4096)
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"workers={checks.shown(given)}: give a number of processes, -1 for all, a "
                    "function like map, an Executor or a Dask Client."
                ) from None
            given = min(given, _MOST_ON_WINDOWS) if sys.platform == "win32" else given
            if given > 1 and multiprocessing.current_process().daemon:
                warnings.warn(
                    f"workers={given} in a process of a multiprocessing.Pool, which may not start "
                    "processes of its own. This one does all the work. To use the workers, make "
                    "the outer pool a concurrent.futures.ProcessPoolExecutor.",
                    stacklevel=checks.callers_level(),
                )
                given = 1
        self._given = given
        self.on_copying: Callable[[], None] = lambda: None  # Hears that workers get copies.
        self._functions: Functions | None = None
        self._own_pool: concurrent.futures.ProcessPoolExecutor | None = None

    @property
    def are_others(self) -> bool:
        return self._given != 1 and self._given is not map

    def _serve(self, functions: Functions, deadline: float) -> None:
        self.close()
        self._executor = self._given
        content: Any = functions
        if _is_a_map(self._given):
            content = UsersMap(self._given, functions, usable_threads(), self.on_copying)
        elif not isinstance(self._given, concurrent.futures.ThreadPoolExecutor):
            self.on_copying()
            content = sending.packed(functions, "workers")
        if isinstance(self._given, int):
            self._executor = self._own_pool = concurrent.futures.ProcessPoolExecutor(
                self._given, initializer=_adopt, initargs=(content,)
            )
            content = None
        elif sending.is_dask(self._given):
            content = sending.scattered(self._given, content, deadline)
        self._functions, self._content, self._seconds_a_point = functions, content, math.inf

    def close(self) -> None:
        pool, self._own_pool, self._functions = self._own_pool, None, None
        if pool:
            for process in list(pool._processes.values()):
                process.kill()  # One that is in a long evaluation would hold the call up.
            pool.shutdown(cancel_futures=True)

    def fill(
        self, functions: Functions, buffer: EvaluationBuffer, deadline: float, vectorized: bool
    ) -> None:
        def attempt() -> None:
            if functions is not self._functions:
                self._serve(functions, deadline)
            self._fill(buffer, deadline, vectorized)

        sending.resending(self._given, attempt, forget=lambda: setattr(self, "_functions", None))

    def _fill(self, buffer: EvaluationBuffer, deadline: float, vectorized: bool) -> None:
        if _is_a_map(self._given):
            self._content.fill(buffer, deadline)
            return
        waiting, count = np.flatnonzero(~buffer.done), size_of(self._executor)
        if vectorized:
            self._submit(buffer, iter(np.array_split(waiting, min(count, len(waiting)))), deadline)
        else:
            self._submit(buffer, self._pieces(waiting, count), deadline)

    def _pieces(self, waiting: Array, workers: int) -> Iterator[Array]:
        """Splits a round into tasks that get smaller, so that the workers finish together."""
        while len(waiting):
            size = min(_TASK_SECONDS / self._seconds_a_point, len(waiting) / (2 * workers))
            piece, waiting = np.split(waiting, [max(1, int(size))])
            yield piece

    def _submit(self, buffer: EvaluationBuffer, pieces: Iterator[Array], deadline: float) -> None:
        options = {"pure": False} if sending.is_dask(self._executor) else {}
        most = size_of(self._executor) * _TASKS_A_WORKER
        under_way: dict[Any, Array] = {}
        finished = queue.SimpleQueue[Any]()
        try:
            while True:
                while len(under_way) < most and (piece := next(pieces, None)) is not None:
                    task = self._executor.submit(
                        _work, self._content, users_settings(), buffer.take(piece), **options
                    )
                    under_way[task] = piece
                    task.add_done_callback(finished.put)
                if not under_way:
                    return
                task = self._next_finished(finished, under_way, deadline)
                self._enter(buffer, under_way.pop(task), task.result())
                if time.monotonic() >= deadline:
                    return
        except concurrent.futures.BrokenExecutor as error:
            self.close()
            raise RuntimeError(
                "A worker died. The objective may have crashed or run out of memory: try "
                "workers=1. On Windows and macOS, and from Python 3.14 on Linux too, each worker "
                "imports the script, which therefore has to make this call under "
                '`if __name__ == "__main__":`.'
            ) from error
        finally:
            for task in under_way:
                task.cancel()

    def _next_finished(self, finished: Any, under_way: Iterable[Any], deadline: float) -> Any:
        while sending.is_dask(self._executor):
            with contextlib.suppress(queue.Empty):
                return finished.get(timeout=_PATIENCE_SECONDS)
            if not self._executor.nthreads():
                sending.awaited(self._executor, next(iter(under_way)), deadline)
        return finished.get()

    def _enter(self, buffer: EvaluationBuffer, piece: Array, answer: tuple[Any, ...]) -> None:
        buffer.values[piece], buffer.done[piece], errors, raised, seconds = answer
        if buffer.errors:
            buffer.errors.add(errors)
        if raised:
            raise raised.rebuilt()
        self._seconds_a_point = max(seconds, CLOCK_RESOLUTION) / len(piece)
