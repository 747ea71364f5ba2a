"""The problem around one point, scaled as a local method needs it."""

import functools
import statistics

import numpy as np

from gpude._base.typing import Array
from gpude._local.ledger import Ledger
from gpude.algorithms.shared.box import Box

# A scale is sought with steps of this share of the variable's size, or of its box if that is less:
# short enough to stay in the basin, and long enough to change many digits of the value.
_FIRST_STEP = 1e-3
_LEAST_SIZE, _SIZE_OF_ZERO = 1e-13, 1e-6  # As shares of its box.
_JUMP = 1e3  # One side that changes so many times as much as the other has met a penalty's wall.
# A step's effect is too faint to measure if it is this share of the typical one, or within this
# many rounding errors of the value. The step is then tried this many times as long.
_FAINT_SHARE, _FAINT_ROUNDING_ERRORS, _LENGTHENING = 1e-4, 1e4, 30
# One measurement may change a scale by these factors at most, since the bowl may not be quadratic.
_LEAST_FACTOR, _GREATEST_FACTOR = 1e-3, 1e2
_LONGEST_STEP = 0.1  # As a share of the box; or of the variable, for a step that multiplies it.
_NO_EFFECT = 1e-9  # A share of the typical effect that only rounding explains.
_LEAST_RATIO = 1e-30  # How close to 0 a variable can be multiplied, which keeps its bound finite.


class Surface:
    """A problem around a centre, in scaled coordinates of the variables that can move.

    They are 0 at the centre. Until `fit_scales`, a step of 1 is a thousandth of the box. After it,
    such a step changes the objective by about `unit`, whatever the user's units are.
    """

    def __init__(self, box: Box, ledger: Ledger, centre: Array) -> None:
        self._box, self.ledger = box, ledger
        self._free = np.flatnonzero(~box.is_integer & (box.lower < box.upper))
        self.dim = len(self._free)
        self._is_plain = self.dim == len(centre) and not box.is_log.any()
        self._widths = (box.random_upper - box.random_lower)[self._free]
        self.unit, self.is_flat = 1.0, False
        self._centre, self._origin = centre, box.to_logs(centre)
        self._rescale(_FIRST_STEP * self._widths)

    def _rescale(self, scales: Array, relative: Array | None = None) -> None:
        """Where `relative`, a step multiplies the variable."""
        self._scales, origin = scales, self._origin[self._free]
        self._relative = relative if relative is not None and relative.any() else None
        ends = np.array([self._box.lower, self._box.upper])[:, self._free]
        shifts = ends - origin
        if self._relative is not None:
            logarithmic = origin * np.log(np.maximum(ends / origin, _LEAST_RATIO))
            shifts = np.where(self._relative, logarithmic, shifts)
        self.lower, self.upper = shifts / scales

    @property
    def bounds(self) -> Array:
        return np.column_stack([self.lower, self.upper])

    def points(self, steps: Array) -> Array:
        """The points at these steps, in the user's units. A variable at rest keeps its bits."""
        box, shifts = self._box, steps * self._scales
        if self._relative is not None:
            origin = self._origin[self._free]
            shifts = np.where(self._relative, origin * np.expm1(shifts / origin), shifts)
        if self._is_plain:
            return np.asarray(np.fmin(np.fmax(self._origin + shifts, box.least), box.greatest))
        moved = self._origin[None].repeat(len(steps), axis=0)
        moved[:, self._free] += shifts
        inside = np.minimum(np.maximum(box.from_logs(moved), box.least), box.greatest)
        return np.where((moved == self._origin) | np.isnan(moved), self._centre, inside)

    def directions(self, step: Array) -> Array:
        """The derivative of the point by each coordinate, as rows."""
        point, rates, origin = self.points(step[None])[0], self._scales, self._origin[self._free]
        if self._relative is not None:
            rates = np.where(self._relative, rates * point[self._free] / origin, rates)
        rates = rates * np.where(self._box.is_log, np.log(2) * point, 1)[self._free]
        return np.asarray(np.eye(len(point))[self._free] * rates[:, None])

    def scores(self, steps: Array) -> Array:
        return self.ledger.scores(self.points(steps))

    def values(self, steps: Array) -> Array:
        return self.scores(steps)[:, 0]

    @functools.cached_property
    def _both_ways(self) -> Array:
        return np.concatenate([np.eye(self.dim), -np.eye(self.dim)])

    def both_ways(self, centre: Array, size: float, which: Array | None = None) -> Array:
        """A step forward along each axis, then one back along each, all within the bounds."""
        axes = (
            self._both_ways
            if which is None
            else self._both_ways[np.append(which, which + self.dim)]
        )
        steps = centre + size * axes
        return np.asarray(np.minimum(np.maximum(steps, self.lower), self.upper))

    def fit_unit(self) -> None:
        """Centres on the best point, and keeps the box's scales, which suit a start far out."""
        self._centre, self.value = self.ledger.best[:2]
        self._origin = self._box.to_logs(self._centre)
        self._rescale(_FIRST_STEP * self._widths)
        changes = np.abs(self.values(self.both_ways(np.zeros(self.dim), 1)) - self.value)
        self.unit = statistics.median(changes[(changes > 0) & (changes < np.inf)].tolist() or [0.0])

    def fit_scales(self, relative: bool = False) -> None:
        """Centres on the best point. A variable's size is the first guess at its scale, but one
        that happens to be near 0 needs longer steps to have any effect.

        With `relative`, a step multiplies each variable that is far from 0. A valley along which
        a product of variables stays the same is then straight.
        """
        self._centre, value = self.ledger.best[:2]
        self.value = value  # At the centre. The steps below may find a better point.
        self._origin = self._box.to_logs(self._centre)
        sizes = np.abs(self._origin[self._free])
        least = np.where(sizes > 0, _LEAST_SIZE, _SIZE_OF_ZERO) * self._widths
        sizes = np.where(self._box.is_log[self._free], 1, np.maximum(sizes, least))
        scales = _FIRST_STEP * np.minimum(sizes, self._widths)
        changes, which, typical = np.zeros(self.dim), np.arange(self.dim), 0.0
        while len(which):
            self._rescale(scales)
            around = np.abs(self.values(self.both_ways(np.zeros(self.dim), 1, which)) - value)
            less, more = np.sort(np.where(around < np.inf, around, 0).reshape(2, -1), axis=0)
            changes[which] = np.where(less > 0, np.minimum(more, _JUMP * less), more)
            typical = statistics.median(changes[changes > 0].tolist()) if changes.any() else 0.0
            is_faint = changes <= _FAINT_SHARE * typical
            is_faint |= changes <= _FAINT_ROUNDING_ERRORS * np.spacing(abs(value))
            which = np.flatnonzero(is_faint & (scales < _FIRST_STEP * self._widths))
            scales[which] *= _LENGTHENING
        ratios = np.sqrt(typical / np.where(changes > 0, changes, typical or 1))
        ratios = np.clip(ratios, _LEAST_FACTOR, _GREATEST_FACTOR)
        scales = np.minimum(scales * ratios, _LONGEST_STEP * self._widths)
        self.unit, self.is_flat = typical, bool((changes <= _NO_EFFECT * typical).any())
        is_far = scales < _LONGEST_STEP * np.abs(self._origin[self._free])
        self._rescale(scales, relative & is_far & ~self._box.is_log[self._free])
