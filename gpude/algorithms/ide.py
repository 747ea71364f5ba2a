"""IDE (Ali, Pant and Singh): shuffled sub-populations, each evolved with immediate updating."""

import dataclasses
from typing import Any

from gpude._base import checks
from gpude.algorithms.de import Classic
from gpude.algorithms.shared.batch import Batch, Rounds
from gpude.algorithms.shared.method import Field
from gpude.algorithms.shared.rules import Rules
from gpude.algorithms.shared.settings import MAX_POPULATION, Algorithm, Sweepable


@dataclasses.dataclass(frozen=True, repr=False)
class IDE(Algorithm):
    """DE/rand/1/bin with immediate updating, in sub-populations that are dealt anew by rank.

    subpopulations: how many there are. Each needs at least four members.
    shuffle_every: the generations between deals.
    The other settings are those of `DE`.
    """

    F: Sweepable = 0.5
    CR: Sweepable = 0.5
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
    kernel = "IDE"
    immediate = keeps_parents = ranks = True

    def __init__(self, settings: IDE, rules: Rules) -> None:
        super().__init__(settings, rules)
        # Dealing a sorted population like cards moves nothing: rank k + p j stays in row k + p j.
        self.stride = settings.subpopulations

    def default_size(self, rules: Rules) -> int:
        return max(super().default_size(rules), 4 * self.settings.subpopulations)

    def own_fields(self) -> dict[str, Field]:
        own = {"subpopulations": Field("int32"), "shuffle_every": Field("int64")}
        return {**super().own_fields(), **own}

    def numbers(self, **per_run: Any) -> dict[str, Any]:
        own = {"subpopulations": self.stride, "shuffle_every": self.settings.shuffle_every}
        return {**per_run, **own}

    def generation(self, batch: Batch) -> Rounds[None]:
        due = (batch.state.generation - 1) % self.settings.shuffle_every == 0
        batch.sort_population(batch.active & due)
        yield from super().generation(batch)
