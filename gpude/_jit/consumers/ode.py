"""The integrator of cuda_kernels/ode.cuh, stated in NumPy. Points run along the last axis."""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._jit.nodes import Ode

SOLVED, DIVERGED, EXHAUSTED, UNDEFINED = range(4)
MOST_ATTEMPTS = 3  # Its place in the method's numbers.

STAGES = 7  # Of Dormand and Prince's pair. The last is the first of the next step.
_INTERPOLANT_DEGREE = 4
# Where the parts of `OdeMethod` end: four settings, the nodes, the stages and the error weights.
_METHOD_ENDS = np.cumsum([4, STAGES, STAGES * (STAGES - 1), STAGES])

# The step control of SciPy's RK45. A step is scaled by a safety factor times the error to the
# power -1/5, within these limits, and rtol and the step stay some way above the rounding error.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR, _ERROR_EXPONENT = 0.9, 0.2, 10, 0.2
_LEAST_RTOL_IN_EPSILONS, _LEAST_STEP_IN_EPSILONS = 100, 10
_TINY = 1e-30  # It stands for zero, and is a normal number in float32 too.
# SciPy's first step. A probe changes y by a fixed share, or has a fixed length if y or its slope
# is negligible. The step is a bounded multiple of the probe, and a short one if the slope is flat.
_PROBE_SHARE, _FIXED_PROBE, _NEGLIGIBLE = 0.01, 1e-6, 1e-5
_MOST_PROBES, _FLAT_PROBES, _FLAT = 100, 1e-3, 1e-15

# odeint's own method is far better than RK45 on a state near atol. So in its place, a variable's
# error must also be this share of its size, down to a share of atol and to the rounding of the
# largest variable. A jump cannot meet that, nor can noise, so it ends at the shortest steps and
# after a share of the attempts. A slope that depends on time gets a least number of steps.
_SMALL_STATE_SHARE, _LEAST_ATOL_SHARE, _SHORTEST_STRICT_STEP, _STRICT_ATTEMPTS = (
    1e-5,
    1e-10,
    1e-9,
    0.2,
)
_FEWEST_FORCED_STEPS = 100

Slope = Callable[[Array, Array], Array]


def integrate(
    method: Array, start: Array, atol: Array, times: Array, slope: Slope, detail: Ode
) -> Array:
    """Returns the solution at `times`, NaN from a failure on, and one more row with the status."""
    integrator = _Integrator(method, start, atol, times, slope, detail)
    # Unlike the kernel's lanes, the points do not wait for each other at each of the times.
    out = np.where((times == times[0])[:, None], start, np.nan)
    while (active := integrator.unfinished()).any():
        integrator.attempt(active, out)
    return np.concatenate([out, np.broadcast_to(integrator.status, (1, *start.shape))])


def _mean_square(terms: Array) -> Array:
    total: Array = (terms * terms).sum(axis=0) / len(terms)
    return total


