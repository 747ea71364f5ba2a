"""Reads SciPy's arguments as SciPy does, and gives them in the forms that a search takes."""

import numbers
import warnings
from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gpude._base import checks
from gpude._base.typing import (
    Array,
    BoundsLike,
    HasLimits,
    SeedLike,
    WorkersLike,
)
from gpude.algorithms.de import DE, SCIPY_SPELLINGS

Seed: TypeAlias = (
    SeedLike
    | Sequence[int]
    | Array
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.RandomState
    | None
)

_SMALLEST_F = 1e-300  # Stands in for a mutation of 0, which SciPy takes and `DE` does not.
DEFAULT_MAXITER = 1000  # SciPy's.
_MOST_GENERATIONS = 10**12  # More than any call gets through.
_SMALLEST_POPULATION = 5  # SciPy's.


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=checks.callers_level())


def overridden(updating: str, workers: WorkersLike, vectorized: bool) -> tuple[str, bool]:
    """Resolves clashing options as SciPy does, with its warnings, which programs filter by text."""
    if vectorized and workers != 1:
        warn("differential_evolution: the 'workers' keyword overrides the 'vectorized' keyword")
        vectorized = False
    if updating == "immediate" and (workers != 1 or vectorized):
        name = "vectorized" if vectorized else "workers"
        warn(
            f"differential_evolution: the {name!r} keyword has overridden updating='immediate' "
            "to updating='deferred'"
        )
        updating = "deferred"
    return updating, bool(vectorized)


def generations(maxiter: int | None) -> int:
    if maxiter is None:
        return DEFAULT_MAXITER
    return min(max(maxiter, 0), _MOST_GENERATIONS) if isinstance(maxiter, numbers.Real) else maxiter


def checked_box(bounds: BoundsLike) -> Array:
    if isinstance(bounds, optimize.Bounds):
        limits = cast(HasLimits, bounds)
        box = np.column_stack([limits.lb, limits.ub]).astype(float)
    else:
        box = np.array(bounds, float)
    if box.ndim != 2 or box.shape[1] != 2 or not np.isfinite(box).all():
        raise ValueError(
            f"bounds={checks.shown(bounds)}: give a finite (min, max) pair for each variable."
        )
    return np.sort(box, axis=1)


def generator_of(seed: Seed) -> np.random.Generator:
    if seed is None or cast(object, seed) is np.random:  # SciPy then follows np.random.seed.
        seed = np.random.randint(2**32, size=4, dtype=np.uint32)  # noqa: NPY002
    elif isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(seed)


def algorithm_of(
    size: int, strategy: str, mutation: float | Sequence[float], recombination: float, updating: str
) -> DE:
    checks.one_of("strategy", strategy, SCIPY_SPELLINGS)
    scales = np.atleast_1d(checks.real_array("mutation", mutation))
    if not ((scales >= 0) & (scales < 2)).all():
        raise ValueError(f"mutation={mutation}: give a number in [0, 2), or a (min, max) pair.")
    low, high = max(scales[:2].min(), _SMALLEST_F), scales[:2].max()
    CR, dither = float(np.clip(recombination, 0, 1)), max(high - low, 0)
    return DE(size, low, CR, strategy, "random", updating, dither=dither)


def first_population(
    init: str | ArrayLike,
    popsize: int,
    box: Array,
    integrality: ArrayLike | None,
    generator: np.random.Generator,
) -> tuple[int, str | Array]:
    low, high = box.T
    size = max(_SMALLEST_POPULATION, int(popsize) * max(1, int((low < high).sum())))
    if not isinstance(init, str):
        points = np.asarray(init, float)
        if points.ndim != 2 or len(points) < _SMALLEST_POPULATION or points.shape[1] != len(box):
            raise ValueError(
                f"init has shape {points.shape}: give (S, {len(box)}), with S above 4."
            )
    elif checks.one_of("init", init, ("latinhypercube", "sobol", "halton", "random")) == "halton":
        from scipy.stats import qmc

        points = low + (high - low) * qmc.Halton(len(box), seed=generator).random(size)
    else:
        return (1 << (size - 1).bit_length() if init == "sobol" else size), init
    return len(points), _inside(points, box, integrality)


def _inside(points: Array, box: Array, integrality: ArrayLike | None) -> Array:
    low, high = box.T
    whole = np.clip(np.rint(points), np.ceil(low), np.floor(high))
    return np.where(
        False if integrality is None else integrality, whole, np.clip(points, low, high)
    )


def checked_x0(x0: ArrayLike, box: Array, integrality: ArrayLike | None) -> Array:
    point = np.empty(len(box))
    point[...] = checks.real_array("x0", x0)  # As SciPy does, which so takes shape (1, dim) too.
    if (
        np.abs(point - _inside(point, box, integrality)) > 0.5 * np.asarray(integrality, bool)
    ).any():
        raise ValueError(f"Some entries in x0 lay outside the specified bounds: x0={point}.")
    return _inside(point, box, integrality)
