"""The integrator of cuda_kernels/ode.cuh, stated in NumPy. Points run along the last axis."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import stiff
from gpude._jit.consumers.stepping import (
    ERROR_EXPONENT,
    SETTINGS,
    SOLVED,
    STIFF,
    Slope,
    Stepper,
    mean_square,
    weighted,
)
from gpude._jit.nodes import Ode

STAGES = 7  # Of Dormand and Prince's pair. The last is the first of the next step.
_INTERPOLANT_DEGREE = 4
# Where the parts of `OdeMethod` end: the settings, nodes, stages, error weights and interpolant.
_METHOD_ENDS = np.cumsum(
    [SETTINGS, STAGES, STAGES * (STAGES - 1), STAGES, STAGES * _INTERPOLANT_DEGREE]
)

# SciPy's first step. A probe changes y by a fixed share, or has a fixed length if y or its slope
# is negligible. The step is a bounded multiple of the probe, and a short one if the slope is flat.
_PROBE_SHARE, _FIXED_PROBE, _NEGLIGIBLE = 0.01, 1e-6, 1e-5
_MOST_PROBES, _FLAT_PROBES, _FLAT = 100, 1e-3, 1e-15
# A system has turned stiff once so many more steps than not had a squared product with the largest
# eigenvalue above the second number, while more than the third number of them remained.
_STIFF_STEPS, _STIFF_PRODUCT, _MANY_STEPS = 10, 2, 1000


def integrate(
    method: Array,
    start: Array,
    atol: Array,
    times: Array,
    slope: Slope,
    change: stiff.Change | None,
    detail: Ode,
) -> Array:
    """Returns the solution at `times`, NaN from a failure on, and one more row with the status."""
    state = Stepper(method, start, atol, times, detail)
    explicit = _DormandPrince(state, method, slope, may_switch=change is not None)
    if detail.is_implicit:
        state.status[:] = STIFF
    while (active := state.unfinished()).any():
        explicit.attempt(active)
    state.status[state.status == STIFF] = SOLVED
    while change and (active := state.unfinished()).any():
        stiff.attempt(state, active, slope, change, detail.is_forced)
    return np.concatenate([state.out, np.broadcast_to(state.status, (1, *start.shape))])


class _DormandPrince:
    """The explicit method."""

    def __init__(self, state: Stepper, method: Array, slope: Slope, may_switch: bool) -> None:
        _, self._nodes, stages, self._errors, interpolant, _ = np.split(method, _METHOD_ENDS)
        self._stages = stages.reshape(STAGES, STAGES - 1)
        self._interpolant = interpolant.reshape(STAGES, _INTERPOLANT_DEGREE)
        self._state, self._slope, self._may_switch = state, slope, may_switch
        self._rate, self._stiff_steps = slope(state.t, state.y), np.zeros(state.t.shape)
        if not state.step > 0:
            state.step = self._first_step()

    def _first_step(self) -> Array:
        state = self._state
        scale, span = state.atol + np.abs(state.y) * state.rtol, state.span
        value, rate = (np.sqrt(mean_square(part / scale)) for part in (state.y, self._rate))
        is_negligible = (value < _NEGLIGIBLE) | (rate < _NEGLIGIBLE)
        probe = np.fmin(np.where(is_negligible, _FIXED_PROBE, _PROBE_SHARE * value / rate), span)
        step = probe * state.direction
        later = self._slope(state.t + step, state.y + step * self._rate)
        bend = np.sqrt(mean_square((later - self._rate) / scale)) / probe
        is_flat = (rate <= _FLAT) & (bend <= _FLAT)
        by_error = (_PROBE_SHARE / np.fmax(bend, rate)) ** ERROR_EXPONENT
        guess = np.where(is_flat, np.fmax(_FIXED_PROBE, probe * _FLAT_PROBES), by_error)
        chosen: Array = np.fmin(np.fmin(guess, _MOST_PROBES * probe), span)
        return chosen

    def attempt(self, active: Array) -> None:
        state = self._state
        t, y, end = state.t, state.y, state.end_of_step()
        h, rates = end - t, np.empty((STAGES, *y.shape), y.dtype)
        rates[0] = self._rate
        for stage in range(1, STAGES):
            ahead = y + weighted(self._stages[stage, :stage], rates) * h
            rates[stage] = self._slope(t + self._nodes[stage] * h, ahead)
        squared_error = state.squared_error(ahead, h, weighted(self._errors, rates) * h)
        most = state.most_attempts * (stiff.MORE_ATTEMPTS if self._may_switch else 1)
        accepted = state.judge(active, end, squared_error, most)

        def rise(share: Array, point: Array) -> Array:
            total = np.zeros((), y.dtype)
            for weights in self._interpolant.T[::-1]:
                total = (total + weighted(weights, rates)[:, point]) * share
            return np.asarray(h[point] * total)

        state.move(accepted, end, ahead, rise)
        self._rate = np.where(accepted, rates[-1], self._rate)
        if self._may_switch:
            self._watch_for_stiffness(accepted, h, rates)

    def _watch_for_stiffness(self, accepted: Array, h: Array, rates: Array) -> None:
        state = self._state
        is_slow = accepted & (np.abs(state.times[-1] - state.t) > _MANY_STEPS * np.abs(h))
        if is_slow.any():
            apart = mean_square(weighted(self._stages[-1] - self._stages[-2], rates))
            is_stiff = mean_square(rates[-1] - rates[-2]) > _STIFF_PRODUCT * apart
            self._stiff_steps = np.maximum(self._stiff_steps + is_slow * (2.0 * is_stiff - 1), 0)
        turns = (self._stiff_steps >= _STIFF_STEPS) | (state.attempts >= state.most_attempts)
        state.status[accepted & turns & (state.status == SOLVED)] = STIFF
