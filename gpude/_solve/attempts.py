"""The attempts of `solve`: how each is made, and whether they agree."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.polish import Polisher
from gpude._local.surface import Found, Surface
from gpude._problem.constraints import UserConstraint
from gpude._problem.problem import EQUALITY_TOLERANCE, Problem, assembly_of, constraints_of
from gpude.algorithms.shared.config import Box
from gpude.algorithms.shared.ranking import rank_keys, total_violation
from gpude.backends.choice import Hardware

_WIDE = 1e3  # The ratio of a variable's bounds from which its decades matter.
# The kinds of attempt, by how many decades below a bound their first points reach.
DECADES = (0, 4, 12)
_EXACT = 1e-9  # The share of its range to within which an equality is met in the end.
_REPEATS = 12  # Of a noisy objective, at an attempt's answer.


class Attempt(NamedTuple):
    decades: int
    found: Found
    generations: int
    status: int
    population: dict[str, Any] | None
    slack: float = 0.0  # How far its height could be from another's at the same minimum.
    is_noisy: bool = False
    is_flat: bool = False  # Whether some variable has no effect there.

    @property
    def height(self) -> float:
        return self.found.violation or self.found.value


class Relaxations:
    """A problem as its attempts see it. The objective is never called at a broken inequality."""

    def __init__(self, problem: Problem, hardware: Hardware) -> None:
        self._problem, assembly = problem, assembly_of(problem, hardware)
        self._constraints = constraints_of(problem)
        self._spreads = [
            assembly.spread(one) if one.is_equality.any() else np.zeros(1)
            for one in self._constraints
        ]
        self.has_equalities = any(one.is_equality.any() for one in self._constraints)

    def with_equalities_to(self, share: float = _EXACT) -> Problem:
        """Each equality is a band, which has this share of its range on either side."""
        problem, tolerance = copy.copy(self._problem), self._problem.equality_tolerance
        constraints = []
        for one, spread in zip(self._constraints, self._spreads):
            band = np.where(spread > 0, share * spread, tolerance)
            if tolerance != EQUALITY_TOLERANCE:  # The user has chosen it.
                band = np.maximum(band, tolerance) if share > _EXACT else np.array(tolerance)
            elif share == _EXACT:
                band = np.minimum(band, tolerance)
            band = band * one.is_equality
            kept = one.keep_feasible | ~one.is_equality
            constraints.append(
                UserConstraint(one.fun, one.lb - band, one.ub + band, kept, one.explicit_bounds)
            )
        problem.constraints, problem.equality_tolerance = tuple(constraints), 0.0
        return problem


def across_decades(problem: Problem) -> Problem:
    """With a log scale for every variable whose bounds are positive and far apart."""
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


def finish(polisher: Polisher, surface: Surface) -> dict[str, Any]:
    """Polishes, and gives what that has shown, by the names of an `Attempt`'s fields."""
    centre = np.zeros((1, surface.dim))
    first, second = surface.scores(np.repeat(centre, 2, axis=0))
    if abs(first[0] - second[0]) > 1e-12 * abs(first[0]):
        values = surface.values(np.repeat(centre, _REPEATS, axis=0))
        surface.best = surface.best._replace(value=float(values.mean()))
        return {"slack": float(values.std(ddof=1)), "is_noisy": True}
    polisher.descend(surface)
    best = surface.best
    if not surface.dim or not math.isfinite(best.violation or best.value):
        return {}
    # What a step of a ten-millionth of each variable changes is taken to be beyond telling apart.
    surface.fit_scales()
    steps = surface.both_ways(centre[0], 1e-4)
    around = surface.scores(steps)
    heights = total_violation(around) if best.violation else around[:, 0]
    changes = np.where(steps.any(axis=1), np.abs(heights - (best.violation or best.value)), np.nan)
    # On one side there may be a bound, or a jump to a penalty, so the smaller side counts.
    changes = np.fmin(*changes.reshape(2, -1))
    changes = changes[np.isfinite(changes)]
    gain = 0.0 if best.violation else np.nan_to_num(abs(first[0] - best.value), posinf=0)
    slack = max(2 * np.median(changes) if len(changes) else 0, 1e-15 * gain, 1e-3 * best.violation)
    return {"slack": float(slack), "is_flat": surface.is_flat}


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    scores = np.array([[one.found.value, one.found.violation] for one in attempts])
    return attempts[int(np.argmin(rank_keys(scores)))]


def agree(one: Attempt, other: Attempt, box: Box) -> bool:
    """By their heights or by their places. Neither changes with a constant or a factor in the
    objective, except as far as a large constant leaves fewer digits."""
    a, b = one.found, other.found
    if (a.violation > 0) != (b.violation > 0) or not np.isfinite([one.height, other.height]).all():
        return False
    rounding = 16 * float(np.spacing(abs(one.height)))
    if abs(one.height - other.height) <= one.slack + other.slack + rounding:
        return True
    widths: Any = (box.random_upper - box.random_lower) * ~box.is_log
    near = 1e-6 * np.maximum(np.abs(a.x), np.abs(b.x)) + 1e-12 * widths
    return bool((np.abs(a.x - b.x) <= near * ~box.is_integer).all())
