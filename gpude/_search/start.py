"""The rows of the first population that do not come from the engine's own uniform draws."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from gpude._base import checks
from gpude._base.per_run import paired
from gpude._base.typing import Array
from gpude.algorithms.shared import philox
from gpude.algorithms.shared.arrays import between
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.philox import Purpose


class Start(NamedTuple):
    init: str | Array  # A name; or points, for all runs or for each.
    x0: Array | None

    @classmethod
    def checked(
        cls, init: Any, x0: Any, facts: dict[str, Any], numbers: Array, is_list: bool
    ) -> "Start":
        dim, runs = len(facts["bounds"]), len(numbers)
        if isinstance(init, str):
            name = {"random": "uniform", "latinhypercube": "lhs"}.get(init, init)  # SciPy's names.
            init = checks.one_of("init", name, ("uniform", "lhs", "sobol"))
        else:
            init = checks.real_array("init", init)
            if init.ndim < 2 or init.shape[-1] != dim or init.shape[:-2] not in ((), (runs,)):
                raise ValueError(
                    f"init has shape {init.shape}: give (population, {dim}), or "
                    f"({runs}, population, {dim}) for a population per run."
                )
            _require_inside("init", init, facts)
        if x0 is not None:
            x0 = checks.real_array("x0", x0)
            if x0.ndim not in (1, 2) or x0.shape[-1] != dim:
                raise ValueError(
                    f"x0 has shape {x0.shape}: give one point, of shape ({dim},), or one for each "
                    f"run, of shape ({runs}, {dim})."
                )
            _require_inside("x0", x0, facts)
            if x0.ndim == 2:
                x0 = x0[paired("x0", len(x0), numbers, is_list, "give one point, or one per run.")]
        return cls(init, x0)

    @property
    def fills_population(self) -> bool:
        return not (isinstance(self.init, str) and self.init == "uniform")

    def population(self, config: RunConfig, size: int, rows: Array, numbers: Array) -> Array:
        """The populations of the runs with these numbers, which are these rows of the batch."""
        box = config.box
        population = np.zeros((len(rows), size, config.dim), config.dtype)
        if not isinstance(self.init, str):
            population[...] = box.to_logs(self.init if self.init.ndim == 2 else self.init[rows])
        elif self.fills_population:
            sample = _latin_hypercube if self.init == "lhs" else _sobol
            units = sample(config, size, numbers).astype(config.dtype)
            population[...] = between(box.first_lower, box.first_upper, units)
        if self.x0 is not None:
            population[:, 0] = box.to_logs(self.x0 if self.x0.ndim == 1 else self.x0[rows])
        given = population[:, : config.given]
        np.clip(given, box.lower, box.upper, out=given)  # Rounding to float32 may step outside.
        return population


def _require_inside(name: str, points: Array, facts: dict[str, Any]) -> None:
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
    """Batched over runs, which SciPy's sampler is not."""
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
