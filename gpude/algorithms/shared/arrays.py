"""Many runs in NumPy arrays, and the steps on them that every algorithm shares."""

from collections.abc import Generator
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared import philox
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.philox import Purpose
from gpude.algorithms.shared.ranking import NO_KEY, rank_keys
from gpude.algorithms.shared.tally import Tally

T = TypeVar("T")


class Owners(NamedTuple):
    """Whose points a round has."""

    runs: Array  # For each point, its run's place in the columns.
    columns: Columns  # Each run's "row" in the batch, and any PerRun data.


class Proposal(NamedTuple):
    """The points of a round, which are waiting for their scores."""

    points: Any
    noise: Any = None  # A standard normal draw for each point, if the problem is noisy.
    owners: Owners | None = None


# An algorithm yields a proposal for each round, and is sent the points' scores.
Rounds: TypeAlias = Generator[Proposal, Array, T]


class Members(NamedTuple):
    """Some individuals of some runs, ordered by run and then by index."""

    run: Array
    individual: Array
    flat: Array  # The row among all runs' rows.

    def take(self, which: Array | slice) -> "Members":
        return Members(self.run[which], self.individual[which], self.flat[which])


class PopulationArrays:
    """The states of some runs, as the NumPy statement of an algorithm works on them."""

    def __init__(self, config: RunConfig, state: Columns) -> None:
        self.config = config
        self.state = SimpleNamespace(**state)
        self.tally = Tally.within(state)
        self.runs, self.capacity, self.dim = state["population"].shape
        # Views with all runs' rows end to end.
        self.population: Array = state["population"].reshape(-1, self.dim)
        self.scores: Array = state["scores"].reshape(len(self.population), -1)
        # The runs that take part in the current generation.
        self.active = np.zeros(self.runs, np.bool_)
        self.bounds = simplest(config.box.lower), simplest(config.box.upper)
        self.progress_at_start = np.zeros(self.runs, config.dtype)  # Set by those who need it.
        self._last_targets: tuple[bytes, Members] | None = None

    def affordable(self, wanted: Array) -> Array:
        """As many of the `wanted` evaluations of each run as its budget still allows."""
        left = self.config.limits.max_evaluations - self.state.evaluations
        counts: Array = np.minimum(wanted, left) * self.active
        return counts

    def progress(self, generations_back: int = 1) -> Array:
        """The share of whichever limit is nearer that each run has spent. By default, before the
        generation that is under way."""
        state, limits = self.state, self.config.limits
        aged = (state.generation - generations_back) / float(limits.max_generations or 1)
        spent: Array = np.maximum(state.evaluations / float(limits.max_evaluations), aged)
        return spent

    def first(self, counts: Array) -> Array:
        """A mask of each run's first `counts` individuals."""
        return np.arange(self.capacity) < counts[:, None]

    def members(self, mask: Array) -> Members:
        flat = np.flatnonzero(mask)
        run = flat // self.capacity
        return Members(run, flat - run * self.capacity, flat)

    def targets(self) -> Members:
        """The individuals that get a trial in this generation."""
        counts = self.affordable(self.state.size)
        if not self._last_targets or self._last_targets[0] != counts.tobytes():
            self._last_targets = counts.tobytes(), self.members(self.first(counts))
        return self._last_targets[1]

    def rows(self, members: Members) -> Array:
        """Their points, to be read only: consecutive ones are a view of the population."""
        first, last = members.flat[0], members.flat[-1]
        if last - first + 1 == len(members.flat):
            return self.population[first : last + 1]
        return self.population.take(members.flat, axis=0)

    def blocks(self, members: Members, purpose: Purpose, blocks: Array) -> Array:
        run, generation = self.state.number[members.run], self.state.generation[members.run]
        seed = self.config.seed
        return philox.draw_words(seed, run, generation, members.individual, purpose, blocks)

    def words(self, members: Members, purpose: Purpose, count: int) -> Array:
        """Draws at least `count` random words for each member."""
        return self.blocks(members, purpose, np.arange(-(-count // 4))[:, None])

    def unit(self, words: Array) -> Array:
        return philox.unit(words, self.config.dtype)

    def random_points(self, members: Members, lower: Array, upper: Array) -> Array:
        dtype = self.config.dtype
        words = self.words(members, Purpose.SAMPLING, self.dim * dtype.itemsize // 4)
        return between(lower, upper, philox.coordinate_units(words, dtype)[:, : self.dim])

    def random_coordinates(self, members: Members, purpose: Purpose, j: Array) -> Array:
        """Coordinate j[k] of a random point of members[k]."""
        box, dtype = self.config.box, self.config.dtype
        block, place = np.divmod(j, 16 // dtype.itemsize)
        units = philox.coordinate_units(self.blocks(members, purpose, block[None]), dtype)
        return between(box.random_lower[j], box.random_upper[j], units[np.arange(len(j)), place])

    def evaluate(self, members: Members, points: Array, sampling: bool = False) -> Rounds[Array]:
        noise = None
        if self.config.noisy:
            words = self.blocks(members, Purpose.NOISE, np.array([[int(sampling)]]))
            noise = philox.standard_normal(words[:, 0], words[:, 1], self.config.dtype)
        owners = Owners(members.run, vars(self.state))
        return (yield Proposal(self.config.box.decode(points), noise, owners))

    def replace(self, flat: Array, points: Array, scores: Array) -> None:
        self.population[flat] = points
        self.scores[flat] = scores

    def keys(self) -> Array:
        """Each run's rank keys. Rows that a shrinking population has left come last."""
        return np.where(self.first(self.state.size), rank_keys(self.state.scores), NO_KEY)

    def sort_population(self, which: Array) -> None:
        """Puts the best member first in the runs where `which` is true."""
        runs = np.flatnonzero(which)
        if len(runs):
            size = self.state.size[runs].max()
            order = np.argsort(self.keys()[runs, :size], axis=1, kind="stable")
            rows = order + runs[:, None] * self.capacity
            self.state.population[runs, :size] = self.population.take(rows, axis=0)
            self.state.scores[runs, :size] = self.scores.take(rows, axis=0)


def simplest(values: Array) -> Array:
    """One number if all are equal, which NumPy broadcasts several times as fast."""
    first = values.flat[0]
    found: Array = first if (values == first).all() else values
    return found


def between(lower: Array, upper: Array, units: Array) -> Array:
    points: Array = np.minimum(lower + units * (upper - lower), upper)  # The sum can round up.
    return points
