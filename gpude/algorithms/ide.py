"""IDE (Ali, Pant and Singh): shuffled sub-populations, each evolved with immediate updating."""

import dataclasses

from gpude._base import checks
from gpude._base.public import public
from gpude.algorithms.de import Classic
from gpude.algorithms.shared.arrays import PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import Field
from gpude.algorithms.shared.method import FirstValues
from gpude.algorithms.shared.settings import (
    CHANCES,
    MAX_POPULATION,
    SCALES,
    Algorithm,
    Sweepable,
    sweepable,
)


@public
@dataclasses.dataclass(frozen=True, repr=False)
class IDE(Algorithm):
    """DE/rand/1/bin with immediate updating, in sub-populations that are dealt anew by rank.

    It is by Ali, Pant and Singh.

    Parameters
    ----------
    population, F, CR, repair
        As in `DE`, except that F and CR are 0.5 by default.
    subpopulations : int, default 2
        How many there are. Each needs at least four members.
    shuffle_every : int, default 50
        The generations from one deal to the next.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> gpude.minimize(sphere, algorithm=gpude.IDE(24), target=1e-6, seed=1).success
    True
    """

    F: Sweepable = sweepable(0.5, SCALES)
    CR: Sweepable = sweepable(0.5, CHANCES)
    subpopulations: int = 2
    shuffle_every: int = 50
    repair: str = dataclasses.field(default="reflect", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = checks.whole_number("subpopulations", self.subpopulations, 1, MAX_POPULATION // 4)
        self._set("subpopulations", count)
        self._set("shuffle_every", checks.whole_number("shuffle_every", self.shuffle_every, 1))
        if self.population is not None and self.population < 4 * count:
            raise ValueError(
                f"population={self.population}: subpopulations={count} needs at least "
                f"{4 * count}, four members each."
            )


class IDEMethod(Classic[IDE], settings=IDE):
    """Immediate DE within sub-populations, which a sort deals anew."""

    kernel_name = "IDE"
    immediate = keeps_parents = ranks = True

    def __init__(self, settings: IDE, config: RunConfig) -> None:
        super().__init__(settings, config)
        # Dealing a sorted population like cards moves nothing: rank k + p j stays in row k + p j.
        self.stride = settings.subpopulations

    def default_size(self, config: RunConfig) -> int:
        return max(super().default_size(config), 4 * self.settings.subpopulations)

    def extra_fields(self) -> dict[str, Field]:
        extra = {"subpopulations": Field("int32"), "shuffle_every": Field("int64")}
        return {**super().extra_fields(), **extra}

    def first_values(self, per_run: FirstValues) -> FirstValues:
        extra = {"subpopulations": self.stride, "shuffle_every": self.settings.shuffle_every}
        return {**per_run, **extra}

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        due = (arrays.state.generation - 1) % self.settings.shuffle_every == 0
        arrays.sort_population(arrays.active & due)
        yield from super().generation(arrays)
