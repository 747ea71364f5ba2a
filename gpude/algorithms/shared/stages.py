"""A generation of a batch in NumPy, the twin of cuda_kernels/stages.cuh."""

from typing import Any

import numpy as np

from gpude._base.status import Status
from gpude.algorithms.shared.batch import Batch, Rounds
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.stopping import stop


def generation(method: Method[Any], batch: Batch) -> Rounds[None]:
    """Takes every run that is still running through its next generation."""
    state = batch.state
    running = state.status == Status.RUNNING
    started = state.evaluations > 0

    batch.active = running & ~started
    if batch.active.any():
        yield from _first_population(batch)
    batch.active = running & started
    if batch.active.any():
        state.generation += batch.active
        yield from method.generation(batch)
    stop(batch, running)


def _first_population(batch: Batch) -> Rounds[None]:
    box, members = batch.rules.box, batch.targets()
    points = batch.random_points(members, box.first_lower, box.first_upper)
    given = members.individual < batch.rules.given
    points[given] = batch.population[members.flat[given]]
    scores = yield from batch.evaluate(members, points, sampling=True)
    batch.replace(members.flat, points, scores)
    record(batch, members, points, scores, np.ones(len(points), np.bool_))
