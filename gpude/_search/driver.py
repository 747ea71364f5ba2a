"""The one loop that every backend shares: launch, report, save, and stop when told to."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from gpude._base import checks, columns
from gpude._base.status import Status
from gpude._search.checkpoint import Checkpoint
from gpude._search.progress import ProgressBar
from gpude._search.runs import checked_seed
from gpude._search.work import Work
from gpude.backends.choice import Hardware, can_run, open_engine, require
from gpude.backends.engine import Engine, running_rows

Outcome = TypeVar("Outcome")


class Driver:
    """Holds the arguments that decide where and for how long a call works, but not its result."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """Takes its own from among a call's `arguments`."""
        backend, executor, callback = (arguments[k] for k in ("backend", "executor", "callback"))
        max_seconds, checkpoint = arguments["max_seconds"], arguments["checkpoint"]
        seconds = math.inf if max_seconds is None else max_seconds
        self._deadline = time.monotonic() + checks.real_number("max_seconds", seconds, 0)
        self.hardware = Hardware.checked(backend, arguments["threads"], arguments["devices"])
        if executor is None:
            require(backend, self.hardware.devices)
        elif not hasattr(executor, "submit"):
            raise TypeError(
                f"executor={checks.shown(executor)}: give a Dask Client or a "
                "concurrent.futures.Executor."
            )
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback={checks.shown(callback)}: give a function of the result.")
        self._executor, self._callback, self._warned = executor, callback, set[str]()
        self._bar = ProgressBar(arguments["progress"])
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)

    @property
    def here(self) -> Hardware:
        """For the few points that this process scores itself. It may lack its workers' cards."""
        lacks_card = (
            self._executor is not None and self.hardware.backend == "cupy" and not can_run("cupy")
        )
        return Hardware() if lacks_card else self.hardware

    def seed(self, given: Any) -> int:
        return checked_seed(self._checkpoint.seed if given is None and self._checkpoint else given)

    def run(
        self,
        works: Sequence[Work],
        outcome: Callable[[Status], Outcome],
        cells: list[dict[str, Any]] | None = None,
    ) -> Outcome:
        """Finishes `works`. `outcome(s)` is the result so far, with s for unfinished runs."""
        if self._checkpoint:
            self._checkpoint.attach(works, self.here, cells)
        self._total = sum(work.plan.runs for work in works)
        self._left = sum(len(work.unfinished) for work in works)
        self._outcome: Callable[[Status], Any] = outcome
        try:
            try:
                reason = self._run(works)
            finally:
                self._bar.close()
                if self._checkpoint:
                    self._checkpoint.save()
            for number, work in enumerate(works):
                own = [cell["rows"] for cell in cells or () if cell["batch"] == number]
                work.confirm(self.here, [np.arange(*rows) for rows in own or [(work.plan.runs,)]])
        except BaseException as error:
            with contextlib.suppress(Exception):  # Nothing may hide the error itself.
                error.partial_result = outcome(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
        return outcome(reason)

    def _run(self, works: Sequence[Work]) -> Status:
        for work in works:
            if not len(work.unfinished):
                continue
            engine = self._open_engine(work)
            for rows in work.chunks(engine):
                if not self._finish_chunk(work, engine, len(rows)):
                    return Status.CALLBACK
                if time.monotonic() >= self._deadline:
                    return Status.MAX_SECONDS
                work.unload()
                self._left -= len(rows)
        # Every chunk has had its turn. A run that is still unfinished was stopped when its chunk's
        # share of max_seconds ran out, and only such runs are given this status.
        return Status.MAX_SECONDS

    def _open_engine(self, work: Work) -> Engine:
        if self._executor is None:
            return open_engine(
                work.plan.job, self.hardware, work.plan.runs, work.plan.is_named, self._warned
            )
        from gpude.backends.remote import RemoteEngine

        return RemoteEngine(work.plan.job, self.hardware, self._executor)

    def _finish_chunk(self, work: Work, engine: Engine, runs: int) -> bool:
        """Returns whether the callback lets the call go on."""
        deadline, limits = self._deadline, work.plan.job.rules.limits
        if not self._checkpoint:  # There will be no next call, so every run gets its share of time.
            now = time.monotonic()
            deadline = now + (deadline - now) * runs / self._left
        while True:
            engine.advance(deadline)
            running = running_rows(engine)
            if self._bar.is_due:
                state = columns.take(engine.read(["evaluations", "generation"]), running)
                spent = state["evaluations"] / limits.max_evaluations
                aged = state["generation"] / max(limits.max_generations, 1)
                done = runs - len(running) + np.maximum(spent, aged).sum()
                self._bar.show(1 - (self._left - done) / self._total)
            if self._checkpoint:
                self._checkpoint.save_if_due()
            if self._callback and self._callback(self._outcome(Status.RUNNING)):
                return False
            if not len(running) or time.monotonic() >= deadline:
                return True
