"""A generation of a batch in NumPy, the twin of cuda_kernels/stages.cuh."""

from typing import Any

import numpy as np

from gpude._base.status import Status
from gpude.algorithms.shared.batch import Batch, Rounds
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.record import feasible_best, record


def generation(method: Method[Any], batch: Batch) -> Rounds[None]:
    """Takes every run that is still running through its next generation."""
    state, limits = batch.state, batch.rules.limits
    running = state.status == Status.RUNNING
    started = state.evaluations > 0

    batch.active = running & ~started
    if batch.active.any():
        yield from _first_population(batch)
    batch.active = running & started
    if batch.active.any():
        state.generation += batch.active
        yield from method.generation(batch)

    # Of several reasons to stop, the last here is the one reported.
    for status, applies in (
        (Status.PATIENCE, state.generation - state.last_gain >= limits.patience),
        (Status.MAX_GENERATIONS, state.generation >= limits.max_generations),
        (Status.MAX_EVALUATIONS, state.evaluations >= limits.max_evaluations),
        (Status.TARGET, feasible_best(state) <= limits.target),
    ):
        state.status[running & applies] = status.value


def _first_population(batch: Batch) -> Rounds[None]:
    box, members = batch.rules.box, batch.targets()
    points = batch.random_points(members, box.first_lower, box.first_upper)
    given = members.individual < batch.rules.given
    points[given] = batch.population[members.flat[given]]
    scores = yield from batch.evaluate(members, points, sampling=True)
    batch.replace(members.flat, points, scores)
    record(batch, members, points, scores, np.ones(len(points), np.bool_))
