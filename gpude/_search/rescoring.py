"""Scores a checkpoint's points again, to see whether today's functions are the ones it had."""

from collections.abc import Iterator

import numpy as np

from gpude._base.checks import shown
from gpude._base.typing import Array
from gpude._result.records import Outcomes
from gpude._search.spec import BatchSpec
from gpude._search.storing import StoredBatch
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import total_violation
from gpude.backends import memory
from gpude.backends.choice import Hardware, open_scorer

_BEST_POINTS = 3
_SPOT_PROBES = 3  # Beside the best points, on every resume. Each may be an expensive call.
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


class Rescorer:
    """Compares stored scores with today's. A difference is given in words, and none as None."""

    def __init__(
        self, spec: BatchSpec, hardware: Hardware, stored: StoredBatch, has_float32: bool
    ) -> None:
        # With `has_float32`, even a search in float64 allows for the rounding of float32.
        self._spec, self._box, self._dtype = spec, spec.config.box, spec.config.dtype
        self._precision = "float32" if has_float32 else self._dtype.name
        scorer, outcomes, early = spec.scorer, stored["outcomes"], stored["witnesses"]
        hardware = hardware.for_a_few_points(scorer)
        self._score = open_scorer(scorer, hardware, spec.config.dim, self._dtype)
        rows = early.get("row", np.zeros(len(early["points"]), np.int64))
        self._probes = Evaluations.single(
            rows, self._box.decode(early["points"]), _summed(early["scores"])
        )
        bests = Outcomes(**outcomes).bests(np.arange(spec.runs))
        self._bests = bests._replace(points=self._box.round_integers(bests.points))
        self._few = Evaluations.joined([self._bests.take(slice(_BEST_POINTS)), self._probes])
        # Data in float32 blurs the part of a value that varies, and not a constant beside it.
        values = self._few.scores[np.isfinite(self._few.scores[:, 0]), 0]
        is_mixed = self._precision != self._dtype.name
        self._blurred_size = np.ptp(values) if is_mixed and len(values) else np.inf
        self._generator = np.random.default_rng(0)

    def is_random(self) -> bool:
        """Whether the plain functions give two answers at one point."""
        finite = np.flatnonzero(np.isfinite(self._few.scores[:, 0]))
        if self._spec.scorer.fused or not len(finite):
            return False
        twice = self._scores(self._few.take(finite[:1].repeat(2)))
        return not np.array_equal(twice[0], twice[1], equal_nan=True)

    def difference(self, in_every_run: bool = False) -> str | None:
        """Looks for more than rounding or noise explains, at a few points or in every run."""
        for stored in self._groups(in_every_run):
            scores = self._scores(stored)
            for k, column in np.argwhere(~self._are_close(stored.scores, scores)):
                there = stored.scores[k, column]
                if not self._is_among(there, self._repeats(stored, k)[:, column], column):
                    return _described(stored, scores, k, column)
        return None

    def spot_difference(self) -> str | None:
        """Looks at very few points, for functions that seem unchanged and may be random."""
        bests = self._bests.take(slice(_BEST_POINTS))
        stored = Evaluations.joined([self._probes.take(slice(_SPOT_PROBES)), bests])
        scores, unexplained, is_random = self._scores(stored), [], False
        for k, column in np.argwhere(~self._are_close(stored.scores, scores)):
            again = self._scores(stored.take(np.full(len(_NOISE), k)))[:, column]
            is_random |= not self._are_close(again, scores[k, column]).all()
            repeats = again if is_random else self._repeats(stored, k)[:, column]
            if not self._is_among(stored.scores[k, column], repeats, column):
                unexplained.append((k, column))
            elif is_random:
                return None  # Noise may have outliers, so one value within its reach is enough.
        return _described(stored, scores, *unexplained[0]) if unexplained else None

    def exact_difference(self) -> str | None:
        """Looks for any difference at a few points, though it be only noise."""
        scores = self._scores(self._few)
        places = np.argwhere(~self._are_close(self._few.scores, scores))
        return _described(self._few, scores, *places[0]) if len(places) else None

    def lacks_noise(self) -> bool:
        """Whether a built-in problem has noise here, and had it switched off in the checkpoint."""
        stored, noisy = self._few.scores, self._scores(self._few, np.ones(len(self._few.points)))
        return not self._are_close(stored, noisy).all() and not self.exact_difference()

    def is_shifted(self) -> bool:
        """Whether a random function's stored values lie to one side of today's."""
        ranks = []
        for k, there in enumerate(self._probes.scores[:, 0]):
            repeats = self._repeats(self._probes, k)[:, 0]
            ranks.append(np.mean(repeats < there) - np.mean(repeats > there))
        deviation = np.sqrt((len(_NOISE) + 2) / (3 * len(_NOISE)))  # Of one such rank.
        return bool(abs(sum(ranks)) > _RANK_ERRORS * deviation * np.sqrt(len(ranks)))

    def _groups(self, in_every_run: bool) -> Iterator[Evaluations]:
        yield self._few
        step = max(1, memory.CHUNK_BYTES // self._spec.kernel_spec.bytes_per_run)
        for first in range(_BEST_POINTS, len(self._bests.points) if in_every_run else 0, step):
            yield self._bests.take(slice(first, first + step))

    def _scores(self, stored: Evaluations, noise: Array | None = None) -> Array:
        count, owners = len(stored.points), None
        if not count:
            return stored.scores
        if self._spec.data_sets is not None:
            owners = Owners(np.arange(count), self._spec.per_run_columns(stored.rows))
        noise = np.zeros(count) if noise is None else noise
        return _summed(self._score(Proposal(stored.points, noise.astype(self._dtype), owners)))

    def _repeats(self, stored: Evaluations, k: int) -> Array:
        """The scores at points that only rounding tells from point k, over the range of noise."""
        repeats, box = stored.take(np.full(len(_NOISE), k)), self._box
        size = _NUDGE_ERRORS[self._precision] * np.finfo(self._precision).eps
        steps = (
            size
            * box.magnitudes(stored.points[k])
            * self._generator.uniform(-1, 1, repeats.points.shape)
        )
        nudged = np.clip(repeats.points + steps, box.least, box.greatest).astype(self._dtype)
        return self._scores(repeats._replace(points=nudged), _NOISE)

    def _are_close(self, there: Array, here: Array) -> Array:
        size = np.minimum(np.nan_to_num(np.abs(here)), self._blurred_size)
        tolerance, blur = (
            _RELATIVE_TOLERANCE[name] for name in (self._dtype.name, self._precision)
        )
        blur *= self._precision != self._dtype.name
        return np.isclose(there, here, tolerance, blur * size, equal_nan=True)

    def _is_among(self, there: Array, repeats: Array, column: int) -> bool:
        finite = repeats[np.isfinite(repeats)]
        if self._are_close(there, repeats).any():
            return True
        if not len(finite):
            return False
        sizes = np.abs(self._probes.scores[:, column])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        size = min(min(sizes, default=0), self._blurred_size)
        cancelled = _CANCELLATION_ERRORS * np.finfo(self._precision).eps * size
        slack = _MARGIN * np.ptp(finite) + cancelled
        return bool(finite.min() - slack <= there <= finite.max() + slack)


def _summed(scores: Array) -> Array:
    return np.column_stack([scores[:, 0], total_violation(scores)])


def _described(stored: Evaluations, scores: Array, k: int, column: int) -> str:
    there, here = stored.scores[k, column], scores[k, column]
    return f"{_COLUMNS[column]} at x={shown(stored.points[k])} is {there} there and {here} here"
