"""An executor's workers as one engine.

Each task takes some runs a few seconds further and returns their state. Workers keep nothing that
matters, so the executor may place, repeat or lose a task as it likes.
"""

import contextlib
import functools
import time
from typing import Any

import cloudpickle
import numpy as np

from gpude._base import columns
from gpude._base.interrupts import uninterrupted
from gpude._base.numpy_errors import quiet, users_settings
from gpude._base.typing import Columns, Executor
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.backends.choice import Hardware, open_engine
from gpude.backends.engine import HostState, running_rows
from gpude.backends.python import sending
from gpude.backends.python.deadline import Deadline, OutOfTime
from gpude.backends.python.errors import ErrorLog
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.python.workers import size_of
from gpude.backends.spec import KernelSpec

FIRST_TASK_SECONDS = 0.5
LONGEST_TASK_SECONDS = 10.0
TASK_BYTES = 4 << 20  # Dask warns of a task of 10 MB.

_Answer = tuple[str, Columns, Evaluations, ErrorLog | None]


def _task(settings: dict[str, Any], *arguments: Any) -> _Answer:
    with np.errstate(**settings):
        return _advance(*arguments)


@quiet
def _advance(
    packed: bytes,
    hardware: Hardware,
    state: Columns,
    scored: Evaluations,
    seconds: float,
    seconds_left: float,
) -> _Answer:
    """One task. The worker picks its backend, and compiles, for its own hardware.

    It works for about `seconds`, and cuts a generation short only after `seconds_left`.
    """
    spec, runs = cloudpickle.loads(packed), len(state["number"])
    spec.score_cache.add(scored)
    spec.scorer.errors = spec.scorer.errors and ErrorLog()
    engine = open_engine(spec, hardware, runs)
    spec.deadline.move_to(time.monotonic() + seconds_left)
    parts = []
    for first in range(0, runs, engine.capacity):
        engine.load(columns.take(state, slice(first, first + engine.capacity)))
        deadline = time.monotonic() + seconds * min(1, engine.capacity / runs)
        with contextlib.suppress(OutOfTime):
            engine.advance(deadline)
            while len(running_rows(engine)) and time.monotonic() <= deadline:
                engine.advance(deadline)
        parts.append(engine.read(spec.changing_fields))
    return engine.name, columns.concatenate(parts), spec.cut_short(), spec.scorer.errors


class RemoteEngine(HostState):
    """Keeps a chunk's state here, and has an executor's tasks advance shares of it."""

    def __init__(self, spec: KernelSpec, hardware: Hardware, executor: Executor) -> None:
        self._spec, self._executor = spec, executor
        self._packed = sending.packed(
            spec._replace(score_cache=ScoreCache(), deadline=Deadline()), "executor"
        )
        # The executor fills the cores.
        self._hardware = hardware._replace(threads=hardware.threads or 1)
        runs_a_task = max(1, TASK_BYTES // spec.bytes_per_run)
        self.capacity = size_of(executor) * runs_a_task
        self._sent: Any = None  # Dask's handle on the spec.
        self.name = hardware.backend
        self._names: set[str] = set()
        self._seconds = FIRST_TASK_SECONDS

    def advance(self, deadline: float) -> None:
        attempt = functools.partial(self._make_tasks, deadline)
        sending.resending(self._executor, attempt, forget=lambda: setattr(self, "_sent", None))

    def _make_tasks(self, deadline: float) -> None:
        if self._sent is None and sending.is_dask(self._executor):
            self._sent = sending.scattered(self._executor, self._packed, deadline)
        spec = self._packed if self._sent is None else self._sent
        running, scored = running_rows(self), self._spec.cut_short()
        shares = np.array_split(running, min(size_of(self._executor), len(running)))
        left = deadline - time.monotonic()
        options = {"pure": False} if sending.is_dask(self._executor) else {}
        futures = []
        for share in shares:
            state = columns.take(self._state, share)
            theirs = scored.take(np.isin(scored.rows, state["row"]))
            arguments = spec, self._hardware, state, theirs, min(self._seconds, left), left
            futures.append(self._executor.submit(_task, users_settings(), *arguments, **options))
        try:
            for share, future in zip(shares, futures):
                name, state, scored, errors = sending.awaited(self._executor, future, deadline)
                with uninterrupted():
                    columns.put(self._state, share, state)
                    self._spec.score_cache.forget(self._state["row"][share])
                    self._spec.score_cache.add(scored)
                    if self._spec.scorer.errors:
                        self._spec.scorer.errors.add(errors)
                self._names.add(name)
                self.name = "+".join(sorted(self._names))
        finally:
            for future in futures:
                future.cancel()
        self._seconds = min(2 * self._seconds, LONGEST_TASK_SECONDS)
