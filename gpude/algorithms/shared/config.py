"""What all runs of a batch have in common, apart from the algorithm and the objective."""

from typing import Any, NamedTuple

import numpy as np

from gpude.algorithms.shared.box import Box
from gpude.algorithms.shared.limits import Limits
from gpude.algorithms.shared.tally import Milestones


class RunConfig(NamedTuple):
    """The box, the limits and the records of every run of a batch."""

    box: Box
    limits: Limits
    seed: int
    milestones: Milestones
    constraints: int  # How many values they give.
    noisy: bool
    given: int  # How many rows of the first population the caller supplies.
    per_run_reals: int = 0  # How many numbers of `PerRun` data each run gives the kernel.

    @property
    def dim(self) -> int:
        return len(self.box.lower)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.box.lower.dtype
