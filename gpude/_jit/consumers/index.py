"""Array indices in generated code: sums of loop counters, in one spelling so that they compare."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.nodes import Shape


class Index(NamedTuple):
    """An index along one axis: a number plus multiples of variables."""

    offset: int = 0
    terms: tuple[tuple[str, int], ...] = ()  # (variable, factor)

    def __str__(self) -> str:
        parts = [name if factor == 1 else f"{factor} * {name}" for name, factor in self.terms]
        return " + ".join([*parts, str(self.offset)] if self.offset or not parts else parts)


Position = tuple[Index, ...]


def variable(name: str) -> Index:
    return Index(0, ((name, 1),))


def combine(offset: int, scaled: Iterable[tuple[Index, int]]) -> Index:
    """Returns `offset` plus the sum of each index times its factor."""
    factors: dict[str, int] = {}
    for index, scale in scaled:
        offset += scale * index.offset
        for name, factor in index.terms:
            factors[name] = factors.get(name, 0) + scale * factor
    return Index(offset, tuple(sorted(term for term in factors.items() if term[1])))


def flatten(position: Position, shape: Shape) -> Index:
    flat = Index()
    for index, length in zip(position, shape):
        flat = combine(0, [(flat, length), (index, 1)])
    return flat


def broadcast(position: Position, shape: Shape) -> Position:
    """Returns where `position` falls in an array of `shape` that is being broadcast."""
    trailing = position[len(position) - len(shape) :]
    return tuple(Index() if length == 1 else index for index, length in zip(trailing, shape))


def as_linear(table: Array, position: Position) -> Index | None:
    """Returns table[position] as a sum, if the entries are evenly spaced along every axis."""
    strides = []
    for axis, length in enumerate(table.shape):
        steps = np.diff(table, axis=axis)
        strides.append(int(steps.flat[0]) if length > 1 else 0)
        if (steps != strides[-1]).any():
            return None
    return combine(int(table.flat[0]), zip(position, strides))