class _Integrator:
    """The state of RK45 for a batch of points, each of which chooses its steps."""

    def __init__(
        self, method: Array, start: Array, atol: Array, times: Array, slope: Slope, detail: Ode
    ):
        numbers, self._nodes, stages, self._errors, interpolant = np.split(method, _METHOD_ENDS)
        self._stages = stages.reshape(STAGES, STAGES - 1)
        self._interpolant = interpolant.reshape(STAGES, _INTERPOLANT_DEGREE)
        rtol, self._longest_step, first_step, self._most_attempts = numbers
        self._epsilon = np.finfo(start.dtype).eps
        self._rtol = max(rtol, _LEAST_RTOL_IN_EPSILONS * self._epsilon)
        self._atol, self._slope = atol, slope
        self._times, self._t, self._y = times, times[0], start
        self._direction = np.where(times[-1] < times[0], -1, 1).astype(start.dtype)
        self._span, self._is_odeint = np.abs(times[-1] - times[0]), detail.is_odeint
        if detail.is_odeint and detail.is_forced:
            self._longest_step = np.minimum(self._longest_step, self._span / _FEWEST_FORCED_STEPS)
        self._rate = slope(self._t, start)
        self._step = first_step if first_step > 0 else self._first_step()
        self._growth, self._attempts = np.full_like(self._t, _MOST_FACTOR), 0
        self.status = np.zeros_like(self._t)

    def unfinished(self) -> Array:
        behind: Array = self._direction * (self._times[-1] - self._t) > 0
        return behind & (self.status == SOLVED)  # type: ignore[no-any-return]

    def _absolute_tolerance(self, sizes: Array, step: Array, shortest: Array) -> Array:
        if not self._is_odeint or self._attempts >= _STRICT_ATTEMPTS * self._most_attempts:
            return self._atol
        rounding = _LEAST_RTOL_IN_EPSILONS * self._epsilon * sizes.max(axis=0)
        least = np.maximum(_LEAST_ATOL_SHARE * self._atol, rounding)
        strict = np.minimum(self._atol, np.maximum(_SMALL_STATE_SHARE * sizes, least))
        is_long = step > np.maximum(_SHORTEST_STRICT_STEP * self._span, 100 * shortest)
        return np.where(is_long, strict, self._atol)

    def _first_step(self) -> Array:
        scale = self._atol + np.abs(self._y) * self._rtol
        span = self._span
        value, rate = (np.sqrt(_mean_square(part / scale)) for part in (self._y, self._rate))
        is_negligible = (value < _NEGLIGIBLE) | (rate < _NEGLIGIBLE)
        probe = np.fmin(np.where(is_negligible, _FIXED_PROBE, _PROBE_SHARE * value / rate), span)
        step = probe * self._direction
        later = self._slope(self._t + step, self._y + step * self._rate)
        bend = np.sqrt(_mean_square((later - self._rate) / scale)) / probe
        is_flat = (rate <= _FLAT) & (bend <= _FLAT)
        by_error = (_PROBE_SHARE / np.fmax(bend, rate)) ** _ERROR_EXPONENT
        guess = np.where(is_flat, np.fmax(_FIXED_PROBE, probe * _FLAT_PROBES), by_error)
        chosen: Array = np.fmin(np.fmin(guess, _MOST_PROBES * probe), span)
        return chosen

    def attempt(self, active: Array, out: Array) -> None:
        t, y, direction, last = self._t, self._y, self._direction, self._times[-1]
        shortest = _LEAST_STEP_IN_EPSILONS * self._epsilon * np.abs(t)
        end = t + direction * np.minimum(self._longest_step, np.maximum(shortest, self._step))
        end = np.where(direction * (end - last) > 0, last, end)
        h, rates = end - t, np.empty((STAGES, *y.shape), y.dtype)
        rates[0] = self._rate

        def weighted(weights: Array) -> Array:
            total: Array = (rates[: len(weights)] * weights[:, None, None]).sum(axis=0)
            return total

        for stage in range(1, STAGES):
            ahead = y + weighted(self._stages[stage, :stage]) * h
            rates[stage] = self._slope(t + self._nodes[stage] * h, ahead)
        sizes = np.maximum(np.abs(y), np.abs(ahead))
        scale = self._absolute_tolerance(sizes, np.abs(h), shortest) + sizes * self._rtol
        squared_error = _mean_square(weighted(self._errors) * h / scale)

        accepted = active & (squared_error < 1)
        ideal = _SAFETY * (squared_error + _TINY) ** (-_ERROR_EXPONENT / 2)
        self._step = np.abs(h) * np.where(
            accepted, np.fmin(ideal, self._growth), np.fmax(ideal, _LEAST_FACTOR)
        )
        self._growth = np.where(accepted, _MOST_FACTOR, 1).astype(y.dtype)
        self._attempts += 1
        self.status[active & (self._attempts > self._most_attempts)] = EXHAUSTED
        is_stuck = active & ~accepted & ~(self._step > np.maximum(shortest, _TINY))
        self.status[is_stuck] = np.where(np.isnan(squared_error), UNDEFINED, DIVERGED)[is_stuck]

        passed = (direction * (self._times - t) > 0) & (direction * (self._times - end) <= 0)
        row, point = np.nonzero(passed & accepted)
        if len(row):
            share, rise = (self._times[row, point] - t[point]) / h[point], 0.0
            for weights in self._interpolant.T[::-1]:
                rise = (rise + weighted(weights)[:, point]) * share
            out[row, :, point] = (y[:, point] + h[point] * rise).T
        self._t, self._y = np.where(accepted, end, t), np.where(accepted, ahead, y)
        self._rate = np.where(accepted, rates[-1], self._rate)
