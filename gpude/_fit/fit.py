"""`fit`: its arguments, and the job that they make."""

from __future__ import annotations  # So that help() shows the types by their names.

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.per_run import PerRun
from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import BoundsLike, Executor, FilePath, SeedLike
from gpude._fit.checkpoint import FitCheckpoint
from gpude._fit.data import Data
from gpude._fit.fits import Fits, StoredFits, blank_columns, fits_of
from gpude._fit.fitter import Fitter
from gpude._fit.job import Job
from gpude._fit.model import model_of
from gpude._fit.parameters import names_of
from gpude._fit.screening import Samples
from gpude._fit.structure import structure_by_graph, structure_by_probes
from gpude._jit.decorator import Jit
from gpude._local.losses import LOSSES, Loss
from gpude._search.execution import Execution
from gpude._search.runs import checked_seed
from gpude.backends import memory

_MOST_STARTS = 100_000


@public
@quiet
def fit(
    model: Callable[..., Any],
    xdata: object,
    ydata: ArrayLike,
    bounds: BoundsLike | PerRun,
    *,
    p0: ArrayLike | PerRun | None = None,
    sigma: ArrayLike | PerRun | None = None,
    absolute_sigma: bool = False,
    loss: str = "linear",
    f_scale: float = 1.0,
    mask: ArrayLike | None = None,
    max_starts: int = 64,
    seed: SeedLike | None = None,
    backend: str = "auto",
    dtype: DTypeLike = "float64",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fits a model to every data set, globally and with uncertainties.

    It descends from well-chosen starts until several descents end at the lowest minimum. A data set
    on which they do not agree goes on to Differential Evolution.

    Parameters
    ----------
    model : callable
        A NumPy function `model(xdata, *parameters)`, as for SciPy's `curve_fit`. It needs no
        decorator.
    xdata : object or PerRun
        What the model gets first. With `PerRun`, each data set has its own.
    ydata : array_like
        The last axis holds the points, and any axes before it are the batch. NaN and masked points
        are left out. It is read a chunk at a time, so it may be memory-mapped.
    bounds : sequence of (low, high), or PerRun
        The limits of each parameter. Equal bounds fix a parameter. Infinite ones need `p0`.
    p0 : array_like or PerRun, optional
        The first start.
    sigma : array_like or PerRun, optional
        The standard deviations of `ydata`, as a number or an array that broadcasts to it. A point
        whose deviation is NaN or infinite is left out. Or the covariance matrix of a data set's
        points.
    absolute_sigma : bool, default False
        Whether `sigma` is the true noise. If not, it only weights the points, and the errors are
        scaled by the residuals.
    loss : {"linear", "poisson", "soft_l1", "huber", "cauchy", "arctan"}
        Least squares, the likelihood of counts, or one of SciPy's robust losses.
    f_scale : float, default 1
        The residual, in units of `sigma`, from which a robust loss stops being its square.
    mask : array_like of bool, optional
        In the shape of the batch, and true for the data sets to fit.
    max_starts : int, default 64
        The most descents for one data set. With 1 this is a plain local fit. Above 64, more
        descents have to agree too, which makes the search more thorough.
    seed, backend, dtype, threads, devices, executor, checkpoint, progress
        As in `minimize`. "auto" takes the card for a batch, and the CPU for a single curve.

    Returns
    -------
    Fits
        The parameters as `x`, their standard errors as `stderr`, and a `status`, all in the shape
        of the batch.

    Notes
    -----
    After Ctrl-C, the exception's attribute `partial_result` holds the fits so far.

    Examples
    --------
    >>> t = np.linspace(0, 4, 50)
    >>> curves = 2.5 * np.exp(-np.array([[0.5], [2.0]]) * t)
    >>> fits = gpude.fit(lambda t, a, rate: a * np.exp(-rate * t), t, curves, [(0, 9), (0, 5)])
    >>> fits.x.round(6).tolist()
    [[2.5, 0.5], [2.5, 2.0]]
    """
    execution = Execution.checked(
        backend=backend,
        max_seconds=None,
        workers=None,
        threads=threads,
        progress=progress,
        callback=None,
        checkpoint=checkpoint,
        devices=devices,
        executor=executor,
    )
    real = checks.precision(dtype)
    the_loss = Loss(checks.one_of("loss", loss, LOSSES), checks.real_number("f_scale", f_scale))
    if not 0 < the_loss.scale < np.inf:
        raise ValueError(f"f_scale={f_scale}: give a positive number.")
    absolute_sigma = checks.flag("absolute_sigma", absolute_sigma)
    max_starts = checks.whole_number("max_starts", max_starts, 1, _MOST_STARTS)
    model = model.function if isinstance(model, Jit) else model
    data = Data(xdata, ydata, bounds, p0, sigma, mask, the_loss, real)
    names, dim = names_of(model, data.boxes.dim), data.boxes.dim
    file = None if checkpoint is None else FitCheckpoint(checkpoint)
    seed = checked_seed(file.seed if seed is None and file else seed)
    what, fix = f"The results of {data.count:,} fits", "Fit ydata in parts."
    memory.require(8 * data.count * (dim + 2) ** 2, what, fix)
    fits = StoredFits(
        columns=blank_columns(data.mask, dim),
        batch=list(data.batch),
        names=list(names),
        seed=seed,
        backend="none",
    )
    if not data.has_any:
        fits["columns"]["status"][data.mask] = Status.BAD_DATA
        return fits_of(fits, model)

    box, example = data.envelope(), data.example_xdata()
    given = data.xdata if example is None else PerRun(example)
    traced = model_of(model, data.whitener, given, data.points, box, execution.local_hardware)
    is_shared = example is None and data.has_one_box
    is_free = box.is_free[0] | (not data.has_one_box)
    structure = (
        structure_by_probes(traced, box) if is_shared else structure_by_graph(traced, is_free)
    )
    samples = Samples(traced, structure, seed, real)
    job = Job(
        model=traced,
        structure=structure,
        samples=samples,
        has_bases=is_shared and samples.can_have_bases,
        has_logs=bool(data.boxes.is_log.any()),
        is_a_batch=bool(data.batch),
        loss=the_loss,
        absolute_sigma=absolute_sigma,
        max_starts=max_starts,
        real=real,
    )
    return Fitter(job, data, fits, execution, file).run(model)
