"""BFGS within bounds on exact gradients, for many runs at once, which lie along the last axis.

This states what cuda_kernels/local/quasi_newton.cuh does. A descent is a series of passes. Each
evaluates its start, probes the curvature along each axis for a first matrix, and makes line
searches until they gain nothing. Those use Wolfe's weak conditions, with which BFGS also gets along
kinks (Lewis and Overton, 2013).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.ldl import dot
from gpude.backends.lanes import Ending

_LEAST_SIZE = 1e-6  # Of a variable that is near 0, as a share of its box.
_PROBE = 1e-6  # As a share of a variable's size.
_UNIT_STEP = 1e-3  # The most that such a share of any variable's size changes is the `unit`.
_FIRST_MOVES = 100  # It takes at least so many of a pass's first moves to cross the box.
_ENOUGH_FALL, _STILL_STEEP, _TRIES = 1e-4, 0.9, 30  # Of a line search.
_NEGLIGIBLE = 1e-26  # Of the unit. In a bowl, that is the effect of a variable's last bit.
_WORTH_A_PASS, _WORTH_A_PASS_IN_UNITS = 1e-11, 1e-12  # A gain, as a share of the value or the unit.
_NOISE = 1e-6  # Of the value. A last rise beyond this and the unit is a jump.


class Axes(NamedTuple):
    """The variables that move. The box's width for one on a log scale is its own size."""

    lower: Array
    upper: Array
    width: Array
    is_log: Array


