"""Levenberg and Marquardt's descent within bounds, for many data sets at once.

This states what cuda_kernels/local/levenberg.cuh does. The data sets lie along the last axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.ldl import Factors, dot
from gpude._local.losses import Sums
from gpude.backends.lanes import Ending

AGREEMENT = 1e-4  # Two values of the loss that are this share apart belong to one minimum.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.003, 1e-15, 1e20
_FIRST_GROWTH = 4  # Of the damping after a refusal. It doubles with each further one in a row.
# The damping has a part by which a move across the whole box costs so many times the loss. It holds
# a parameter that has next to no effect where it is.
_COST_OF_THE_BOX = 100
# A descent rests once it expects to gain less than this share of the loss, or gives up after so
# many passes. One that leads the earlier descents needs its digits. The others only have to agree.
_LEADING_SHARE, _LEADING_SHARE_IN_FLOAT32, _LEADING_PASSES = 1e-8, 1e-6, 1000
_TRAILING_SHARE, _TRAILING_PASSES = 1e-5, 100
_HOPELESS = 1e-3  # It also rests once it expects to close less than this share of its gap.
_NEAR_A_BOUND = 1e-3  # As a share of the box.


class Limits(NamedTuple):
    """The box of each data set. A parameter's reach is width + x * log_width, of which one is 0."""

    lower: Array
    upper: Array
    width: Array
    log_width: Array

    def put_inside(self, x: Array) -> Array:
        """On a bound, a height of zero would wipe out the slopes of its peak's place and width."""
        inside = np.where(x > self.upper, self.upper - 0.01 * self.width, x)
        return np.where(x < self.lower, self.lower + 0.01 * self.width, inside)


