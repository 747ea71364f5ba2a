"""An attempt by L-SHADE: its effort, its population and the form of the problem that it gets."""

import dataclasses
import math

import numpy as np

from gpude._base.typing import Array
from gpude._problem.prepared import PreparedProblem, prepare
from gpude._search.options import Options
from gpude._search.scheduler import Scheduler
from gpude._search.spec import specify_batch
from gpude._solve.attempts import Kind
from gpude._solve.relaxations import Relaxations, across_decades, small_starts
from gpude.algorithms.lshade import LSHADE
from gpude.algorithms.shared.limits import UNLIMITED
from gpude.backends.choice import Hardware

# The efforts and sizes here were chosen on NIST's nonlinear regressions, in benchmarks/nist.py.
_FIRST_EFFORT = 100  # Evaluations a variable, in the first search. Every two searches double it.
_LAST_DOUBLING = 40  # The search after which efforts stay the same, so that they stay countable.
_RUNS_IF_COMPILED = 8  # In an attempt. Each is as many times as long, since they cost so little.
_SHARE_FOR_A_BATCH = 0.1  # Of the evaluations that are left. With fewer, an attempt is one run.
_SEARCH_SHARE = 0.8  # Of the evaluations that are left. The rest are kept for the polish.
# An attempt's population is this share of the square root of its effort, within these limits.
_POPULATION_SHARE, LEAST_POPULATION, _GREATEST_POPULATION = 0.8, 5, 2000
_COLLAPSED = 1e-12  # A population that spans this share of the box has nothing left to find.
# How many decades below a bound the first points reach.
_DECADES = {Kind.EVOLUTION: 0, Kind.DECADES: 4, Kind.MORE_DECADES: 12}


class Evolutions:
    """Makes the batches of one call's attempts."""

    def __init__(
        self,
        prepared: PreparedProblem,
        relaxations: Relaxations,
        options: Options,
        hardware: Hardware,
    ) -> None:
        self._prepared, self._relaxations = prepared, relaxations
        self._options, self._hardware, self._count = options, hardware, 0

    @property
    def effort(self) -> float:
        """The evaluations of the next search, with a plain objective."""
        growth: float = 2 ** (min(self._count, _LAST_DOUBLING) / 2)
        return _FIRST_EFFORT * self._prepared.problem.dim * growth

    def batch(
        self, kind: Kind, is_first: bool, left: float, generator: np.random.Generator
    ) -> Scheduler:
        """The next search, given the evaluations that are left. The first attempt's has x0."""
        problem, scorer, relaxations = (
            self._prepared.problem,
            self._prepared.scorer,
            self._relaxations,
        )
        effort = self.effort
        is_cheap = scorer.fused and effort * _RUNS_IF_COMPILED**2 <= _SHARE_FOR_A_BATCH * left
        runs = _RUNS_IF_COMPILED if is_cheap else 1
        effort = int(min(effort * runs, math.ceil(_SEARCH_SHARE * min(left, UNLIMITED) / runs)))
        size = round(_POPULATION_SHARE * math.sqrt(effort))
        size = min(max(LEAST_POPULATION, size), _GREATEST_POPULATION)
        if (guesses := self._options.guesses) is not None:  # Some points stay random.
            size = max(size, np.size(np.asarray(guesses)) // problem.dim + LEAST_POPULATION)
        options = dataclasses.replace(
            self._options,
            algorithm=LSHADE(size),
            runs=runs,
            max_evaluations=effort,
            xtol=_COLLAPSED,
            ftol=0.0,
            x0=self._options.x0 if is_first else None,
        )
        if relaxations.has_equalities:
            problem = relaxations.for_attempt(self._count)
        self._count += 1
        if decades := _DECADES[kind]:
            problem = across_decades(problem)
            starts = small_starts(problem, decades, (runs, size), generator)
            options = dataclasses.replace(options, init=starts, xtol=0.0)
        same_scorer = None if relaxations.has_equalities else scorer
        prepared = prepare(problem, hardware=self._hardware, scorer=same_scorer)
        return Scheduler(specify_batch(prepared, int(generator.integers(2**63)), options))

    def small_points(self, count: float, generator: np.random.Generator) -> Array:
        """Points from across all the decades."""
        problem, shape = across_decades(self._prepared.problem), (1, math.ceil(count))
        return np.asarray(small_starts(problem, _DECADES[Kind.MORE_DECADES], shape, generator)[0])
