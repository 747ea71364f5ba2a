"""Runs a `native` kernel on threads, while the calling thread hears Ctrl-C and watches the clock.

They are plain threads and not a pool's, since a pool takes no work once the main thread has ended.
"""

import functools
import math
import threading
import time
from collections.abc import Callable

from gpude._base.interrupts import uninterrupted
from gpude.backends.python.workers import usable_threads

_LEAST_SECONDS = 0.02  # Even the shortest time limit gets its runs a first population.


class Cores:
    """Limits how many threads work at once, over all the launches that share it."""

    def __init__(self, threads: int | None) -> None:
        self.count = threads or usable_threads()
        self.launches: set[ThreadedLaunch] = set()  # Those that nobody has waited for yet.

    @functools.cached_property
    def free(self) -> threading.Semaphore:
        return threading.Semaphore(self.count)


class ThreadedLaunch:
    """Calls `work` on several threads. `stop` makes them all return within a generation."""

    def __init__(
        self, cores: Cores, work: Callable[[], None], stop: Callable[[], None], deadline: float
    ) -> None:
        self._cores, self._work, self._stop = cores, work, stop
        self._free_cores = cores.free
        self._deadline = max(deadline, time.monotonic() + _LEAST_SECONDS)
        self._threads: list[threading.Thread] = []
        self._times: list[float] = []  # When each thread got a core, and when it was done.

    def start(self, count: int) -> None:
        with uninterrupted():
            self._cores.launches.add(self)
            for _ in range(count):
                thread = threading.Thread(target=self._work_on_a_core)
                thread.start()
                self._threads.append(thread)

    def _work_on_a_core(self) -> None:
        with self._free_cores:
            self._times.append(time.monotonic())
            self._work()
            self._times.append(time.monotonic())

    def has_ended(self) -> bool:
        if time.monotonic() >= self._deadline:
            self._stop()
        return not any(thread.is_alive() for thread in self._threads)

    def wait(self, hurry: bool = False) -> float:
        """Waits for the threads, and gives the seconds for which they worked."""
        with uninterrupted(on_interrupt=self._stop):
            for thread in () if hurry else self._threads:
                seconds = max(self._deadline - time.monotonic(), 0)
                thread.join(min(seconds, threading.TIMEOUT_MAX) if seconds < math.inf else None)
            self._stop()
            for thread in self._threads:
                thread.join()
            self._cores.launches.discard(self)
        return max(self._times, default=0) - min(self._times, default=0)
