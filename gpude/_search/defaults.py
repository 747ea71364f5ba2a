"""Fills in what a call left open. These defaults are released, and stay."""

import dataclasses

from gpude._base.typing import Array
from gpude._problem.problem import Problem
from gpude._search.options import Options
from gpude.algorithms.lshade import LSHADE
from gpude.algorithms.shared.settings import Algorithm

_EVALUATIONS_PER_DIM = 10_000
_GUESSES = "To draw the other members at random, give these points as guesses=."


def filled_in(options: Options, dim: int, init: str | Array) -> Options:
    """Returns the options with an algorithm and a budget. Points in `init` set the population."""
    algorithm = options.algorithm or LSHADE()
    if not isinstance(init, str):
        algorithm = _with_population_of(init, algorithm)
    budget = options.max_evaluations
    if budget is None and options.max_generations is None:
        budget = _EVALUATIONS_PER_DIM * dim
    if algorithm is options.algorithm and budget is options.max_evaluations:
        return options
    return dataclasses.replace(options, algorithm=algorithm, max_evaluations=budget)


def by_protocol(options: Options, problem: Problem) -> Options:
    """Fills in the budget and records that a call left open, if its problem is from a suite."""
    membership, budget = problem._protocol, options.max_evaluations
    if membership is None or problem.optimum is None:
        return options
    from gpude.problems.suites import SUITES  # Here, so that other calls load no built-in problem.

    suite, dim = SUITES[membership.suite], membership.dim
    if budget is None and options.max_generations is None:
        budget = suite.budget(dim)
    at, levels = options.record_at, options.record_levels
    return dataclasses.replace(
        options,
        max_evaluations=budget,
        record_at=at if len(at) or budget is None else suite.record_counts(dim, budget),
        record_levels=levels if len(levels) else suite.levels(problem.optimum),
    )


def _with_population_of(init: Array, algorithm: Algorithm) -> Algorithm:
    size = init.shape[-2]
    if algorithm.population not in (None, size):
        raise ValueError(
            f"init has {size} points and population={algorithm.population}: make them equal, "
            f"or leave population out. {_GUESSES}"
        )
    try:
        return dataclasses.replace(algorithm, population=size)
    except ValueError as error:
        raise ValueError(f"init has {size} points, which makes {error} {_GUESSES}") from None
