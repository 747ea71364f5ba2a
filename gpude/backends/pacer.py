"""How long each launch of a kernel is."""

import contextlib
import time
from collections.abc import Iterator

# Short enough for a display's watchdog, Ctrl-C, a progress bar and checkpoints.
LAUNCH_SECONDS = 0.2
# From one launch to the next. The first are short, so that a callback hears early.
GROWTH = 8
CLOCK_RESOLUTION = 1e-6  # Seconds. A shorter time may be measured as 0.


class Pacer:
    """Sizes each launch of one chunk from the time that the last one took."""

    def __init__(self) -> None:
        self._work = 1.0  # In generations of one run.
        # A card runs a launch's runs side by side, so when some finish, the others do not get
        # quicker. The generations of a launch therefore have a limit of their own.
        self._generations = 1.0
        self.expected_seconds = 0.0  # Of the next launch, if generations go on costing the same.

    def start_at(self, runs: int, generations: float) -> None:
        self._work, self._generations = runs * generations, generations

    def plan(self, runs: int, at_least: int) -> tuple[int, int]:
        """How many of `runs` to launch, and for how many generations."""
        runs = min(runs, max(int(self._work), at_least))
        self._planned = runs, max(1, int(min(self._work / runs, self._generations, 2**30)))
        return self._planned

    def learn(self, seconds: float, deadline: float, was_cut_short: bool = False) -> None:
        """Takes the time of the planned launch. If that was cut short, the next is no longer."""
        runs, generations = self._planned
        wanted = min(LAUNCH_SECONDS, deadline - time.monotonic())
        growth = min(wanted / max(seconds, CLOCK_RESOLUTION), 1 if was_cut_short else GROWTH)
        self._work, self._generations = runs * generations * growth, generations * growth
        self.expected_seconds = seconds * growth

    @contextlib.contextmanager
    def launch(self, runs: int, deadline: float, at_least: int) -> Iterator[tuple[int, int]]:
        """Plans a launch that ends within the block, and learns from it."""
        started = time.monotonic()
        yield self.plan(runs, at_least)
        self.learn(time.monotonic() - started, deadline)
