"""The rows of the first population that do not come from the engine's own uniform draws."""

import warnings
from typing import NamedTuple, Self

import numpy as np

from gpude._base.per_run import PerRun
from gpude._base.result_settings import ProblemFacts
from gpude._base.typing import Array
from gpude._search.options import Options
from gpude._search.runs import RunSelection
from gpude.algorithms.shared import philox
from gpude.algorithms.shared.arrays import between
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.philox import Purpose


class Start(NamedTuple):
    """The checked starting points of a call. Each array may have a first axis for the runs."""

    init: str | Array  # A sampler's name, or the whole first population.
    x0: Array | None  # Its first member.
    guesses: Array | None  # The members after that.

    @classmethod
    def checked(
        cls, options: Options, facts: ProblemFacts, selection: RunSelection, has_data: bool
    ) -> Self:
        """Checks the points. With `PerRun` data, those for each run go with their data set."""
        dim = len(facts["bounds"])

        def points(name: str, given: Array | PerRun, axes: int, one: str) -> Array:
            is_marked = isinstance(given, PerRun)
            array: Array = given.array if isinstance(given, PerRun) else given
            if array.ndim not in (axes + is_marked, axes + 1) or array.shape[-1] != dim:
                each = f"({len(selection.numbers)}, {one[1:].replace(',)', ')')}"
                wanted = each if is_marked else f"{one}, or {each} to give each run its own"
                raise ValueError(f"{name} has shape {array.shape}: give {wanted}.")
            _require_inside(name, array, facts)
            if array.ndim == axes:
                return array
            fix = f"give an array of shape {one} for all runs, or one of those per run."
            if name == "x0" and not is_marked:
                fix += " To start every run from all of these points, give them as guesses=."
            return array[selection.pair(name, array, fix, by_number=is_marked or has_data)]

        init, x0, guesses = options.init, options.x0, options.guesses
        if isinstance(guesses, np.ndarray) and guesses.ndim == 1:
            if guesses.size not in (0, dim) and dim > 1:
                raise ValueError(f"guesses has shape {guesses.shape}: give (k, {dim}).")
            guesses = guesses.reshape(-1, dim) if guesses.size else None
        if isinstance(guesses, PerRun) and guesses.array.ndim == 2:  # One point for each run.
            guesses = PerRun(guesses.array[:, None])
        return cls(
            init if isinstance(init, str) else points("init", init, 2, f"(population, {dim})"),
            None if x0 is None else points("x0", x0, 1, f"({dim},)"),
            None if guesses is None else points("guesses", guesses, 2, f"(k, {dim})"),
        )

    def leading_points(self) -> list[Array]:
        """`x0` and `guesses`, each with an axis for the members that it gives."""
        parts = (None if self.x0 is None else self.x0[..., None, :]), self.guesses
        return [part for part in parts if part is not None]

    @property
    def leading(self) -> int:
        """How many members `x0` and `guesses` give."""
        return sum(part.shape[-2] for part in self.leading_points())

    @property
    def per_run_points(self) -> list[Array]:
        """The arrays that have an axis for the runs."""
        parts = [*self.leading_points(), self.init]
        return [part for part in parts if not isinstance(part, str) and part.ndim == 3]

    def take(self, rows: Array) -> Self:
        """The start of these runs."""
        init, x0, guesses = self
        return type(self)(
            init if isinstance(init, str) or init.ndim == 2 else init[rows],
            x0 if x0 is None or x0.ndim == 1 else x0[rows],
            guesses if guesses is None or guesses.ndim == 2 else guesses[rows],
        )

    @property
    def fills_population(self) -> bool:
        return not (isinstance(self.init, str) and self.init == "uniform")

    def population(self, config: RunConfig, size: int, rows: Array, numbers: Array) -> Array:
        """The populations of the runs with these numbers, which are these rows of the batch."""
        box, start = config.box, self.take(rows)
        population = np.zeros((len(rows), size, config.dim), config.dtype)
        if not isinstance(start.init, str):
            population[...] = box.to_logs(start.init)
        elif self.fills_population:
            sample = _latin_hypercube if self.init == "lhs" else _sobol
            units = sample(config, size, numbers).astype(config.dtype)
            population[...] = between(box.first_lower, box.first_upper, units)
        first = 0
        for points in start.leading_points():
            population[:, first : first + points.shape[-2]] = box.to_logs(points)
            first += points.shape[-2]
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
