"""The benchmark suites. Each is one object, which holds its functions and its competition's rules.

To add a suite, subclass `Suite` or `CecSuite`, override what differs, and list it in `SUITES`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._problem.protocol import COCO_TARGETS, FLOOR
from gpude.problems import bbob, cec2005, cec2011, cec_modern
from gpude.problems.benchmark import Benchmark

# Added before rounding down, so that a whole count that was computed slightly low stays whole.
_ROUNDING_ALLOWANCE = 1e-6
_RECORDS_OF_2024 = 1000


class ErrorAndRankScore(NamedTuple):
    """CEC 2017's kind of score: 50 points for the sum of mean errors, and 50 for that of ranks."""

    weights: Mapping[int, float]  # By dim.


class PairwiseWinsScore:
    """CEC 2022's kind of score: how often a run beats a run of another algorithm."""


class FunctionId(NamedTuple):
    """Which function of which suite a problem is."""

    suite: "Suite"
    function: int
    instance: int


class CurveForm(NamedTuple):
    """The rows of a result file."""

    counts: Array  # The evaluations at which it has the errors.
    may_have_fe_term: bool  # Whether a last row may say when each run reached FLOOR.


class Suite:
    """A benchmark suite, with the usual rules. A subclass gives the functions, and what differs."""

    names: Sequence[str] = ()  # Of its functions, such as "cec2017/f5".
    withdrawn: Sequence[str] = ()  # Those that the competition neither ran nor scored.
    instances: Sequence[int] = ()  # Those run by default. Empty if its functions have none.
    has_fixed_dims = False  # Whether each function has just one dim, so that tables mix dims.

    runs = 25
    fixes_budget = False  # Whether every entry had to keep to `budget`.
    accuracy: float | None = FLOOR  # The error at which the competition stops a run.
    score: ErrorAndRankScore | PairwiseWinsScore | None = None

    export_formats: Sequence[str] = ("ioh",)
    # Whether a result file ends in the row FEterm: the evaluations that each run took to reach
    # FLOOR. Such a file gives smaller errors as FLOOR, and not as 0.
    has_fe_term = False

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def title(self) -> str:
        """The suite's name in a table's title."""
        return self.name.upper()

    @property
    def edition(self) -> str:
        """The suite's short name in a message, as in "the score of 2017"."""
        return self.title.split()[-1]

    def make(self, name: str, dim: int | None, noise: bool, instance: int | None) -> Benchmark:
        """Builds one of `names`, from the checked arguments of `problems.get`."""
        raise NotImplementedError

    def members(self, dim: int | None) -> list[str]:
        """The names of the functions that the competition ran at this dim."""
        return [name for name in self.names if name not in self.withdrawn]

    def dims_text(self, name: str) -> str | None:
        """The dims that a function takes, for `gpude problems`, or None if it has just one."""
        return None

    def identify(self, name: str) -> FunctionId | None:
        """The function and instance that a problem's name gives, if it is a name of this suite."""
        match = re.fullmatch(rf"{re.escape(self.name)}/[ft](\d+)(?:/i(\d+))?", name)
        return FunctionId(self, int(match[1]), int(match[2] or 1)) if match else None

    def budget(self, dim: int) -> int:
        """The evaluations that the competition allows a run."""
        return 10_000 * dim

    def record_counts(self, dim: int, budget: int) -> Array:
        """The evaluation counts at which the competition records errors, scaled to this budget."""
        return np.maximum(self._record_counts(dim, budget), 1).astype(np.int64)

    def _record_counts(self, dim: int, budget: int) -> Array:
        percentages = np.array([1, 2, 3, 5, *range(10, 101, 10)])  # Those of CEC 2017.
        return percentages * budget // 100

    def levels(self, optimum: float) -> Array:
        """The values for which a run records the first evaluation that reaches them."""
        return np.asarray(optimum + COCO_TARGETS)

    def result_file_name(self, algorithm: str, function: int, dim: int) -> str:
        """The name of the competition's file for these results, such as jSO_5_30.txt."""
        return f"{algorithm}_{function}_{dim}.txt"

    def curve_forms(self, dim: int) -> list[CurveForm]:
        """The forms that other people's result files for this suite can have."""
        return [CurveForm(self.record_counts(dim, self.budget(dim)), self.has_fe_term)]

    @property
    def withdrawn_numbers(self) -> list[int]:
        return [found.function for name in self.withdrawn if (found := self.identify(name))]

    def number_in_report(self, function: int) -> int | None:
        """A function's number in a report that leaves no gaps for the withdrawn ones."""
        withdrawn = self.withdrawn_numbers
        return None if function in withdrawn else function - sum(n < function for n in withdrawn)


