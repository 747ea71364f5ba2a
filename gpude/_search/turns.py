"""The batches that are under way at the same time, and how they share a time limit."""

import contextlib
import time
from collections.abc import Callable, Iterator

import numpy as np

from gpude._base import columns
from gpude._base.interrupts import uninterrupted
from gpude._base.typing import Array
from gpude._search.scheduler import Scheduler
from gpude.backends import pacer
from gpude.backends.engine import Demand, Engine, running_rows
from gpude.backends.python.deadline import OutOfTime

# Of a chunk's share of a time limit. Only so much is spent beside other chunks, which slow it by
# an unknown amount. So the runs that the clock stops have had the same time, on the whole device.
_SHARE_IN_COMPANY = 0.1
# A wait for several launches sleeps for this share of its time so far, within these seconds.
_SHARE_ASLEEP, _SHORTEST_SLEEP, _LONGEST_SLEEP = 1 / 16, 1e-5, 2e-3


class Turn:
    """A batch in its engine. It has one chunk loaded, and at most one launch under way."""

    def __init__(self, batch: Scheduler, engine: Engine, until: int) -> None:
        self.batch, self.engine = batch, engine
        self._chunks: Iterator[Array] = batch.chunks(engine, until)
        self.runs = 0  # Of the loaded chunk.
        self.runs_done = 0.0  # Of those. A run counts by the share of its budget that it has spent.
        self.is_launched = False
        self.deadline = self._seconds = 0.0

    def load_next(self) -> bool:
        """Loads the next chunk, and says whether there was one."""
        self.runs, self.runs_done = len(next(self._chunks, ())), 0.0
        return self.runs > 0

    def end_at(self, deadline: float, seconds: float) -> None:
        """Gives the chunk its deadline. `seconds` is its share of the time, if there are shares."""
        self.deadline, self._seconds = deadline, seconds
        self.batch.spec.kernel_spec.deadline.move_to(deadline)

    def is_pressed(self, now: float) -> bool:
        """Whether another launch in company could pass its allowance of those."""
        return self.deadline - now < (1 - _SHARE_IN_COMPANY) * self._seconds + pacer.LAUNCH_SECONDS

    def launch(self) -> None:
        self.is_launched = True
        with contextlib.suppress(OutOfTime):
            self.engine.advance(self.deadline)

    @property
    def is_over(self) -> bool:
        return not len(running_rows(self.engine)) or time.monotonic() >= self.deadline

    def measure_progress(self, is_in_step: bool) -> None:
        limits = self.batch.spec.config.limits
        state = self.engine.read(["evaluations", "generation"])
        state = state if is_in_step else columns.take(state, running_rows(self.engine))
        spent = state["evaluations"] / limits.max_evaluations
        aged = state["generation"] / max(limits.max_generations, 1)
        self.runs_done = self.runs - len(spent) + np.maximum(spent, aged).sum()


class Turns(list[Turn]):
    """The turns that are under way, oldest first."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._looked = deadline, time.monotonic()

    def demands(self) -> list[Demand]:
        return [demand for turn in self for demand in turn.engine.demands()]

    def pressed(self) -> list[Turn]:
        now = time.monotonic()
        return [turn for turn in self if turn.is_pressed(now)]

    def give_time(self, turn: Turn, runs_left: int) -> None:
        """Gives a new chunk its runs' share of the time that the other turns have no claim to."""
        self._move_deadlines()
        now, others = self._looked, [other for other in self if other is not turn]
        seconds = self._deadline - now - sum(max(other.deadline - now, 0) for other in others)
        seconds *= turn.runs / (runs_left - sum(other.runs for other in others))
        turn.end_at(now + seconds, seconds)

    def launch(self) -> None:
        """Launches the turns that are at rest. One that is pressed for time goes on alone."""
        self._move_deadlines()
        for turn in self._working():
            if not turn.is_launched:
                turn.launch()

    def _working(self) -> list[Turn]:
        return self.pressed()[:1] or self

    def _move_deadlines(self) -> None:
        """Charges the time since the last look to the working turns, in equal parts."""
        now = time.monotonic()
        seconds, self._looked = now - self._looked, now
        if len(self) > 1:
            working = self._working()
            for turn in self:
                spared = seconds * (1 - (turn in working) / len(working))
                turn.deadline = min(turn.deadline + spared, self._deadline)

    def wait_for_all(self) -> list[Turn]:
        """Gives the turns whose launches have ended."""
        launched = [turn for turn in self if turn.is_launched]
        for turn in launched:
            turn.engine.wait()
            turn.is_launched = False
        return launched

    def wait_for_any(self, or_until: Callable[[], bool] | None) -> list[Turn]:
        """The same, as soon as there is one, or as soon as the caller has something else to do."""
        launched, started = [turn for turn in self if turn.is_launched], time.monotonic()
        if len(launched) == 1 and not or_until:
            return self.wait_for_all()
        while not (ended := [turn for turn in launched if not turn.engine.is_busy()]):
            if or_until and or_until():
                break
            seconds = (time.monotonic() - started) * _SHARE_ASLEEP
            time.sleep(min(max(seconds, _SHORTEST_SLEEP), _LONGEST_SLEEP))
        for turn in ended:
            turn.is_launched = False
        return ended

    def halt(self) -> None:
        """Ends the launches as soon as can be. An error that is on its way out is not hidden."""
        if not self:
            return
        with uninterrupted():
            for turn in self:
                with contextlib.suppress(Exception):
                    turn.engine.wait(hurry=True)
