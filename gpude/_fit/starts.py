"""Chooses where each descent of a chunk's data sets starts."""

import numpy as np

from gpude._base.typing import Array
from gpude._fit.engines import Engine
from gpude._fit.job import Chunk, Job
from gpude._fit.screening import SAMPLES_BY_PASSES

_EVEN_WEIGHTS = 30  # If a data set's differ by less than this factor, its starts can ignore them.


class Starts:
    """It goes by each data set alone, so that a fit does not depend on its batch.

    sampled: for each data set, how many of its free parameters are not solved for.
    is_rugged: for each, whether screening may mislead. Beside kinks, or with no parameter to solve
        for, the best of many samples tends to lie in the same shallow valley each time. Every
        second start is then a plain random point.
    """

    def __init__(self, job: Job, engine: Engine, chunk: Chunk) -> None:
        self._job, self._engine, self._chunk = job, engine, chunk
        structure, count, weights = job.structure, len(chunk.y), chunk.weights
        is_free = np.broadcast_to(chunk.boxes.is_free, (count, chunk.boxes.dim))
        self.sampled = is_free @ structure.is_sampled.astype(np.int64)
        self.is_rugged = (self.sampled > 1) & (
            structure.has_kinks | ~(is_free @ structure.is_linear)
        )
        self._has_bases = np.full(count, job.has_bases)
        if job.has_bases and weights is not None:
            self._has_bases = weights.max(axis=1) < _EVEN_WEIGHTS * weights.min(axis=1)

    def numbered(self, number: int, which: Array) -> Array:
        """The start with this number of each of these data sets."""
        if number == 0 and self._chunk.p0 is not None:
            return self._chunk.p0.astype(self._job.real)
        if not (is_rugged := self.is_rugged[which]).any():
            return self._screened(number, which)
        starts = self.unscreened(number, which)
        if number % 2 == 0:
            starts[is_rugged] = self._screened(number // 2, which[is_rugged])
        if not is_rugged.all():
            starts[~is_rugged] = self._screened(number, which[~is_rugged])
        return starts

    def unscreened(self, number: int, which: Array) -> Array:
        points = self._job.samples.unscreened(number, self._chunk.boxes.take(which))
        return np.broadcast_to(points, (len(which), points.shape[1])).astype(self._job.real, "C")

    def _screened(self, block: int, which: Array) -> Array:
        job, boxes, has_bases = self._job, self._chunk.boxes, self._has_bases[which]
        if has_bases.all():
            return self._engine.screen_by_bases(which, block)
        starts, others = np.empty((len(which), boxes.dim), job.real), which[~has_bases]
        if has_bases.any():
            starts[has_bases] = self._engine.screen_by_bases(which[has_bases], block)
        samples = job.samples.points(block, boxes.take(others), SAMPLES_BY_PASSES)
        starts[~has_bases] = self._engine.screen_by_passes(others, samples.astype(job.real))
        return starts
