"""L-SHADE (Tanabe and Fukunaga, 2014): SHADE with a population that shrinks to four."""

import dataclasses

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.batch import Batch, Members
from gpude.algorithms.shared.pbest import TERMINAL_CR, PBest, Successes
from gpude.algorithms.shared.philox import below
from gpude.algorithms.shared.rules import Rules
from gpude.algorithms.shared.settings import Algorithm


@dataclasses.dataclass(frozen=True, repr=False)
class LSHADE(Algorithm):
    """`SHADE` with a population that shrinks linearly to four over the budget. The default.

    population: the first size. By default 18 x dim, but at most 1,800, and at most a fiftieth
        of `max_evaluations` so that a small budget still buys about a hundred generations.
    """


class LSHADEMethod(PBest[LSHADE], settings=LSHADE):
    kernel = "LSHADE"
    memory = 6
    shrinks = follows_budget = True

    def default_size(self, rules: Rules) -> int:
        return min(18 * rules.dim, 1800, max(10, rules.limits.max_evaluations // 50))

    def prepare(self, batch: Batch) -> None:
        dropped = ((self.size - 4) * batch.progress() + 0.5).astype(np.int32)
        batch.state.size[batch.active] = self.size - dropped[batch.active]

    def archive_capacity(self, size: Array) -> Array:
        return (26 * size + 5) // 10

    def pbest(self, batch: Batch, members: Members, words: Array) -> Array:
        return below(words[:, 3], np.maximum(2, (11 * batch.state.size[members.run] + 50) // 100))

    def remember(self, batch: Batch, successes: Successes) -> None:
        F, CR = successes.lehmer_mean(successes.F), successes.lehmer_mean(successes.CR)
        self.write_slot(batch, F > 0, F, np.where(np.isnan(CR), TERMINAL_CR, CR))
