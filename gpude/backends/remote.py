"""An executor's workers as one engine.

Each task takes some runs a few seconds further and returns their state. Workers keep nothing that
matters, so the executor may place, repeat or lose a task as it likes.
"""

import functools
import time
from typing import Any

import cloudpickle
import numpy as np

from gpude._base import columns
from gpude._base.typing import Columns
from gpude.backends import memory
from gpude.backends.choice import Hardware, open_engine
from gpude.backends.cpu.native_engine import usable_threads
from gpude.backends.engine import HostState, Job, running_rows, uninterrupted

FIRST_TASK_SECONDS = 0.5
LONGEST_TASK_SECONDS = 10.0
_TASK_BYTES = 16 << 20


def _advance(
    packed: bytes, hardware: Hardware, state: Columns, seconds: float
) -> tuple[str, Columns]:
    """One task. The worker picks its backend, and compiles, for its own hardware."""
    runs = len(state["number"])
    engine = open_engine(cloudpickle.loads(packed), hardware, runs)
    parts = []
    for first in range(0, runs, engine.capacity):
        engine.load(columns.take(state, slice(first, first + engine.capacity)))
        deadline = time.monotonic() + seconds * min(1, engine.capacity / runs)
        engine.advance(deadline)
        while len(running_rows(engine)):
            if time.monotonic() > deadline:
                break
            engine.advance(deadline)
        parts.append(engine.read(list(state)))
    return engine.name, columns.concatenate(parts)


class RemoteEngine(HostState):
    def __init__(self, job: Job, hardware: Hardware, executor: Any) -> None:
        self._executor, self._is_dask = executor, hasattr(executor, "nthreads")
        try:
            packed = cloudpickle.dumps(job)  # Unlike pickle, it can carry a closure.
        except Exception as error:
            raise TypeError(
                f"executor= has to send the objective to workers, and it cannot be pickled "
                f"({error}). Open files and locks inside the objective, or mark it @gpude.jit."
            ) from error
        hardware = hardware._replace(threads=hardware.threads or 1)  # The executor fills the cores.
        self._task = functools.partial(_advance, packed, hardware)
        runs_a_task = max(1, _TASK_BYTES // memory.bytes_per_run(job.kept_fields, job.rules))
        self.capacity = self._workers() * runs_a_task
        self.name = hardware.backend
        self._names: set[str] = set()
        self._seconds = FIRST_TASK_SECONDS

    def _workers(self) -> int:
        if self._is_dask:
            return max(1, int(sum(self._executor.nthreads().values())))
        return int(getattr(self._executor, "_max_workers", usable_threads()))

    def advance(self, deadline: float) -> None:
        running = running_rows(self)
        shares = np.array_split(running, min(self._workers(), len(running)))
        seconds = min(self._seconds, deadline - time.monotonic())
        options = {"pure": False} if self._is_dask else {}
        futures = [
            self._executor.submit(self._task, columns.take(self._state, share), seconds, **options)
            for share in shares
        ]
        try:
            for share, future in zip(shares, futures):
                name, state = future.result()
                with uninterrupted():
                    columns.put(self._state, share, state)
                self._names.add(name)
                self.name = "+".join(sorted(self._names))
        finally:
            for future in futures:
                future.cancel()
        self._seconds = min(2 * self._seconds, LONGEST_TASK_SECONDS)
