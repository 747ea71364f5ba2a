"""Classic DE (Storn and Price, 1997), as Lampinen and as Rönkkönen, Kukkonen and Price give it."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gpude._base import checks
from gpude._base.public import public
from gpude._base.signatures import signature_of
from gpude._base.typing import Array
from gpude._jit.formula import Formula
from gpude.algorithms.shared.arrays import Members, PopulationArrays, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import Field, scratch
from gpude.algorithms.shared.method import FirstValues, Method
from gpude.algorithms.shared.mutation import DONOR_NAMES, Base, donor_count, donors
from gpude.algorithms.shared.philox import Purpose
from gpude.algorithms.shared.record import record
from gpude.algorithms.shared.repair import Repair
from gpude.algorithms.shared.settings import CHANCES, SCALES, Algorithm, Sweepable, sweepable
from gpude.algorithms.shared.trial import classic_trials

Settings = TypeVar("Settings", bound=Algorithm)

_MUTATIONS = {
    "rand/1": (Base.RAND, 1),
    "best/1": (Base.BEST, 1),
    "rand/2": (Base.RAND, 2),
    "best/2": (Base.BEST, 2),
    "current-to-best/1": (Base.CURRENT_TO_BEST, 1),
    "rand-to-best/1": (Base.RAND_TO_BEST, 1),
}
_ROWS, _NUMBERS = ("x", "best", *DONOR_NAMES, "uniform", "normal"), ("F", "progress")
STRATEGIES = [f"{mutation}/{crossover}" for mutation in _MUTATIONS for crossover in ("bin", "exp")]
SCIPY_SPELLINGS = {name.replace("/", "").replace("-", ""): name for name in STRATEGIES}


@public
@dataclasses.dataclass(frozen=True, repr=False)
class DE(Algorithm):
    """Classic Differential Evolution, by Storn and Price (1997).

    For each member, the target, it adds a scaled difference of other members to a base point,
    crosses the result with the target, and keeps that trial if it is no worse.

    Parameters
    ----------
    population : int, optional
        The number of members, and not a multiplier. By default 10 x dim.
    F : float or sequence of float, default 0.9
        The scale of the differences, in (0, 2]. A sequence gives each run its own.
    CR : float or sequence of float, default 0.9
        The chance that a coordinate comes from the mutant, in [0, 1]. A sequence gives each run its
        own.
    strategy : str or callable, default "rand/1/bin"
        "rand/1", "best/1", "rand/2", "best/2", "current-to-best/1" or "rand-to-best/1", and then
        "/bin" or "/exp". SciPy's spellings, such as "best1bin", work too. Or a function that gives
        the mutant, elementwise. It names what it needs of the target `x`, `best`, the distinct
        donors `a` to `e`, `F`, `progress` (the share of the budget spent), and a `uniform` and a
        `normal` draw.
    repair : {"reflect", "random", "resample", "periodic", "midpoint", "clip", "none"}
        What becomes of a coordinate outside its bounds.
    updating : {"deferred", "immediate"}
        Whether a winning trial can be a donor from the next generation on, or at once.
    dither : float, default 0
        Each generation draws its scale from [F, F + dither).
    crossover : {"bin", "exp"}, optional
        For a strategy that is a function. By default "bin".

    Examples
    --------
    >>> sweep = gpude.DE(12, F=[0.5, 0.7, 0.9])
    >>> result = gpude.minimize(gpude.problems.get("sphere", dim=3), algorithm=sweep, runs=3)
    >>> result.to_frame()["F"].tolist()
    [0.5, 0.7, 0.9]
    """

    F: Sweepable = sweepable(0.9, SCALES)
    CR: Sweepable = sweepable(0.9, CHANCES)
    strategy: str | Callable[..., Any] = "rand/1/bin"
    repair: str = "reflect"
    updating: str = "deferred"
    dither: float = dataclasses.field(default=0.0, kw_only=True)
    crossover: str | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.crossover is not None:
            checks.one_of("crossover", self.crossover, ("bin", "exp"))
        if callable(self.strategy):
            self._set("crossover", self.crossover or "bin")
            strategy = f"strategy={getattr(self.strategy, '__name__', self.strategy)}"
            least = 1 + len(set(_parameters(self.strategy)) & set(DONOR_NAMES))
        else:
            strategy = checks.one_of(
                "strategy", SCIPY_SPELLINGS.get(str(self.strategy), self.strategy), STRATEGIES
            )
            if self.crossover not in (None, strategy[-3:]):
                raise ValueError(
                    f"crossover={self.crossover!r} with strategy={strategy!r}: give "
                    f"strategy='{strategy[:-3]}{self.crossover}', and leave crossover out."
                )
            self._set("strategy", strategy)
            del vars(self)["crossover"]  # The name says it.
            least = 1 + donor_count(*_MUTATIONS[strategy[:-4]])
        checks.one_of("updating", self.updating, ("deferred", "immediate"))
        self._set("dither", checks.real_number("dither", self.dither, 0, 2))
        if self.dither and np.max(self.F) + self.dither > 2:
            raise ValueError(
                f"dither={self.dither} with F={np.max(self.F)}: F + dither may be at most 2. "
                "For SciPy's mutation=(0.5, 1), give F=0.5, dither=0.5."
            )
        if self.population is not None and self.population < least:
            raise ValueError(f"population={self.population}: {strategy} needs at least {least}.")


def _parameters(function: Callable[..., Any]) -> list[str]:
    """The parameters that a user's mutation is given. It keeps its default for any other."""
    names = []
    for name, parameter in signature_of(function).parameters.items():
        is_named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if is_named and name in (*_ROWS, *_NUMBERS):
            names.append(name)
        elif not is_named or parameter.default is parameter.empty:
            raise ValueError(
                f"strategy={getattr(function, '__name__', function)} has the parameter "
                f"{parameter}: choose from {', '.join((*_ROWS, *_NUMBERS))}."
            )
    if not set(names) & set(_ROWS):
        raise ValueError(f"strategy={function!r} uses no point: name x, best or a donor, a to e.")
    return names


