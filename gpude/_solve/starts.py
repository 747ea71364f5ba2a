"""Attempts that descend from random points, for smooth problems that a population is slow on."""

import math

import numpy as np

from gpude._base.typing import Array
from gpude._local.bfgs import PACE_MEMORY
from gpude._local.ledger import Found, Ledger
from gpude._local.polish import Polisher
from gpude._local.sqp import Sqp
from gpude._local.surface import Surface
from gpude._solve.unit_box import UnitBox

_FIRST_REACH = 200  # In thousandths of the box.
# A descent is given up if it would need so many more iterations. Its first ones only get it inside.
_HOPELESS, _ENTERING = 100, 5
_REDRAWN_SHARE = 0.3


class Rival:
    """Hears a descent's iterations, and says when it is too slow to get below a value."""

    def __init__(self, value: float) -> None:
        self._value, self._pace, self._iterations = value, 0.0, 0
        self.fall = 0.0  # All that the descent has gained.

    def __call__(self, value: float, gain: float) -> bool:
        self._pace, self._iterations = max(gain, PACE_MEMORY * self._pace), self._iterations + 1
        self.fall += gain
        return self._iterations > _ENTERING and value - self._value > _HOPELESS * self._pace


def descend_within_constraints(
    polisher: Polisher, ledger: Ledger, start: Array, rival: Rival
) -> tuple[Found | None, int]:
    """Gives one descent's end, and about how many points only the constraints were called at."""
    surface, before = Surface(polisher.box, ledger, start), ledger.evaluations
    if not surface.dim:
        return None, 0
    constraints = polisher.constraints_on(surface)
    end = Sqp(surface, constraints, _FIRST_REACH, is_central=False).descend(rival)
    return end, max(constraints.points - (ledger.evaluations - before), 0)


def descend_from_starts(
    polisher: Polisher, ledger: Ledger, count: int, generator: np.random.Generator
) -> int:
    """Makes descents within constraints, and gives the points that only those were called at.

    The first is from the ledger's best point. Then that point with some variables redrawn takes
    turns with a uniform one.
    """
    unit_box, probes = UnitBox(polisher.box), 0
    for number in range(count):
        best, start = ledger.best, unit_box.points(generator.random(unit_box.dim))
        is_feasible = math.isfinite(best.value) and not best.violation
        if number == 0:
            start = best.x
        elif number % 2 and is_feasible:
            is_redrawn = generator.random(unit_box.dim) < _REDRAWN_SHARE
            is_redrawn[generator.integers(unit_box.dim)] = True
            start = np.where(is_redrawn, start, best.x)
        rival = Rival(best.value if is_feasible else math.inf)
        probes += descend_within_constraints(polisher, ledger, start, rival)[1]
    return probes