def new_tasks(moving: Array, fixed: Array) -> Array:
    """The rows from which descents start, and in which they pause, in the kernel's order.

    phase: 0 at the start of a pass, then the axis that is probed, counted from 1, then one more.
    share, low, high: of the direction d, for the next point and for the ends of its bracket.
    before: the value at the start of the pass. rise: over f, at the last point that was too high.
    """
    dim, real = moving.shape[1], np.float64
    numbers = ["least", "f", "before", "unit", "share", "low", "high", "rise", "tries", "phase"]
    numbers += "evaluations", "pause_at", "pause_below", "ending"
    fields: list[Any] = [(name, real, (dim,)) for name in ("best", "x", "g", "d")]
    fields += ("H", real, (dim * (dim + 1) // 2,)), *((name, real) for name in numbers)
    tasks = np.zeros(len(moving), [*fields, ("fixed", real, fixed.shape[1:])])
    tasks["best"], tasks["fixed"], tasks["least"] = moving, fixed, np.inf
    return tasks


def take_a_turn(
    tasks: Array, axes: Axes, evaluate: Callable[[Array, Array], tuple[Array, Array]], budget: int
) -> None:
    """Makes one evaluation for each task.

    `evaluate` takes points and a mask of the slopes that are needed, and gives values and slopes.
    """
    descent = _Descents(tasks, Axes(*(part[:, None] for part in axes)))
    trial, is_clipped = descent.proposal()
    is_needed = descent.probes | (descent.phase == 0) | descent.searches
    descent.learn(trial, *evaluate(trial, is_needed), is_clipped)
    descent.conclude(budget)


class _Descents:
    """Its arrays are views of the tasks."""

    def __init__(self, tasks: Array, axes: Axes) -> None:
        self._tasks, self._axes, dim = tasks, axes, len(axes.lower)
        self._x, self._g, self._d, self._H = (tasks[name].T for name in ("x", "g", "d", "H"))
        self._f, self._unit, self.phase = tasks["f"], tasks["unit"], tasks["phase"]
        self.probes, self.searches = self.phase == np.arange(1, dim + 1)[:, None], self.phase > dim
        self._j, self._k = np.tril_indices(dim)
        self._square = np.empty((dim, dim), np.intp)  # The places in H of a whole matrix.
        self._square[self._j, self._k] = self._square[self._k, self._j] = np.arange(len(self._j))
        self._reach = axes.width + axes.is_log * self._x
        self._size = np.minimum(np.maximum(np.abs(self._x), _LEAST_SIZE * self._reach), self._reach)

    def _has_room(self, ascent: Array) -> Array:
        return np.where(ascent > 0, self._x > self._axes.lower, self._x < self._axes.upper)

    def _times_matrix(self, vector: Array) -> Array:
        return dot(self._H[self._square], vector[:, None])

    def proposal(self) -> tuple[Array, Array]:
        """The next points, and whether a bound has cut their moves short."""
        x, (lower, upper, *_), step = self._x, self._axes, _PROBE * self._size
        along, probe = (
            x + self._tasks["share"] * self._d,
            np.where(x + step > upper, x - step, x + step),
        )
        inside = np.fmin(np.fmax(along, lower), upper)
        trial = np.where(self.probes, probe, np.where(self.phase == 0, self._tasks["best"].T, x))
        return np.where(self.searches, inside, trial), (inside != along).any(axis=0)

    def learn(self, trial: Array, value: Array, slopes: Array, is_clipped: Array) -> None:
        tasks, starts, gains = self._tasks, self.phase == 0, value < self._tasks["least"]
        tasks["best"][gains], tasks["least"][gains] = trial.T[gains], value[gains]
        tasks["evaluations"] += 1
        self._move_to(starts, trial, value, slopes)
        tasks["H"][starts], tasks["before"][starts], self._unit[starts] = 0, value[starts], 0
        self._learn_scales(trial, value, slopes)
        is_taken = self._search(trial, value, slopes, is_clipped)
        self._aim(is_taken | self.probes[-1])
        self.phase += ~self.searches

    def _move_to(self, moves: Array, trial: Array, value: Array, slopes: Array) -> None:
        for old, new in (
            (self._x, trial),
            (self._g, slopes),
            (self._f, value),
            (self._tasks["rise"], 0),
        ):
            np.copyto(old, new, where=moves)

    def _learn_scales(self, trial: Array, value: Array, slopes: Array) -> None:
        bend, steepness = np.abs((slopes - self._g) / (trial - self._x)), np.abs(self._g)
        bend, step = np.where(np.isfinite(bend + value), bend, 0), _UNIT_STEP * self._size
        inverse = 1 / np.maximum(bend, _FIRST_MOVES * steepness / self._reach)
        axis, run = np.nonzero(self.probes & np.isfinite(inverse))
        self._H[self._square[axis, axis], run] = inverse[axis, run]
        effects = np.where(self.probes, (steepness + bend * step) * step, 0)
        np.maximum(self._unit, effects.max(axis=0), out=self._unit)

    def _search(self, trial: Array, value: Array, slopes: Array, is_clipped: Array) -> Array:
        """Judges a line search's point, and says whether it is taken."""
        tasks, move, f, share = self._tasks, trial - self._x, self._f, self._tasks["share"]
        expected = dot(self._g, move)
        falls = (expected < 0) & (value <= f + _ENOUGH_FALL * expected)
        is_steep = (dot(slopes, move) < _STILL_STEEP * expected) & ~is_clipped
        is_taken = self.searches & falls & ~is_steep

        shorter = share * np.fmin(np.fmax(-expected / (2 * (value - f - expected)), 0.1), 0.5)
        np.copyto(tasks["rise"], np.fmin(value - f, np.inf), where=self.searches & ~falls)
        low, high = np.where(falls, share, tasks["low"]), np.where(falls, tasks["high"], share)
        longer = np.where(np.isfinite(high), (low + high) / 2, 4 * share)
        tasks["low"], tasks["high"], tasks["share"] = low, high, np.where(low == 0, shorter, longer)
        tasks["tries"] += 1
        self._update(is_taken, move, np.where(self._has_room(self._g), slopes - self._g, 0))
        self._move_to(is_taken, trial, value, slopes)
        return np.asarray(is_taken)

    def _update(self, is_taken: Array, move: Array, change: Array) -> None:
        """The BFGS update of the inverse matrix."""
        pushed, curvature, j, k = self._times_matrix(change), dot(move, change), self._j, self._k
        scaled = move / curvature
        other = (curvature + dot(change, pushed)) / 2 * scaled - pushed
        updated = self._H + (scaled[j] * other[k] + scaled[k] * other[j])
        np.copyto(self._H, updated, where=is_taken & (curvature > 0))

    def _aim(self, aims: Array) -> None:
        """Begins a line search. A variable on a bound stays there while it is pulled outwards."""
        is_free = self._has_room(self._g)
        ascent = self._times_matrix(np.where(is_free, self._g, 0))
        np.copyto(self._d, np.where(is_free & self._has_room(ascent), -ascent, 0), where=aims)
        for name, start in ("share", 1), ("tries", 0), ("low", 0), ("high", np.inf):
            self._tasks[name][aims] = start

    def conclude(self, budget: int) -> None:
        """Ends the passes that can gain no more, and the descents whose last pass gained little."""
        tasks, size, unit = self._tasks, np.abs(self._f), self._unit
        span = np.where(np.isfinite(tasks["high"]), tasks["high"] - tasks["low"], tasks["share"])
        goes_on = -dot(self._g, self._d) * span > np.finfo(float).eps * size + _NEGLIGIBLE * unit
        is_over = (self.phase > len(self._x)) & (~goes_on | (tasks["tries"] >= _TRIES))
        is_blocked = (tasks["rise"] > unit + _NOISE * size) | (unit == 0)
        worth = _WORTH_A_PASS * np.abs(tasks["least"]) + _WORTH_A_PASS_IN_UNITS * unit
        self.phase[is_over] = 0
        tasks["ending"] = np.where(tasks["evaluations"] >= budget, Ending.GIVEN_UP, Ending.PAUSED)
        tasks["ending"][is_over & ~(tasks["before"] - tasks["least"] > worth)] = Ending.AT_REST
        tasks["ending"][(is_over & is_blocked) | ~np.isfinite(size)] = Ending.BLOCKED
