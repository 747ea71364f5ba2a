"""How a competition ran its problems, and where a problem's name places it."""

import re
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array

SUITES = ("cec2005", "cec2011", "cec2017", "cec2022", "bbob")
FLOOR = 1e-8  # The error that today's competitions count as zero.
COCO_TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)  # Errors from 100 down to the floor.
_SHARES_OF_2017 = np.array([1, 2, 3, 5, *range(10, 101, 10)])  # In hundredths.


class Place(NamedTuple):
    suite: str
    function: int
    instance: int


def place_of(name: str) -> Place | None:
    match = re.fullmatch(r"(cec\d{4}|bbob)/[ft](\d+)(?:/i(\d+))?", name)
    return Place(match[1], int(match[2]), int(match[3] or 1)) if match else None


class Protocol(NamedTuple):
    suite: str
    dim: int

    @property
    def runs(self) -> int:
        return {"cec2017": 51, "cec2022": 30, "bbob": 1}.get(self.suite, 25)

    @property
    def max_evaluations(self) -> int:
        """COCO fixes none, so it gets the usual one."""
        if self.suite == "cec2022":
            return {10: 200_000, 20: 1_000_000}.get(self.dim, 10_000 * self.dim)
        return 150_000 if self.suite == "cec2011" else 10_000 * self.dim

    def checkpoints(self, budget: int) -> Array:
        """The counts at which the competition records errors, for this budget."""
        if self.suite == "cec2022":
            counts = np.floor(float(self.dim) ** (np.arange(-15, 1) / 5) * budget + 1e-6)
        elif self.suite == "cec2005":
            counts = np.array([*(n for n in (10**3, 10**4, 10**5) if n < budget), budget])
        else:
            counts = (
                np.arange(1, 4) * budget // 3
                if self.suite == "cec2011"
                else _SHARES_OF_2017 * budget // 100
            )
        return np.maximum(counts, 1).astype(np.int64)

    def levels(self, optimum: float) -> Array:
        return np.asarray(optimum + COCO_TARGETS)
