"""Spreads the chunks of a fit over the CPU's threads, over cards, or over an executor's workers."""

import collections
import concurrent.futures
import math
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpude._base.numpy_errors import quiet, users_settings
from gpude._base.typing import Array, Columns
from gpude._fit.engines import Engine, open_engines
from gpude._fit.job import Chunk, Job
from gpude._search.execution import Execution
from gpude.backends import pacer, remote
from gpude.backends.choice import Hardware
from gpude.backends.python import sending
from gpude.backends.python.workers import size_of

# A chunk's last descents keep few lanes busy, so it is long beside a launch. Ctrl-C waits for it.
_CHUNK_SECONDS = 1.0
_CHUNK_BYTES = {"native": 8 << 20, "numpy": 8 << 20, "cupy": 256 << 20}
_FIRST_SETS, _GROWTH = 32, 32

Work = Callable[[Job, Engine, Chunk], Columns]


class Done(NamedTuple):
    """What became of a chunk."""

    columns: Columns
    backend: str
    seconds: float


def _timed(work: Work, job: Job, engine: Engine, chunk: Chunk) -> Done:
    engine.prepare(chunk)  # The first chunk would otherwise seem as slow as the compiler.
    started = time.monotonic()
    return Done(work(job, engine, chunk), engine.name, time.monotonic() - started)


def _with_settings(settings: dict[str, Any], task: Callable[..., Done], *arguments: Any) -> Done:
    with np.errstate(**settings):
        return quiet(task)(*arguments)


def _on_a_worker(packed: bytes, hardware: Hardware, work: Work, chunk: Chunk) -> Done:
    """The worker picks its backend, and compiles, for its own hardware."""
    job = sending.unpacked(packed)
    return _timed(work, job, open_engines(job, hardware._replace(threads=1))[0], chunk)


class Spreader:
    """Has chunks worked on side by side. Closing it abandons those that have not begun."""

    def __init__(self, job: Job, execution: Execution, numbers_each: int) -> None:
        self._job, self._hardware, self._executor = job, execution.hardware, execution.executor
        self._own_pool: concurrent.futures.Executor | None = None
        self._under_way = collections.deque[tuple[Array, Any]]()
        if self._executor is None:
            engines = open_engines(job, self._hardware)
            self._idle, self._width = queue.SimpleQueue[Engine](), len(engines)
            for engine in engines:
                self._idle.put(engine)
            most_bytes, first = _CHUNK_BYTES[engines[0].name], engines[0].lanes
        else:
            self._packed, self._width = sending.packed(job, "executor"), size_of(self._executor)
            most_bytes, first = remote.TASK_BYTES, 1
        dim = len(job.structure.is_linear)
        self._most = max(1, most_bytes // (8 * (numbers_each + dim * dim)))
        self._size = min(max(first, _FIRST_SETS if job.model.is_traced else 1), self._most)

    def close(self) -> None:
        for _, future in self._under_way:
            future.cancel()
        if self._own_pool:
            self._own_pool.shutdown(wait=False)

    def _here(self, work: Work, chunk: Chunk) -> Done:
        engine = self._idle.get()
        try:
            return _timed(work, self._job, engine, chunk)
        finally:
            self._idle.put(engine)

    def _submit(self, work: Work, chunk: Chunk) -> Any:
        if self._executor is None:
            self._own_pool = self._own_pool or concurrent.futures.ThreadPoolExecutor(self._width)
            return self._own_pool.submit(_with_settings, users_settings(), self._here, work, chunk)
        options = {"pure": False} if sending.is_dask(self._executor) else {}
        arguments = _on_a_worker, self._packed, self._hardware, work, chunk
        return self._executor.submit(_with_settings, users_settings(), *arguments, **options)

    def run(
        self, work: Work, due: Array, read: Callable[[Array], tuple[Array, Chunk]]
    ) -> Iterator[tuple[Array, Done]]:
        """Gives the numbers of some data sets with their outcome, until all those `due` have one.

        `read` gives those of some numbers that can be worked on, and their chunk.
        """
        is_alone = self._executor is None and (self._width == 1 or len(due) <= self._size)
        while len(due) or self._under_way:
            # One chunk waits for each that is under way, so that no worker is idle.
            while len(due) and len(self._under_way) < 2 * self._width:
                size = min(self._size, max(-(-len(due) // self._width), self._size // 8))
                (which, chunk), due = read(due[:size]), due[size:]
                if len(which) and is_alone:
                    yield which, self._learn(len(which), self._here(work, chunk))
                elif len(which):
                    self._under_way.append((which, self._submit(work, chunk)))
            if self._under_way:
                which, future = self._under_way[0]
                done = sending.awaited(self._executor, future, math.inf)
                self._under_way.popleft()
                yield which, self._learn(len(which), done)

    def _learn(self, count: int, done: Done) -> Done:
        growth = min(_CHUNK_SECONDS / max(done.seconds, pacer.CLOCK_RESOLUTION), _GROWTH)
        self._size = min(max(int(count * growth), self._size // 2, 1), self._most)
        return done
