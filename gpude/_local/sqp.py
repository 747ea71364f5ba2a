"""Sequential quadratic programming whose iterates keep the inequalities.

SciPy's SLSQP steps outside them, where the objective may not be called. Here each step is first
moved back by the constraints alone, as in Wright and Tenny's feasibility-perturbed SQP (2004).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local import quadratic
from gpude._local.constraints import Linearised, SurfaceConstraints
from gpude._local.differences import CENTRAL_STEP, FORWARD_STEP, slopes
from gpude._local.ledger import Found
from gpude._local.surface import Surface

_ITERATIONS, _ITERATIONS_PER_DIM = 60, 10
_BACKTRACKS, _SHRINKAGE, _ENOUGH_GAIN = 12, 0.3, 1e-4
_LEEWAY = 1e-3  # Of a step's length. By so much an iterate may miss a constraint that is not kept.
_SETTLED = 1e-9  # A gain is not worth a step if it is that of a move of this length downhill.
_DAMPING = 0.2  # Powell's: the least share of its curvature that an update leaves a direction.
_RESTARTS = 2


class _Iterate(NamedTuple):
    step: Array
    room: Array
    value: float


class Sqp:
    """One descent from a surface's centre. What it finds is in the surface's ledger.

    reach: the length of the first move, in steps.
    """

    def __init__(
        self, surface: Surface, constraints: SurfaceConstraints, reach: float, is_central: bool
    ) -> None:
        self._surface, self._constraints = surface, constraints
        self._reach, self._is_central = reach, is_central
        self._distance = CENTRAL_STEP if is_central else FORWARD_STEP

    def descend(self, is_hopeless: Callable[[float, float], bool]) -> Found | None:
        """Gives the feasible point at which it ends, if there is one.

        `is_hopeless` hears each iterate's value and the latest gain, and may end the descent.
        """
        inside = self._constraints.entered(np.zeros(self._surface.dim), self._distance)
        if inside is None or not math.isfinite((here := self._at(*inside)).value):
            return None
        slope, near = self._slopes_at(here)
        hessian, restarts = self._first_hessian(slope), _RESTARTS
        for count in range(_ITERATIONS + _ITERATIONS_PER_DIM * self._surface.dim):
            found = self._next(here, slope, near, hessian)
            if found is None and restarts and count:
                hessian, restarts = self._first_hessian(slope), restarts - 1
                continue
            if found is None or found[0] is here:
                break
            there, multipliers = found
            new_slope, new_near = self._slopes_at(there)
            change = new_slope - slope - multipliers @ (new_near.jacobian - near.jacobian)
            hessian = _updated(hessian, there.step - here.step, change, is_first=not count)
            gain, here, slope, near = here.value - there.value, there, new_slope, new_near
            if is_hopeless(here.value, abs(gain)):
                break
        return self._close_in(here, slope, near, hessian)

    def _at(self, step: Array, room: Array) -> _Iterate:
        return _Iterate(step, room, float(self._surface.values(step[None])[0]))

    def _column(self, steps: Array) -> Array:
        return self._surface.scores(steps)[:, :1]

    def _slopes_at(self, here: _Iterate) -> tuple[Array, Linearised]:
        if (exact := self._constraints.exact_slopes(here.step)) is not None:
            return exact[:, 0], self._constraints.linearised_exactly(exact)
        value = None if self._is_central else np.array(here.value)
        found = slopes(self._surface, self._column, here.step, value)
        return found[:, 0], self._constraints.linearised(here.step, here.room, self._is_central)

    def _first_hessian(self, slope: Array) -> Array:
        return np.eye(len(slope)) * (float(np.linalg.norm(slope)) or 1.0) / self._reach

    def _next(
        self, here: _Iterate, slope: Array, near: Linearised, hessian: Array
    ) -> tuple[_Iterate, Array] | None:
        """The next iterate, which is `here` at a minimum, and the constraints' multipliers."""
        margins = self._constraints.margins(near.jacobian, self._distance)
        solved = quadratic.lowest(
            hessian, slope, *near.system(here.step, margins - here.room, near.jacobian)
        )
        if solved is None:
            return None
        move, multipliers = solved[0], solved[1][: len(margins)]

        def merit(one: _Iterate) -> float:
            """Lacking room costs more than its multiplier, and so is never worth it."""
            return one.value + float(2 * multipliers @ np.maximum(margins - one.room, 0))

        promised = merit(here) - here.value - float(slope @ move)
        if promised <= _SETTLED * np.linalg.norm(slope) + 2 * np.spacing(abs(here.value)):
            return here, multipliers
        for share in _SHRINKAGE ** np.arange(_BACKTRACKS):
            if (length := share * float(np.linalg.norm(move))) < self._distance / 100:
                return here, multipliers
            step = here.step + share * move
            leeway = _LEEWAY * length + (1 - share) * near.shortfall(here.room)
            room = self._constraints.rooms(step[None])[0]
            if inside := near.restored(step, room, margins, leeway):
                there = self._at(*inside)
                if merit(there) <= merit(here) - _ENOUGH_GAIN * share * promised:
                    return there, multipliers
        return None

    def _close_in(
        self, here: _Iterate, slope: Array, near: Linearised, hessian: Array
    ) -> Found | None:
        """Gives up the margins that the differences needed, and meets every constraint."""
        margins = self._constraints.margins(near.jacobian, 0)
        system = near.system(here.step, margins - here.room, near.jacobian)
        solved = quadratic.lowest(hessian, slope, *system)
        ends = list[Found]()
        for step in [here.step, *([here.step + solved[0]] if solved else [])]:
            room = self._constraints.rooms(step[None])[0]
            if inside := near.restored(step, room, margins, leeway=0):
                point = self._surface.points(inside[0][None])[0]
                ends.append(Found(point, self._at(*inside).value, 0.0, 0))
        return min(ends, key=lambda end: end.value, default=None)


def _updated(hessian: Array, move: Array, change: Array, is_first: bool) -> Array:
    """The BFGS update, damped so that the matrix stays positive definite."""
    curvature = float(move @ change)
    if is_first and curvature > 0:
        hessian = np.eye(len(move)) * curvature / (move @ move)
    pushed = hessian @ move
    if not (expected := float(move @ pushed)) > 0:
        return hessian
    if curvature < _DAMPING * expected:
        share = (1 - _DAMPING) * expected / (expected - curvature)
        change, curvature = share * change + (1 - share) * pushed, _DAMPING * expected
    gained, lost = np.outer(change, change / curvature), np.outer(pushed, pushed / expected)
    return np.asarray(hessian + gained - lost)
