"""Differential Evolution for the fits that descents have not settled, a run for each data set."""

import functools
import warnings
from typing import Any

import numpy as np

from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._fit.boxes import place
from gpude._fit.job import Chunk, Job
from gpude._fit.schedule import floors_of
from gpude._jit.decorator import Adapted
from gpude._jit.interpreter.calls import followed
from gpude._local.levenberg import AGREEMENT
from gpude._local.losses import Loss
from gpude._problem.problem import Problem
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.search import run_search
from gpude.algorithms.jde import JDE

_MEMBERS_PER_DIM, _LEAST_MEMBERS, _GENERATIONS_PER_DIM = 10, 30, 100
_PATIENCE = 150  # Generations. On a step, a population has nothing to converge to.


@followed
def _misfit(
    curve: Any, loss: Loss, units: Any, xdata: Any, y: Any, weights: Any, box: Any, scale: Any
) -> Any:
    """The loss at a place in the unit cube, so that one search serves all boxes."""
    x = place(units, box[0], box[1], box[2] > 0)
    return np.sum(loss.terms(curve(x, xdata), y, weights)) / scale


def evolved(
    job: Job, chunk: Chunk, least: Array, execution: Execution, seed: int, number: int
) -> Array:
    """Gives each data set's best point. `least` has the losses that the descents have reached.

    All have run `number`'s random numbers, so that none depends on its place in the batch.
    """
    model, count, dim = job.model, len(chunk.y), chunk.boxes.dim
    parts = (np.broadcast_to(p, (count, dim)) for p in (*chunk.boxes[2:], chunk.boxes.is_log))
    box = np.stack(list(parts), axis=1)
    scale = np.nan_to_num(least, nan=1) + floors_of(job, chunk) + np.finfo(job.real).tiny ** 0.5
    xdata = model.xdata if chunk.xdata is None else PerRun(chunk.xdata)
    args = xdata, *map(PerRun, (chunk.y, chunk.all_weights(), box, scale))
    objective: Any = functools.partial(
        _misfit, model.function if model.is_traced else model.plain, job.loss
    )
    if model.is_traced:
        objective = Adapted(objective, model.given)
    options = Options.checked(
        algorithm=JDE(max(_MEMBERS_PER_DIM * dim, _LEAST_MEMBERS)),
        runs=[number] * count,
        dtype=job.real,
        max_generations=_GENERATIONS_PER_DIM * dim,
        patience=_PATIENCE,
        ftol=AGREEMENT / 10,
    )
    driver = Driver(execution._replace(checkpoint=None, progress=False))
    with warnings.catch_warnings(action="ignore"):  # The model's own have been given.
        found = run_search(Problem(objective, [(0, 1)] * dim, args=args), options, driver, seed)
    return np.asarray(place(found.runs.x, box[:, 0], box[:, 1], box[:, 2] > 0))
