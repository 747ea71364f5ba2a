"""L-SHADE (Tanabe and Fukunaga, 2014): SHADE with a population that shrinks to four."""

import dataclasses

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.pbest import TERMINAL_CR, PBest, Successes
from gpude.algorithms.shared.philox import below
from gpude.algorithms.shared.settings import Algorithm


@public
@dataclasses.dataclass(frozen=True, repr=False)
class LSHADE(Algorithm):
    """`SHADE` with a population that shrinks to four over the budget. It is the default.

    It is by Tanabe and Fukunaga (2014).

    Parameters
    ----------
    population : int, optional
        The first size. By default 18 x dim, but at most 1,800, and at most a fiftieth of
        `max_evaluations`, so that a small budget still buys about a hundred generations.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.LSHADE(), target=1e-6, seed=1).success
    True
    """


class LSHADEMethod(PBest[LSHADE], settings=LSHADE):
    """The p-best method with a shrinking population, and Lehmer means for both F and CR."""

    kernel_name = "LSHADE"
    memory = 6
    shrinks = follows_budget = True

    def default_size(self, config: RunConfig) -> int:
        return min(18 * config.dim, 1800, max(10, config.limits.max_evaluations // 50))

    def prepare(self, arrays: PopulationArrays) -> None:
        dropped = ((self.size - 4) * arrays.progress() + 0.5).astype(np.int32)
        arrays.state.size[arrays.active] = self.size - dropped[arrays.active]

    def archive_capacity(self, size: Array) -> Array:
        """2.6 times the population, rounded in whole numbers, which every backend does alike."""
        return (26 * size + 5) // 10

    def pbest(self, arrays: PopulationArrays, members: Members, words: Array) -> Array:
        """Draws from the best 11%, rounded."""
        return below(words[:, 3], np.maximum(2, (11 * arrays.state.size[members.run] + 50) // 100))

    def remember(self, arrays: PopulationArrays, successes: Successes) -> None:
        F, CR = successes.lehmer_mean(successes.F), successes.lehmer_mean(successes.CR)
        self.write_slot(arrays, F > 0, F, np.where(np.isnan(CR), TERMINAL_CR, CR))
