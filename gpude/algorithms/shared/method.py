"""What a backend needs to know about an algorithm."""

import copy
import functools
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from gpude._base.checks import shown
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._jit.formula import Formula
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.mutation import DONOR_NAMES, Base, donor_count
from gpude.algorithms.shared.ranking import NO_KEY, trial_wins
from gpude.algorithms.shared.repair import RESAMPLE_TRIES, Repair
from gpude.algorithms.shared.settings import Algorithm

Settings = TypeVar("Settings", bound=Algorithm)
FirstValues = dict[str, float | Array]  # By field: one number for all runs, or one for each.

GROUP_PADDING = 8  # A CPU reads targets a whole group at a time.


class Field(NamedTuple):
    """One number or array that every run has."""

    dtype: str  # A NumPy type name, "real", or "point" for rows of `dim` reals.
    shape: tuple[int, ...] = ()
    start: float | np.uint64 = 0
    # "hot" arrays are in a GPU's shared memory if they fit, and "cold" ones never. "scratch" is
    # hot, but lasts only within a generation, so neither NumPy nor a checkpoint has it. "given" is
    # cold, and comes from the call and never changes, so a checkpoint does not have it either.
    use: Literal["hot", "cold", "scratch", "given"] = "hot"


@functools.lru_cache(maxsize=256)
def scratch(dtype: str, *shape: int) -> Field:
    return Field(dtype, shape, use="scratch")


class Method(Generic[Settings]):
    """An algorithm's settings, fitted to a problem and a budget."""

    # The struct's name in cuda_kernels/algorithms/, whose file has that name in lower case.
    kernel_name: ClassVar[str]
    _by_settings: ClassVar[dict[type[Algorithm], type["Method[Any]"]]] = {}

    # What the shared operators are specialised on.
    base = Base.RAND
    differences = 1
    exponential = False
    repair = Repair.REFLECT
    immediate = False
    shrinks = False  # Whether the population does.
    follows_budget = False  # Whether a run's course depends on its limits.
    keeps_parents = False  # Whether selection leaves a replaced parent in its trial's row.
    has_other_steps = False  # Whether it can reach points that no differences of members lead to.
    formula: Formula | None = None  # A mutation that the user wrote.
    sorts_always = False  # Whether it sorts the population in every generation.
    ranks = False  # Whether the kernel sorts, or finds members by rank.

    def __init_subclass__(cls, settings: type[Algorithm] | None = None) -> None:
        super().__init_subclass__()
        if settings:
            cls._by_settings[settings] = cls

    @classmethod
    def require_known(cls, algorithm: object) -> None:
        if not isinstance(algorithm, tuple(cls._by_settings)):
            raise TypeError(
                f"algorithm={shown(algorithm)}: give a settings object, such as gpude.DE(F=0.5)."
            )

    @classmethod
    def of(cls, algorithm: Algorithm, config: RunConfig) -> "Method[Any]":
        kind = next(kind for kind in type(algorithm).__mro__ if kind in cls._by_settings)
        return cls._by_settings[kind](algorithm, config)

    def __init__(self, settings: Settings, config: RunConfig) -> None:
        self.settings, self._config = settings, config
        self.size = settings.population or self.default_size(config)
        if hasattr(settings, "repair"):
            self.repair = Repair.named(settings.repair)

    @property
    def reuses_trial_rows(self) -> bool:
        """Whether the kernel reads the trials' rows after selection, so that they need memory."""
        return self.keeps_parents

    @property
    def most_rounds(self) -> int:
        """Of one generation."""
        return self.size if self.immediate else 1

    @property
    def donors(self) -> int:
        if self.formula:
            return len(self.formula.names & set(DONOR_NAMES))
        return donor_count(self.base, self.differences)

    def described(self) -> dict[str, Any]:
        """The settings, as a result stores them."""
        return {
            "name": type(self.settings).__name__,
            **vars(self.settings),
            "population": self.size,
        }

    def default_size(self, config: RunConfig) -> int:
        return 10 * config.dim

    def constants(self) -> dict[str, int | bool]:
        """The kernel's compile-time constants. An algorithm adds those that only it has."""
        return {
            "BASE": self.base,
            "DONORS": max(1, self.donors),
            "DIFFERENCES": self.differences,
            "EXPONENTIAL": self.exponential,
            "REPAIR": self.repair,
            "RESAMPLE_TRIES": RESAMPLE_TRIES,
            "IMMEDIATE": self.immediate,
            "KEEPS_PARENTS": self.keeps_parents,
        }

    def extra_fields(self) -> dict[str, Field]:
        """The fields of a run that this algorithm has beside the common ones."""
        return {}

    def first_values(self, per_run: FirstValues) -> FirstValues:
        """The first values of the fields that depend on settings, given the sweepable ones."""
        return per_run

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        """One generation after the first, of every run in the batch that is still running."""
        raise NotImplementedError

    def wins(self, trials: Array, targets: Array) -> Array:
        """Which trials beat their targets, going by the scores of both. A tie is a win."""
        return trial_wins(trials, targets)

    def select(
        self, arrays: PopulationArrays, members: Members, trials: Array, scores: Array
    ) -> Array:
        """Lets each trial that wins replace its target, and says which did."""
        won = self.wins(scores, arrays.scores.take(members.flat, axis=0))
        winners = np.flatnonzero(won)
        arrays.replace(members.flat[winners], trials.take(winners, axis=0), scores[winners])
        return won

    def fields_at(self, size: int) -> dict[str, Field]:
        """The fields of a run whose population has shrunk to `size`."""
        shrunk = copy.copy(self)
        shrunk.size = size
        vars(shrunk).pop("fields", None)
        return shrunk.fields

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        config = self._config
        size, width = self.size, 1 + config.constraints
        return {
            "number": Field("uint32"),
            "status": Field("int32", start=Status.RUNNING),
            "size": Field("int32", start=size),
            "evaluations": Field("int64"),
            "generation": Field("int64"),
            "last_gain": Field("int64"),
            "best_key": Field("uint64", start=NO_KEY),
            "best_value": Field("real", start=np.nan),
            "best_violation": Field("real"),
            "best_member": Field("int32"),
            "next_at": Field("int32"),
            "next_level": Field("int32"),
            "best_x": Field("real", (config.dim,), np.nan, "cold"),
            "best_at": Field("real", (len(config.milestones.counts) - 1,), np.nan, "cold"),
            "evaluations_to": Field("int64", (len(config.milestones.levels) - 1,), 0, "cold"),
            "per_run_data": Field("real", (config.per_run_reals,), use="given"),
            "population": Field("point", (size,)),
            "scores": Field("real", (size, width), np.nan),
            "count": scratch("int32"),
            "sampling": scratch("int32"),
            "trials": scratch("point", size),
            "trial_scores": scratch("real", size, width),
            "targets": scratch("int32", size + GROUP_PADDING),
            "outcomes": scratch("int32", size + 1),
            "picks": scratch("int32", size),
            "places": scratch("uint64", 0),  # Of rows, for an algorithm that always sorts.
            "keys": scratch("uint64", size * self.ranks),
            "order": scratch("int32", (size + GROUP_PADDING) * self.ranks),
            **self.extra_fields(),
        }
