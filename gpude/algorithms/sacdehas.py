"""SaCDEhaS (Hu et al., 2014): jDE with uniform mutation, and generations that can break off."""

import dataclasses

import numpy as np

from gpude._base import checks
from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.jde import SelfAdaptive
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.fields import Field, scratch
from gpude.algorithms.shared.method import FirstValues
from gpude.algorithms.shared.philox import Purpose, threshold
from gpude.algorithms.shared.ranking import trial_wins
from gpude.algorithms.shared.repair import Repair
from gpude.algorithms.shared.settings import CHANCES, Algorithm, Sweepable, sweepable


@public
@dataclasses.dataclass(frozen=True, repr=False)
class SaCDEhaS(Algorithm):
    """`JDE` with periodic repair, uniform mutation, and generations that may break off early.

    It is by Hu et al. (2014), and partly reconstructed: see docs/algorithms.md.

    Parameters
    ----------
    population : int, default 100
        The number of members.
    p : float or sequence of float, default 0.01
        The chance of a uniform mutation, and of ending a generation after a trial that loses. A
        sequence gives each run its own.
    uniform_mutation : {"element", "vector"}
        Whether that chance is of redrawing each coordinate, or the whole point.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.SaCDEhaS(12, p=0.1), target=1e-6, seed=1).success
    True
    """

    p: Sweepable = sweepable(0.01, CHANCES)
    uniform_mutation: str = dataclasses.field(default="element", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("uniform_mutation", self.uniform_mutation, ("element", "vector"))


class SaCDEhaSMethod(SelfAdaptive[SaCDEhaS], settings=SaCDEhaS):
    """Self-adaptive trials, in rounds that each end where the generation might break off."""

    kernel_name = "SaCDEhaS"
    repair = Repair.PERIODIC
    keeps_parents = has_other_steps = True

    @property
    def most_rounds(self) -> int:
        return self.size

    def constants(self) -> dict[str, int | bool]:
        return {**super().constants(), "WHOLE_VECTOR": self.settings.uniform_mutation == "vector"}

    def extra_fields(self) -> dict[str, Field]:
        return {
            **super().extra_fields(),
            "p_threshold": Field("uint32"),
            "planned": scratch("int32"),
            "next_stop": scratch("int32"),
            "stops": scratch("int32", self.size),
        }

    def first_values(self, per_run: FirstValues) -> FirstValues:
        return {"p_threshold": threshold(per_run["p"])}

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        members = arrays.targets()
        chance = arrays.state.p_threshold[members.run]
        trials, F, CR = self.propose(arrays, members)
        self._mutate_uniformly(arrays, members, trials, chance)

        # A round runs up to the next target that breaks the generation off if its trial loses.
        stops = arrays.words(members, Purpose.BREAKING, 1)[:, 0] < chance
        stops_before = np.cumsum(stops) - stops
        rounds = stops_before - stops_before[np.arange(len(stops)) - members.individual]

        parents = arrays.scores[members.flat]
        scores, made = parents.copy(), np.zeros(len(trials), np.bool_)
        broken = np.zeros(arrays.runs, np.bool_)
        for number in range(rounds.max() + 1):
            now = np.flatnonzero((rounds == number) & ~broken[members.run])
            if not len(now):
                break
            scores[now] = yield from arrays.evaluate(members.take(now), trials[now])
            made[now] = True
            broken[members.run[now[stops[now] & ~trial_wins(scores[now], parents[now])]]] = True
        self.select_and_adapt(
            arrays, members.take(made), trials[made], scores[made], F[made], CR[made]
        )

    def _mutate_uniformly(
        self, arrays: PopulationArrays, members: Members, trials: Array, chance: Array
    ) -> None:
        count = 1 if self.settings.uniform_mutation == "vector" else arrays.dim
        hit = arrays.words(members, Purpose.UNIFORM_MUTATION, count)[:, :count] < chance[:, None]
        row, j = np.nonzero(np.broadcast_to(hit, trials.shape))
        trials[row, j] = arrays.random_coordinates(members.take(row), Purpose.SAMPLING, j)
