"""The one loop that every backend shares: launch, report, save, and stop when told to."""

import contextlib
import itertools
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from gpude._base import checks, columns
from gpude._base.numpy_errors import for_the_user
from gpude._base.status import Status
from gpude._local.polish import Polisher
from gpude._search.checkpoint import Checkpoint
from gpude._search.fingerprint import captured_generator
from gpude._search.progress import ProgressBar
from gpude._search.runs import checked_seed
from gpude._search.work import Work
from gpude.algorithms.shared.config import UNLIMITED
from gpude.backends import memory
from gpude.backends.choice import Hardware, can_run, open_engine, require
from gpude.backends.engine import Engine, running_rows
from gpude.backends.python.score_cache import OutOfTime
from gpude.backends.python.workers import Workers
from gpude.backends.scorer import Scorer

Outcome = TypeVar("Outcome")


class Driver:
    """Holds the arguments that decide where and for how long a call works, but not its result.

    Leaving it as a context ends any processes that it has started.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """Takes its own from among a call's `arguments`."""
        backend, executor, callback = (
            arguments["backend"],
            arguments.get("executor"),
            arguments.get("callback"),
        )
        seconds = math.inf if arguments["max_seconds"] is None else arguments["max_seconds"]
        self.deadline = time.monotonic() + checks.real_number("max_seconds", seconds, 0)
        self.hardware = Hardware.checked(backend, arguments["threads"], arguments.get("devices"))
        self._workers = Workers(1 if arguments["workers"] is None else arguments["workers"])
        if executor is None:
            require(backend, self.hardware.devices)
        elif not hasattr(executor, "submit"):
            raise TypeError(
                f"executor={checks.shown(executor)}: give a Dask Client or a "
                "concurrent.futures.Executor."
            )
        elif self._workers.are_others:
            raise ValueError(
                f"workers={checks.shown(arguments['workers'])} with an executor: give one of the "
                "two. workers spreads the points of a run, and executor spreads the runs."
            )
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback={checks.shown(callback)}: give a function of the result.")
        every = arguments.get("callback_every")
        self._every = 0 if every is None else checks.whole_number("callback_every", every, 1, 2**31)
        if self._every and callback is None:
            raise ValueError(f"callback_every={every} without a callback: give callback= too.")
        self._executor, self.callback, self._warned = executor, callback, set[str]()
        self._bar = ProgressBar(arguments["progress"])
        path = arguments.get("checkpoint")
        self._checkpoint = None if path is None else Checkpoint(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.close()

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
        for work in works:
            self.hire_workers(work.spec.kernel_spec.scorer)
        if self._every:
            needed = sum(work.spec.runs * work.spec.kernel_spec.bytes_per_run for work in works)
            what = "With callback_every all runs go in step, and their states"
            memory.require(2 * needed, what, "Make fewer runs, or leave callback_every out.")
            for work in works:
                work.spec = work.spec.with_limits(pause_every=self._every)
        if self._checkpoint:
            self._checkpoint.attach(works, self.here, cells)
        self._total = sum(work.spec.runs for work in works)
        self._outcome: Callable[[Status], Any] = outcome
        self._engines: dict[Work, Engine] = {}
        try:
            try:
                reason = self._in_step(works) if self._every else self._sweep(works, UNLIMITED)
                for work in works:
                    if work.spec.settings["polish"] and reason is None:
                        self._polish(work)
            finally:
                self._bar.close()
                if self._checkpoint:
                    self._checkpoint.save()
            for work in works:
                work.verify_trace(self.here)
        except BaseException as error:
            with contextlib.suppress(Exception):  # Nothing may hide the error itself.
                error.partial_result = outcome(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
        # A run that is unfinished for no other reason has used up its chunk's share of the time.
        return outcome(reason or Status.MAX_SECONDS)

    def hire_workers(self, scorer: Scorer) -> None:
        if scorer.fused:
            return
        scorer.workers = self._workers if self._workers.are_others else None
        is_copied = self._executor is not None or self._workers.get_copies
        if is_copied and (kind := captured_generator(scorer)) and kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(
                f"The objective or a constraint holds a random {kind}. Each worker gets a copy of "
                "it, so they will all draw the same noise. Call np.random.default_rng() inside "
                "the function instead.",
                stacklevel=checks.callers_level(),
            )

    def _is_told_to_stop(self) -> bool:
        return bool(self.callback and for_the_user(self.callback, self._outcome(Status.RUNNING)))

    def _in_step(self, works: Sequence[Work]) -> Status | None:
        """Takes all runs to the next generation that is due a callback, again and again."""
        while going := [(work, rows) for work in works if len(rows := work.unfinished)]:
            least = min(work.outcomes["generation"][rows].min() for work, rows in going)
            until = (least // self._every + 1) * self._every
            if reason := self._sweep(works, until):
                return reason
            is_due = any((work.outcomes["generation"][rows] == until).any() for work, rows in going)
            if is_due and self._is_told_to_stop():
                return Status.CALLBACK
        return None

    def _sweep(self, works: Sequence[Work], until: int) -> Status | None:
        """Gives every chunk its turn. Returns the reason if the call has to stop before that."""
        counts = [len(work.unfinished) for work in works]
        self._left = sum(counts)
        for work in itertools.compress(works, counts):
            engine = self._engines.get(work) or self._open_engine(work)
            if self._every:
                self._engines[work] = engine
            for rows in work.chunks(engine, until):
                if not self._finish_chunk(work, engine, len(rows)):
                    return Status.CALLBACK
                if time.monotonic() >= self.deadline:
                    return Status.MAX_SECONDS
                self._left -= len(rows) - work.unload()
        return None

    def _open_engine(self, work: Work) -> Engine:
        kernel_spec = work.spec.kernel_spec._replace(
            is_watched=bool(self.callback or self._checkpoint)
        )
        if self._executor is None:
            return open_engine(
                kernel_spec, self.hardware, work.spec.runs, work.spec.is_named, self._warned
            )
        from gpude.backends.remote import RemoteEngine

        return RemoteEngine(kernel_spec, self.hardware, self._executor)

    def _finish_chunk(self, work: Work, engine: Engine, runs: int) -> bool:
        """Returns whether the callback lets the call go on."""
        deadline, limits = self.deadline, work.spec.kernel_spec.config.limits
        if not (self._checkpoint or self._every):
            # There will be no other turn, so every run gets its share of the time.
            now = time.monotonic()
            deadline = now + (deadline - now) * runs / self._left
        work.spec.kernel_spec.score_cache.stop_at(deadline)
        while True:
            with contextlib.suppress(OutOfTime):
                engine.advance(deadline)
            running = running_rows(engine)
            if self._bar.is_due:
                state = engine.read(["evaluations", "generation"])
                state = state if self._every else columns.take(state, running)
                spent = state["evaluations"] / limits.max_evaluations
                aged = state["generation"] / max(limits.max_generations, 1)
                done = runs - len(spent) + np.maximum(spent, aged).sum()
                self._bar.show(1 - (self._left - done) / self._total)
            if self._checkpoint:
                self._checkpoint.save_if_due()
            if not self._every and self._is_told_to_stop():
                return False
            if not len(running) or time.monotonic() >= deadline:
                return True

    def _polish(self, work: Work) -> None:
        """Each finished run in turn."""
        spec, outcomes, polisher = work.spec, work.outcomes, None
        for row in np.flatnonzero(outcomes["status"] != Status.RUNNING).tolist():
            if time.monotonic() >= self.deadline:
                return
            if row not in work.polished and not np.isnan(outcomes["best_value"][row]):
                if polisher is None or spec.data_sets is not None:
                    polisher = Polisher(spec.problem_of_run(row), self.here)
                seed = [spec.kernel_spec.config.seed, spec.numbers["number"][row]]
                found = polisher.polished(outcomes["best_x"][row], seed, self.deadline)
                if self._checkpoint and time.monotonic() >= self.deadline:
                    return  # The next call does it in full, and so gives the usual result.
                work.polished[row] = found
            if self._checkpoint:
                self._checkpoint.save_if_due()