class CecSuite(Suite):
    """The suite of a competition at the Congress on Evolutionary Computation."""

    export_formats = ("competition", "ioh")
    fixes_budget = True

    @property
    def title(self) -> str:
        """The suite's name with a space before the year, as in "CEC 2017"."""
        return f"CEC {self.name.removeprefix('cec')}"


class _Cec2005(CecSuite):
    """CEC 2005, which records errors at powers of ten and at the end."""

    names = cec2005.NAMES

    def make(self, name: str, dim: int | None, noise: bool, instance: int | None) -> Benchmark:
        """Builds a function, with or without its noise."""
        return cec2005.make(name, dim, noise)

    def dims_text(self, name: str) -> str:
        """The four dims that have data."""
        return ", ".join(map(str, cec2005.DIMS))

    def _record_counts(self, dim: int, budget: int) -> Array:
        return np.array([*(n for n in (10**3, 10**4, 10**5) if n < budget), budget])


class _Cec2011(CecSuite):
    """CEC 2011's real-world problems, which share one budget and record each third of it."""

    names = cec2011.NAMES
    has_fixed_dims = True
    accuracy = None  # Its best known values can be beaten.

    def make(self, name: str, dim: int | None, noise: bool, instance: int | None) -> Benchmark:
        """Builds a problem at its fixed dim."""
        return cec2011.make(name, dim)

    def budget(self, dim: int) -> int:
        """The budget of every problem, whatever its dim."""
        return 150_000

    def _record_counts(self, dim: int, budget: int) -> Array:
        return np.arange(1, 4) * budget // 3


class _ModernCec(CecSuite):
    """A suite whose functions are in `cec_modern`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.names = [member for member in cec_modern.NAMES if self.identify(member)]

    def make(self, name: str, dim: int | None, noise: bool, instance: int | None) -> Benchmark:
        """Builds a function at a dim that has data."""
        return cec_modern.make(name, dim)

    def members(self, dim: int | None) -> list[str]:
        """The names of the functions that were run. At dim 2, only those that have that dim."""
        # Any other dim that has no data is refused by `make`.
        return [name for name in super().members(dim) if dim != 2 or 2 in cec_modern.DIMS[name]]

    def dims_text(self, name: str) -> str:
        """The dims at which a function has data."""
        return ", ".join(map(str, cec_modern.DIMS[name]))


class _Cec2017(_ModernCec):
    """CEC 2017, whose score weighs the higher dims more."""

    withdrawn = ("cec2017/f2",)
    runs = 51
    score = ErrorAndRankScore({10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4})

    def curve_forms(self, dim: int) -> list[CurveForm]:
        """Those of 2017, and those of 2024, which used these functions with 1,000 records."""
        counts = np.arange(1, _RECORDS_OF_2024 + 1) * self.budget(dim) // _RECORDS_OF_2024
        return [*super().curve_forms(dim), CurveForm(counts, may_have_fe_term=True)]


class _Cec2022(_ModernCec):
    """CEC 2022, which also counts how soon a run solves a function."""

    runs = 30
    score = PairwiseWinsScore()
    has_fe_term = True

    def budget(self, dim: int) -> int:
        """The budget at dim 10 or 20, and the usual one at any other dim."""
        return {10: 200_000, 20: 1_000_000}.get(dim, super().budget(dim))

    def _record_counts(self, dim: int, budget: int) -> Array:
        shares = float(dim) ** (np.arange(-15, 1) / 5)
        return np.floor(shares * budget + _ROUNDING_ALLOWANCE)


class _Bbob(Suite):
    """COCO's noiseless suite, with a run on each instance. It fixes no budget or record counts."""

    names = bbob.NAMES
    instances = range(1, 16)
    runs = 1
    export_formats = ("coco", "ioh")

    def make(self, name: str, dim: int | None, noise: bool, instance: int | None) -> Benchmark:
        """Builds an instance of a function, by default the first."""
        return bbob.make(name, dim, instance)

    def dims_text(self, name: str) -> str:
        """The dims that a function takes, which need no data."""
        return "from 2"


SUITES: dict[str, Suite] = {
    suite.name: suite
    for suite in (
        _Cec2005("cec2005"),
        _Cec2011("cec2011"),
        _Cec2017("cec2017"),
        _Cec2022("cec2022"),
        _Bbob("bbob"),
    )
}
OTHER = Suite("other")  # Has the rules for a problem that is in no suite.


def identify(name: str) -> FunctionId | None:
    """The suite, function and instance of a problem's name, which is all that a result stores.

    A user's problem with a name such as "cec2014/f3" gets the usual rules of a CEC competition.
    """
    prefix = name.partition("/")[0]
    if prefix in SUITES:
        return SUITES[prefix].identify(name)
    return CecSuite(prefix).identify(name) if re.fullmatch(r"cec\d{4}", prefix) else None


def suite_of(name: str) -> Suite:
    """The suite whose rules apply to the problem of this name."""
    found = identify(name)
    return found.suite if found else OTHER
