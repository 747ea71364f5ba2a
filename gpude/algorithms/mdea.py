"""MDEA (Knobloch, Mlýnek and Srb, 2017): classic DE that keeps taking in random points."""

import dataclasses

import numpy as np

from gpude._base.public import public
from gpude._base.typing import Array
from gpude.algorithms.de import Classic
from gpude.algorithms.shared.arrays import PopulationArrays, Rounds
from gpude.algorithms.shared.fields import Field
from gpude.algorithms.shared.method import FirstValues
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.settings import CHANCES, SCALES, Algorithm, Range, Sweepable, sweepable


@public
@dataclasses.dataclass(frozen=True, repr=False)
class MDEA(Algorithm):
    """DE/rand/1/bin in which random points replace the worst members after every generation.

    It is by Knobloch, Mlýnek and Srb (2017), and never stops searching the whole box.

    Parameters
    ----------
    population, F, CR, repair
        As in `DE`, except that F is 0.8 by default.
    R : float or sequence of float, default 0.1
        The share of the population to replace, in [0, 1). A sequence gives each run its own.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.MDEA(12, R=0.25), target=1e-6, seed=1).success
    True
    """

    F: Sweepable = sweepable(0.8, SCALES)
    CR: Sweepable = sweepable(0.9, CHANCES)
    R: Sweepable = sweepable(0.1, Range(0, 1, has_high=False))
    repair: str = dataclasses.field(default="reflect", kw_only=True)


def immigrant_count(size: int, R: float | Array) -> Array:
    """The floor of the decimal product: 100 x 0.29 is 29, though its float is just below."""
    nearest = np.rint(np.multiply(size, R))
    return np.asarray(nearest - (nearest / size > R), np.int32)


class MDEAMethod(Classic[MDEA], settings=MDEA):
    """Classic DE, with a second round for the immigrants."""

    kernel_name = "MDEA"
    ranks = has_other_steps = True

    @property
    def most_rounds(self) -> int:
        return super().most_rounds + 1

    def extra_fields(self) -> dict[str, Field]:
        return {**super().extra_fields(), "immigrants": Field("int32")}

    def first_values(self, per_run: FirstValues) -> FirstValues:
        counts = immigrant_count(self.size, per_run["R"])
        return {"F": per_run["F"], "CR": per_run["CR"], "immigrants": counts}

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        yield from super().generation(arrays)
        counts = arrays.affordable(arrays.state.immigrants)
        if not counts.any():
            return

        members, box = arrays.members(_worst(arrays.keys(), counts)), arrays.config.box
        points = arrays.random_points(members, box.random_lower, box.random_upper)
        scores = yield from arrays.evaluate(members, points, sampling=True)
        arrays.replace(members.flat, points, scores)
        record(arrays, members, points, scores, np.ones(len(points), np.bool_))


def _worst(keys: Array, counts: Array) -> Array:
    """A mask of each row's `counts` largest keys. Of equal keys, the later is the worse."""
    cut = np.take_along_axis(np.sort(keys, axis=1), -np.maximum(counts, 1)[:, None], axis=1)
    worse, tied = keys > cut, keys == cut
    ties_from_here = np.cumsum(tied[:, ::-1], axis=1)[:, ::-1]
    worst: Array = worse | (tied & (ties_from_here <= (counts - worse.sum(axis=1))[:, None]))
    return worst
