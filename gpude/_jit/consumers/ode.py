"""The integrator in NumPy, the twin of cuda_kernels/ode.cuh. Points run along the last axis."""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array

SOLVED, DIVERGED, EXHAUSTED = range(3)

Slope = Callable[[Array, Array], Array]


def integrate(method: Array, start: Array, atol: Array, times: Array, slope: Slope) -> Array:
    """The solution at `times`, NaN from a failure on, and one more row with the status."""
    integrator = _Integrator(method, start, atol, times, slope)
    # Unlike the kernel's lanes, the points do not wait for each other at each of the times.
    out = np.where((times == times[0])[:, None], start, np.nan)
    while (active := integrator.unfinished()).any():
        integrator.attempt(active, out)
    return np.concatenate([out, np.broadcast_to(integrator.status, (1, *start.shape))])


def _mean_square(terms: Array) -> Array:
    total: Array = (terms * terms).sum(axis=0) / len(terms)
    return total


class _Integrator:
    def __init__(self, method: Array, start: Array, atol: Array, times: Array, slope: Slope):
        numbers, self._nodes, stages, self._errors, interpolant = np.split(method, [4, 11, 53, 60])
        self._stages, self._interpolant = stages.reshape(7, 6), interpolant.reshape(7, 4)
        rtol, self._longest_step, first_step, self._most_attempts = numbers
        self._epsilon = np.finfo(start.dtype).eps
        self._rtol, self._atol, self._slope = max(rtol, 100 * self._epsilon), atol, slope
        self._times, self._t, self._y = times, times[0], start
        self._direction = np.where(times[-1] < times[0], -1, 1).astype(start.dtype)
        self._rate = slope(self._t, start)
        self._step = first_step if first_step > 0 else self._first_step()
        self._growth, self._attempts = np.full_like(self._t, 10), 0
        self.status = np.zeros_like(self._t)

    def unfinished(self) -> Array:
        behind: Array = self._direction * (self._times[-1] - self._t) > 0
        return behind & (self.status == SOLVED)  # type: ignore[no-any-return]

    def _first_step(self) -> Array:
        scale = self._atol + np.abs(self._y) * self._rtol
        span = np.abs(self._times[-1] - self._t)
        value, rate = (np.sqrt(_mean_square(part / scale)) for part in (self._y, self._rate))
        probe = np.fmin(np.where((value < 1e-5) | (rate < 1e-5), 1e-6, 0.01 * value / rate), span)
        step = probe * self._direction
        later = self._slope(self._t + step, self._y + step * self._rate)
        bend = np.sqrt(_mean_square((later - self._rate) / scale)) / probe
        is_flat = (rate <= 1e-15) & (bend <= 1e-15)
        guess = np.where(is_flat, np.fmax(1e-6, probe * 1e-3), (0.01 / np.fmax(bend, rate)) ** 0.2)
        chosen: Array = np.fmin(np.fmin(guess, 100 * probe), span)
        return chosen

    def attempt(self, active: Array, out: Array) -> None:
        t, y, direction, last = self._t, self._y, self._direction, self._times[-1]
        shortest = 10 * self._epsilon * np.abs(t)
        end = t + direction * np.minimum(self._longest_step, np.maximum(shortest, self._step))
        end = np.where(direction * (end - last) > 0, last, end)
        h, rates = end - t, np.empty((7, *y.shape), y.dtype)
        rates[0] = self._rate

        def weighted(weights: Array) -> Array:
            total: Array = (rates[: len(weights)] * weights[:, None, None]).sum(axis=0)
            return total

        for stage in range(1, 7):
            ahead = y + weighted(self._stages[stage, :stage]) * h
            rates[stage] = self._slope(t + self._nodes[stage] * h, ahead)
        scale = self._atol + np.maximum(np.abs(y), np.abs(ahead)) * self._rtol
        squared_error = _mean_square(weighted(self._errors) * h / scale)

        accepted = active & (squared_error < 1)
        ideal = 0.9 * (squared_error + 1e-30) ** -0.1
        self._step = np.abs(h) * np.where(
            accepted, np.fmin(ideal, self._growth), np.fmax(ideal, 0.2)
        )
        self._growth = np.where(accepted, 10, 1).astype(y.dtype)
        self._attempts += 1
        self.status[active & (self._attempts > self._most_attempts)] = EXHAUSTED
        self.status[active & ~accepted & ~(self._step > np.maximum(shortest, 1e-30))] = DIVERGED

        passed = (direction * (self._times - t) > 0) & (direction * (self._times - end) <= 0)
        row, point = np.nonzero(passed & accepted)
        if len(row):
            share, rise = (self._times[row, point] - t[point]) / h[point], 0.0
            for weights in self._interpolant.T[::-1]:
                rise = (rise + weighted(weights)[:, point]) * share
            out[row, :, point] = (y[:, point] + h[point] * rise).T
        self._t, self._y = np.where(accepted, end, t), np.where(accepted, ahead, y)
        self._rate = np.where(accepted, rates[6], self._rate)
