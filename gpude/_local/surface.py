"""The problem around one point, as a local method needs it: scaled, and keeping the best."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.box import Box
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import NO_KEY, rank_keys, total_violation
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache

# A scale is sought with steps of this share of the variable's size, or of its box if that is less:
# short enough to stay in the basin, and long enough to change many digits of the value.
_FIRST_STEP = 1e-3
_LEAST_SIZE = 1e-6  # As a share of its box, for a variable that happens to be near 0.
# A step's effect is too faint to measure if it is this share of the typical one, or within this
# many rounding errors of the value. The step is then tried this many times as long.
_FAINT_SHARE, _FAINT_ROUNDING_ERRORS, _LENGTHENING = 1e-4, 1e4, 30
# One measurement may change a scale by these factors at most, since the bowl may not be quadratic.
_LEAST_FACTOR, _GREATEST_FACTOR = 1e-3, 1e2
_LONGEST_STEP = 0.1  # As a share of the box; or of the variable, for a step that multiplies it.
_NO_EFFECT = 1e-9  # A share of the typical effect that only rounding explains.
_LEAST_RATIO = 1e-30  # How close to 0 a variable can be multiplied, which keeps its bound finite.


class Found(NamedTuple):
    """A point with its score, and the evaluations that it took to find it."""

    x: Array
    value: float
    violation: float
    evaluations: int

    def of_run(self, row: int) -> Evaluations:
        """The same, as an entry for the records of that run."""
        score = [self.value, self.violation]
        return Evaluations(*(np.array([part]) for part in (row, self.x, score, self.evaluations)))


class Spent(Exception):
    """The evaluations or the time have run out."""


class Surface:
    """A problem around a centre, in scaled coordinates of the variables that can move.

    They are 0 at the centre, and a step of 1 changes the objective by about `unit`, whatever the
    user's units are. It counts its evaluations, and keeps the best in `best`.
    """

    def __init__(
        self,
        box: Box,
        score: Callable[[Array, ScoreCache, Deadline], Array],
        start: Array,
        budget: float,
        deadline: float,
    ) -> None:
        self._box, self._score, self._deadline = box, score, deadline
        self.budget, self.evaluations = budget, 0
        self._free = np.flatnonzero(~box.is_integer & (box.lower < box.upper))
        self.dim = len(self._free)
        self._widths = (box.random_upper - box.random_lower)[self._free]
        self.best, self._best_key = Found(start, math.nan, 0.0, 0), NO_KEY
        self.gains: list[Found] = []  # Each point that was the best in its time.
        self.scales, self.unit, self.is_flat = np.ones(self.dim), 1.0, False
        self.centre_on(start)

    def centre_on(self, point: Array) -> None:
        self._centre, self._origin = point, self._box.to_logs(point)
        self._relative = np.zeros(self.dim, np.bool_)  # Where a step multiplies the variable.

    @property
    def found(self) -> Found:
        return self.best._replace(evaluations=self.evaluations)

    @property
    def bounds(self) -> Array:
        origin = self._origin[self._free]
        ends = np.array([self._box.lower, self._box.upper])[:, self._free]
        logarithmic = origin * np.log(np.maximum(ends / origin, _LEAST_RATIO))
        return np.asarray((np.where(self._relative, logarithmic, ends - origin) / self.scales).T)

    def points(self, steps: Array) -> Array:
        """The points at these steps, in the user's units. A variable at rest keeps its bits."""
        box, moved = self._box, self._origin[None].repeat(len(steps), axis=0)
        origin, shifts = self._origin[self._free], steps * self.scales
        if self._relative.any():
            shifts = np.where(self._relative, origin * np.expm1(shifts / origin), shifts)
        moved[:, self._free] += shifts
        inside = np.minimum(np.maximum(box.from_logs(moved), box.least), box.greatest)
        return np.where((moved == self._origin) | np.isnan(moved), self._centre, inside)

    def scores(self, steps: Array) -> Array:
        points = self.points(steps)[: int(min(len(steps), self.budget - self.evaluations))]
        if not len(points) or time.monotonic() >= self._deadline:
            raise Spent
        score_cache = ScoreCache()
        try:
            with score_cache.generation():
                scores = self._score(points, score_cache, Deadline(self._deadline))
        except BaseException:
            if len(score_cache):
                scored = score_cache.entries(points.shape[1], -1, points.dtype)
                self._note(scored.points, scored.scores, scored.costs)
            raise
        self._note(points, scores)
        if len(points) < len(steps):
            raise Spent
        return scores

    def _note(self, points: Array, scores: Array, costs: Array | None = None) -> None:
        before = self.evaluations
        self.evaluations += len(points) if costs is None else int(costs.sum())
        if len(points) == 1 and not self.best.violation and scores[0, 0] >= self.best.value:
            return
        keys = rank_keys(scores)
        for k in np.flatnonzero(keys < self._best_key).tolist():
            if keys[k] < self._best_key:
                violation = float(total_violation(scores[k]))
                self.best = Found(points[k].copy(), float(scores[k, 0]), violation, before + k + 1)
                self._best_key = keys[k]
                self.gains.append(self.best)

    def values(self, steps: Array) -> Array:
        return self.scores(steps)[:, 0]

    def both_ways(self, centre: Array, size: float, which: Array | None = None) -> Array:
        """A step forward along each axis, then one back along each, all within the bounds."""
        axes = size * np.eye(self.dim)[slice(None) if which is None else which]
        return np.asarray(np.clip(centre + np.vstack([axes, -axes]), *self.bounds.T))

    def fit_scales(self, relative: bool = False) -> None:
        """Centres on the best point. A variable's size is the first guess at its scale, but one
        that happens to be near 0 needs longer steps to have any effect.

        With `relative`, a step multiplies each variable that is far from 0. A valley along which
        a product of variables stays the same is then straight.
        """
        self.centre_on(self.best.x)
        value, sizes = self.best.value, np.abs(self._origin[self._free])
        sizes = np.where(
            self._box.is_log[self._free], 1, np.maximum(sizes, _LEAST_SIZE * self._widths)
        )
        self.scales = _FIRST_STEP * np.minimum(sizes, self._widths)
        changes, which, typical = np.zeros(self.dim), np.arange(self.dim), 0.0
        while len(which):
            with np.errstate(invalid="ignore"):
                around = np.abs(self.values(self.both_ways(np.zeros(self.dim), 1, which)) - value)
            changes[which] = np.nan_to_num(around, posinf=0).reshape(2, -1).max(axis=0)
            typical = float(np.median(changes[changes > 0])) if changes.any() else 0.0
            is_faint = changes <= _FAINT_SHARE * typical
            is_faint |= changes <= _FAINT_ROUNDING_ERRORS * np.spacing(abs(value))
            which = np.flatnonzero(is_faint & (self.scales < _FIRST_STEP * self._widths))
            self.scales[which] *= _LENGTHENING
        ratios = np.sqrt(typical / np.where(changes > 0, changes, typical or 1))
        ratios = np.clip(ratios, _LEAST_FACTOR, _GREATEST_FACTOR)
        self.scales = np.minimum(self.scales * ratios, _LONGEST_STEP * self._widths)
        self.unit, self.is_flat = typical, bool((changes <= _NO_EFFECT * typical).any())
        self._relative = (
            relative
            & ~self._box.is_log[self._free]
            & (self.scales < _LONGEST_STEP * np.abs(self._origin[self._free]))
        )
