"""Scores a checkpoint's points again, to see whether today's functions are the ones it had."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import shown
from gpude._base.typing import Array
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.algorithms.shared.ranking import total_violation
from gpude.backends import memory
from gpude.backends.choice import Hardware, open_scorer

_BEST_POINTS = 3
_COLUMNS = ("the objective", "the constraints' violation")
# Backends sum in different orders, and their sines and exponentials differ in the last bits.
_RELATIVE_TOLERANCE = {"float64": 1e-9, "float32": 1e-4}
# A value near 0 is mostly rounding error, so it is compared with the values this many rounding
# errors of x away, and is allowed as many of a typical value as terms that cancel would leave.
_NUDGE_ERRORS = {"float64": 1024, "float32": 16}
_CANCELLATION_ERRORS = 16
# The noise at the repeats of a point. Normal draws from 32-bit words stay within 6.7.
_NOISE = np.linspace(-7, 7, 9)
# A stored value may lie this many times the range of the repeats outside it. With normal noise,
# that turns away the best value of a search about once in a thousand times.
_MARGIN = 4
# The ranks of stored values among their repeats are uniform, so their mean strays this many
# standard errors once in 100,000 times. At 32 points, a shift of one deviation of the noise does.
_RANK_ERRORS = 4.5


class Points(NamedTuple):
    """Points that a checkpoint holds."""

    rows: Array  # The run that each belongs to.
    x: Array
    scores: Array  # The value and the total violation.

    def take(self, which: Array | slice) -> "Points":
        return Points(self.rows[which], self.x[which], self.scores[which])


class Rescorer:
    """Its methods give the first difference that they find, in words, or None."""

    def __init__(
        self, spec: BatchSpec, hardware: Hardware, stored: Mapping[str, Any], has_float32: bool
    ) -> None:
        """With `has_float32`, a search in float64 gets the tolerances of float32."""
        self._spec, self._box, self._dtype = (
            spec,
            spec.kernel_spec.config.box,
            spec.kernel_spec.config.dtype,
        )
        self._precision = "float32" if has_float32 else self._dtype.name
        scorer, outcomes, early = spec.kernel_spec.scorer, stored["outcomes"], stored["witnesses"]
        hardware = hardware.for_a_few_points(scorer)
        self._score = open_scorer(scorer, hardware, spec.kernel_spec.config.dim, self._dtype)
        self._probes = Points(
            early.get("row", np.zeros(len(early["points"]), int)),
            self._box.decode(early["points"]),
            _summed(early["scores"]),
        )
        rows = np.flatnonzero(outcomes["evaluations"] > 0)
        self._bests = Points(
            rows,
            self._box.round_integers(outcomes["best_x"][rows]),
            np.column_stack([outcomes["best_value"][rows], outcomes["best_violation"][rows]]),
        )
        self._few = Points(
            *map(np.concatenate, zip(self._bests.take(slice(_BEST_POINTS)), self._probes))
        )
        self._generator = np.random.default_rng(0)

    def is_random(self) -> bool:
        """Whether the plain functions give two answers at one point."""
        finite = np.flatnonzero(np.isfinite(self._few.scores[:, 0]))
        if self._spec.kernel_spec.scorer.fused or not len(finite):
            return False
        twice = self._scores(self._few.take(finite[:1].repeat(2)))
        return not np.array_equal(twice[0], twice[1], equal_nan=True)

    def difference(self, in_every_run: bool = False) -> str | None:
        """Beyond what rounding or noise explains: at a few points, or at every run's best too."""
        for points in self._groups(in_every_run):
            scores = self._scores(points)
            for k, column in np.argwhere(~self._are_close(points.scores, scores)):
                there = points.scores[k, column]
                if not self._is_among(there, self._repeats(points, k)[:, column], column):
                    return _described(points, scores, k, column)
        return None

    def exact_difference(self) -> str | None:
        """Taking no account of noise."""
        scores = self._scores(self._few)
        places = np.argwhere(~self._are_close(self._few.scores, scores))
        return _described(self._few, scores, *places[0]) if len(places) else None

    def lacks_noise(self) -> bool:
        """Whether a built-in problem has noise here, and had it switched off in the checkpoint."""
        stored, noisy = self._few.scores, self._scores(self._few, np.ones(len(self._few.x)))
        return not self._are_close(stored, noisy).all() and not self.exact_difference()

    def is_shifted(self) -> bool:
        """Whether a random function's stored values lie to one side of today's."""
        ranks = []
        for k, there in enumerate(self._probes.scores[:, 0]):
            repeats = self._repeats(self._probes, k)[:, 0]
            ranks.append(np.mean(repeats < there) - np.mean(repeats > there))
        deviation = np.sqrt((len(_NOISE) + 2) / (3 * len(_NOISE)))  # Of one such rank.
        return bool(abs(sum(ranks)) > _RANK_ERRORS * deviation * np.sqrt(len(ranks)))

    def _groups(self, in_every_run: bool) -> Iterator[Points]:
        yield self._few
        step = max(1, memory.CHUNK_BYTES // self._spec.kernel_spec.bytes_per_run)
        for first in range(_BEST_POINTS, len(self._bests.x) if in_every_run else 0, step):
            yield self._bests.take(slice(first, first + step))

    def _scores(self, points: Points, noise: Array | None = None) -> Array:
        count, owners = len(points.x), None
        if not count:
            return points.scores
        if self._spec.data_sets is not None:
            owners = Owners(np.arange(count), self._spec.per_run_columns(points.rows))
        noise = np.zeros(count) if noise is None else noise
        return _summed(self._score(Proposal(points.x, noise.astype(self._dtype), owners)))

    def _repeats(self, points: Points, k: int) -> Array:
        """The scores at points that only rounding tells from point k, over the range of noise."""
        repeats, box = points.take(np.full(len(_NOISE), k)), self._box
        size = _NUDGE_ERRORS[self._precision] * np.finfo(self._precision).eps
        steps = size * box.magnitudes(points.x[k]) * self._generator.uniform(-1, 1, repeats.x.shape)
        nudged = np.clip(repeats.x + steps, box.least, box.greatest).astype(self._dtype)
        return self._scores(repeats._replace(x=nudged), _NOISE)

    def _are_close(self, there: Array, here: Array) -> Array:
        return np.isclose(there, here, _RELATIVE_TOLERANCE[self._precision], 0, equal_nan=True)

    def _is_among(self, there: Array, repeats: Array, column: int) -> bool:
        finite = repeats[np.isfinite(repeats)]
        if self._are_close(there, repeats).any():
            return True
        if not len(finite):
            return False
        sizes = np.abs(self._probes.scores[:, column])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        cancelled = _CANCELLATION_ERRORS * np.finfo(self._precision).eps * min(sizes, default=0)
        slack = _MARGIN * np.ptp(finite) + cancelled
        return bool(finite.min() - slack <= there <= finite.max() + slack)


def _summed(scores: Array) -> Array:
    return np.column_stack([scores[:, 0], total_violation(scores)])


def _described(points: Points, scores: Array, k: int, column: int) -> str:
    there, here = points.scores[k, column], scores[k, column]
    return f"{_COLUMNS[column]} at x={shown(points.x[k])} is {there} there and {here} here"
