"""L-SRTDE (Stanovov and Semenkin, 2024), taking a whole generation at once.

The population is the paper's best points so far, kept sorted. Targets come from `fresh`, a ring of
the latest winners.
"""

import dataclasses
import math

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.crossover import cross, kept_coordinates
from gpude.algorithms.shared.fields import Field, scratch
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.mutation import make_distinct
from gpude.algorithms.shared.pbest import Successes
from gpude.algorithms.shared.philox import Purpose, below
from gpude.algorithms.shared.ranking import NO_KEY, gains, rank_keys, trial_wins
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.repair import Repair, repair
from gpude.algorithms.shared.settings import Algorithm

_MEMORY = 5
_TRIES = 16  # For a first donor that differs from pbest.


@public
@dataclasses.dataclass(frozen=True, repr=False)
class LSRTDE(Algorithm):
    """DE in which F and the size of the elite follow the share of trials that succeed.

    It is by Stanovov and Semenkin (2024).

    Parameters
    ----------
    population : int, optional
        The first size, which falls to four. By default 20 x dim.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.LSRTDE(), target=1e-6, seed=1).success
    True
    """


class LSRTDEMethod(Method[LSRTDE], settings=LSRTDE):
    """L-SRTDE, whose winners join the ring and the best members, and replace no target."""

    kernel_name = "LSRTDE"
    repair = Repair.RANDOM
    reuses_trial_rows = shrinks = follows_budget = True

    def default_size(self, config: RunConfig) -> int:
        return 20 * config.dim

    def constants(self) -> dict[str, int | bool]:
        return super().constants() | {"MEMORY": _MEMORY, "TRIES": _TRIES}

    def extra_fields(self) -> dict[str, Field]:
        size, width = self.size, 1 + self._config.constraints
        return {
            "fresh": Field("point", (size,)),
            "fresh_scores": Field("real", (size, width)),
            "next_fresh": Field("int32"),
            "success_rate": Field("real", start=0.5),
            "memory_CR": Field("real", (_MEMORY,), 1),
            "next_slot": Field("int32"),
            "mean_F": scratch("real"),
            "elite": scratch("int32"),
            **{name: scratch("int32", size) for name in ("ranked", "parents")},
            **{name: scratch("real", size) for name in ("trial_F", "trial_CR", "gains")},
            # The population and the winners are sorted together.
            "keys": scratch("uint64", 2 * size),
            "order": scratch("int32", 2 * size),
            "picks": scratch("int32", 2 * size),
        }

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        state, members = arrays.state, arrays.targets()
        is_first = arrays.active & (state.generation == 1)
        arrays.sort_population(is_first)
        state.fresh[is_first], state.fresh_scores[is_first] = (
            state.population[is_first],
            state.scores[is_first],
        )

        parents, trials, rates = self._propose(arrays, members)
        scores = yield from arrays.evaluate(members, trials)
        record(arrays, members, trials, scores, np.zeros(len(trials), np.bool_))
        parent_scores = state.fresh_scores[members.run, parents]
        won = np.flatnonzero(trial_wins(scores, parent_scores))
        run, trials, scores, parent_scores = (
            members.run[won],
            trials[won],
            scores[won],
            parent_scores[won],
        )

        gained = np.where(
            rank_keys(scores) < rank_keys(parent_scores), gains(parent_scores, scores), 0
        )
        self._adapt(arrays, Successes(arrays.runs, run, gained, rates[won], rates[won]))
        self._admit(arrays, run, trials, scores)

    def _propose(self, arrays: PopulationArrays, members: Members) -> tuple[Array, Array, Array]:
        """Gives each trial's target, the trial, and the share of it that came from the mutant."""
        state, run, dtype = arrays.state, members.run, arrays.config.dtype
        size, rate = state.size[run], state.success_rate[run]
        words = arrays.words(members, Purpose.PARENTS, 5)
        target = below(words[:, 1], size)
        elite = np.maximum(2, (0.7 * size.astype(dtype) * np.exp(-7 * rate)).astype(int))
        best = below(words[:, 2], elite - (target < elite))
        best += (target < elite) & (best >= target)
        first = self._first_donors(arrays, members, words[:, 3], best)
        picks = [best, first - (first > best), below(words[:, 4], size - 2)]
        make_distinct(picks)

        draws = arrays.words(members, Purpose.CONTROL, 3)
        radius, angle = (
            np.sqrt(-2 * np.log(1 - arrays.unit(draws[:, 1]))),
            2 * np.pi * arrays.unit(draws[:, 2]),
        )
        F = np.clip(0.4 + 0.25 * np.tanh(5 * rate) + 0.02 * (radius * np.cos(angle)), 0, 1)
        mean_CR = state.memory_CR[run, below(draws[:, 0], _MEMORY)]
        CR = np.clip(mean_CR + 0.05 * (radius * np.sin(angle)), 0, 1)

        parents = state.fresh[run, target]
        step = state.fresh[run, first] - state.population[run, picks[2]]
        trials = parents + F[:, None] * (step + (state.population[run, best] - parents))
        keeps = kept_coordinates(arrays, members, words[:, 0], CR, exponential=False)
        cross(trials, parents, keeps)
        rates = (~keeps).sum(axis=1).astype(dtype) / arrays.dim
        return target, repair(arrays, members, trials, self.repair), rates

    def _first_donors(
        self, arrays: PopulationArrays, members: Members, words: Array, best: Array
    ) -> Array:
        """Places in `fresh`. Rank q has a chance in proportion to exp(-3 q / size)."""
        ranked = np.argsort(self._fresh_keys(arrays), axis=1, kind="stable")

        def drawn(run: Array, words: Array) -> Array:
            size, third = (
                arrays.state.size[run],
                arrays.state.size[run].astype(arrays.config.dtype) / 3,
            )
            rank = -third * np.log(1 - arrays.unit(words) * (1 - math.exp(-3)))
            return np.asarray(ranked[run, np.minimum(rank.astype(int), size - 1)])

        first = drawn(members.run, words)
        clashing = np.flatnonzero(first == best)
        spare = arrays.words(members.take(clashing), Purpose.RESAMPLING, _TRIES)
        for attempt in range(_TRIES):
            left = np.flatnonzero(first[clashing] == best[clashing])
            if not len(left):
                break
            first[clashing[left]] = drawn(members.run[clashing[left]], spare[left, attempt])
        return np.where(first == best, (best + 1) % arrays.state.size[members.run], first)

    def _fresh_keys(self, arrays: PopulationArrays) -> Array:
        return np.where(
            arrays.first(arrays.state.size), rank_keys(arrays.state.fresh_scores), NO_KEY
        )

    def _adapt(self, arrays: PopulationArrays, winners: Successes) -> None:
        state, counts = arrays.state, np.bincount(winners.run, minlength=arrays.runs)
        state.success_rate[arrays.active] = (counts / state.size)[arrays.active]
        runs, CR = np.flatnonzero(counts), np.nan_to_num(winners.lehmer_mean(winners.CR), nan=1)
        slot = state.next_slot[runs]
        state.memory_CR[runs, slot] = (state.memory_CR[runs, slot] + CR[runs]) / 2
        state.next_slot[runs] = (slot + 1) % _MEMORY

    def _admit(self, arrays: PopulationArrays, run: Array, points: Array, scores: Array) -> None:
        """Winners go into the ring and among the best. Then both shrink."""
        state, earlier = arrays.state, np.arange(len(run)) - np.searchsorted(run, run)
        slot = (state.next_fresh[run] + earlier) % state.size[run]
        state.fresh[run, slot], state.fresh_scores[run, slot] = points, scores
        cursor = (state.next_fresh + np.bincount(run, minlength=arrays.runs)) % state.size
        planned = (self.size - (self.size - 4) * arrays.progress(0)).astype(np.int32)
        size = np.where(arrays.active, np.minimum(np.maximum(planned, 4), state.size), state.size)

        keys = np.hstack([arrays.keys(), np.full((arrays.runs, arrays.capacity), NO_KEY)])
        keys[run, arrays.capacity + earlier] = rank_keys(scores)
        order = np.argsort(keys, axis=1, kind="stable")[:, : arrays.capacity]
        fresh_ranks = np.argsort(
            np.argsort(self._fresh_keys(arrays), axis=1, kind="stable"), axis=1
        )
        survivors = np.argsort(fresh_ranks >= size[:, None], axis=1, kind="stable")
        kept = arrays.first(size) & arrays.active[:, None]
        for best, fresh, new in (
            (state.population, state.fresh, points),
            (state.scores, state.fresh_scores, scores),
        ):
            both = np.concatenate([best, best], axis=1)
            both[run, arrays.capacity + earlier] = new
            best[kept] = np.take_along_axis(both, order[..., None], axis=1)[kept]
            fresh[kept] = np.take_along_axis(fresh, survivors[..., None], axis=1)[kept]
        state.size[:], state.next_fresh[:] = size, cursor % size
