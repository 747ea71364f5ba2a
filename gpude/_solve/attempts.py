"""The attempts of `solve`: what each has found, and whether they agree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._local.polish import Polisher, differ_by_noise
from gpude._local.surface import Found, Surface
from gpude._result.parts import Population
from gpude.algorithms.shared.box import Box
from gpude.algorithms.shared.ranking import best_place, total_violation

_REPEATS = 12  # Of a noisy objective at an answer. They give its deviation to about a fifth.
# In a surface's coordinates, a ten-millionth of a variable: about how well a smooth minimum's place
# can be told from its values. What such a step changes is taken to be beyond telling apart.
_RESOLUTION = 1e-4
_GAIN_ROUNDING = 1e-15  # Of the polish's whole gain, for a minimum of 0, where steps change little.
_VIOLATION_SHARE = 1e-3  # The polish does not minimise a violation, so those agree only roughly.
_HEIGHT_ROUNDING_ERRORS = 16  # What a sum of some hundred terms is out by.
# Two places are one if they agree to six digits, or near 0 to this share of the box.
_PLACE_SHARE, _PLACE_SHARE_OF_BOX = 1e-6, 1e-12


class Attempt(NamedTuple):
    """One search and its polish."""

    decades: int  # Its kind, as one of `DECADES`.
    found: Found
    generations: int
    population: Population | None
    slack: float = 0.0  # How far its height could be from another's at the same minimum.
    is_noisy: bool = False
    is_flat: bool = False  # Whether some variable has no effect there.

    @property
    def lacks_value(self) -> bool:
        """Whether its value is NaN, or infinite though it breaks no constraint."""
        value = self.found.value
        return math.isnan(value) or (math.isinf(value) and not self.found.violation)

    @property
    def height(self) -> float:
        """What it is judged by: its violation if it has one, and otherwise its value."""
        return self.found.violation or self.found.value


def finished(attempt: Attempt, polisher: Polisher, surface: Surface) -> Attempt:
    """Polishes on the surface, and gives the attempt with what that has shown."""
    centre = np.zeros((1, surface.dim))
    first, second = surface.scores(np.repeat(centre, 2, axis=0))
    if differ_by_noise(first[0], second[0]):
        values = surface.values(np.repeat(centre, _REPEATS, axis=0))
        surface.best = surface.best._replace(value=float(values.mean()))
        return attempt._replace(slack=float(values.std(ddof=1)), is_noisy=True)
    polisher.descend(surface)
    best = surface.best
    if not surface.dim or not math.isfinite(best.violation or best.value):
        return attempt
    surface.fit_scales()
    steps = surface.both_ways(centre[0], _RESOLUTION)
    around = surface.scores(steps)
    heights = total_violation(around) if best.violation else around[:, 0]
    changes = np.where(steps.any(axis=1), np.abs(heights - (best.violation or best.value)), np.nan)
    # On one side there may be a bound, or a jump to a penalty, so the smaller side counts.
    changes = np.fmin(*changes.reshape(2, -1))
    changes = changes[np.isfinite(changes)]
    gain = 0.0 if best.violation else np.nan_to_num(abs(first[0] - best.value), posinf=0)
    measured = 2 * np.median(changes) if len(changes) else 0
    slack = max(measured, _GAIN_ROUNDING * gain, _VIOLATION_SHARE * best.violation)
    return attempt._replace(slack=float(slack), is_flat=surface.is_flat)


def best_attempt(attempts: Sequence[Attempt]) -> Attempt:
    scores = np.array([[one.found.value, one.found.violation] for one in attempts])
    return attempts[best_place(*scores.T)]


def agree(one: Attempt, other: Attempt, box: Box) -> bool:
    """Whether two attempts found the same minimum, going by their heights or by their places.

    Neither changes with a constant or a factor in the objective, except as far as a large constant
    leaves fewer digits.
    """
    a, b = one.found, other.found
    if (a.violation > 0) != (b.violation > 0) or not np.isfinite([one.height, other.height]).all():
        return False
    rounding = _HEIGHT_ROUNDING_ERRORS * float(np.spacing(abs(one.height)))
    if abs(one.height - other.height) <= one.slack + other.slack + rounding:
        return True
    widths = (box.random_upper - box.random_lower) * ~box.is_log
    near = _PLACE_SHARE * np.maximum(np.abs(a.x), np.abs(b.x)) + _PLACE_SHARE_OF_BOX * widths
    return bool((np.abs(a.x - b.x) <= near * ~box.is_integer).all())
