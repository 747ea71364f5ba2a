"""The attempts of `solve`: what each has found, and whether they agree."""

import enum
import math
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.ledger import Found
from gpude._local.polish import Polisher, differ_by_noise
from gpude._local.surface import Surface
from gpude._result.parts import Population
from gpude._solve.unit_box import UnitBox
from gpude.algorithms.shared.ranking import best_place, total_violation

_REPEATS = 12  # Of a noisy objective at an answer. They give its deviation to about a fifth.
# In a surface's coordinates, a ten-millionth of a variable: about how well a smooth minimum's place
# can be told from its values. What such a step changes is taken to be beyond telling apart.
_RESOLUTION = 1e-4
_SMOOTH = 1e-6  # Of a surface's unit. Such a step changes 1e-8 of it in a bowl, and 1e-4 at a kink.
_GAIN_ROUNDING = 1e-15  # Of the polish's whole gain, for a minimum of 0, where steps change little.
_VIOLATION_SHARE = 1e-3  # The polish does not minimise a violation, so those agree only roughly.
_HEIGHT_ROUNDING_ERRORS = 16  # What a sum of some hundred terms is out by.
# On a cusp the least step changes much. So a slack is at most this share of the objective's spread,
# which is how far the median over the box lies above the best value.
_SPREAD_SHARE = 1e-7
_LUCKY_DEVIATIONS = 5  # A noisy value has to be this far below the best to beat it.


class Kind(enum.Enum):
    """How an attempt searches, before its polish."""

    EVOLUTION = enum.auto()  # L-SHADE.
    DECADES = enum.auto()  # The same, across the decades of the variables.
    MORE_DECADES = enum.auto()
    CMA = enum.auto()
    DESCENTS = enum.auto()  # From random points.
    CHALLENGE = enum.auto()  # It is an attempt only if it has found something lower.


class Attempt(NamedTuple):
    """One search and its polish."""

    kind: Kind
    found: Found
    generations: int = 0
    population: Population | None = None
    slack: float = 0.0  # How far its height could be from another's at the same minimum.
    is_noisy: bool = False
    is_flat: bool = False  # Whether some variable has no effect there.
    is_settled: bool = False  # Whether its polish came to rest.
    bowl: float = 0.0  # At a smooth minimum, how much a thousandth of each variable adds. Else 0.
    basin: int | None = None  # The same for places that have been found to be one minimum.

    @property
    def lacks_value(self) -> bool:
        """Whether its value is NaN, or infinite though it breaks no constraint."""
        value = self.found.value
        return math.isnan(value) or (math.isinf(value) and not self.found.violation)

    @property
    def height(self) -> float:
        """What it is judged by: its violation if it has one, and otherwise its value."""
        return self.found.violation or self.found.value


def finished(attempt: Attempt, polisher: Polisher, surface: Surface, rival: float) -> Attempt:
    """Polishes on the surface, and gives the attempt with what that has shown."""
    centre = np.zeros((1, surface.dim))
    first, second = surface.scores(np.repeat(centre, 2, axis=0))
    if differ_by_noise(first[0], second[0]):
        values = surface.values(np.repeat(centre, _REPEATS, axis=0))
        surface.ledger.best = surface.ledger.best._replace(value=float(values.mean()))
        return attempt._replace(slack=float(values.std(ddof=1)), is_noisy=True)
    slopes_are_spent = polisher.follow_exact_gradients(surface.ledger)
    is_settled = polisher.descend(surface, rival, slopes_are_spent) or not surface.dim
    attempt = attempt._replace(is_settled=is_settled)
    best = surface.ledger.best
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
    # Constraints may pin a variable that the objective does not depend on.
    is_flat = surface.is_flat and (surface.unit == 0 or not polisher.constraints)
    bowl = surface.unit if measured < _SMOOTH * surface.unit else 0.0
    return attempt._replace(slack=float(slack), is_flat=is_flat, bowl=bowl)