def task_type(dim: int, real: np.dtype[Any]) -> np.dtype[Any]:
    """All that it takes to go on with a descent, in the order of the kernel's row.

    rival: the least loss of the earlier descents. floor: a loss that is mere rounding.
    """
    numbers = ("f", "damping", "growth", "passes", "ending", "rival", "floor")
    last = ("H", real, (dim * (dim + 1) // 2,)), ("squared_pulls", real), ("pull_slopes", real)
    return np.dtype([("x", real, (dim,)), *((name, real) for name in numbers), *last])


def new_tasks(starts: Array, rivals: Array, floors: Array) -> Array:
    tasks = np.zeros(len(starts), task_type(starts.shape[1], starts.dtype))
    tasks["x"], tasks["rival"], tasks["floor"] = starts, rivals, floors
    tasks["damping"], tasks["growth"] = _FIRST_DAMPING, _FIRST_GROWTH
    return tasks


def predicted_fall(sums: Sums, move: Array) -> Array:
    return -(dot(sums.g, move) + dot(sums.g + dot(sums.H, move[:, None]), move))


def descend(
    tasks: Array, limits: Limits, sums_at: Callable[[Array, Array], Sums], most_turns: float
) -> None:
    """Takes each task to its end, or through so many passes. `sums_at` takes rows and points."""
    rows, turns = np.arange(len(tasks)), 1
    here = _usable(sums_at(rows, tasks["x"]))
    while len(rows):
        some, box = tasks[rows], Limits(*(part[:, rows] for part in limits))
        step = _Step(some, box, here)
        some["ending"], some["f"] = step.ending(), here.f
        some["H"] = here.H[np.tril_indices(len(here.g))].T
        some["squared_pulls"], some["pull_slopes"] = here.squared_pulls, here.pull_slopes
        goes_on = (some["ending"] == Ending.PAUSED) & (turns < most_turns)
        tasks[rows] = some
        trial, predicted = (part[..., goes_on] for part in step.trial())
        rows, here, turns = rows[goes_on], Sums(*(part[..., goes_on] for part in here)), turns + 1
        if len(rows):
            here = _judged(tasks, rows, here, _usable(sums_at(rows, trial.T)), trial, predicted)


def _usable(sums: Sums) -> Sums:
    is_finite = np.isfinite(sums.f) & np.isfinite(sums.H).all(axis=(0, 1))
    return sums._replace(f=np.where(is_finite, sums.f, np.inf))


def _judged(
    tasks: Array, rows: Array, here: Sums, there: Sums, trial: Array, predicted: Array
) -> Sums:
    """Moves to the trials that are lower, and adjusts the damping by Nielsen's rule (1999)."""
    is_lower, growth = there.f < here.f, tasks["growth"][rows]
    factor = np.fmin(np.fmax(1 - (2 * (here.f - there.f) / predicted - 1) ** 3, 1 / 3), 2)
    damping = tasks["damping"][rows] * np.where(is_lower, factor, growth)
    tasks["damping"][rows] = np.maximum(damping, _LEAST_DAMPING)
    tasks["growth"][rows] = np.where(is_lower, _FIRST_GROWTH, 2 * growth)
    tasks["passes"][rows] += 1
    tasks["x"][rows[is_lower]] = trial.T[is_lower]
    return Sums(*(np.where(is_lower, new, old) for new, old in zip(there, here)))


class _Step:
    """The next step of some descents."""

    def __init__(self, tasks: Array, box: Limits, here: Sums) -> None:
        self._tasks, self._box, self._here, self._x = tasks, box, here, tasks["x"].T
        self._reach, self._diagonal = box.width + self._x * box.log_width, here.H.diagonal().T
        of_the_box = _COST_OF_THE_BOX * (here.f / self._reach) / self._reach
        self._added = tasks["damping"] * (self._diagonal + of_the_box)
        # A parameter on a bound stays there while the loss falls outwards.
        self._is_free = np.where(here.g > 0, self._x > box.lower, self._x < box.upper)
        self._move = Factors(here.H, self._added, self._is_free).solved(-here.g)

    def ending(self) -> Array:
        tasks, (f, g, H, *_), real = self._tasks, self._here, self._x.dtype
        leads = f < tasks["rival"] * (1 - AGREEMENT)
        share = _LEADING_SHARE if real == np.float64 else _LEADING_SHARE_IN_FLOAT32
        enough = np.where(leads, share, _TRAILING_SHARE) * f + tasks["floor"]
        enough += np.where(f > tasks["rival"], _HOPELESS * (f - tasks["rival"]), 0)
        # Heavy damping makes any step look small, so the full one has to be small too.
        full = Factors(H, 4 * np.finfo(real).eps * self._diagonal, self._is_free).solved(-g)
        rests = (tasks["growth"] > _FIRST_GROWTH) | (-dot(g, full) <= enough)
        rests &= ~(-dot(g, self._move) > enough) & np.isfinite(f)
        gives_up = tasks["passes"] >= np.where(leads, _LEADING_PASSES, _TRAILING_PASSES)
        gives_up |= (tasks["damping"] > _MOST_DAMPING) | ~np.isfinite(f)
        return np.asarray(np.where(rests, Ending.AT_REST, gives_up * Ending.GIVEN_UP))

    def trial(self) -> tuple[Array, Array]:
        """Gives the points to try, and the fall that is expected there.

        A parameter that would cross a bound goes half way there, or all the way if that is short.
        The others then take their best move beside it.
        """
        box, here, first = self._box, self._here, self._after(self._move)
        crosses = (first < box.lower) | (first > box.upper)
        bound = np.where(first < box.lower, box.lower, box.upper)
        way = self._move_to(bound)
        is_near = np.abs(way) <= _NEAR_A_BOUND * self._reach
        held = np.where(crosses, np.where(is_near, way, way / 2), 0)
        factors = Factors(here.H, self._added, self._is_free & ~crosses)
        move = factors.solved(-here.g - dot(here.H, held[:, None])) + held
        trial = np.where(crosses & is_near, bound, np.clip(self._after(move), box.lower, box.upper))
        move = np.where(crosses | (trial == self._after(move)), move, self._move_to(trial))
        return trial, predicted_fall(here, move)

    def _after(self, move: Array) -> Array:
        """A parameter on a log scale is multiplied, and so never crosses zero."""
        return np.where(self._box.log_width > 0, self._x * np.exp(move / self._x), self._x + move)

    def _move_to(self, place: Array) -> Array:
        is_log = self._box.log_width > 0
        return np.asarray(np.where(is_log, self._x * np.log(place / self._x), place - self._x))
