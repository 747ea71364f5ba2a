"""The parts of a `Result`, and the form that a file holds them in."""

import dataclasses
from typing import Any, Protocol, TypedDict

from gpude._base.public import public
from gpude._base.result_settings import ResultSettings
from gpude._base.typing import Array


@public
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Runs:
    """The outcome of each run of a call, as NumPy arrays with a row for each run.

    Attributes
    ----------
    number : ndarray
        The run's number. Pass one in `runs=[...]` to replay that run.
    x, fun : ndarray
        Its best point, and the value there.
    nfev, nit : ndarray
        Its evaluations, and its generations after the first population.
    status : ndarray
        Why it stopped, as a value of `Status`.
    success : ndarray of bool
        Whether it has a finite, feasible value that reached the target. With no target, whether it
        has converged: by `xtol` or `ftol`, as far as rounding allows, or in its polish.
    violation : ndarray
        The sum of the constraints' violations at `x`.
    best_at : ndarray
        Its best feasible value within each count of `record_at`. That is NaN before the first
        feasible point, and a run that has finished keeps its last value.
    evaluations_to : ndarray
        The evaluation that first reached each of `record_levels`, or NaN if none did.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> runs = gpude.minimize(sphere, runs=4, record_at=[100, 1000], seed=1).runs
    >>> runs.number.tolist(), runs.best_at.shape
    ([0, 1, 2, 3], (4, 2))
    """

    number: Array
    x: Array
    fun: Array
    nfev: Array
    nit: Array
    status: Array
    success: Array
    violation: Array
    best_at: Array
    evaluations_to: Array

    def __len__(self) -> int:
        return len(self.number)

    def __repr__(self) -> str:
        return f"<{len(self):,} runs: {', '.join(vars(self))}>"


IMPORTED = "imported"  # The backend of other people's results.


class Population(TypedDict):
    """The last population of one run, in the user's units."""

    row: int
    points: Array
    scores: Array
    is_whole: bool  # False if the budget ended within the first population.


class Verdict(TypedDict):
    """What `solve` concluded."""

    success: bool
    message: str


class Details(TypedDict, total=False):
    """What a result holds beside its runs and settings."""

    populations: list[Population]
    verdict: Verdict
    minima: dict[str, Array]  # Of `solve`: x, fun and count, with a row for each.
    # Which runs were cut short, if any were. The status does not show it for an infeasible run, or
    # for one that lacks only its polish.
    cut_short: Array
    # Why the result may not be the function's minimum, such as a stiff part of the box.
    caveat: str
    errors: str  # What `on_error="nan"` has to report.


class _HasParts(Protocol):
    """A `Result`, which this module cannot import."""

    @property
    def runs(self) -> Runs: ...
    @property
    def backend(self) -> str: ...
    @property
    def settings(self) -> ResultSettings: ...
    @property
    def _details(self) -> Details: ...


def stored(result: _HasParts) -> dict[str, Any]:
    """A result as a file holds it."""
    return {
        "runs": vars(result.runs),
        "backend": result.backend,
        "settings": result.settings,
        "details": result._details,
    }


def parts_in(content: dict[str, Any]) -> tuple[Runs, str, ResultSettings, Details]:
    """The arguments of `Result`, from what `stored` gave."""
    details = content.get("details", {})  # Format version 1 has none.
    return Runs(**content["runs"]), content["backend"], content["settings"], details
