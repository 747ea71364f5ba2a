"""Leaves out the runs that a table may not count, and says what else its reader has to know."""

import warnings
from collections.abc import Callable

import numpy as np

from gpude._base import checks
from gpude._result.measures import started_part
from gpude._result.result import Result
from gpude._result.shortfall import Shortfall
from gpude.problems.suites import identify
from gpude.studies.errors import Cells, dim_of, labels_of, problem_name
from gpude.studies.table import Table

UNEQUAL_BUDGETS = "The budgets are unequal"
_BUDGET_TOLERANCE = 0.02  # A run may end a generation before or after its budget.


def tabulated(
    build: Callable[[Cells], Table], cells: Cells, at: int | None = None, compares: bool = True
) -> Table:
    """Builds a table of the runs that have started. Its notes and a warning give any caveats.

    A table that `compares` the algorithms needs some run in every cell.
    """
    started = {key: part for key, result in cells.items() if (part := started_part(result))}
    if (empty := [key for key in cells if key not in started]) and (compares or not started):
        problem, algorithm = empty[0]
        runs = sum(len(cells[key].runs) for key in empty)
        raise ValueError(
            f"No run of {algorithm} on {problem} has started, so there is nothing to compare: "
            f"{runs:,} runs in {len(empty):,} of the study's {len(cells):,} cells never started. "
            "Let the study finish, or resume it from a checkpoint."
        )
    table = build(started)
    shortfall = Shortfall.total(result._shortfall(at) for result in cells.values())
    shortfall.warn()
    notes = shortfall.notes + (warn_of_budgets(cells) if at is None else [])
    return Table(table.title, table.columns, table.rows, " ".join(notes))


def warn_of_budgets(cells: Cells) -> list[str]:
    """Warns if other people's runs had another budget than the first algorithm's, and says how."""
    first = labels_of(cells)[1][0]
    for (problem, algorithm), result in cells.items():
        other = cells.get((problem, first), result)
        ours, theirs = _budget_of(other), _budget_of(result)
        if not (ours and theirs and (result._is_imported or other._is_imported)):
            continue
        is_enough = theirs < ours and result.runs.success.all()  # More would have changed nothing.
        if abs(ours - theirs) > _BUDGET_TOLERANCE * max(ours, theirs) and not is_enough:
            presumed = ", if it kept to the competition's rules" * (
                result._is_imported and result.settings["max_evaluations"] is None
            )
            note = (
                f"{UNEQUAL_BUDGETS}: on {problem}, {first} had {ours:,} evaluations a run and "
                f"{algorithm} had {theirs:,}{presumed}."
            )
            shared = np.intersect1d(result.settings["record_at"], other.settings["record_at"])
            fix = f"Run with max_evaluations={theirs}"
            fix += f", or compare with at={shared[-1]}." if len(shared) else "."
            warnings.warn(f"{note} {fix}", stacklevel=checks.callers_level())
            return [note]
    return []


def _budget_of(result: Result) -> int | None:
    """The evaluations that each run was allowed, if that is known or can be presumed."""
    settings, function = result.settings, identify(problem_name(result))
    budget, generations = settings["max_evaluations"], settings["max_generations"]
    if result._is_imported and budget is None and function and function.suite.fixes_budget:
        return function.suite.budget(dim_of(result))
    if generations is not None and (result.runs.nit == generations).any():
        return int(result.runs.nfev.max())
    return budget