class Classic(Method[Settings]):
    """What DE and the algorithms that are built on it share."""

    stride = 1  # The number of interleaved sub-populations.

    def extra_fields(self) -> dict[str, Field]:
        blockers = self.size * max(1, self.donors) * self.immediate
        return {
            "F": Field("real"),
            "CR": Field("real"),
            "dither": Field("real"),
            "dithered_F": scratch("real"),
            "planned": scratch("int32"),
            "done": scratch("int32"),
            "blockers": scratch("int32", blockers),
            **({"progress": scratch("real")} if self.formula else {}),
        }

    def generation(self, arrays: PopulationArrays) -> Rounds[None]:
        state, members = arrays.state, arrays.targets()
        F = state.F
        if self.formula:
            arrays.progress_at_start = arrays.progress().astype(arrays.config.dtype)
        if state.dither.any():
            firsts = arrays.members(arrays.first(np.ones(arrays.runs)))
            F = F + state.dither * arrays.unit(arrays.words(firsts, Purpose.CONTROL, 1)[:, 0])

        if not self.immediate:
            record(arrays, members, *(yield from self._round(arrays, members, F)))
        elif self.base == Base.RAND and self.repair != Repair.RESAMPLE:
            yield from self._rounds_of_ready_targets(arrays, members, F)
        else:
            # Any earlier trial can change the best member, or be a donor in a resampling.
            for i in range(members.individual.max() + 1):
                target = members.take(members.individual == i)
                record(arrays, target, *(yield from self._round(arrays, target, F)))

    def _round(
        self, arrays: PopulationArrays, members: Members, F: Array, earlier: Array | None = None
    ) -> Rounds[tuple[Array, Array, Array]]:
        F, CR = F[members.run], arrays.state.CR[members.run]
        trials = classic_trials(self, arrays, members, F, CR, self.stride, earlier)
        scores = yield from arrays.evaluate(members, trials)
        return trials, scores, self.select(arrays, members, trials, scores)

    def _rounds_of_ready_targets(
        self, arrays: PopulationArrays, members: Members, F: Array
    ) -> Rounds[None]:
        """Updates immediately, in rounds of all the targets whose earlier donors are done."""
        count = self.donors
        words = arrays.words(members, Purpose.PARENTS, 1 + count)
        rows = np.array(donors(arrays, members, words, count, self.stride), int).reshape(
            count, len(words)
        )
        nobody = len(arrays.population)
        blockers = np.where(rows < members.flat, rows, nobody)
        done = np.arange(nobody + 1) == nobody

        earlier = arrays.population.copy()
        trials, scores = earlier[members.flat], arrays.scores[members.flat]
        won = np.zeros(len(trials), np.bool_)
        while len(ready := np.flatnonzero(~done[members.flat] & done[blockers].all(axis=0))):
            outcome = yield from self._round(arrays, members.take(ready), F, earlier)
            trials[ready], scores[ready], won[ready] = outcome
            done[members.flat[ready]] = True
        record(arrays, members, trials, scores, won)


class DEMethod(Classic[DE], settings=DE):
    """Classic DE, with a named strategy or a mutation that the user wrote."""

    kernel_name = "DE"

    def __init__(self, settings: DE, config: RunConfig) -> None:
        super().__init__(settings, config)
        if callable(settings.strategy):
            row = (max(2, config.dim),)  # A sum over one coordinate would pass for elementwise.
            names = _parameters(settings.strategy)
            self.formula = Formula(settings.strategy, {n: row if n in _ROWS else () for n in names})
            self.has_other_steps = True
            self.base = Base.BEST if "best" in names else Base.RAND
            self.exponential, self.follows_budget = settings.crossover == "exp", "progress" in names
        else:
            self.base, self.differences = _MUTATIONS[settings.strategy[:-4]]
            self.exponential = settings.strategy.endswith("exp")
        self.immediate = self.keeps_parents = settings.updating == "immediate"

    def described(self) -> dict[str, Any]:
        """The settings, with a function as its digest, so that a checkpoint notices an edit."""
        if not self.formula:
            return super().described()
        names = sorted(self.formula.names)
        text = "".join([*names, *self.formula.statements(dict(zip(names, names)))])
        return (
            super().described()
            | {  # Released checkpoints spell it so.
                "strategy": f"own {hashlib.sha256(text.encode()).hexdigest()[:12]}"
            }
        )

    def first_values(self, per_run: FirstValues) -> FirstValues:
        return {**per_run, "dither": self.settings.dither}
