"""The forms of a problem that the attempts of `solve` search in."""

import copy

import numpy as np

from gpude._base.typing import Array
from gpude._problem.constraints import is_chosen
from gpude._problem.problem import Problem, calls_of, constraints_of
from gpude.backends.choice import Hardware

_WIDE = 1e3  # The ratio of a variable's bounds from which its decades matter.

# The half-widths of an equality's band, as shares of its range over the box. A search cannot move
# along a thin band, so the first is wide enough for some of a first population to lie in it, and
# each attempt's is narrower. The polish meets the last.
_FIRST_BAND, _NARROWING, _NARROWEST_SEARCHED_BAND, _FINAL_BAND = 0.02, 3, 1e-7, 1e-9


class Relaxations:
    """A problem with its equalities as bands. Its objective is called only within inequalities."""

    def __init__(self, problem: Problem, hardware: Hardware) -> None:
        self._problem, calls = problem, calls_of(problem, hardware)
        self._constraints = constraints_of(problem)
        self._spreads = [
            calls.spread(one) if one.is_equality.any() else np.zeros(1) for one in self._constraints
        ]
        self.has_equalities = any(one.is_equality.any() for one in self._constraints)

    def final(self) -> Problem:
        """The problem that an answer has to meet."""
        return self._with_bands(_FINAL_BAND)

    def for_attempt(self, number: int) -> Problem:
        """The problem that an attempt searches in."""
        return self._with_bands(max(_FIRST_BAND / _NARROWING**number, _NARROWEST_SEARCHED_BAND))

    def _with_bands(self, share: float) -> Problem:
        problem, tolerance = copy.copy(self._problem), self._problem.equality_tolerance
        constraints = []
        for one, spread in zip(self._constraints, self._spreads):
            band = np.where(spread > 0, share * spread, tolerance)
            if is_chosen(tolerance):
                band = np.maximum(band, tolerance) if share > _FINAL_BAND else np.array(tolerance)
            elif share == _FINAL_BAND:
                band = np.minimum(band, tolerance)
            kept = one.keep_feasible | ~one.is_equality
            constraints.append(one.widened(band)._replace(keep_feasible=kept))
        problem.constraints, problem.equality_tolerance = tuple(constraints), 0.0
        return problem


def across_decades(problem: Problem) -> Problem:
    """The problem with a log scale for every variable whose bounds are positive and far apart."""
    low, high = problem.bounds.T
    problem = copy.copy(problem)
    problem.log_scale = problem.log_scale | ((low > 0) & (high >= _WIDE * low))
    return problem


def small_starts(
    problem: Problem, decades: int, shape: tuple[int, int], generator: np.random.Generator
) -> Array:
    """First populations in which a variable that can be 0 is as likely to be tiny as large."""
    low, high = problem.init_bounds.T
    units = generator.random((3, *shape, problem.dim))
    uniform = low + units[0] * (high - low)
    with np.errstate(all="ignore"):
        logarithmic = low * (high / low) ** units[0]
    shrunk = uniform * 10 ** (-decades * units[1] ** 2)
    points = np.where(
        problem.log_scale, logarithmic, np.where((low <= 0) & (high >= 0), shrunk, uniform)
    )
    whole = np.clip(np.rint(points), np.ceil(low), np.floor(high))
    return np.asarray(np.where(problem.integrality, whole, np.clip(points, low, high)))
