"""Generations on `native` whose scores come from Python, with one call of a kernel a round."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Owners, Proposal, Rounds
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.backends.compiled import PACK_PADDING, DeviceScorer, Evaluation
from gpude.backends.cpu.host import HostKernel, address_of
from gpude.backends.python.deadline import OutOfTime
from gpude.backends.spec import KernelSpec

_MOST_POINTS_A_MEMBER = 2  # In one generation: a trial, and under MDEA an immigrant.
_NO_ROOM = "A generation has more points than _MOST_POINTS_A_MEMBER allows."


class Exchange:
    """The arrays that Python and cpu/exchange.cuh hand each other, for the runs of one chunk."""

    def __init__(
        self,
        spec: KernelSpec,
        kernel: HostKernel,
        batch: list[Any],
        score: DeviceScorer,
        rows: Array,
    ) -> None:
        self._spec, self._rows, self._batch, self._score = spec, rows, batch, score
        self._capacity = _MOST_POINTS_A_MEMBER * len(rows) * spec.method.size
        self._generation, self._found = self._room(), np.zeros(self._capacity * spec.scorer.width)
        self._owners = np.zeros(self._capacity, np.int32)
        self._counts, self._starts = np.zeros(len(rows), np.int32), np.zeros(len(rows), np.int64)
        arrays = *self._generation[:3], self._found, self._owners, self._counts, self._starts
        self._struct = np.array([*map(address_of, arrays), self._capacity, 0, 0], np.int64)
        self._begin, self._go_on = (
            kernel.bound([*batch, self._struct, np.int32(k)]) for k in (1, 0)
        )

    def _room(self) -> Evaluation:
        config, count = self._spec.config, self._capacity
        points = np.zeros(count * config.dim + PACK_PADDING, config.dtype)[:-PACK_PADDING]
        scores = np.zeros((count, self._spec.scorer.width), config.dtype)
        return Evaluation(points.reshape(count, -1), np.zeros(count, config.dtype), scores, None)

    def rounds(self, columns: Columns) -> Rounds[bool]:
        """Makes a generation, and says whether any run had one to make."""
        (points, noise, *_), first, end = self._generation, 0, self._begin()
        found = self._found.reshape(self._capacity, -1)
        while end > first:
            part = slice(first, end)
            found[part] = yield Proposal(
                points[part], noise[part], Owners(self._owners[part], columns)
            )
            first, end = end, self._go_on()
        assert end >= 0, _NO_ROOM
        return end > 0

    def make_generation(self, found: list[float]) -> None:
        """The same at the least cost, for a scorer that goes point by point.

        It appends the scores to `found`, and leaves the score cache to the caller.
        """
        scorer, deadline, points = self._spec.scorer, self._spec.deadline, self._generation.points
        score_each, width, errors = scorer.functions.score_each, scorer.width, scorer.errors
        first, end = 0, self._begin()
        while end > first:
            if deadline.at == math.inf or deadline.admits_round():
                compiled = self._compiled(first, end) if scorer.graph else None
                score_each(points[first:end], compiled, found, deadline.at, errors)
            if len(found) < end * width:
                raise OutOfTime
            self._found[first * width : end * width] = found[first * width :]
            first, end = end, self._go_on()
        assert end >= 0, _NO_ROOM

    def _compiled(self, first: int, end: int) -> Array:
        """The compiled functions' columns of a round's scores."""
        own, count, evaluate = self._evaluation
        count.value = size = end - first
        own.points[:size] = self._generation.points[first:end]
        own.noise[:size] = self._generation.noise[first:end]
        evaluate()
        scores: Array = own.scores[:size]
        return scores

    @functools.cached_property
    def _evaluation(self) -> tuple[Evaluation, ctypes.c_int64, Callable[[], int]]:
        own, count = self._room(), ctypes.c_int64()
        return own, count, self._score.kernel.bound(self._score.arguments(own, count))

    def evaluations(self, found: list[float]) -> Evaluations:
        """What the last generation has evaluated, given its scores so far."""
        scores = np.reshape(found, (-1, self._spec.scorer.width))
        points, rows = self._generation.points[: len(scores)], self._owners[: len(scores)]
        with np.errstate(over="ignore", under="ignore"):
            return Evaluations.single(self._rows[rows], points.copy(), scores.astype(points.dtype))
