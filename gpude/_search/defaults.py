"""Fills in what a call left open. These defaults are released, and stay."""

import dataclasses

from gpude._base.typing import Array
from gpude._search.options import Options
from gpude.algorithms.lshade import LSHADE
from gpude.algorithms.shared.settings import Algorithm

_EVALUATIONS_PER_DIM = 10_000


def filled_in(options: Options, dim: int) -> Options:
    """`options.init` has to be checked first, since its points set the population."""
    algorithm = options.algorithm or LSHADE()
    if not isinstance(options.init, str):
        algorithm = _with_population_of(options.init, algorithm)
    budget = options.max_evaluations
    if budget is None and options.max_generations is None:
        budget = _EVALUATIONS_PER_DIM * dim
    return options.changed(algorithm=algorithm, max_evaluations=budget)


def _with_population_of(init: Array, algorithm: Algorithm) -> Algorithm:
    size = init.shape[-2]
    if algorithm.population not in (None, size):
        raise ValueError(
            f"init has {size} points and population={algorithm.population}: make them equal, "
            "or leave population out."
        )
    return dataclasses.replace(algorithm, population=size)
