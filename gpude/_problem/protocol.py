"""The constants that benchmarking protocols share, and the mark of a problem from a suite.

What differs between the suites is in `gpude.problems.suites`.
"""

from typing import NamedTuple

import numpy as np

from gpude._moved import formerly

FLOOR = 1e-8  # The error that today's competitions count as zero.
COCO_TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)  # Errors from 100 down to the floor.


@formerly("Protocol")
class SuiteMembership(NamedTuple):
    """Says that a problem takes its default runs, budget and records from a suite.

    It holds the suite's name, so that a pickled problem holds none of the suite's rules.
    """

    suite: str
    dim: int
