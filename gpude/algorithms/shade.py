"""SHADE (Tanabe and Fukunaga, 2013): F and CR follow a memory of what has worked."""

import dataclasses

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.pbest import PBest, Successes
from gpude.algorithms.shared.philox import below
from gpude.algorithms.shared.settings import Algorithm


@public
@dataclasses.dataclass(frozen=True, repr=False)
class SHADE(Algorithm):
    """DE that draws F and CR around values that have succeeded, by Tanabe and Fukunaga (2013).

    Its mutation is current-to-pbest/1, with an archive of replaced members.

    Parameters
    ----------
    population : int, default 100
        The number of members.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.SHADE(16), target=1e-6, seed=1).success
    True
    """


class SHADEMethod(PBest[SHADE], settings=SHADE):
    """The p-best method with a long memory, and an elite whose size is random."""

    kernel_name = "SHADE"
    memory = 100
    parent_words = 5

    def default_size(self, config: RunConfig) -> int:
        return 100

    def pbest(self, arrays: PopulationArrays, members: Members, words: Array) -> Array:
        """Draws the size of the elite, from two members to a fifth of them, and then one of it."""
        elite = 2 + below(words[:, 4], np.maximum(1, arrays.state.size[members.run] // 5 - 1))
        return below(words[:, 3], elite)

    def remember(self, arrays: PopulationArrays, successes: Successes) -> None:
        F = successes.lehmer_mean(successes.F)
        self.write_slot(arrays, F > 0, F, successes.mean(successes.CR, successes.gains))
