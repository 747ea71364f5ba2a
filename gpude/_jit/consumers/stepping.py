"""What both integrators share, as in cuda_kernels/stepping.cuh. Points lie on the last axis."""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._jit.nodes import Ode

SOLVED, DIVERGED, EXHAUSTED, UNDEFINED, STIFF = range(5)
SETTINGS = 4  # A method's numbers begin with rtol, the longest and first steps, and the attempts.
MOST_ATTEMPTS = 3  # Its place among those.

# The step control of SciPy's RK45. A step is scaled by a safety factor times the error to the
# power -1/5, within these limits, and rtol and the step stay some way above the rounding error.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR, ERROR_EXPONENT = 0.9, 0.2, 10, 0.2
_LEAST_RTOL_IN_EPSILONS, _LEAST_STEP_IN_EPSILONS = 100, 10
_TINY = 1e-30  # It stands for zero, and is a normal number in float32 too.

# odeint's own method is far better than RK45 on a state near atol. So in its place, a variable's
# error must also be this share of its size, down to a share of atol and to the rounding of the
# largest variable. A jump cannot meet that, nor can noise, so it ends at the shortest steps and
# after a share of the attempts. A slope that depends on time gets a least number of steps.
_SMALL_STATE_SHARE, _LEAST_ATOL_SHARE = 1e-5, 1e-10
_SHORTEST_STRICT_STEP, _STRICT_ATTEMPTS, _FEWEST_FORCED_STEPS = 1e-9, 0.2, 100

Slope = Callable[[Array, Array], Array]


def mean_square(terms: Array) -> Array:
    total: Array = (terms * terms).sum(axis=0) / len(terms)
    return total


def weighted(weights: Array, stages: Array) -> Array:
    total: Array = (stages[: len(weights)] * weights[:, None, None]).sum(axis=0)
    return total


class Stepper:
    """Where each of a batch of points stands, and its solution so far at the times."""

    def __init__(self, method: Array, start: Array, atol: Array, times: Array, detail: Ode) -> None:
        rtol, self._longest_step, self.step, self.most_attempts = method[:SETTINGS]
        self._epsilon, self._stops = np.finfo(start.dtype).eps, method[len(method) - detail.stops :]
        self.rtol, self.atol = max(rtol, _LEAST_RTOL_IN_EPSILONS * self._epsilon), atol
        self.times, self.t, self.y = times, times[0], start
        self.direction = np.where(times[-1] < times[0], -1, 1).astype(start.dtype)
        self.span, self._is_odeint = np.abs(times[-1] - times[0]), detail.is_odeint
        if detail.is_odeint and detail.is_forced:
            self._longest_step = np.minimum(self._longest_step, self.span / _FEWEST_FORCED_STEPS)
        self._growth, self.attempts = np.full_like(self.t, _MOST_FACTOR), np.zeros_like(self.t)
        self.status = np.zeros_like(self.t)
        # Unlike the kernel's lanes, the points do not wait for each other at each of the times.
        self.out = np.where((times == times[0])[:, None], start, np.nan)

    def unfinished(self) -> Array:
        is_behind = self.direction * (self.times[-1] - self.t) > 0
        return np.asarray(is_behind & (self.status == SOLVED))

    @property
    def _shortest(self) -> Array:
        return np.asarray(_LEAST_STEP_IN_EPSILONS * self._epsilon * np.abs(self.t))

    def end_of_step(self) -> Array:
        direction, self._stop = self.direction, self.times[-1]
        if len(self._stops):
            stops = direction * self._stops[:, None]
            nearest = np.where(stops > direction * self.t, stops, np.inf).min(axis=0)
            self._stop = direction * np.minimum(nearest, direction * self._stop)
        wanted = np.minimum(self._longest_step, np.maximum(self._shortest, self.step))
        end = self.t + direction * wanted
        return np.asarray(np.where(direction * (end - self._stop) > 0, self._stop, end))

    def squared_error(self, ahead: Array, h: Array, errors: Array) -> Array:
        sizes, atol = np.maximum(np.abs(self.y), np.abs(ahead)), self.atol
        if self._is_odeint:
            rounding = _LEAST_RTOL_IN_EPSILONS * self._epsilon * sizes.max(axis=0)
            least = np.maximum(_LEAST_ATOL_SHARE * atol, rounding)
            strict = np.minimum(atol, np.maximum(_SMALL_STATE_SHARE * sizes, least))
            is_long = np.abs(h) > np.maximum(
                _SHORTEST_STRICT_STEP * self.span, 100 * self._shortest
            )
            is_early = self.attempts < _STRICT_ATTEMPTS * self.most_attempts
            atol = np.where(is_long & is_early, strict, atol)
        return mean_square(errors / (atol + sizes * self.rtol))

    def judge(self, active: Array, end: Array, squared_error: Array, most_attempts: float) -> Array:
        """Chooses the next step, and returns which points may take this one."""
        accepted = active & (squared_error < 1)
        ideal = _SAFETY * (squared_error + _TINY) ** (-ERROR_EXPONENT / 2)
        factor = np.where(accepted, np.fmin(ideal, self._growth), np.fmax(ideal, _LEAST_FACTOR))
        step = np.abs(end - self.t) * factor
        if len(self._stops):  # A step that a stop has cut short says little of the next.
            step = np.where(accepted & (end == self._stop), np.maximum(step, self.step), step)
        self.step = np.where(active, step, self.step)
        self._growth = np.where(active, np.where(accepted, _MOST_FACTOR, 1), self._growth).astype(
            step.dtype
        )
        self.attempts += active
        self.status[active & (self.attempts > most_attempts)] = EXHAUSTED
        is_stuck = active & ~accepted & ~(self.step > np.maximum(self._shortest, _TINY))
        self.status[is_stuck] = np.where(np.isnan(squared_error), UNDEFINED, DIVERGED)[is_stuck]
        return np.asarray(accepted)

    def move(
        self, accepted: Array, end: Array, ahead: Array, rise: Callable[[Array, Array], Array]
    ) -> None:
        """`rise(share, point)` is the change of some points' states over a share of their step."""
        t, direction = self.t, self.direction
        passed = (direction * (self.times - t) > 0) & (direction * (self.times - end) <= 0)
        row, point = np.nonzero(passed & accepted)
        if len(row):
            share = (self.times[row, point] - t[point]) / (end - t)[point]
            self.out[row, :, point] = (self.y[:, point] + rise(share, point)).T
        self.t, self.y = np.where(accepted, end, t), np.where(accepted, ahead, self.y)
