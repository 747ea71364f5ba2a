"""The distinct minima among the places at which the polishes of `solve` came to rest.

No distance tells them apart, since a wide box has minima close together and a flat bottom has equal
values far apart. So two places are one minimum if there is no higher value between them, which is
Ursem's hill-valley test.
"""

import math
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.ledger import Ledger
from gpude._solve.attempts import Attempt, Attempts
from gpude._solve.unit_box import NEAR, UnitBox
from gpude.algorithms.shared.ranking import total_violation

_FAR = 0.05  # Of the box. Places further apart are both worth reporting, even along one valley.
_BETWEEN = np.array([0.382, 0.854])  # Uneven, so that evenly spaced minima are not hit.


class Minimum(NamedTuple):
    """A place at which descents have come to rest."""

    x: Array
    value: float
    count: int  # type: ignore[assignment]
    ties: bool  # Whether it is as low as the best.


def minima(attempts: Attempts, unit_box: UnitBox) -> list[Minimum]:
    """The best comes first. Places that have not been tested count as one if they are near."""

    def are_one(one: Attempt, other: Attempt) -> bool:
        if one.basin is None or other.basin is None:
            return unit_box.are_near(one.found.x, other.found.x)
        return one.basin == other.basin

    groups: list[list[Attempt]] = []
    for one in _at_rest(attempts):
        group = next((group for group in groups if are_one(group[0], one)), None)
        if group is None:
            groups.append([one])
        elif attempts.agree(one, group[0]):  # Otherwise it stopped short of that minimum.
            group.append(one)
    return [
        Minimum(first.found.x, first.height, 1 + len(rest), attempts.agree(first, attempts.best))
        for first, *rest in groups
    ]


def find_basins(attempts: Attempts, unit_box: UnitBox, ledger: Ledger) -> None:
    """Gives each place its `basin`, by scoring points between those that are close."""

    def are_one(low: Attempt, high: Attempt) -> bool:
        a, b = low.found.x, high.found.x
        if unit_box.are_same(a, b) or not unit_box.are_near(a, b, _FAR):
            return unit_box.are_same(a, b)
        start, end = unit_box.units(a), unit_box.units(b)
        scores = ledger.scores(unit_box.points(start + _BETWEEN[:, None] * (end - start)))
        if total_violation(scores).any():  # The way between two places on a curved limit.
            return bool(np.abs(a - b).max() <= NEAR * np.abs(a).max())
        return bool(
            (scores[:, 0] <= max(low.height, high.height) + attempts.leeway(high, low)).all()
        )

    heads, basins = list[Attempt](), dict[int, int]()
    for one in _at_rest(attempts):
        basins[id(one)] = next(
            (k for k, head in enumerate(heads) if are_one(head, one)), len(heads)
        )
        heads += [one] * (basins[id(one)] == len(heads))
    for places in (attempts, attempts.others):
        places[:] = [one._replace(basin=basins.get(id(one))) for one in places]


def _at_rest(attempts: Attempts) -> list[Attempt]:
    """The best, and then the other feasible places at which a polish has settled, lowest first."""
    best = attempts.best
    rested = [one for one in (*attempts, *attempts.others) if one.is_settled or one is best]
    usable = [one for one in rested if math.isfinite(one.height) and not one.found.violation]
    return sorted(usable, key=lambda one: (one is not best, one.height))
