"""The options that decide a call's result, and the check of each.

Every field is saved with a result and compared with a checkpoint's. docs/contributing.md has the
steps for adding one.
"""

import dataclasses
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.typing import Array, RunsLike
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.settings import Algorithm


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    """The fields mean what they do in `minimize`. The problem and the seed are not among them."""

    algorithm: Algorithm | None
    runs: RunsLike  # `specify_batch` checks it, and fits the starting points to the problem.
    dtype: str
    max_evaluations: int | None
    max_generations: int | None
    target: float | None
    patience: int | None
    xtol: float | None
    ftol: float | None
    polish: bool
    record_at: Array
    record_levels: Array
    init: str | Array | PerRun
    x0: Array | PerRun | None
    guesses: Array | PerRun | None

    @classmethod
    def checked(
        cls,
        *,
        algorithm: Algorithm | None = None,
        runs: RunsLike = 1,
        dtype: DTypeLike = "float64",
        max_evaluations: float | None = None,
        max_generations: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        xtol: float | None = None,
        ftol: float | None = None,
        polish: bool = False,
        record_at: ArrayLike | None = (),
        record_levels: ArrayLike | None = (),
        init: str | ArrayLike = "uniform",
        x0: ArrayLike | None = None,
        guesses: ArrayLike | None = None,
    ) -> Self:
        if algorithm is not None:
            Method.require_known(algorithm)
        return cls(
            algorithm=algorithm,
            runs=runs,
            dtype=checks.precision(dtype).type.__name__,
            max_evaluations=_whole("max_evaluations", max_evaluations, low=1),
            max_generations=_whole("max_generations", max_generations, low=0),
            target=_real("target", target),
            patience=_whole("patience", patience, low=1),
            xtol=_real("xtol", xtol, low=0, high=1),
            ftol=_real("ftol", ftol, low=0),
            polish=checks.flag("polish", polish),
            record_at=_counts("record_at", record_at),
            record_levels=_numbers("record_levels", record_levels),
            init=_sampler(init) if isinstance(init, str) else _points("init", init),
            x0=None if x0 is None else _points("x0", x0),
            guesses=None if guesses is None else _points("guesses", guesses),
        )


def _whole(name: str, value: float | None, low: int) -> int | None:
    return None if value is None else checks.whole_number(name, value, low)


def _real(
    name: str, value: float | None, low: float = -math.inf, high: float = math.inf
) -> float | None:
    return None if value is None else checks.real_number(name, value, low, high)


def _numbers(name: str, values: ArrayLike | None) -> Array:
    if values is None or (isinstance(values, tuple) and not values):
        return np.empty(0)
    array = np.atleast_1d(checks.real_array(name, values))
    if array.ndim > 1 or np.isnan(array).any():
        raise ValueError(f"{name}={checks.shown(values)}: give a flat list of numbers.")
    return array


def _counts(name: str, values: ArrayLike | None) -> Array:
    """Evaluation counts. They are rounded, since np.geomspace is the natural way to give them."""
    counts = _numbers(name, values).tolist()
    return np.array([checks.whole_number(name, float(np.rint(n)), 1) for n in counts], np.int64)


def _points(name: str, points: ArrayLike) -> Array | PerRun:
    if isinstance(points, PerRun):
        return PerRun(checks.real_array(name, points.array))
    return checks.real_array(name, points)


def _sampler(name: str) -> str:
    name = {"random": "uniform", "latinhypercube": "lhs"}.get(name, name)  # SciPy's names.
    return checks.one_of("init", name, ("uniform", "lhs", "sobol"))


DEFAULTS = Options.checked()
