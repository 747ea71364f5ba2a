"""The quadrature of cuda_kernels/quad.cuh, stated in NumPy. Points run along the last axis.

It is the method of QUADPACK's QAGS (Piessens et al., 1983), which SciPy's quad calls, so the two
halve the same intervals and find the same peaks. The interval with the largest error is halved
until the errors add up to the tolerance. Towards a singular point they fall too slowly for that,
so the sums at each new depth are extrapolated to their limit.
"""

import functools
import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array

# The nodes of Kronrod's rules on [-1, 1] that are not negative, and their weights. Every other
# node, from the second, is also one of the Gauss rule with half as many.
_KRONROD = {
    21: (
        (0.995657163025808081, 0.973906528517171720, 0.930157491355708226, 0.865063366688984511,
         0.780817726586416897, 0.679409568299024406, 0.562757134668604683, 0.433395394129247191,
         0.294392862701460198, 0.148874338981631211, 0.0),
        (0.011694638867371874, 0.032558162307964727, 0.054755896574351996, 0.075039674810919953,
         0.093125454583697606, 0.109387158802297642, 0.123491976262065851, 0.134709217311473326,
         0.142775938577060081, 0.147739104901338491, 0.149445554002916906),
    ),
    15: (
        (0.991455371120812639, 0.949107912342758525, 0.864864423359769073, 0.741531185599394440,
         0.586087235467691130, 0.405845151377397167, 0.207784955007898468, 0.0),
        (0.022935322010529225, 0.063092092629978553, 0.104790010322250184, 0.140653259715525919,
         0.169004726639267903, 0.190350578064785410, 0.204432940075298892, 0.209482141084727828),
    ),
}  # fmt: skip
_LONGEST_TABLE = 50
# The numbers below are QUADPACK's. A halving has stalled if it leaves the value and the error all
# but as they were, and so many stalls or rises of the error show that rounding has taken over.
_SAME_VALUE, _SAME_ERROR, _MOST_STALLS, _MOST_LATE_STALLS, _MOST_RISES = 1e-5, 0.99, 10, 5, 20
_EARLY_INTERVALS, _MOST_IDLE_EXTRAPOLATIONS, _FAR_BETTER = 10, 5, 1000
_FIRST_SMALL, _IRREGULAR, _ERROR_SCALE = 0.375, 1e-4, 200
# In rounding errors of its place. The outer nodes of a narrower interval would fall on its ends.
_NARROWEST = 1000


