"""Current-to-pbest/1/bin with an archive and a memory, the twin of cuda_kernels/pbest.cuh.

JADE, SHADE, L-SHADE and jSO are all this, and each overrides where it differs.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.crossover import cross, kept_coordinates
from gpude.algorithms.shared.fields import GROUP_PADDING, Field, scratch
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.mutation import make_distinct
from gpude.algorithms.shared.philox import Purpose, below, standard_normal
from gpude.algorithms.shared.ranking import gains, rank_keys
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.repair import Repair, repair
from gpude.algorithms.shared.settings import Algorithm

Settings = TypeVar("Settings", bound=Algorithm)

_SPREAD = 0.1
TERMINAL_CR = -1.0  # So far below zero that every CR drawn around it is 0.


class Successes(NamedTuple):
    """The trials of a generation that were strictly better than their targets."""

    runs: int  # In the batch.
    run: Array
    gains: Array
    F: Array
    CR: Array

    def mean(self, values: Array, weights: Array) -> Array:
        """The weighted mean for each run, or NaN for one that has no weight."""
        above = np.bincount(self.run, weights * values, self.runs)
        return above / np.bincount(self.run, weights, self.runs)

    def lehmer_mean(self, values: Array) -> Array:
        return self.mean(values, self.gains * values)


class PBest(Method[Settings]):
    """The method of the adaptive family. A subclass gives `pbest` and `remember`."""

    repair = Repair.MIDPOINT
    keeps_parents = ranks = sorts_always = True
    memory: int  # Its slots.
    first_means = 0.5, 0.5  # Of F and CR.
    parent_words = 4

    def constants(self) -> dict[str, int | bool]:
        return super().constants() | {"MEMORY": self.memory, "PARENT_WORDS": self.parent_words}

    def extra_fields(self) -> dict[str, Field]:
        slots = int(self.archive_capacity(np.array(self.size)))
        return {
            "memory_F": Field("real", (self.memory,), self.first_means[0]),
            "memory_CR": Field("real", (self.memory,), self.first_means[1]),
            "next_slot": Field("int32"),
            "archive": Field("point", (slots,), use="cold"),
            "archived": Field("int32"),
            "memory_angle": scratch("real", self.memory),
            "places": scratch("uint64", self.size + slots),
            "claims": scratch("int32", slots),
            "trial_F": scratch("real", self.size + GROUP_PADDING),
            "trial_CR": scratch("real", self.size + GROUP_PADDING),
            "gains": scratch("real", self.size),
        }

    # What an algorithm may override.

    def prepare(self, arrays: PopulationArrays) -> None:
        """Changes the state at the start of a generation, once the population is sorted."""

    def archive_capacity(self, size: Array) -> Array:
        return size

    def archive_choices(self, capacity: Array, place: Array) -> Array:
        """How many slots an entry draws from when the archive is full. One past it is no slot."""
        return capacity

    def limited(
        self, arrays: PopulationArrays, run: Array, F: Array, CR: Array, mean_CR: Array
    ) -> tuple[Array, Array]:
        return F, CR

    def pbest(self, arrays: PopulationArrays, members: Members, words: Array) -> Array:
        """Draws the good member that each trial is pulled towards. Its rank is its row."""
        raise NotImplementedError

    def pbest_weight(self, arrays: PopulationArrays, run: Array) -> Array | None:
        return None

    def remember(self, arrays: PopulationArrays, successes: Successes) -> None:
        raise NotImplementedError

    # What they share.

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        arrays.sort_population(arrays.active)
        self.prepare(arrays)
        state, members = arrays.state, arrays.targets()
        np.minimum(state.archived, self.archive_capacity(state.size), out=state.archived)
        F, CR = self._controls(arrays, members)
        parents = arrays.population.take(members.flat, axis=0)  # A copy, which outlasts selection.
        parent_scores = arrays.scores[members.flat]
        trials = self._propose(arrays, members, parents, F, CR)

        scores = yield from arrays.evaluate(members, trials)
        won = self.select(arrays, members, trials, scores)
        record(arrays, members, trials, scores, won)

        better = np.flatnonzero(won & (rank_keys(scores) < rank_keys(parent_scores)))
        self._archive(arrays, members.take(better), parents[better])
        gained = gains(parent_scores[better], scores[better])
        self.remember(
            arrays, Successes(arrays.runs, members.run[better], gained, F[better], CR[better])
        )

    def write_slot(self, arrays: PopulationArrays, is_due: Array, F: Array, CR: Array) -> None:
        """Writes each due run's next slot."""
        state, runs = arrays.state, np.flatnonzero(is_due)
        slot = state.next_slot[runs]
        state.memory_F[runs, slot], state.memory_CR[runs, slot] = F[runs], CR[runs]
        state.next_slot[runs] = (slot + 1) % self.memory

    def means(self, arrays: PopulationArrays, run: Array, slot: Array) -> tuple[Array, Array]:
        return arrays.state.memory_F[run, slot], arrays.state.memory_CR[run, slot]

    def _controls(self, arrays: PopulationArrays, members: Members) -> tuple[Array, Array]:
        words = arrays.words(members, Purpose.CONTROL, 4)
        mean_F, mean_CR = self.means(arrays, members.run, below(words[:, 0], self.memory))

        # A Cauchy draw given that it is positive, by inverting that distribution.
        angle = (1 - arrays.unit(words[:, 1])) * (np.pi / 2 + np.arctan(mean_F / _SPREAD))
        sine, cosine = np.sin(angle), np.cos(angle)
        F = (mean_F**2 + _SPREAD**2) * sine / np.abs(_SPREAD * cosine + mean_F * sine)
        CR = mean_CR + _SPREAD * standard_normal(words[:, 2], words[:, 3], arrays.config.dtype)
        F, CR = np.minimum(F, 1), np.minimum(np.maximum(CR, 0), 1)
        return self.limited(arrays, members.run, F, CR, mean_CR)

    def _propose(
        self, arrays: PopulationArrays, members: Members, parents: Array, F: Array, CR: Array
    ) -> Array:
        state, run = arrays.state, members.run
        size, origin = state.size[run], members.flat - members.individual
        words = arrays.words(members, Purpose.PARENTS, self.parent_words)
        first = below(words[:, 1], size - 1)
        second = below(words[:, 2], size + state.archived[run] - 2)
        make_distinct([members.individual, first, second])

        subtracted = arrays.population.take(origin + np.minimum(second, size - 1), axis=0)
        archived = np.flatnonzero(second >= size)
        subtracted[archived] = state.archive[run[archived], (second - size)[archived]]
        step = arrays.population.take(origin + first, axis=0) - subtracted
        pull = arrays.population.take(origin + self.pbest(arrays, members, words), axis=0) - parents
        weight = self.pbest_weight(arrays, run)
        step += pull if weight is None else weight[:, None] * pull
        trials = parents + F[:, None] * step
        cross(
            trials, parents, kept_coordinates(arrays, members, words[:, 0], CR, exponential=False)
        )
        return repair(arrays, members, trials, self.repair)

    def _archive(self, arrays: PopulationArrays, members: Members, parents: Array) -> None:
        """Replaced parents fill the archive, then overwrite random slots, the later winning."""
        state, run = arrays.state, members.run
        capacity = self.archive_capacity(state.size)
        slot = state.archived[run] + np.arange(len(run)) - np.searchsorted(run, run)
        choices = self.archive_choices(capacity[run], slot)
        drawn = below(arrays.words(members, Purpose.ARCHIVING, 1)[:, 0], choices)
        slot = np.where(slot < capacity[run], slot, drawn)
        kept = np.flatnonzero(slot < capacity[run])[::-1]
        last = kept[np.unique((run * state.archive.shape[1] + slot)[kept], return_index=True)[1]]
        state.archive[run[last], slot[last]] = parents[last]
        added = np.bincount(run, minlength=arrays.runs)
        state.archived[:] = np.minimum(state.archived + added, capacity)
