"""L-SHADE (Tanabe and Fukunaga, 2014): SHADE with a population that shrinks to four."""

import dataclasses

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shade import SuccessHistory
from gpude.algorithms.shared.batch import Batch
from gpude.algorithms.shared.rules import Rules
from gpude.algorithms.shared.settings import Algorithm


@dataclasses.dataclass(frozen=True, repr=False)
class LSHADE(Algorithm):
    """`SHADE` with a population that shrinks linearly to four over the budget. The default.

    population: the first size. By default 18 x dim, but at most 1,800, and at most a fiftieth
        of `max_evaluations` so that a small budget still buys about a hundred generations.
    """


class LSHADEMethod(SuccessHistory[LSHADE], settings=LSHADE):
    memory = 6
    shrinks = follows_budget = True

    def default_size(self, rules: Rules) -> int:
        return min(18 * rules.dim, 1800, max(10, rules.limits.max_evaluations // 50))

    def archive_capacity(self, size: Array) -> Array:
        return (26 * size + 5) // 10

    def elite_count(self, size: Array, words: Array) -> Array:
        count: Array = np.maximum(2, (11 * size + 50) // 100)
        return count

    def shrink(self, batch: Batch) -> None:
        """Drops the worst, linearly in whichever limit is nearer."""
        state, limits = batch.state, batch.rules.limits
        spent = state.evaluations / float(limits.max_evaluations)
        aged = (state.generation - 1) / float(limits.max_generations)
        dropped = ((self.size - 4) * np.maximum(spent, aged) + 0.5).astype(np.int32)
        state.size[batch.active] = self.size - dropped[batch.active]
        np.minimum(state.archived, self.archive_capacity(state.size), out=state.archived)
