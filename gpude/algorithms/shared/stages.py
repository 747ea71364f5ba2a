"""A generation of a batch in NumPy, the twin of cuda_kernels/stages.cuh."""

from typing import Any

import numpy as np

from gpude._base.status import Status
from gpude.algorithms.shared.arrays import PopulationArrays, Rounds
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.stopping import stop


def generation(method: Method[Any], arrays: PopulationArrays) -> Rounds[None]:
    """Takes every run that is still running through its next generation."""
    state = arrays.state
    running = state.status == Status.RUNNING
    started = state.evaluations > 0

    arrays.active = running & ~started
    if arrays.active.any():
        yield from _first_population(arrays)
    arrays.active = running & started
    if arrays.active.any():
        state.generation += arrays.active
        yield from method.generation(arrays)
    stop(arrays, running)


def _first_population(arrays: PopulationArrays) -> Rounds[None]:
    box, members = arrays.config.box, arrays.targets()
    points = arrays.random_points(members, box.first_lower, box.first_upper)
    given = members.individual < arrays.config.given
    points[given] = arrays.population[members.flat[given]]
    scores = yield from arrays.evaluate(members, points, sampling=True)
    arrays.replace(members.flat, points, scores)
    record(arrays, members, points, scores, np.ones(len(points), np.bool_))
