"""`Evaluations`: scored points, each with the run that it belongs to."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gpude._base.typing import Array


class Evaluations(NamedTuple):
    """Arrays with an entry for each point. A run's entries stand in the order of their making."""

    rows: Array  # Its run's row in the batch.
    points: Array  # In the user's units.
    scores: Array  # Its value, and then the constraints' violations or their sum.
    costs: Array  # How many evaluations it stands for: itself, and worse ones just before it.

    @classmethod
    def single(cls, rows: Array, points: Array, scores: Array) -> Self:
        """Entries that each cost one evaluation."""
        return cls(rows, points, scores, np.ones(len(rows), np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts)))

    def take(self, which: Array | slice) -> Self:
        return type(self)(*(array[which] for array in self))
