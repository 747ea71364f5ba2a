"""Makes single attempts and challenges, and keeps the account of their evaluations."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._local.ledger import Found, Ledger
from gpude._local.polish import EVALUATIONS_PER_DIM, Polisher, until_spent
from gpude._local.surface import Surface
from gpude._problem.prepared import prepare
from gpude._problem.problem import Problem, box_of
from gpude._search.driver import Driver
from gpude._search.options import Options
from gpude._solve.adapting import adapt, first_size
from gpude._solve.attempts import Attempt, Attempts, Kind, finished
from gpude._solve.challenge import Challenge
from gpude._solve.evolving import Evolutions
from gpude._solve.minima import find_basins
from gpude._solve.relaxations import Relaxations, across_decades
from gpude._solve.starts import descend_from_starts
from gpude._solve.unit_box import UnitBox
from gpude.backends.choice import resolve
from gpude.backends.python.deadline import Deadline

_ATTEMPTS_A_POLISH_BUDGET = 4  # After which that budget doubles.
# A polish gets at most this share of the evaluations that are left, or else so many a variable.
_POLISH_SHARE, _LEAST_POLISH = 0.2, 100
_SHARE_OF_A_DESCENT = 0.5  # Of the whole budget, where the polish is all of an attempt.
_SPREAD_SAMPLE = 16  # Random points, whose median value shows the objective's scale.
_FIRST_STARTS = 3  # Of an attempt by constrained descents. They double with that budget.
# Each run of CMA-ES has twice the population of the last, as in Auger and Hansen's IPOP. It may
# take so many times the evaluations of the next L-SHADE.
_LARGEST_CMA, _CMA_EFFORTS = 1000, 16
_MOST_TIES = 16
_IF_RUGGED, _IF_COMPILED = 3, 4  # A challenge is then so many times as long.


class Attempter:
    """Works for one call of `solve`. Whatever ends the work, `attempts` has all that was found."""

    def __init__(
        self, problem: Problem, options: Options, seed: int, driver: Driver, deadline: float
    ) -> None:
        self._options, self._seed, self._driver, self._deadline = options, seed, driver, deadline
        hardware = driver.local_hardware
        self.relaxations = Relaxations(problem, hardware)
        self.prepared = prepare(self.relaxations.final(), hardware=hardware)
        self._evolutions = Evolutions(self.prepared, self.relaxations, options, hardware)
        self._polisher = Polisher(self.prepared, hardware)
        self.unit_box = UnitBox(self._polisher.box)
        self.attempts = Attempts(self.unit_box)
        # Not `default_rng(seed)`, from which the user may well have drawn the problem's data.
        self._generator, self._ledgers = np.random.default_rng(seed).spawn(1)[0], itertools.count()
        self._cma_size = first_size(int(self.unit_box.is_free.sum()))
        self.work = 0.0  # The points that have been tried, with a compiled batch counted as less.
        self.backend = resolve(hardware, suits_a_card=False)  # Until a population has had one.
        self.caveat: str | None = None  # Of the latest attempt that had one.

    @property
    def left(self) -> float:
        return (self._options.max_evaluations or math.inf) - self.attempts.evaluations

    def attempt(self, kind: Kind, starts: list[Array]) -> None:
        """`starts` are the user's points for it. A population gets them from the options."""
        if kind is Kind.CMA:
            self._adapt(starts)
        elif kind is Kind.DESCENTS:
            self._descend(starts)
        else:
            self._evolve(kind)
        self._finish()
        if len(self.attempts) == 1:
            self._measure_spread()

    def _evolve(self, kind: Kind) -> None:
        batch = self._evolutions.batch(kind, not self.attempts, self.left, self._generator)
        scorer = batch.spec.scorer
        skipped = scorer.skipped
        try:
            self._driver.run([batch], batch.result)
        finally:
            result = batch.result(Status.MAX_SECONDS)
            self.backend, self.caveat = result.backend, result._details.get("caveat", self.caveat)
            # Its equalities were wider than the user's, so only a new score can make it feasible.
            unknown = math.inf if self.relaxations.has_equalities else 0.0
            violation = result.runs.violation[result._best] or unknown
            found = Found(result.x, result.fun, violation, result.nfev - scorer.skipped + skipped)
            self.attempts.append(Attempt(kind, found, result.nit, result._population))
            self.work += result.nfev / len(result.runs) ** 2

    def _adapt(self, starts: list[Array]) -> None:
        attempts, size = self.attempts, self._cma_size
        confirms = functools.partial(attempts.has_closed_in, on=attempts.best)
        rival, self._cma_size = attempts.rival, min(2 * size, _LARGEST_CMA)
        budget = min(self.left, _CMA_EFFORTS * self._evolutions.effort)
        with self._new_attempt(Kind.CMA, starts, budget) as ledger:
            generations = adapt(ledger, self.unit_box, size, self._generator, rival, confirms)
            attempts[-1] = attempts[-1]._replace(generations=generations)

    def _descend(self, starts: list[Array]) -> None:
        """Without constraints, the polish from one start is the whole attempt."""
        count = round(_FIRST_STARTS * 2 ** (len(self.attempts) / _ATTEMPTS_A_POLISH_BUDGET))
        with self._new_attempt(Kind.DESCENTS, starts, self.left) as ledger:
            if self._polisher.constraints:
                self.work += descend_from_starts(self._polisher, ledger, count, self._generator)

    @contextlib.contextmanager
    def _new_attempt(self, kind: Kind, starts: list[Array], budget: float) -> Iterator[Ledger]:
        """Its ledger has scored the starts, or else a random point."""
        points = np.vstack(
            starts or [self.unit_box.points(self._generator.random(self.unit_box.dim))]
        )
        self.attempts.append(Attempt(kind, Found(points[0], math.nan, 0.0, 0)))
        with self._charging(-1, points[0], budget) as ledger:
            with until_spent():
                ledger.scores(points)
            yield ledger

    def _finish(self) -> None:
        """Polishes the last attempt."""
        attempts, dim = self.attempts, self.unit_box.dim
        budget = EVALUATIONS_PER_DIM * dim * 2 ** ((len(attempts) - 1) // _ATTEMPTS_A_POLISH_BUDGET)
        most = max(_POLISH_SHARE * self.left, _LEAST_POLISH * dim)
        if attempts[-1].kind is Kind.DESCENTS:
            most = max(most, _SHARE_OF_A_DESCENT * (self.left + attempts.evaluations))
        budget = min(budget, most, self.left)
        rival, start = attempts.rival_of_the_last, attempts[-1].found.x
        with self._charging(-1, start, budget, replaces=True) as ledger:
            surface = Surface(self._polisher.box, ledger, ledger.best.x)
            attempts[-1] = finished(attempts[-1], self._polisher, surface, rival)
        if ledger.evaluations:
            self._verify(-1)

    def _measure_spread(self) -> None:
        units = self._generator.random((_SPREAD_SAMPLE, self.unit_box.dim))
        with self._charging(0, self.attempts[0].found.x, self.left) as ledger:
            self.attempts.note_sample(ledger.scores(self.unit_box.points(units))[:, 0])

    def challenge(self, allowance: float, is_final: bool) -> bool:
        """Looks for something lower than the best, which then is a new attempt.

        A final one ends as soon as it has that. It says whether it got to its end before the
        budget or the time did.
        """
        attempts, count, is_whole = self.attempts, len(self.attempts), False
        best, unit_box = attempts.best, self.unit_box
        if self.prepared.scorer.fused and _IF_COMPILED**2 * allowance <= self.left:
            allowance *= _IF_COMPILED
        if best.kind in (Kind.DECADES, Kind.MORE_DECADES):
            unit_box = UnitBox(box_of(across_decades(self.prepared.problem)))
        with self._ledger(best.found.x, self.left, attempts.enter_challenge) as ledger:
            if best.is_flat:  # All that has any effect may lie decades below the box's size.
                ledger.scores(self._evolutions.small_points(allowance / 8, self._generator))
            challenge = Challenge(best.found, ledger, unit_box, self._polisher, self._generator)
            challenge.run(allowance, lambda found: is_final and attempts.overturns(found))
            # Ties show a landscape of many basins, unless they are one plateau.
            is_rugged = challenge.near_ties and not (best.is_flat or self._polisher.constraints)
            if is_final and is_rugged and not attempts.overturns(ledger.best):
                challenge.run(_IF_RUGGED * allowance, attempts.overturns)
            self.work, is_whole = self.work + challenge.probes, True
        ties = sorted(challenge.near_ties, key=lambda found: found.value)
        until = self.work + allowance / 2
        while is_whole and ties and len(attempts) == count and self.work < until:
            is_whole = self._settle(ties.pop(0))
        if is_whole and len(attempts) == count and not best.is_noisy:
            with self._ledger(best.found.x, self.left, attempts.enter_probes) as ledger:
                find_basins(attempts, self.unit_box, ledger)
        if len(attempts) > count:
            self._finish()
        elif attempts.best.found.x is not best.found.x:
            self._verify(attempts.place_of_best)
        return is_whole

    def _settle(self, near_tie: Found) -> bool:
        """Polishes a place that came close to the best, since it may tie or be lower."""
        attempts, tie = self.attempts, None
        is_due = not attempts.best.is_flat and len(attempts.others) < _MOST_TIES
        if not is_due or attempts.is_known_place(near_tie.x):
            return True
        with self._ledger(near_tie.x, self.left, attempts.enter_challenge) as ledger:
            surface = Surface(self._polisher.box, ledger, near_tie.x)
            tie = finished(
                Attempt(Kind.CHALLENGE, near_tie), self._polisher, surface, attempts.rival
            )
        if tie and not attempts.is_known_place(ledger.best.x):
            attempts.others.append(tie._replace(found=self._polisher.verified(ledger.found)))
        return tie is not None

    @contextlib.contextmanager
    def _ledger(
        self, start: Array, budget: float, enter: Callable[[int, Found], None]
    ) -> Iterator[Ledger]:
        """However the block ends, `enter` gets the calls of the objective and the best point."""
        scorer, seed = self.prepared.scorer, [self._seed, next(self._ledgers)]
        self._driver.hire_workers(scorer)
        # Even the shortest time limit gets a first value.
        deadline = self._deadline if self.work else Deadline(self._deadline).at
        ledger, skipped = self._polisher.ledger(start, seed, deadline, budget), scorer.skipped
        try:
            with until_spent():
                yield ledger
        finally:
            self.work += ledger.evaluations
            enter(ledger.evaluations - (scorer.skipped - skipped), ledger.best)

    def _charging(
        self, place: int, start: Array, budget: float, replaces: bool = False
    ) -> AbstractContextManager[Ledger]:
        """A ledger for work that belongs to one attempt."""
        charge = functools.partial(self.attempts.charge, place, replaces=replaces)
        return self._ledger(start, budget, charge)

    def _verify(self, place: int) -> None:
        attempt = self.attempts[place]
        if not attempt.is_noisy:
            self.attempts[place] = attempt._replace(found=self._polisher.verified(attempt.found))
