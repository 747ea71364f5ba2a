"""Keeps launches short when the objective is slow.

Windows ends a process's use of the card if a launch takes two seconds.
"""

import math
from typing import Any

import numpy as np

from gpude.algorithms.shared.method import Method
from gpude.backends import pacer
from gpude.backends.compiled import DeviceScorer, Evaluation
from gpude.backends.gpu.card import USUAL_BLOCK, WARP, Gpu
from gpude.backends.scorer import Scorer

# Work that may take longer is split. It leaves room for points that are slower than those timed.
LONGEST_SECONDS = 0.5
# More than a warp takes for an operation, even a float64 sine on a consumer card.
_OPERATION_SECONDS = 5e-7


def most_warp_seconds(scorer: Scorer) -> float:
    """A bound on the time in which one warp scores its points, or infinity if there is none."""
    if scorer.has_unknown_cost:
        return math.inf
    return (scorer.operations + 1) * _OPERATION_SECONDS


def warps_in_turn(method: Method[Any]) -> int:
    """The most warps' worth of points that a generation of one run scores one after another."""
    return min(method.size, method.most_rounds * -(-method.size // WARP))


class PacedScorer(DeviceScorer):
    """Scores points on a card, in as many launches as it takes to keep each short."""

    def __init__(
        self,
        device: Gpu,
        scorer: Scorer,
        dim: int,
        dtype: np.dtype[Any],
        on_device: bool,
        block_a_point: bool = False,
    ) -> None:
        super().__init__(device, scorer, dim, dtype, on_device, block_a_point)
        self._gpu, self._multiprocessors = device, device.card().multiprocessors
        # With a warp or a block on each multiprocessor, a launch is as quick as one evaluation.
        self._fewest = self._multiprocessors * (1 if block_a_point else WARP)
        self._surely_quick = int(self._fewest * LONGEST_SECONDS / most_warp_seconds(scorer))
        self._most = self._whole_waves(self._surely_quick)

    def _whole_waves(self, points: float) -> int:
        """Rounds to a count that gives all multiprocessors the same work."""
        return self._fewest * max(1, round(points / self._fewest))

    def evaluate(self, work: Evaluation) -> None:
        if len(work.points) <= self._surely_quick:
            super().evaluate(work)
            return
        first = 0
        while first < len(work.points):
            count = min(self._most, len(work.points) - first)
            with self._gpu.stopwatch() as stopwatch:
                self._launch_spread(work.part(slice(first, first + count)))
            growth = LONGEST_SECONDS / max(stopwatch.seconds(), pacer.CLOCK_RESOLUTION)
            if count == self._most or growth < 1:
                self._most = self._whole_waves(count * min(growth, pacer.GROWTH))
            first += count

    def _launch_spread(self, work: Evaluation) -> None:
        """Takes smaller blocks if the usual ones would leave multiprocessors idle."""
        threads = len(work.points) * self.threads_a_point
        block = -(-threads // (self._multiprocessors * WARP)) * WARP
        largest = min(max(block, self.threads_a_point), USUAL_BLOCK)
        self.kernel(1, threads, self.arguments(work), largest_block=largest)
