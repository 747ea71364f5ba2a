"""The time at which plain functions are no longer called, even within a generation."""

import math
import time

_LEAST_SECONDS = 0.05  # Even the shortest time limit gets a cheap objective its first population.


class OutOfTime(Exception):
    """The deadline passed within a generation."""


class Deadline:
    """A time on the monotonic clock, which always lets one round begin."""

    def __init__(self, at: float = math.inf) -> None:
        self.move_to(at)

    def move_to(self, at: float) -> None:
        self.at, self._has_admitted = max(at, time.monotonic() + _LEAST_SECONDS), False

    def admits_round(self) -> bool:
        """Whether a round may begin. The first always may, so that every call gets somewhere."""
        is_first, self._has_admitted = not self._has_admitted, True
        return is_first or time.monotonic() < self.at
