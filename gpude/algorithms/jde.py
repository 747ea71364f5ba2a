"""jDE (Brest, Greiner, Bošković, Mernik and Žumer, 2006): each member carries its F and CR."""

import dataclasses
from typing import TypeVar

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import Field, scratch
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.philox import Purpose, threshold
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.settings import Algorithm
from gpude.algorithms.shared.trial import classic_trials

Settings = TypeVar("Settings", bound=Algorithm)

_REDRAW_THRESHOLD = int(threshold(0.1))


@public
@dataclasses.dataclass(frozen=True, repr=False)
class JDE(Algorithm):
    """DE/rand/1/bin in which each member has its own F and CR, by Brest et al. (2006).

    They are sometimes redrawn for a trial, and kept if the trial wins.

    Parameters
    ----------
    population : int, default 100
        The number of members.
    repair : str, default "reflect"
        As in `DE`.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.JDE(12), target=1e-6, seed=1).success
    True
    """

    repair: str = dataclasses.field(default="reflect", kw_only=True)


class SelfAdaptive(Method[Settings]):
    """What jDE and SaCDEhaS share."""

    def default_size(self, config: RunConfig) -> int:
        return 100

    def constants(self) -> dict[str, int | bool]:
        return super().constants() | {"REDRAW_THRESHOLD": _REDRAW_THRESHOLD}

    def extra_fields(self) -> dict[str, Field]:
        return {
            "member_F": Field("real", (self.size,), 0.5),
            "member_CR": Field("real", (self.size,), 0.9),
            "trial_F": scratch("real", self.size),
            "trial_CR": scratch("real", self.size),
        }

    def propose(self, arrays: PopulationArrays, members: Members) -> tuple[Array, Array, Array]:
        """Trials, and the F and CR that made them."""
        words = arrays.words(members, Purpose.CONTROL, 4)
        F, CR = arrays.state.member_F.take(members.flat), arrays.state.member_CR.take(members.flat)
        F = np.where(words[:, 0] < _REDRAW_THRESHOLD, 0.1 + 0.9 * arrays.unit(words[:, 1]), F)
        CR = np.where(words[:, 2] < _REDRAW_THRESHOLD, arrays.unit(words[:, 3]), CR)
        return classic_trials(self, arrays, members, F, CR), F, CR

    def select_and_adapt(
        self,
        arrays: PopulationArrays,
        members: Members,
        trials: Array,
        scores: Array,
        F: Array,
        CR: Array,
    ) -> None:
        """Selects, and lets each winner keep the F and CR that made it."""
        won = self.select(arrays, members, trials, scores)
        arrays.state.member_F.put(members.flat[won], F[won])
        arrays.state.member_CR.put(members.flat[won], CR[won])
        record(arrays, members, trials, scores, won)


class JDEMethod(SelfAdaptive[JDE], settings=JDE):
    """One round of self-adaptive trials in each generation."""

    kernel_name = "JDE"

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        members = arrays.targets()
        trials, F, CR = self.propose(arrays, members)
        scores = yield from arrays.evaluate(members, trials)
        self.select_and_adapt(arrays, members, trials, scores, F, CR)
