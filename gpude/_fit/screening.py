"""Chooses starts: the best of a block of samples, once its linear parameters are solved for.

That is Golub and Pereyra's variable projection (1973). cuda_kernels/local/by_bases.cuh and
by_passes.cuh are the twins of the two ways to score the samples.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.model import Model
from gpude._fit.structure import Structure, at_base
from gpude._local.ldl import Factors
from gpude._local.levenberg import Limits, predicted_fall
from gpude._local.losses import Sums

SAMPLES_BY_PASSES = 16
# A block doubles with each parameter that is sampled, up to these limits on it and on its bases.
_MOST_SAMPLES, _MOST_COLUMNS, _MOST_NUMBERS = 512, 1024, 1 << 20
KEPT_BYTES = 128 << 20  # Of the bases of all blocks.
# In every second block, a parameter that can be zero may be shrunk by up to so many decades, in
# turn. People write (0, 1e9) for a rate that is positive, and may well be 1.
_DECADES = 3, 12
_RIDGE = {"float64": 1e-7, "float32": 1e-5}  # It keeps the linear parameters apart.


class Bases(NamedTuple):
    """A block of samples for data sets that share their xdata, with a first axis for the samples.

    The model is rest + F a, for the linear parameters a. With F = Q R, the columns are Q and the
    rest, and the best a is inverse(R) (Q'y - shifts).
    """

    columns: Array
    points: Array
    shifts: Array
    factors: Array
    inverses: Array
    squared_rests: Array


class Samples:
    """The blocks of one call, which are the same for every data set. Threads may share it."""

    def __init__(self, model: Model, structure: Structure, seed: int, real: np.dtype[Any]) -> None:
        self._model, self._structure, self._seed, self._real = model, structure, seed, real
        most = min(_MOST_NUMBERS // model.points, _MOST_COLUMNS) // structure.columns
        wanted = min(SAMPLES_BY_PASSES << int(structure.is_sampled.sum()), _MOST_SAMPLES)
        self.size = max(min(wanted, 1 << max(most.bit_length() - 1, 0)), SAMPLES_BY_PASSES)
        self.can_have_bases = most >= SAMPLES_BY_PASSES
        self._units, self._bases, self._lock = list[Array](), dict[int, Bases](), threading.RLock()

    def __reduce__(self) -> Any:
        return Samples, (self._model, self._structure, self._seed, self._real)

    def _units_of(self, block: int) -> Array:
        from scipy.stats import qmc

        with self._lock:
            if not self._units:
                self._sobol = qmc.Sobol(len(self._structure.is_sampled), seed=self._seed)
            while len(self._units) <= block:
                self._units.append(self._sobol.random(self.size))
        # The first coordinates of Sobol's points are the most even, so the sampled ones get those.
        return self._units[block][
            :, np.argsort(np.argsort(~self._structure.is_sampled, kind="stable"))
        ]

    def points(self, block: int, boxes: Boxes, count: int) -> Array:
        """The first samples of a block, in each of the boxes."""
        points = boxes.places(self._units_of(block)[:count])
        if block % 2:
            draws = np.random.default_rng([self._seed, block]).random((count, points.shape[2]))
            holds_zero = ((boxes.low <= 0) & (boxes.high >= 0))[:, None]
            decades = _DECADES[block // 2 % len(_DECADES)] * np.maximum(2 * draws - 1, 0)
            points = points * np.where(holds_zero, 10**-decades, 1)
        return at_base(points, boxes, self._structure.is_linear)

    def unscreened(self, number: int, boxes: Boxes) -> Array:
        """A uniform point in each of the boxes."""
        generator = np.random.default_rng([self._seed, number, 1])
        return boxes.places(generator.random((1, boxes.dim)))[:, 0]

    def bases(self, block: int, box: Boxes) -> Bases:
        with self._lock:
            found = self._bases.get(block) or self._made(block, box)
            if (len(self._bases) + 1) * found.columns.nbytes <= KEPT_BYTES:
                self._bases[block] = found
        return found

    def _made(self, block: int, box: Boxes) -> Bases:
        points, linear = (
            self.points(block, box, self.size)[0],
            np.flatnonzero(self._structure.is_linear),
        )
        ends = np.where(np.abs(box.low) > np.abs(box.high), box.low, box.high)[0]
        moved = [np.where(np.arange(len(ends)) == j, ends, points) for j in linear]
        values = self._model.values(np.concatenate([points, *moved]), None)
        values = values.reshape(-1, self.size, self._model.points).swapaxes(0, 1)
        is_usable = np.vecdot(values, values).sum(axis=1) < np.finfo(self._real).max ** 0.9
        values = np.where(is_usable[:, None, None], values, 0)
        rest, slopes = (
            values[:, 0],
            (values[:, 1:] - values[:, :1]) / (ends - points[0])[linear, None],
        )
        lengths = np.sqrt(np.vecdot(slopes, slopes))[..., None]
        lengths[~(lengths > np.finfo(self._real).tiny ** 0.4)] = 1
        units = slopes / lengths
        ridge = _RIDGE[self._real.name] * np.eye(len(linear))
        lower = np.linalg.cholesky(units @ units.mT + ridge)
        undo = np.linalg.inv(lower)
        columns = undo @ units
        parts = (
            np.concatenate([columns, rest[:, None]], axis=1)[:, : self._structure.columns],
            points,
            np.vecdot(columns, rest[:, None]),
            (lengths * lower).mT,
            undo.mT / lengths,
            np.where(is_usable, np.vecdot(rest, rest), np.inf),
        )
        return Bases(*(part.astype(self._real) for part in parts))


def by_bases(bases: Bases, y: Array, limits: Limits, structure: Structure) -> Array:
    """Gives each data set's start. `limits` has one row."""
    linear, count = structure.is_linear, bases.shifts.shape[1]
    dots = np.vecdot(bases.columns, y[:, None, None])
    along = dots[..., :count] - bases.shifts
    scores = bases.squared_rests - np.vecdot(along, along) - 2 * dots[..., count:].sum(axis=-1)
    best = np.repeat(bases.points[None], len(y), axis=0)
    best[..., linear] += np.vecdot(bases.inverses, along[:, :, None])
    inside = limits.put_inside(best)
    lost = np.vecdot(bases.factors, (inside - best)[:, :, None, linear])
    return _best_of(scores + np.vecdot(lost, lost), inside)


def by_passes(
    samples: Array, limits: Limits, structure: Structure, sums_at: Callable[[Array], Sums]
) -> Array:
    """The same from a pass at each sample. Both arrays have a row for each data set."""
    box, scores, points = Limits(*(part.T for part in limits)), [], []
    is_free = structure.is_linear[:, None] & (box.lower < box.upper)
    for x in samples.transpose(1, 2, 0):
        sums = sums_at(x.T)
        move = Factors(sums.H, _RIDGE[x.dtype.name] * sums.H.diagonal().T, is_free).solved(-sums.g)
        points.append(np.where(np.isfinite(move), box.put_inside(x + move), x))
        scores.append(sums.f - predicted_fall(sums, points[-1] - x))
    return _best_of(np.transpose(scores), np.transpose(points, (2, 0, 1)))


def _best_of(scores: Array, points: Array) -> Array:
    return np.asarray(points[np.arange(len(points)), np.fmin(scores, np.inf).argmin(axis=1)])