@functools.cache
def kronrod_rule(count: int) -> Array:
    """Returns a row for each node on [0, 1]: the node, its weight, and that less Gauss's."""
    nodes, weights = map(np.array, _KRONROD[count])
    nodes, weights = np.append(-nodes, nodes[-2::-1]), np.append(weights, weights[-2::-1])
    excess = weights.copy()
    excess[1::2] -= np.polynomial.legendre.leggauss(count // 2)[1]
    return np.column_stack([1 + nodes, weights, excess]) / 2


class _Interval(NamedTuple):
    """A part of [0, 1], and the rule's estimate there."""

    left: float
    width: float
    value: float
    error: float
    is_vague: bool  # Whether the error is only the integrand's variation.


def integrate(method: Array, limit: int, count: int, height: Callable[[Array], Array]) -> Array:
    """Returns a row with the integral over [0, 1] for `count` points, and one with its error."""
    epsilon, rule = float(np.finfo(method.dtype).eps), method[2:].reshape(-1, 3)
    tolerances = float(method[0]), max(float(method[1]), 100 * epsilon)
    left, width = np.zeros(count, method.dtype), np.ones(count, method.dtype)
    value, error, is_vague, magnitude = _estimates(rule, left, width, height)
    allowed = np.maximum(tolerances[0], tolerances[1] * np.abs(value))
    is_rounding = (error <= 100 * epsilon * magnitude) & (error > allowed)
    is_done = (limit == 1) | is_rounding | ~(error > 0) | ((error <= allowed) & ~is_vague)
    answers = np.stack([value, error])

    unfinished = {}
    for k in np.flatnonzero(~is_done).tolist():
        whole = _Interval(0.0, 1.0, float(value[k]), float(error[k]), False)
        unfinished[k] = _Subdivision(whole, tolerances, limit, epsilon).steps()
        left[k], width[k] = next(unfinished[k])
    while unfinished:
        estimates = _estimates(rule, left, width, height)[:3]
        found = list(zip(*(part.tolist() for part in (left, width, *estimates))))
        for k, steps in list(unfinished.items()):
            try:
                left[k], width[k] = steps.send(_Interval(*found[k]))
            except StopIteration as end:
                answers[:, k] = end.value
                del unfinished[k]
    return answers


def _estimates(
    rule: Array, left: Array, width: Array, height: Callable[[Array], Array]
) -> tuple[Array, ...]:
    heights = np.stack([height(left + width * place) * width for place in rule[:, 0]])
    weights, differences = rule[:, 1:2], rule[:, 2:]
    value, excess = (weights * heights).sum(axis=0), (differences * heights).sum(axis=0)
    magnitude = (weights * np.abs(heights)).sum(axis=0)
    variation = (weights * np.abs(heights - value)).sum(axis=0)
    ratio = _ERROR_SCALE * np.abs(excess) / variation
    scaled = np.where(ratio < 1, variation * (ratio * np.sqrt(ratio)), variation)
    error = np.maximum(scaled, 50 * np.finfo(rule.dtype).eps * magnitude)
    return value, error, error == variation, magnitude


class _Subdivision:
    """One point's integral."""

    def __init__(
        self, whole: _Interval, tolerances: tuple[float, float], limit: int, epsilon: float
    ) -> None:
        self._intervals, self._tolerances = [whole], tolerances
        self._limit, self._epsilon = limit, epsilon
        self._total, self._total_error = whole.value, whole.error
        self._limits = _Extrapolation(whole.value, epsilon)
        self._answer, self._answer_error = whole.value, math.inf  # The best extrapolation so far.
        self._stalls = self._late_stalls = self._rises = self._idle_extrapolations = 0
        # Before an extrapolation, the error of the intervals wider than `small` must meet the goal.
        self._small, self._wide_error, self._goal, self._correction = _FIRST_SMALL, 0.0, 0.0, 0.0
        self._is_extrapolating = False

    def steps(self) -> Generator[tuple[float, float], _Interval, tuple[float, float]]:
        """Yields each interval that it needs, and returns the integral and its error."""
        chosen: int | tuple[float, float] = 0
        while isinstance(chosen, int):
            parent = self._intervals[chosen]
            left = yield parent.left, parent.width / 2
            right = yield parent.left + left.width, left.width
            self._replace(chosen, left, right)
            chosen = self._next(parent, left.error + right.error, right)
        return chosen

    def _tolerance(self, value: float) -> float:
        return max(self._tolerances[0], self._tolerances[1] * abs(value))

    def _replace(self, chosen: int, left: _Interval, right: _Interval) -> None:
        parent = self._intervals[chosen]
        value, error = left.value + right.value, left.error + right.error
        self._total = self._total + value - parent.value
        self._total_error = self._total_error + error - parent.error
        self._intervals[chosen], better = (
            (right, left) if right.error > left.error else (left, right)
        )
        self._intervals.append(better)
        if left.is_vague or right.is_vague:
            return
        if (
            abs(parent.value - value) <= _SAME_VALUE * abs(value)
            and error >= _SAME_ERROR * parent.error
        ):
            self._late_stalls += self._is_extrapolating
            self._stalls += not self._is_extrapolating
        self._rises += len(self._intervals) > _EARLY_INTERVALS and error > parent.error

    def _next(self, parent: _Interval, error: float, half: _Interval) -> int | tuple[float, float]:
        """Returns the interval to halve, or the answer."""
        count = len(self._intervals)
        if not self._total_error > self._tolerance(self._total):
            return self._sum()
        is_noise = self._stalls + self._late_stalls >= _MOST_STALLS or self._rises >= _MOST_RISES
        if is_noise or count == self._limit or half.width <= _NARROWEST * self._epsilon * half.left:
            return self._better(has_failed=True)
        order = sorted(range(count), key=lambda k: -self._intervals[k].error)
        if count == 2:
            self._wide_error, self._goal = self._total_error, self._tolerance(self._total)
            self._limits.table.append(self._total)
            return order[0]
        self._wide_error += (error if half.width > self._small else 0) - parent.error
        is_wide = self._intervals[order[0]].width > self._small
        if len(self._limits.table) == 1 or (is_wide and not self._is_extrapolating):
            return order[0]
        self._is_extrapolating = True
        if self._late_stalls < _MOST_LATE_STALLS and self._wide_error > self._goal:
            reachable = count if count <= 2 + self._limit // 2 else self._limit + 3 - count
            for k in order[:reachable]:
                if self._intervals[k].width > self._small:
                    return k
        return self._extrapolated() or order[0]

    def _extrapolated(self) -> tuple[float, float] | None:
        limit, error = self._limits.extended(self._total)
        self._idle_extrapolations += 1
        is_hopeless = (
            self._idle_extrapolations > _MOST_IDLE_EXTRAPOLATIONS
            and self._answer_error < self._total_error / _FAR_BETTER
        )
        if error < self._answer_error:
            self._answer, self._answer_error, self._idle_extrapolations = limit, error, 0
            self._correction, self._goal = self._wide_error, self._tolerance(limit)
            if error <= self._goal:
                return self._better(is_hopeless)
        if is_hopeless:
            return self._better(has_failed=True)
        self._is_extrapolating, self._wide_error = False, self._total_error
        self._small /= 2
        return None

    def _better(self, has_failed: bool) -> tuple[float, float]:
        """Returns the extrapolation, or the plain sum if that has the smaller relative error."""
        is_noisy = self._late_stalls >= _MOST_LATE_STALLS
        error = self._answer_error + (self._correction if is_noisy else 0)
        weight = abs(self._total / self._answer) if self._total and self._answer else 1
        is_worse = (has_failed or is_noisy) and error * weight > self._total_error
        return self._sum() if is_worse or math.isinf(error) else (self._answer, error)

    def _sum(self) -> tuple[float, float]:
        total = 0.0
        for interval in self._intervals:  # In order, as `sum` is not from Python 3.12 on.
            total += interval.value
        return total, self._total_error


class _Extrapolation:
    """Wynn's epsilon algorithm, which keeps only the last diagonal of its table."""

    def __init__(self, first: float, epsilon: float) -> None:
        self.table, self._epsilon, self._recent = [first], epsilon, list[float]()

    def _are_level(self, a: float, b: float) -> bool:
        return abs(a - b) <= self._epsilon * max(abs(a), abs(b))

    def extended(self, total: float) -> tuple[float, float]:
        """Takes the next sum. Returns the limit, and how far it is from the three before it."""
        given = length = len(self.table) + 1
        table, columns = [*self.table, math.inf, 0.0, total], (given - 1) // 2
        best, least = total, math.inf
        for column in range(columns):
            k = given - 1 - 2 * column
            first, second, third = table[k - 2], table[k - 1], table[k + 2]
            changes = abs(third - second) + abs(second - first)
            levels = [self._are_level(third, second), self._are_level(second, first)]
            if all(levels):
                self.table = table[:given]
                return third, max(changes, 5 * self._epsilon * abs(third))
            above, table[k], slope = table[k], second, 0.0
            if not (any(levels) or (column and self._are_level(second, above))):
                slope = 1 / (second - above) + 1 / (third - second) - 1 / (second - first)
            if not abs(slope * second) > _IRREGULAR:
                length = 2 * column + 1
                break
            table[k] = second + 1 / slope
            if (error := changes + abs(table[k] - third)) <= least:
                best, least = table[k], error
        length -= length == _LONGEST_TABLE
        for k in range(1 - given % 2, 2 * columns + 2 - given % 2, 2):
            table[k] = table[k + 2]
        self.table = table[given - length : given]

        earlier, self._recent = self._recent, [*self._recent[-2:], best]
        spread = sum(abs(best - value) for value in earlier) if len(earlier) == 3 else math.inf
        return best, max(spread, 5 * self._epsilon * abs(best))
