"""A call from its prepared batches to its answer: the checkpoint, the search and the polish."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeVar

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user
from gpude._base.status import Status
from gpude._base.typing import SeedLike
from gpude._result.shortfall import in_callback
from gpude._search.checkpoint import Checkpoint
from gpude._search.execution import Execution
from gpude._search.fingerprint import captured_generator
from gpude._search.last_check import make_last_check
from gpude._search.polishing import BatchPolisher
from gpude._search.progress import ProgressBar
from gpude._search.runs import checked_seed
from gpude._search.scheduler import Scheduler
from gpude._search.storing import Cell
from gpude._search.sweep import Sweeper, Watchers
from gpude.algorithms.shared.limits import UNLIMITED
from gpude.backends import memory
from gpude.backends.scorer import Scorer

Answer = TypeVar("Answer")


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
        self._warned, self.local_hardware = set[str](), execution.local_hardware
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
        self._so_far: Callable[[Status], object] = so_far
        with giving_partial_result(so_far):
            try:
                reason = self._evolve(batches)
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
        records, hardware = batch.records, self.local_hardware
        if records.backend in ("native", "cupy") and self._execution.executor is None:
            hardware = hardware._replace(backend=records.backend)  # "auto" would take NumPy.
        caveat = make_last_check(batch.spec, records, hardware, seconds)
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
        workers.on_copying = functools.partial(self._warn_of_a_generator, scorer)
        if self._execution.executor is not None:
            workers.on_copying()

    def _warn_of_a_generator(self, scorer: Scorer) -> None:
        if (kind := captured_generator(scorer)) and kind not in self._warned:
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

    def _evolve(self, batches: Sequence[Scheduler]) -> Status | None:
        """Returns the reason if the call has to stop before its runs do."""
        after_launches = self._execution.callback and not self._every
        watchers = Watchers(
            self._bar, self._checkpoint, self._is_told_to_stop if after_launches else None
        )
        with contextlib.closing(
            Sweeper(batches, self._execution, watchers, self._warned)
        ) as sweeper:
            return self._in_step(batches, sweeper) if self._every else sweeper.sweep(UNLIMITED)

    def _in_step(self, batches: Sequence[Scheduler], sweeper: Sweeper) -> Status | None:
        """Takes all runs to the next generation that is due a callback, again and again."""
        while going := [(b.records, rows) for b in batches if len(rows := b.unfinished)]:
            least = min(records.outcomes.generation[rows].min() for records, rows in going)
            until = (least // self._every + 1) * self._every
            if reason := sweeper.sweep(until):
                return reason
            ages = (records.outcomes.generation[rows] for records, rows in going)
            if any((age == until).any() for age in ages) and self._is_told_to_stop():
                return Status.CALLBACK
        return None

    def _polish(self, batch: Scheduler) -> None:
        """Polishes the best point of each finished run."""
        deadline, hardware = self._execution.deadline, self.local_hardware
        for _ in BatchPolisher(batch.spec, batch.records, hardware, deadline).run():
            if self._checkpoint:
                self._checkpoint.save_if_due()
