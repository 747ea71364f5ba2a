"""`Data`: the checked data of a call of `fit`, from which chunks are read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.job import Chunk
from gpude._fit.parameters import checked_parameters
from gpude._fit.rows import Rows, array_like, refuse_per_run_parts
from gpude._local.losses import Loss

_BLOCK_NUMBERS = 1 << 20  # That are read at a time, for a pass over all the data.
_ASYMMETRY = 1e-8  # Of a covariance matrix, as a share of its largest entry.


class Data:
    """The fields mean what the arguments of `fit` do.

    boxes, p0: with a row for each data set, or with one for all.
    whitener: the matrix that makes correlated errors independent, if sigma is a covariance.
    """

    def __init__(
        self,
        xdata: Any,
        ydata: Any,
        bounds: Any,
        p0: Any,
        sigma: Any,
        mask: Any,
        loss: Loss,
        real: np.dtype[Any],
    ) -> None:
        y, self._loss, self._real = array_like("ydata", ydata), loss, real
        if not y.shape or not math.prod(y.shape):
            raise ValueError(
                f"ydata has shape {tuple(y.shape)}: give one or more data sets, with their points "
                "on the last axis."
            )
        self.batch: tuple[int, ...] = tuple(y.shape[:-1])
        self.count, self.points = math.prod(self.batch), int(y.shape[-1])
        self._y, self.mask = Rows(y, self.batch), _checked_mask(mask, self.batch)
        refuse_per_run_parts("xdata", xdata)
        self.own_xdata = (
            Rows.per_run("xdata", xdata, self.batch) if isinstance(xdata, PerRun) else None
        )
        self.xdata = None if self.own_xdata else as_in_scipy(xdata)
        self.boxes, self.p0, self._is_posed = checked_parameters(bounds, p0, self.batch, real)
        self.has_one_box = not isinstance(bounds, PerRun) and (
            not isinstance(p0, PerRun) or bool(np.isfinite(self.boxes[:2]).all())
        )
        self.whitener: Array | None = None
        self._sigma = None if sigma is None else self._checked_sigma(sigma)

    def _checked_sigma(self, given: Any) -> Rows | None:
        shape, square = (*self.batch, self.points), (self.points,) * 2
        if self._loss.name == "poisson":
            raise ValueError(
                "sigma was given with loss='poisson', under which a count's variance is its "
                "expected value: leave sigma out."
            )
        if isinstance(given, PerRun):
            rows = Rows.per_run("sigma", given, self.batch)
            if rows.shape not in ((), (1,), (self.points,)):
                raise ValueError(
                    f"sigma={given!r}: give each data set one deviation, or one for each of its "
                    f"{self.points:,} points."
                )
            return rows
        sigma = array_like("sigma", given)
        if tuple(sigma.shape) == square and self.points > 1:
            self.whitener = _whitener(checks.real_array("sigma", sigma))
            if self.whitener is not None:
                return None
            if shape[-2:] != square:
                raise ValueError(
                    f"sigma has shape {square}, and so is a covariance matrix, but is not "
                    "symmetric and positive definite. For standard deviations, give a flat array."
                )
        if tuple(sigma.shape) == shape and self.batch:
            return Rows(sigma, self.batch)
        sigma = checks.real_array("sigma", sigma)
        is_shared = sigma.size in (1, self.points) and sigma.ndim < 2
        if is_shared and ((sigma <= 0).any() or not np.isfinite(sigma).any()):
            raise ValueError(
                f"sigma={checks.shown(given)}: give positive standard deviations. To leave a point "
                "out, make it NaN."
            )
        try:
            return Rows(np.broadcast_to(sigma, shape), self.batch)
        except ValueError:
            raise ValueError(
                f"sigma has shape {sigma.shape}, and ydata {shape}: give a number, a deviation for "
                "each point, or gpude.PerRun(sigma) with an entry for each data set."
            ) from None

    @property
    def numbers_each(self) -> int:
        """How many numbers one data set has."""
        return 2 * self.points + (math.prod(self.own_xdata.shape) if self.own_xdata else 0)

    def read(self, which: Array) -> tuple[Array, Chunk]:
        """Gives the status of these data sets, and a chunk of those that are RUNNING."""
        y, weights, boxes = self._y.take(which), None, self.boxes.take(which)
        is_missing, is_bad = np.isnan(y), ~np.broadcast_to(self._is_posed, self.count)[which]
        if self._sigma:
            sigma = self._sigma.take(which).reshape(len(y), -1)
            is_missing |= ~(np.abs(sigma) < np.inf)
            is_bad |= ((sigma <= 0) & ~is_missing).any(axis=1)
            weights = np.broadcast_to(1 / sigma, y.shape)
        used: Any = self.points
        if is_missing.any():
            y, used = np.where(is_missing, 0, y), self.points - is_missing.sum(axis=1)
            weights = np.where(is_missing, 0.0, 1.0 if weights is None else weights)
        if self.whitener is not None:
            is_bad |= used < self.points
            y, weights = np.vecdot(self.whitener, y[:, None]), None
        if self._loss.name == "poisson":
            is_bad |= (y < 0).any(axis=1)
        sizes = y if weights is None else y * weights
        is_bad |= ~(np.vecdot(sizes, sizes) < np.finfo(self._real).max)
        status = np.where(is_bad, Status.BAD_DATA.value, Status.RUNNING.value)
        has_too_few = (used < boxes.is_free.sum(axis=1)) | (used == 0)
        status[np.broadcast_to(has_too_few, len(y))] = Status.TOO_FEW_POINTS
        p0 = None if self.p0 is None else np.broadcast_to(self.p0, (self.count, boxes.dim))[which]
        chunk = Chunk(y, weights, self.xdata_of(which), boxes, p0)
        is_usable = status == Status.RUNNING.value
        return status, chunk if is_usable.all() else chunk.take(np.flatnonzero(is_usable))

    def xdata_of(self, which: Array) -> Array | None:
        """The xdata of these data sets, if each has its own."""
        return self.own_xdata.take(which) if self.own_xdata else None

    def blocks(self) -> Iterator[tuple[Array, Chunk]]:
        """Reads all data sets within the mask, a few at a time."""
        wanted, step = np.flatnonzero(self.mask), max(1, _BLOCK_NUMBERS // self.numbers_each)
        return (self.read(wanted[first : first + step]) for first in range(0, len(wanted), step))

    def envelope(self) -> Boxes:
        """One box that holds those of all data sets that are wanted."""
        usable = np.flatnonzero(self.mask & self._is_posed)
        return self.boxes.take(usable).envelope()

    @property
    def has_any(self) -> bool:
        return bool((self.mask & self._is_posed).any())

    def example_xdata(self) -> Array | None:
        """One data set's own xdata as a row, without NaN if possible, since that hides a model."""
        if self.own_xdata is None:
            return None
        wanted = np.flatnonzero(self.mask & self._is_posed)
        most = max(1, _BLOCK_NUMBERS // self.numbers_each)
        rows = self.own_xdata.take(wanted[:: -(-len(wanted) // most)])
        return rows[None, np.isfinite(rows).reshape(len(rows), -1).sum(axis=1).argmax()]


def as_in_scipy(xdata: Any) -> Any:
    """Numbers become an array of floats, and the model gets anything else as it is."""
    if not isinstance(xdata, list | tuple | range | np.ndarray):
        return xdata
    try:
        array = checks.unmasked(xdata)
    except ValueError:  # Its parts differ in length.
        return xdata
    if array.dtype.kind not in "biufc":
        return xdata
    return np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64)


def _checked_mask(mask: Any, batch: tuple[int, ...]) -> Array:
    if mask is None:
        return np.ones(math.prod(batch), np.bool_)
    array = checks.real_array("mask", array_like("mask", mask))
    if array.shape != batch:
        raise ValueError(
            f"mask has shape {array.shape}, and the batch {batch}: give True for each data set "
            "that is to be fitted. To leave out single points, make them NaN in ydata."
        )
    if not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"mask holds {array[~np.isin(array, (0, 1))][0]}: give True or False for each data "
            "set, as mask > 0 does."
        )
    return array.reshape(-1) > 0


def _whitener(covariance: Array) -> Array | None:
    """The inverse of its Cholesky factor, or None if it is no covariance matrix."""
    from scipy.linalg import cholesky, solve_triangular

    if not np.abs(covariance - covariance.T).max() <= _ASYMMETRY * np.abs(covariance).max():
        return None
    try:
        lower = cholesky(covariance, lower=True)
    except ValueError:
        return None
    # Rounding may let a singular matrix through, such as one of equal deviations.
    if (lower.diagonal() ** 2 <= len(lower) * np.spacing(covariance.diagonal())).any():
        return None
    return np.asarray(solve_triangular(lower, np.eye(len(lower)), lower=True))
