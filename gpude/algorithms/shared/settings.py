"""What the public settings classes share."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.algorithms.shared.repair import Repair

Sweepable: TypeAlias = float | Sequence[float] | Array

MAX_POPULATION = 2**24 - 1  # An individual has 24 bits of a draw's address.

# The settings that may differ from run to run, with their ranges.
PER_RUN_RANGES = {"F": "(0, 2]", "CR": "[0, 1]", "R": "[0, 1)", "p": "[0, 1]"}


@dataclasses.dataclass(frozen=True, repr=False)
class Algorithm:
    """The base of the settings classes. A population of None is chosen to suit the problem."""

    population: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            size = checks.whole_number("population", self.population, 4, MAX_POPULATION)
            self._set("population", size)
        if hasattr(self, "repair"):
            Repair.named(self.repair)
        for name, value in per_run_settings(self).items():
            self._set(name, _checked_per_run(name, value))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        settings = (f"{name}={checks.shown(value)}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(settings)})"


def per_run_settings(algorithm: Algorithm) -> dict[str, Any]:
    """The settings that are one number, or a tuple of one per run."""
    return {name: value for name, value in vars(algorithm).items() if name in PER_RUN_RANGES}


def _checked_per_run(name: str, value: Any) -> float | tuple[float, ...]:
    wanted = PER_RUN_RANGES[name]
    low, high = map(float, wanted[1:-1].split(","))
    if type(value) is float and low < value < high:
        return value
    values = checks.real_array(name, value)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(
            f"{name}={checks.shown(value)}: give one number, or a flat list of one per run."
        )
    valid = (values > low) if wanted[0] == "(" else (values >= low)
    valid &= (values < high) if wanted[-1] == ")" else (values <= high)
    if not valid.all():
        place = int(np.argmin(valid))
        label = f"{name}[{place}]" if values.ndim else name
        raise ValueError(f"{label}={values.flat[place]}: give a number in {wanted}.")
    return tuple(values.tolist()) if values.ndim else float(values)
