"""`Follower`: a driver for one run, which is looked at after each of its generations."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._result.result import Result
from gpude._result.shortfall import in_callback
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.scheduler import Scheduler
from gpude.algorithms.shared.limits import PAUSED
from gpude.backends.choice import open_engine


class Glance(NamedTuple):
    """A run after one of its generations."""

    values: Array  # Of its population.
    result: Callable[[], Result]  # Makes the result so far, which costs more than a generation.


class Follower(Driver):
    """It does for one run what `callback_every=1` does, but leaves the run in its engine.

    The run stops when `is_done` gives true. There is no time limit, checkpoint or progress bar.
    """

    def __init__(self, execution: Execution, is_done: Callable[[Glance], bool]) -> None:
        super().__init__(execution)
        self._is_done = is_done

    def _evolve(self, batches: Sequence[Scheduler]) -> Status | None:
        (batch,) = batches
        batch.spec = spec = batch.spec.with_limits(batch.spec.config.limits._replace(pause_every=1))
        hardware, is_listed = self._execution.hardware, spec.selection.is_listed
        engine = open_engine(spec.kernel_spec, hardware, 1, is_listed, self._warned)
        next(batch.chunks(engine))
        while True:
            engine.advance(math.inf)
            state = engine.read(["status", "generation", "scores"])
            if (status := state["status"].item()) == Status.RUNNING.value:
                continue
            glance = Glance(state["scores"][0, :, 0], lambda: batch.result(Status.RUNNING))
            with in_callback():
                if state["generation"].item() and self._is_done(glance):
                    return Status.CALLBACK
            if status != PAUSED:
                return None
            engine.resume()
