"""What a fit needs apart from its data, and the data of the sets that are fitted together."""

from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.model import Model
from gpude._fit.screening import Samples
from gpude._fit.structure import Structure
from gpude._local.losses import Loss


class Job(NamedTuple):
    """All that is the same for every data set. This is what a worker is sent."""

    model: Model
    structure: Structure
    samples: Samples
    has_bases: bool  # Whether the data sets share their xdata and their box.
    has_logs: bool
    is_a_batch: bool  # One curve alone is not worth a card.
    loss: Loss
    absolute_sigma: bool
    max_starts: int
    real: np.dtype[Any]


class Chunk(NamedTuple):
    """Some data sets that can be fitted. A missing point has a y and a weight of zero."""

    y: Array
    weights: Array | None  # None if all are 1.
    xdata: Array | None  # If each has its own.
    boxes: Boxes
    p0: Array | None

    def take(self, which: Array | slice) -> "Chunk":
        def rows(part: Array | None) -> Array | None:
            return None if part is None else part[which]

        return Chunk(
            self.y[which],
            rows(self.weights),
            rows(self.xdata),
            self.boxes.take(which),
            rows(self.p0),
        )

    def all_weights(self) -> Array:
        return np.ones_like(self.y) if self.weights is None else self.weights
