"""The problem around one point, as a local method needs it: scaled, and keeping the best."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.config import Box
from gpude.algorithms.shared.ranking import NO_KEY, rank_keys, total_violation
from gpude.backends.python.score_cache import ScoreCache

_FIRST_STEP = 1e-3  # Of a variable's size, when its scale is sought.


class Found(NamedTuple):
    x: Array
    value: float
    violation: float
    evaluations: int


class Spent(Exception):
    """The evaluations or the time have run out."""


class Surface:
    """Its coordinates are those of the variables that can move. They are 0 at the centre, and a
    step of 1 changes the objective by about `unit`, whatever the user's units are."""

    def __init__(
        self,
        box: Box,
        score: Callable[[Array, ScoreCache], Array],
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
        logarithmic = origin * np.log(np.maximum(ends / origin, 1e-30))
        return np.asarray((np.where(self._relative, logarithmic, ends - origin) / self.scales).T)

    def points(self, steps: Array) -> Array:
        """In the user's units. A variable that does not move keeps its very bits."""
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
        score_cache.stop_at(self._deadline)
        try:
            scores = self._score(points, score_cache)
        except BaseException:
            score_cache.keep_generation()
            if len(score_cache):
                scored = score_cache.entries(points.shape[1], -1, points.dtype)
                self._note(scored["points"], scored["scores"])
            raise
        self._note(points, scores)
        if len(points) < len(steps):
            raise Spent
        return scores

    def _note(self, points: Array, scores: Array) -> None:
        self.evaluations += len(points)
        if len(points) == 1 and not self.best.violation and scores[0, 0] >= self.best.value:
            return
        k = int(np.argmin(keys := rank_keys(scores)))
        if keys[k] < self._best_key:
            violation = float(total_violation(scores[k]))
            self.best, self._best_key = Found(points[k], float(scores[k, 0]), violation, 0), keys[k]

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
        sizes = np.where(self._box.is_log[self._free], 1, np.maximum(sizes, 1e-6 * self._widths))
        self.scales = _FIRST_STEP * np.minimum(sizes, self._widths)
        changes, which, typical = np.zeros(self.dim), np.arange(self.dim), 0.0
        while len(which):
            with np.errstate(invalid="ignore"):
                around = np.abs(self.values(self.both_ways(np.zeros(self.dim), 1, which)) - value)
            changes[which] = np.nan_to_num(around, posinf=0).reshape(2, -1).max(axis=0)
            typical = float(np.median(changes[changes > 0])) if changes.any() else 0.0
            is_faint = (changes <= 1e-4 * typical) | (changes <= 1e4 * np.spacing(abs(value)))
            which = np.flatnonzero(is_faint & (self.scales < 1e-3 * self._widths))
            self.scales[which] *= 30
        ratios = np.sqrt(typical / np.where(changes > 0, changes, typical or 1))
        self.scales = np.minimum(self.scales * np.clip(ratios, 1e-3, 1e2), 0.1 * self._widths)
        self.unit, self.is_flat = typical, bool((changes <= 1e-9 * typical).any())
        self._relative = (
            relative
            & ~self._box.is_log[self._free]
            & (self.scales < 0.1 * np.abs(self._origin[self._free]))
        )
