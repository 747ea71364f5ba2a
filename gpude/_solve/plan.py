"""Which kind of attempt `solve` makes next."""

import collections
import itertools

from gpude._solve.attempts import Attempts, Kind
from gpude._solve.unit_box import UnitBox

_MOST_FOR_CMA = 200  # Variables. It takes about their square of evaluations to learn a shape.
_MANY_VARIABLES = 30  # With more, a population gets nowhere in the time that a descent takes.
FEW_VARIABLES = 8  # From here on, CMA-ES solves more than L-SHADE does, and has more turns.
_TURNS_BEFORE_REPEATS = 3


class Plan:
    """The kinds that suit a problem take turns, and every other turn goes to the best's kind."""

    def __init__(
        self, unit_box: UnitBox, has_constraints: bool, has_equalities: bool, confirmations: int
    ) -> None:
        reals = int(unit_box.is_real.sum())
        cma = [Kind.CMA] * (1 < reals <= _MOST_FOR_CMA and not has_equalities)
        self._opening = 0  # The descents that are still to come before the turns.
        if (
            reals > 0
            and reals == unit_box.is_free.sum()
            and (has_constraints or reals > _MANY_VARIABLES)
        ):
            self._opening = confirmations
            self._turns = [
                Kind.EVOLUTION,
                Kind.DESCENTS,
                Kind.DECADES,
                *cma,
                Kind.DESCENTS,
                Kind.MORE_DECADES,
            ]
        elif reals < FEW_VARIABLES:
            self._turns = [Kind.EVOLUTION, *cma, Kind.DECADES, Kind.MORE_DECADES]
        else:
            self._turns = [Kind.EVOLUTION, *cma, *cma, Kind.DECADES, *cma, Kind.MORE_DECADES]
        self._has_few = reals < FEW_VARIABLES
        self._made, self._has_repeated = collections.Counter[Kind](), False

    @property
    def has_evolved(self) -> bool:
        """Whether a population has been tried. Descents alone all share one bias."""
        return bool(self._made)

    def next(self, attempts: Attempts) -> Kind:
        best = attempts.best if attempts else None
        # Descents go on for as long as they come to rest at a feasible point.
        if self._opening and (best is None or (best.is_settled and not best.found.violation)):
            self._opening -= 1
            return Kind.DESCENTS
        self._opening = 0
        may_repeat = self._made.total() >= _TURNS_BEFORE_REPEATS and not self._has_repeated
        self._has_repeated = may_repeat and best is not None and best.kind in self._turns
        if best and self._has_repeated:
            return best.kind
        # CMA-ES has nothing to add while all attempts end in one smooth bowl.
        is_easy = bool(best and best.bowl) and attempts.agreement(1)[0] == len(attempts)
        is_easy &= len(attempts) > 1 or self._has_few
        turns = [kind for kind in self._turns if not (is_easy and kind is Kind.CMA)]
        # The earliest place in the turns, as they go round, that no attempt has yet filled.
        seen = collections.Counter[Kind]()
        for kind in itertools.cycle(turns):
            seen[kind] += 1
            if seen[kind] > self._made[kind]:
                break
        self._made[kind] += 1
        return kind
