"""Gives every chunk of a call's batches its turn, several at a time where there is room."""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpude._base.status import Status
from gpude._search.checkpoint import Checkpoint
from gpude._search.execution import Execution
from gpude._search.progress import ProgressBar
from gpude._search.scheduler import Scheduler
from gpude._search.turns import Turn, Turns
from gpude._search.waiting import WaitingBatches
from gpude.backends.ahead import CompilingAhead
from gpude.backends.choice import open_engine
from gpude.backends.engine import Engine
from gpude.backends.places import Places

_GLANCE_SECONDS = 0.1  # How often a wait for the compiler looks at the progress bar.


class Watchers(NamedTuple):
    """Those who hear of the work after a launch."""

    bar: ProgressBar
    checkpoint: Checkpoint | None
    is_told_to_stop: Callable[[], bool] | None  # It calls the callback.


class Sweeper:
    """Sweeps over the batches of one call: once, or with `callback_every` again and again."""

    def __init__(
        self,
        batches: Sequence[Scheduler],
        execution: Execution,
        watchers: Watchers,
        warned: set[str],
    ) -> None:
        self._batches, self._execution, self._watchers = batches, execution, watchers
        self._warned, self._total = warned, sum(batch.spec.runs for batch in batches)
        self._kept: dict[Scheduler, Engine] = {}  # For the next sweep.
        self._places, self._ahead, self._has_swept = None, None, False
        if execution.executor is not None:  # Its workers compile and choose for themselves.
            return
        if len(batches) > 1:
            self._places = Places(execution.hardware, warned)
        # A pool of workers should not fork beside threads.
        if (len(batches) > 1 or watchers.bar.may_show) and not execution.workers.are_others:
            self._ahead = CompilingAhead(execution.hardware)

    def close(self) -> None:
        self._kept.clear()
        for shared in (self._ahead, self._places):
            if shared:
                with contextlib.suppress(Exception):  # It would hide why the card has failed.
                    shared.close()

    def sweep(self, until: int) -> Status | None:
        """Takes all runs to generation `until`. Returns the reason if the call stops first."""
        counts = [len(batch.unfinished) for batch in self._batches]
        due = list(itertools.compress(self._batches, counts))
        self._left, self._until = sum(counts), until
        self._waiting = WaitingBatches(due, None if self._has_swept else self._ahead)
        self._has_swept = True
        self._turns = Turns(self._execution.deadline)
        self._next_needs_solitude = False
        try:
            while self._waiting or self._turns:
                if self._has_room() and self._is_next_compiled():
                    self._admit()
                self._turns.launch()
                if reason := self._after(self._wait()):
                    return reason
            return None
        finally:
            self._turns.halt()

    def _has_room(self) -> bool:
        """Whether the next batch may start beside those that are under way."""
        if not (self._waiting and self._turns):
            return bool(self._waiting)
        if self._places is None or self._next_needs_solitude or self._turns.pressed():
            return False
        return self._places.has_room(self._turns.demands())

    def _is_next_compiled(self) -> bool:
        """With nothing else to do, it waits for that."""
        while not self._waiting.is_compiled(0 if self._turns else _GLANCE_SECONDS):
            if self._turns:
                return False
            self._show_progress("compiling")
        return True

    def _admit(self) -> None:
        batch = self._waiting.first
        engine = self._kept.get(batch) or self._open_engine(batch)
        self._next_needs_solitude = engine is None
        if engine is None:
            return
        if self._execution.callback_every and self._may_keep(engine):
            self._kept[batch] = engine
        self._waiting.drop_first()
        self._load_next(Turn(batch, engine, self._until))

    def _may_keep(self, engine: Engine) -> bool:
        """An engine that is kept holds on to its memory, which the other batches then lack."""
        engines = {*self._kept.values(), engine}
        demands = [demand for one in engines for demand in one.demands()]
        return self._places is None or self._places.can_spare(demands)

    def _open_engine(self, batch: Scheduler) -> Engine | None:
        execution, spec = self._execution, batch.spec
        is_watched = bool(execution.callback or self._watchers.checkpoint)
        watched, is_listed = (
            spec.kernel_spec._replace(is_watched=is_watched),
            spec.selection.is_listed,
        )
        if self._places:
            return self._places.open(watched, spec.runs, is_listed, self._turns.demands())
        if execution.executor is None:
            return open_engine(watched, execution.hardware, spec.runs, is_listed, self._warned)
        from gpude.backends.remote import RemoteEngine

        return RemoteEngine(watched, execution.hardware, execution.executor)

    def _load_next(self, turn: Turn) -> None:
        """Goes on to a turn's next chunk, or ends the turn."""
        if not turn.load_next():
            self._turns[:] = [other for other in self._turns if other is not turn]
            return
        deadline = self._execution.deadline
        if self._watchers.checkpoint or self._execution.callback_every or deadline == math.inf:
            turn.end_at(deadline, seconds=0)
        else:  # There will be no other turn, so every run gets its share of the time.
            self._turns.give_time(turn, self._left)
        if turn not in self._turns:
            self._turns.append(turn)

    def _wait(self) -> list[Turn]:
        if self._watchers.is_told_to_stop:  # Nothing goes on behind the back of a callback.
            return self._turns.wait_for_all()
        if not self._turns:
            return []
        return self._turns.wait_for_any(self._waiting.is_compiled if self._has_room() else None)

    def _after(self, ended: list[Turn]) -> Status | None:
        """Tells the watchers of the launches that have ended, and replaces finished chunks."""
        if not ended:
            return None
        bar, checkpoint, is_told_to_stop = self._watchers
        if bar.is_due:
            for turn in ended:
                turn.measure_progress(is_in_step=bool(self._execution.callback_every))
            self._show_progress()
        if checkpoint:
            checkpoint.save_if_due()
        if is_told_to_stop and is_told_to_stop():
            return Status.CALLBACK
        for turn in ended:
            if turn.is_over:
                if time.monotonic() >= self._execution.deadline:
                    return Status.MAX_SECONDS
                self._left -= turn.runs - turn.batch.unload()
                self._load_next(turn)
        return None

    def _show_progress(self, activity: str = "") -> None:
        if self._watchers.bar.is_due:
            done = sum(turn.runs_done for turn in self._turns)
            self._watchers.bar.show(1 - (self._left - done) / self._total, activity)