class Attempts(list[Attempt]):
    """The attempts of one call, in order."""

    def __init__(self, unit_box: UnitBox) -> None:
        self._unit_box, self._usual_value = unit_box, math.inf
        self.others: list[Attempt] = []  # Places that a challenge has found to be nearly as low.

    @property
    def evaluations(self) -> int:
        return sum(one.found.evaluations for one in self)

    @property
    def place_of_best(self) -> int:
        return best_place(*np.array([one.found[1:3] for one in self], np.float64).T)

    @property
    def best(self) -> Attempt:
        return self[self.place_of_best]

    @property
    def rival(self) -> float:
        """The least feasible value, or infinity."""
        return _least(self)

    @property
    def rival_of_the_last(self) -> float:
        return _least(self[:-1])

    def note_sample(self, values: Array) -> None:
        """Takes values from all over the box."""
        if len(finite := values[np.isfinite(values)]):
            self._usual_value = float(np.median(finite))

    def charge(self, place: int, cost: int, found: Found, replaces: bool = False) -> None:
        """Adds work to an attempt. What that has found is taken if it is better, or `replaces`."""
        old = self[place].found
        is_better = found.beats(old) and not self[place].is_noisy
        is_taken = found.evaluations and (replaces or is_better)
        new = (found if is_taken else old)._replace(evaluations=old.evaluations + cost)
        self[place] = self[place]._replace(found=new)

    def overturns(self, found: Found) -> bool:
        """Whether a point is clearly below the best."""
        best = self.best
        margin = (_LUCKY_DEVIATIONS - 1) * best.slack * best.is_noisy
        new = Attempt(Kind.CHALLENGE, found, slack=margin, is_noisy=best.is_noisy)
        return bool(found.evaluations and found.beats(best.found) and not self.agree(new, best))

    def enter_probes(self, cost: int, found: Found) -> None:
        """A point that overturns the best is a new attempt. Otherwise the best has the cost."""
        if self.overturns(found):
            self.append(Attempt(Kind.CHALLENGE, found._replace(evaluations=cost)))
        else:
            self.charge(self.place_of_best, cost, found)

    def enter_challenge(self, cost: int, found: Found) -> None:
        """The same for a search of the whole box, which may move the best to a place that ties."""
        place, best = self.place_of_best, self.best
        self.enter_probes(cost, found)
        if not self._unit_box.are_near(self[place].found.x, best.found.x):
            self.others.append(best)  # A tie was lower by rounding.
            self[place] = self[place]._replace(basin=None)

    def _slack(self, one: Attempt) -> float:
        spread = self._usual_value - one.height
        is_capped = not (one.is_noisy or one.found.violation) and spread > 0
        return min(one.slack, _SPREAD_SHARE * spread) if is_capped else one.slack

    def leeway(self, one: Attempt, other: Attempt) -> float:
        """By how much two heights may differ and still count as equal."""
        rounding = _HEIGHT_ROUNDING_ERRORS * math.ulp(one.height)
        return self._slack(one) + self._slack(other) + rounding

    def agree(self, one: Attempt, other: Attempt) -> bool:
        """Whether two attempts found the same minimum, going by their heights or by their places.

        Neither changes with a constant or a factor in the objective, except as far as a large
        constant leaves fewer digits.
        """
        a, b = one.found, other.found
        is_finite = math.isfinite(one.height) and math.isfinite(other.height)
        if (a.violation > 0) != (b.violation > 0) or not is_finite:
            return False
        is_level = abs(one.height - other.height) <= self.leeway(one, other)
        return is_level or self._unit_box.are_same(a.x, b.x)

    def has_closed_in(self, found: Found, on: Attempt) -> bool:
        """Whether a search has come so near another attempt's minimum that a polish will agree."""
        is_in_bowl = 0 <= found.value - on.found.value < on.bowl and not found.violation
        is_in_bowl = is_in_bowl and self._unit_box.are_near(found.x, on.found.x)
        return is_in_bowl or self.agree(on._replace(found=found, slack=0.0), on)

    def agreement(self, confirmations: int) -> tuple[int, int]:
        """How many attempts have found the best, and how many have to."""
        best = self.best
        agreeing = sum(self.agree(one, best) for one in self)
        # A plateau or an infeasible point is easy to agree on. Where there are other minima, the
        # easiest to find need not be the lowest.
        doubts = 2 if best.is_flat or best.found.violation else int(agreeing < len(self))
        return agreeing, confirmations + min(doubts, confirmations - 1)

    def is_known_place(self, x: Array) -> bool:
        return any(self._unit_box.are_near(x, one.found.x) for one in (*self, *self.others))


def _least(attempts: list[Attempt]) -> float:
    values = (one.found.value for one in attempts if not one.found.violation)
    return min((value for value in values if not math.isnan(value)), default=math.inf)
