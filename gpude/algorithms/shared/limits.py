"""The limits at which a run stops or pauses."""

import math
from typing import NamedTuple

UNLIMITED = 2**62
# The status of a run that has stopped only for the driver to look at it. No result shows it.
PAUSED = -1
# Added to the status of a run that has met a limit with a population that only rounding still
# spreads. A result shows that as the run's success, and the status without it.
COLLAPSED = 64


class Limits(NamedTuple):
    """When a run stops. The kernels' `Settings` get each field, as an i64 or a real by its type.

    A field takes its value from the option of the same name. Its default means that there is no
    such limit, and for a real number that is NaN, which nothing reaches.
    """

    max_evaluations: int = UNLIMITED
    max_generations: int = UNLIMITED
    patience: int = UNLIMITED
    target: float = math.nan
    xtol: float = math.nan
    ftol: float = math.nan
    # A run pauses after every so many generations, and after each from either of these counts on.
    pause_every: int = 0
    pause_evaluations: int = UNLIMITED
    pause_generations: int = UNLIMITED

    @property
    def has_tolerance(self) -> bool:
        return self.xtol >= 0 or self.ftol >= 0

    @property
    def has_pauses(self) -> bool:
        return (
            self.pause_every > 0 or min(self.pause_evaluations, self.pause_generations) < UNLIMITED
        )
