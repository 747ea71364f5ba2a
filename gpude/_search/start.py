"""The rows of the first population that do not come from the engine's own uniform draws."""

import warnings
from typing import NamedTuple, Self

import numpy as np

from gpude._base.result_settings import ProblemFacts
from gpude._base.typing import Array
from gpude._search.runs import RunSelection
from gpude.algorithms.shared import philox
from gpude.algorithms.shared.arrays import between
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.philox import Purpose


class Start(NamedTuple):
    """The checked `init=` and `x0=` of a call."""

    init: str | Array  # A name; or points, for all runs or for each.
    x0: Array | None  # One point, for all runs or for each.

    @classmethod
    def checked(
        cls, init: str | Array, x0: Array | None, facts: ProblemFacts, selection: RunSelection
    ) -> Self:
        dim, runs = len(facts["bounds"]), len(selection.numbers)
        if not isinstance(init, str):
            if init.ndim < 2 or init.shape[-1] != dim or init.shape[:-2] not in ((), (runs,)):
                raise ValueError(
                    f"init has shape {init.shape}: give (population, {dim}), or "
                    f"({runs}, population, {dim}) for a population per run."
                )
            _require_inside("init", init, facts)
        if x0 is not None:
            if x0.ndim not in (1, 2) or x0.shape[-1] != dim:
                raise ValueError(
                    f"x0 has shape {x0.shape}: give one point, of shape ({dim},), or one for each "
                    f"run, of shape ({runs}, {dim})."
                )
            _require_inside("x0", x0, facts)
            if x0.ndim == 2:
                x0 = x0[selection.pair("x0", len(x0), "give one point, or one per run.")]
        return cls(init, x0)

    @property
    def differs(self) -> bool:
        """Whether each run has its own `x0`."""
        return self.x0 is not None and self.x0.ndim == 2

    def take(self, rows: Array) -> Self:
        """The start of these runs."""
        init, x0 = self
        return type(self)(
            init if isinstance(init, str) or init.ndim == 2 else init[rows],
            x0 if x0 is None or x0.ndim == 1 else x0[rows],
        )

    @property
    def fills_population(self) -> bool:
        return not (isinstance(self.init, str) and self.init == "uniform")

    def population(self, config: RunConfig, size: int, rows: Array, numbers: Array) -> Array:
        """The populations of the runs with these numbers, which are these rows of the batch."""
        box, (init, x0) = config.box, self.take(rows)
        population = np.zeros((len(rows), size, config.dim), config.dtype)
        if not isinstance(init, str):
            population[...] = box.to_logs(init)
        elif self.fills_population:
            sample = _latin_hypercube if self.init == "lhs" else _sobol
            units = sample(config, size, numbers).astype(config.dtype)
            population[...] = between(box.first_lower, box.first_upper, units)
        if x0 is not None:
            population[:, 0] = box.to_logs(x0)
        given = population[:, : config.given]
        np.clip(given, box.lower, box.upper, out=given)  # Rounding to float32 may step outside.
        return population


def _require_inside(name: str, points: Array, facts: ProblemFacts) -> None:
    low, high = facts["bounds"].T
    outside = ~((points >= low) & (points <= high) & np.isfinite(points))
    fractional = facts["integrality"] & (points != np.rint(points))
    for wrong, kind in ((outside, "a finite number"), (fractional, "an integer")):
        if wrong.any():
            place = np.argwhere(wrong)[0].tolist()
            j = place[-1]
            raise ValueError(
                f"{name}{place}={points[tuple(place)]}: variable {j} needs {kind} "
                f"from {low[j]} to {high[j]}."
            )


def _units(config: RunConfig, size: int, numbers: Array, purpose: Purpose) -> Array:
    """(runs, size, dim) draws in [0, 1), from each run's own stream."""
    run, individual = np.repeat(numbers, size), np.tile(np.arange(size), len(numbers))
    blocks = np.arange(-(-config.dim // 2))[:, None]
    words = philox.draw_words(
        config.seed, run, np.zeros_like(individual), individual, purpose, blocks
    )
    units = philox.coordinate_units(words, np.dtype(np.float64))
    return units[:, : config.dim].reshape(len(numbers), size, config.dim)


def _latin_hypercube(config: RunConfig, size: int, numbers: Array) -> Array:
    """A Latin hypercube for each run. SciPy's sampler would have to be called run by run."""
    strata = np.argsort(_units(config, size, numbers, Purpose.STRATIFYING), axis=1, kind="stable")
    return (strata + _units(config, size, numbers, Purpose.SAMPLING)) / size


def _sobol(config: RunConfig, size: int, numbers: Array) -> Array:
    """SciPy's sequence, with a random digital shift for each run, which keeps its balance."""
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Any size is allowed.
        points = qmc.Sobol(config.dim, scramble=False).random(size)
    shifts = _units(config, 1, numbers, Purpose.STRATIFYING)
    units: Array = ((points * 2**52).astype(np.int64) ^ (shifts * 2**52).astype(np.int64)) / 2**52
    return units
