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
    """Current-to-pbest/1/bin with an archive, and with F and CR adapted to past successes.

    population: the number of individuals; by default 100.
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
