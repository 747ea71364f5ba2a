"""What the public settings classes share."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpude._base import checks
from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.repair import Repair

Sweepable: TypeAlias = float | Sequence[float] | Array

MAX_POPULATION = 2**24 - 1  # An individual has 24 bits of a draw's address.


class Range(NamedTuple):
    """The values that a sweepable setting may take."""

    low: float
    high: float
    has_low: bool = True
    has_high: bool = True

    def __str__(self) -> str:
        return f"{'(['[self.has_low]}{self.low:g}, {self.high:g}{')]'[self.has_high]}"

    def holds(self, values: Array) -> Array:
        above = values >= self.low if self.has_low else values > self.low
        return above & (values <= self.high if self.has_high else values < self.high)


SCALES, CHANCES = Range(0, 2, has_low=False), Range(0, 1)


def sweepable(default: float, allowed: Range) -> Sweepable:
    """Declares a setting that takes one number, or one for each run."""
    return dataclasses.field(default=default, metadata={"range": allowed})


@public
@dataclasses.dataclass(frozen=True, repr=False)
class Algorithm:
    """The base class of `DE`, `LSHADE` and the other algorithms' settings, for type annotations.

    population: the number of individuals. For None, it is chosen to suit the problem.
    """

    population: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            size = checks.whole_number("population", self.population, 4, MAX_POPULATION)
            self._set("population", size)
        if hasattr(self, "repair"):
            Repair.named(self.repair)
        for name, wanted in _ranges(type(self)).items():
            self._set(name, _checked_per_run(name, getattr(self, name), wanted))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        settings = (f"{name}={checks.shown(value)}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(settings)})"


@functools.cache
def _ranges(kind: type) -> dict[str, Range]:
    """The sweepable settings' ranges. A subclass that gives one another default keeps its range."""
    fields = (
        field
        for base in reversed(kind.__mro__)
        if dataclasses.is_dataclass(base)
        for field in dataclasses.fields(base)
    )
    return {field.name: field.metadata["range"] for field in fields if "range" in field.metadata}


def per_run_settings(algorithm: Algorithm) -> dict[str, float | tuple[float, ...]]:
    """The values of the sweepable settings: each one number, or a tuple of one per run."""
    return {name: getattr(algorithm, name) for name in _ranges(type(algorithm))}


def _checked_per_run(name: str, value: object, wanted: Range) -> float | tuple[float, ...]:
    if type(value) is float and wanted.low < value < wanted.high:
        return value
    values = checks.real_array(name, value)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(
            f"{name}={checks.shown(value)}: give one number, or a flat list of one per run."
        )
    valid = wanted.holds(values)
    if not valid.all():
        place = int(np.argmin(valid))
        label = f"{name}[{place}]" if values.ndim else name
        raise ValueError(f"{label}={values.flat[place]}: give a number in {wanted}.")
    return tuple(values.tolist()) if values.ndim else float(values)
