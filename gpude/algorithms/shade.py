"""SHADE (Tanabe and Fukunaga, 2013): F and CR follow a memory of what has worked."""

import dataclasses
from typing import TypeVar

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.batch import Batch, Members, Rounds
from gpude.algorithms.shared.crossover import cross, kept_coordinates
from gpude.algorithms.shared.method import Field, Method, scratch
from gpude.algorithms.shared.mutation import make_distinct
from gpude.algorithms.shared.philox import Purpose, below, standard_normal
from gpude.algorithms.shared.ranking import rank_keys, total_violation
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.repair import Repair, repair
from gpude.algorithms.shared.rules import Rules
from gpude.algorithms.shared.settings import Algorithm

Settings = TypeVar("Settings", bound=Algorithm)

_SPREAD = 0.1
_TERMINAL_CR = -1.0  # So far below zero that every CR drawn around it is 0.
# Sums of gains must not overflow, and a step down from infinity or NaN still has to count.
_MAX_GAIN = {"float64": 1e290, "float32": 1e29}


@dataclasses.dataclass(frozen=True, repr=False)
class SHADE(Algorithm):
    """Current-to-pbest/1/bin with an archive, and with F and CR adapted to past successes.

    population: the number of individuals; by default 100.
    """


class SuccessHistory(Method[Settings]):
    """SHADE, with the points in which L-SHADE differs as attributes and methods."""

    kernel = "SHADE"
    repair = Repair.MIDPOINT
    keeps_parents = ranks = True
    memory = 100

    def constants(self) -> dict[str, int | bool]:
        return {"MEMORY": self.memory, "SHRINKS": self.shrinks}

    def own_fields(self) -> dict[str, Field]:
        slots = int(self.archive_capacity(np.array(self.size)))
        return {
            "memory_F": Field("real", (self.memory,), 0.5),
            "memory_CR": Field("real", (self.memory,), 0.5),
            "next_slot": Field("int32"),
            "archive": Field("point", (slots,), use="cold"),
            "archived": Field("int32"),
            "claims": scratch("int32", slots),
            "trial_F": scratch("real", self.size),
            "trial_CR": scratch("real", self.size),
            "gains": scratch("real", self.size),
        }

    def archive_capacity(self, size: Array) -> Array:
        return size

    def elite_count(self, size: Array, words: Array) -> Array:
        """How many of the best members pbest is drawn from."""
        return 2 + below(words[:, 4], np.maximum(1, size // 5 - 1))

    def shrink(self, batch: Batch) -> None:
        """SHADE keeps its population."""

    def generation(self, batch: Batch) -> Rounds[None]:
        batch.sort_population(batch.active)
        self.shrink(batch)
        members = batch.targets()
        F, CR = self._controls(batch, members)
        parents = batch.population.take(members.flat, axis=0)  # A copy, which outlasts selection.
        parent_scores = batch.scores[members.flat]
        trials = self._propose(batch, members, parents, F, CR)

        scores = yield from batch.evaluate(members, trials)
        won = batch.select(members, trials, scores)
        record(batch, members, trials, scores, won)

        better = np.flatnonzero(won & (rank_keys(scores) < rank_keys(parent_scores)))
        self._archive(batch, members.take(better), parents[better])
        gains = _gains(parent_scores[better], scores[better])
        self._remember(batch, members.run[better], gains, F[better], CR[better])

    def _controls(self, batch: Batch, members: Members) -> tuple[Array, Array]:
        words = batch.words(members, Purpose.CONTROL, 4)
        slot = members.run, below(words[:, 0], self.memory)
        mean_F, mean_CR = batch.state.memory_F[slot], batch.state.memory_CR[slot]

        # A Cauchy draw given that it is positive, by inverting that distribution.
        angle = (1 - batch.unit(words[:, 1])) * (np.pi / 2 + np.arctan(mean_F / _SPREAD))
        sine, cosine = np.sin(angle), np.cos(angle)
        F = (mean_F**2 + _SPREAD**2) * sine / np.abs(_SPREAD * cosine + mean_F * sine)
        CR = mean_CR + _SPREAD * standard_normal(words[:, 2], words[:, 3], batch.rules.dtype)
        return np.minimum(F, 1), np.minimum(np.maximum(CR, 0), 1)

    def _propose(
        self, batch: Batch, members: Members, parents: Array, F: Array, CR: Array
    ) -> Array:
        state, run = batch.state, members.run
        size, origin = state.size[run], members.flat - members.individual
        words = batch.words(members, Purpose.PARENTS, 4 if self.shrinks else 5)
        first = below(words[:, 1], size - 1)
        second = below(words[:, 2], size + state.archived[run] - 2)
        make_distinct([members.individual, first, second])

        subtracted = batch.population.take(origin + np.minimum(second, size - 1), axis=0)
        archived = np.flatnonzero(second >= size)
        subtracted[archived] = state.archive[run[archived], (second - size)[archived]]
        pbest = origin + below(words[:, 3], self.elite_count(size, words))  # Rows are by rank.
        step = batch.population.take(origin + first, axis=0) - subtracted
        step += batch.population.take(pbest, axis=0) - parents
        trials = parents + F[:, None] * step
        cross(trials, parents, kept_coordinates(batch, members, words[:, 0], CR, exponential=False))
        return repair(batch, members, trials, self.repair)

    def _archive(self, batch: Batch, members: Members, parents: Array) -> None:
        """Replaced parents fill the archive, then overwrite random slots, the later winning."""
        state, run = batch.state, members.run
        capacity = self.archive_capacity(state.size)
        slot = state.archived[run] + np.arange(len(run)) - np.searchsorted(run, run)
        drawn = below(batch.words(members, Purpose.ARCHIVING, 1)[:, 0], capacity[run])
        slot = np.where(slot < capacity[run], slot, drawn)
        _, from_end = np.unique((run * state.archive.shape[1] + slot)[::-1], return_index=True)
        last = len(run) - 1 - from_end
        state.archive[run[last], slot[last]] = parents[last]
        added = np.bincount(run, minlength=batch.runs)
        state.archived[:] = np.minimum(state.archived + added, capacity)

    def _remember(self, batch: Batch, run: Array, gains: Array, F: Array, CR: Array) -> None:
        def mean(weights: Array, values: Array) -> Array:
            above = np.bincount(run, weights * values, batch.runs)
            return above / np.bincount(run, weights, batch.runs)

        state = batch.state
        mean_F = mean(gains * F, F)
        mean_CR = mean(gains * CR if self.shrinks else gains, CR)  # Lehmer's mean if it shrinks.
        runs = np.flatnonzero(mean_F > 0)
        slot = state.next_slot[runs]
        state.memory_F[runs, slot] = mean_F[runs]
        state.memory_CR[runs, slot] = np.where(np.isnan(mean_CR), _TERMINAL_CR, mean_CR)[runs]
        state.next_slot[runs] = (slot + 1) % self.memory


def _gains(parents: Array, trials: Array) -> Array:
    violation, most = total_violation(parents), _MAX_GAIN[parents.dtype.name]
    gains = np.where(violation > 0, violation - total_violation(trials), (parents - trials)[:, 0])
    return np.where((gains > 0) & (gains < most), gains, most)


class SHADEMethod(SuccessHistory[SHADE], settings=SHADE):
    def default_size(self, rules: Rules) -> int:
        return 100
