"""The one loop that every backend shares: launch, report, save, and stop when told to."""

import collections
import concurrent.futures
import contextlib
import itertools
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Self, TypeVar

import numpy as np

from gpude._base import checks, columns
from gpude._base.numpy_errors import for_the_user
from gpude._base.status import Status
from gpude._base.typing import SeedLike
from gpude._result.shortfall import in_callback
from gpude._search import finishing
from gpude._search.checkpoint import Checkpoint
from gpude._search.execution import Execution
from gpude._search.fingerprint import captured_generator
from gpude._search.progress import ProgressBar
from gpude._search.runs import checked_seed
from gpude._search.scheduler import Scheduler
from gpude._search.storing import Cell
from gpude.algorithms.shared.limits import UNLIMITED
from gpude.backends import memory
from gpude.backends.ahead import CompilingAhead
from gpude.backends.choice import open_engine
from gpude.backends.engine import Engine, running_rows
from gpude.backends.python.deadline import OutOfTime
from gpude.backends.scorer import Scorer

Answer = TypeVar("Answer")

_AHEAD_A_THREAD = 4  # Batches. Several may share a kernel, and one compile may be long.
_GLANCE_SECONDS = 0.1  # How often a wait for the compiler looks at the progress bar.


@contextlib.contextmanager
def giving_partial_result(so_far: Callable[[Status], object]) -> Iterator[None]:
    """Gives any exception of the block the result so far, as its `partial_result`."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(Exception):  # Nothing may hide the error itself.
            error.partial_result = so_far(Status.INTERRUPTED)  # type: ignore[attr-defined]
        raise


class Driver:
    """Takes a call's batches to their end. Leaving it as a context ends its workers."""

    def __init__(self, execution: Execution) -> None:
        self._execution, self._every = execution, execution.callback_every
        self._warned = set[str]()
        self._bar = ProgressBar(execution.progress)
        path = execution.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._execution.workers.close()

    def seed(self, given: SeedLike | None) -> int:
        """The call's seed: the given one, or else the checkpoint's, or else a new one."""
        return checked_seed(self._checkpoint.seed if given is None and self._checkpoint else given)

    def run(
        self,
        batches: Sequence[Scheduler],
        so_far: Callable[[Status], Answer],
        cells: list[Cell] | None = None,
    ) -> Answer:
        """Finishes the batches. `so_far(s)` is the answer so far, with s for unfinished runs."""
        started = time.monotonic()
        for batch in batches:
            self.hire_workers(batch.spec.scorer)
        if self._every:
            self._make_them_pause(batches)
        if self._checkpoint:
            self._checkpoint.attach(batches, self._execution, cells)
        self._total = sum(batch.spec.runs for batch in batches)
        self._so_far: Callable[[Status], object] = so_far
        self._engines: dict[Scheduler, Engine] = {}
        with giving_partial_result(so_far):
            try:
                reason = self._in_step(batches) if self._every else self._sweep(batches, UNLIMITED)
                for batch in batches:
                    if batch.spec.settings["polish"] and reason is None:
                        self._polish(batch)
            finally:
                self._bar.close()
                if self._checkpoint:
                    self._checkpoint.save()
            seconds = (time.monotonic() - started) / max(len(batches), 1)
            for batch in batches:
                batch.unload()
                self._make_last_check(batch, seconds)
        # A run that is unfinished for no other reason has used up its chunk's share of the time.
        return so_far(reason or Status.MAX_SECONDS)

    def _make_last_check(self, batch: Scheduler, seconds: float) -> None:
        records, hardware = batch.records, self._execution.local_hardware
        if records.backend in ("native", "cupy") and self._execution.executor is None:
            hardware = hardware._replace(backend=records.backend)  # "auto" would take NumPy.
        caveat = finishing.make_last_check(batch.spec, records, hardware, seconds)
        records.caveat = caveat.text if caveat else None
        if caveat and caveat.gravity and "caveat" not in self._warned:
            self._warned.add("caveat")
            warnings.warn(caveat.text, stacklevel=checks.callers_level())

    def hire_workers(self, scorer: Scorer) -> None:
        """Has the scorer's plain functions called by the call's `workers`, if there are any."""
        if scorer.fused:
            return
        workers = self._execution.workers
        scorer.workers = workers if workers.are_others else None
        is_copied = self._execution.executor is not None or workers.get_copies
        if is_copied and (kind := captured_generator(scorer)) and kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(
                f"The objective or a constraint holds a random {kind}. Each worker gets a copy of "
                "it, so they will all draw the same noise. Call np.random.default_rng() inside "
                "the function instead.",
                stacklevel=checks.callers_level(),
            )

    def _make_them_pause(self, batches: Sequence[Scheduler]) -> None:
        needed = sum(batch.spec.runs * batch.spec.kernel_spec.bytes_per_run for batch in batches)
        what = "With callback_every all runs go in step, and their states"
        memory.require(2 * needed, what, "Make fewer runs, or leave callback_every out.")
        for batch in batches:
            limits = batch.spec.config.limits._replace(pause_every=self._every)
            batch.spec = batch.spec.with_limits(limits)

    def _is_told_to_stop(self) -> bool:
        callback = self._execution.callback
        if not callback:
            return False
        with in_callback():
            return bool(for_the_user(callback, self._so_far(Status.RUNNING)))

    def _in_step(self, batches: Sequence[Scheduler]) -> Status | None:
        """Takes all runs to the next generation that is due a callback, again and again."""
        while going := [(b.records, rows) for b in batches if len(rows := b.unfinished)]:
            least = min(records.outcomes.generation[rows].min() for records, rows in going)
            until = (least // self._every + 1) * self._every
            if reason := self._sweep(batches, until):
                return reason
            ages = (records.outcomes.generation[rows] for records, rows in going)
            if any((age == until).any() for age in ages) and self._is_told_to_stop():
                return Status.CALLBACK
        return None

    def _sweep(self, batches: Sequence[Scheduler], until: int) -> Status | None:
        """Gives every chunk its turn. Returns the reason if the call has to stop before that."""
        counts = [len(batch.unfinished) for batch in batches]
        self._left = sum(counts)
        with contextlib.closing(self._compiled(list(itertools.compress(batches, counts)))) as due:
            for batch in due:
                engine = self._engines.get(batch) or self._open_engine(batch)
                if self._every:
                    self._engines[batch] = engine
                for rows in batch.chunks(engine, until):
                    if not self._finish_chunk(batch, engine, len(rows)):
                        return Status.CALLBACK
                    if time.monotonic() >= self._execution.deadline:
                        return Status.MAX_SECONDS
                    self._left -= len(rows) - batch.unload()
        return None

    def _compiled(self, batches: list[Scheduler]) -> Generator[Scheduler, None, None]:
        """Gives each batch once its kernels are compiled, and has those of the next ones begun."""
        execution = self._execution
        # An executor's workers compile for themselves, and a pool should not fork beside threads.
        is_here = execution.executor is None and not execution.workers.are_others
        if len(batches) < 2 or self._engines or not is_here:
            yield from batches
            return
        with contextlib.closing(CompilingAhead(execution.hardware)) as ahead:
            started = (
                ahead.start(spec.kernel_spec, spec.runs, spec.selection.is_listed)
                for spec in (batch.spec for batch in batches)
            )
            window = collections.deque(itertools.islice(started, _AHEAD_A_THREAD * ahead.threads))
            for batch in batches:
                compiles = window.popleft()
                window.extend(itertools.islice(started, 1))
                while concurrent.futures.wait(compiles, _GLANCE_SECONDS).not_done:
                    if self._bar.is_due:
                        self._bar.show(1 - self._left / self._total, "compiling")
                yield batch

    def _open_engine(self, batch: Scheduler) -> Engine:
        execution, spec = self._execution, batch.spec
        watched = spec.kernel_spec._replace(is_watched=bool(execution.callback or self._checkpoint))
        if execution.executor is None:
            is_listed = spec.selection.is_listed
            return open_engine(watched, execution.hardware, spec.runs, is_listed, self._warned)
        from gpude.backends.remote import RemoteEngine

        return RemoteEngine(watched, execution.hardware, execution.executor)

    def _finish_chunk(self, batch: Scheduler, engine: Engine, runs: int) -> bool:
        """Advances the loaded chunk until it stops. Returns whether the callback lets it go on."""
        deadline, limits = self._execution.deadline, batch.spec.config.limits
        if not (self._checkpoint or self._every):
            # There will be no other turn, so every run gets its share of the time.
            now = time.monotonic()
            deadline = now + (deadline - now) * runs / self._left
        batch.spec.kernel_spec.deadline.move_to(deadline)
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

    def _polish(self, batch: Scheduler) -> None:
        """Polishes the best point of each finished run."""
        deadline, hardware = self._execution.deadline, self._execution.local_hardware
        for _ in finishing.polish(batch.spec, batch.records, hardware, deadline):
            if self._checkpoint:
                self._checkpoint.save_if_due()
