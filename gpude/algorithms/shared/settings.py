"""What the public settings classes share."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, TypeAlias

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

    Parameters
    ----------
    population : int, optional
        The number of members. By default it is chosen to suit the problem.

    Examples
    --------
    >>> isinstance(gpude.JSO(), gpude.Algorithm)
    True
    """

    population: int | None = None

    _ranges: ClassVar[dict[str, Range]] = {}  # Of the sweepable settings.

    def __init_subclass__(cls) -> None:
        # A subclass that gives an inherited setting another default keeps its range.
        super().__init_subclass__()
        cls._ranges = cls._ranges | {
            name: value.metadata["range"]
            for name, value in vars(cls).items()
            if isinstance(value, dataclasses.Field) and "range" in value.metadata
        }

    def __post_init__(self) -> None:
        if self.population is not None:
            size = checks.whole_number("population", self.population, 4, MAX_POPULATION)
            self._set("population", size)
        if hasattr(self, "repair"):
            Repair.named(self.repair)
        for name, wanted in self._ranges.items():
            self._set(name, _checked_per_run(name, getattr(self, name), wanted))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        settings = (f"{name}={checks.shown(value)}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(settings)})"


def per_run_settings(algorithm: Algorithm) -> dict[str, float | tuple[float, ...]]:
    """The values of the sweepable settings: each one number, or a tuple of one per run."""
    return {name: getattr(algorithm, name) for name in algorithm._ranges}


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
