"""JADE (Zhang and Sanderson, 2009): F and CR drift towards the values that have worked."""

import dataclasses

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.pbest import PBest, Successes
from gpude.algorithms.shared.philox import below
from gpude.algorithms.shared.ranking import rank_keys
from gpude.algorithms.shared.settings import Algorithm

_LEARNING_RATE = 0.1
_SIZES = ((10, 30), (30, 100), (50, 200), (70, 300))  # Up to a dim, the population.


@public
@dataclasses.dataclass(frozen=True, repr=False)
class JADE(Algorithm):
    """DE with one moving mean each for F and CR, by Zhang and Sanderson (2009).

    Its mutation is current-to-pbest/1, with an archive of replaced members.

    Parameters
    ----------
    population : int, optional
        The number of members. By default 30 up to dim 10, and from 100 to 400 above.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.JADE(), target=1e-6, seed=1).success
    True
    """


class JADEMethod(PBest[JADE], settings=JADE):
    """The p-best method with a memory of one slot, which moves a tenth of the way each time."""

    kernel_name = "JADE"
    memory = 1

    def default_size(self, config: RunConfig) -> int:
        return next((size for dim, size in _SIZES if config.dim <= dim), 400)

    def archive_choices(self, capacity: Array, place: Array) -> Array:
        """Draws as reservoir sampling does, so old and new entries are as likely to be dropped."""
        return place + 1

    def wins(self, trials: Array, targets: Array) -> Array:
        """Lets only a trial that is strictly better win, so that a tie leaves the target."""
        return np.asarray(super().wins(trials, targets) & (rank_keys(trials) < rank_keys(targets)))

    def pbest(self, arrays: PopulationArrays, members: Members, words: Array) -> Array:
        """Draws from the best 5%, rounded."""
        return below(words[:, 3], np.maximum(2, (arrays.state.size[members.run] + 10) // 20))

    def remember(self, arrays: PopulationArrays, successes: Successes) -> None:
        unweighted = successes._replace(gains=np.ones_like(successes.gains))
        found = unweighted.lehmer_mean(successes.F), unweighted.mean(successes.CR, unweighted.gains)
        old = arrays.state.memory_F[:, 0], arrays.state.memory_CR[:, 0]
        F, CR = ((1 - _LEARNING_RATE) * a + _LEARNING_RATE * b for a, b in zip(old, found))
        self.write_slot(arrays, F > 0, F, CR)
