"""What a backend needs to know about an algorithm."""

import copy
import functools
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gpude._base.checks import shown
from gpude._base.typing import Array
from gpude._jit.formula import Formula
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import Field, Fields, Sizes, fields_of
from gpude.algorithms.shared.mutation import DONOR_NAMES, Base, donor_count
from gpude.algorithms.shared.ranking import trial_wins
from gpude.algorithms.shared.repair import RESAMPLE_TRIES, Repair
from gpude.algorithms.shared.settings import Algorithm

Settings = TypeVar("Settings", bound=Algorithm)
FirstValues = dict[str, float | Array]  # By field: one number for all runs, or one for each.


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
    # Whether it sorts the population in every generation. A CPU then leaves the rows where they
    # are, so the algorithm has to size the field "places" and fill it in `list_places`.
    sorts_always = False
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

    def fields_at(self, size: int) -> Fields:
        """The fields of a run whose population has shrunk to `size`."""
        shrunk = copy.copy(self)
        shrunk.size = size
        vars(shrunk).pop("fields", None)
        return shrunk.fields

    @functools.cached_property
    def fields(self) -> Fields:
        config = self._config
        counts, levels = config.milestones
        sizes = Sizes(
            real=config.dtype,
            dim=config.dim,
            population=self.size,
            constraints=config.constraints,
            counts=len(counts) - 1,
            levels=len(levels) - 1,
            per_run_reals=config.per_run_reals,
            ranks=self.ranks,
        )
        return fields_of(sizes, tuple(self.extra_fields().items()))
