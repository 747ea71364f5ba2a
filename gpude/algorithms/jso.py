"""jSO (Brest, Sepesy Maučec and Bošković, 2017), as its authors' code has it."""

import dataclasses
import math

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import Field, scratch
from gpude.algorithms.shared.pbest import TERMINAL_CR, PBest, Successes
from gpude.algorithms.shared.philox import below
from gpude.algorithms.shared.settings import Algorithm

_FIXED_MEAN = 0.9  # What the last slot of the memory gives, whatever it holds.


@public
@dataclasses.dataclass(frozen=True, repr=False)
class JSO(Algorithm):
    """`LSHADE` with F, CR and the pull of the best members held to a schedule over the budget.

    It is by Brest, Sepesy Maučec and Bošković (2017).

    Parameters
    ----------
    population : int, optional
        The first size, which falls to four. By default 25 sqrt(dim) ln(dim).

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.JSO(), target=1e-6, seed=1).success
    True
    """


class JSOMethod(PBest[JSO], settings=JSO):
    """The p-best method with jSO's schedules."""

    kernel_name = "JSO"
    memory = 5
    first_means = 0.3, 0.8
    shrinks = follows_budget = True

    def default_size(self, config: RunConfig) -> int:
        return int(25 * math.sqrt(config.dim) * math.log(max(config.dim, 2)) + 0.5)

    def extra_fields(self) -> dict[str, Field]:
        extra = {"elite_share": Field("real", start=0.25), "progress": scratch("real")}
        return super().extra_fields() | extra

    def prepare(self, arrays: PopulationArrays) -> None:
        state, progress = arrays.state, arrays.progress()
        arrays.progress_at_start = progress.astype(arrays.config.dtype)
        size = (self.size - (self.size - 4) * progress + 0.5).astype(np.int32)
        shrinks = arrays.active & (state.generation > 1) & (size < state.size)
        state.size[shrinks] = size[shrinks]
        state.elite_share[shrinks] = 0.25 - 0.125 * arrays.progress_at_start[shrinks]

    def means(self, arrays: PopulationArrays, run: Array, slot: Array) -> tuple[Array, Array]:
        F, CR = super().means(arrays, run, slot)
        is_last = slot == self.memory - 1
        return np.where(is_last, _FIXED_MEAN, F), np.where(is_last, _FIXED_MEAN, CR)

    def limited(
        self, arrays: PopulationArrays, run: Array, F: Array, CR: Array, mean_CR: Array
    ) -> tuple[Array, Array]:
        t = arrays.progress_at_start[run]
        least_CR = np.select([t < 0.25, t < 0.5], [0.7, 0.6], 0).astype(t.dtype)
        CR = np.maximum(np.where(mean_CR < 0, 0, CR), least_CR)
        return np.where(t < 0.6, np.minimum(F, 0.7), F), CR

    def pbest(self, arrays: PopulationArrays, members: Members, words: Array) -> Array:
        """Draws from the elite. In the first half of the budget that is never the target itself."""
        state, run = arrays.state, members.run
        elite = np.maximum(
            2, (state.elite_share * state.size.astype(arrays.config.dtype) + 0.5).astype(int)
        )[run]
        avoids = (arrays.progress_at_start[run] < 0.5) & (members.individual < elite)
        pick = below(words[:, 3], elite - avoids)
        pick += avoids & (pick >= members.individual)
        return pick

    def pbest_weight(self, arrays: PopulationArrays, run: Array) -> Array:
        t = arrays.progress_at_start[run]
        return np.select([t < 0.2, t < 0.4], [0.7, 0.8], 1.2).astype(t.dtype)

    def remember(self, arrays: PopulationArrays, successes: Successes) -> None:
        state = arrays.state
        F, CR = successes.lehmer_mean(successes.F), successes.lehmer_mean(successes.CR)
        CR, slot = (
            np.where(np.isnan(CR), TERMINAL_CR, CR),
            (np.arange(arrays.runs), state.next_slot),
        )
        self.write_slot(
            arrays, F > 0, (state.memory_F[slot] + F) / 2, (state.memory_CR[slot] + CR) / 2
        )
