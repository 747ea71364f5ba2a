"""Makes results of other people's errors, for the problems of a study."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude._result.parts import IMPORTED, Runs
from gpude._result.result import Result
from gpude.problems.suites import identify
from gpude.studies.errors import dim_of, judged_like, problem_name
from gpude.studies.io.numbers import DECIMAL_MARKS
from gpude.studies.io.plausibility import doubt_of, doubt_of_values
from gpude.studies.io.reader import NUMBERINGS, Found, Reader, Wanted
from gpude.studies.io.sources import ErrorSource, read
from gpude.studies.io.tables import LAYOUTS, Errors

CONTENTS = ("errors", "values")
_SHOWN_DOUBTS = 3  # A folder's files mostly share their faults.


def imported(
    ours: Mapping[str, Result],
    algorithm: str,
    source: ErrorSource,
    *,
    record_at: ArrayLike | None,
    layout: str | None,
    numbering: str | None,
    holds: str | None,
    decimal: str | None,
) -> dict[str, Result]:
    """Reads an algorithm's errors from `source`, and makes a result for each problem of `ours`."""
    for name, value, choices in (
        ("layout", layout, LAYOUTS),
        ("numbering", numbering, NUMBERINGS),
        ("holds", holds, CONTENTS),
        ("decimal", decimal, DECIMAL_MARKS),
    ):
        if value is not None:
            checks.one_of(name, value, choices)
    wanted = [Wanted(label, problem_name(like), dim_of(like)) for label, like in ours.items()]
    counts, marks = _checked_counts(record_at), DECIMAL_MARKS if decimal is None else [decimal]
    found = read(Reader(wanted, algorithm, counts, layout, numbering, marks), source)
    if missing := [label for label in ours if label not in found]:
        raise ValueError(
            f"results has nothing for {checks.shown(missing)}. Give errors for every problem of "
            "the study. Files are known by names such as jSO_5_30.txt, for function 5 at dim 30."
        )
    results, doubts = {}, []
    for label, like in ours.items():
        errors, doubt = _as_errors(found[label], like, holds)
        doubts += [f"{found[label].source.rstrip(',')}: {text}" for text in doubt]
        results[label] = judged_like(_result(algorithm, errors, like), like)
    if doubts:
        more = f" There are {len(doubts) - _SHOWN_DOUBTS} more like these." * (
            len(doubts) > _SHOWN_DOUBTS
        )
        warnings.warn("\n".join(doubts[:_SHOWN_DOUBTS]) + more, stacklevel=checks.callers_level())
    return results


def _checked_counts(record_at: ArrayLike | None) -> Array | None:
    if record_at is None:
        return None
    counts: Array = np.rint(np.atleast_1d(checks.real_array("record_at", record_at)))
    if counts.ndim > 1 or not (len(counts) and counts[0] >= 0 and (np.diff(counts) >= 0).all()):
        raise ValueError(f"record_at={checks.shown(record_at)}: give rising counts of evaluations.")
    return counts.astype(np.int64)


def _as_errors(found: Found, like: Result, holds: str | None) -> tuple[Errors, list[str]]:
    """The errors, and any doubts about them."""
    errors, optimum = found.errors, like.settings["problem"]["optimum"]
    finals, doubts = errors.curves[:, -1], [errors.doubt]
    function = identify(problem_name(like))
    is_proven = function is not None and function.suite.accuracy is not None
    if np.isneginf(finals).any():
        raise ValueError(f"{found.source} has an error of -inf, which no run can have. Mend it.")
    if missing := np.isnan(finals).sum():
        doubts.append(
            f"{missing:,} of {len(finals):,} runs have no number, and count as the worst."
        )
    if optimum is not None and holds == "values":
        errors = errors._replace(curves=errors.curves - optimum)
        doubts.append(doubt_of_values(found.source, finals, optimum, is_proven))
    elif optimum is not None and holds is None:
        doubts.append(doubt_of(found.source, finals, optimum, is_proven))
    return errors, list(filter(None, doubts))


def _result(algorithm: str, errors: Errors, like: Result) -> Result:
    """Makes a result with the errors as values and 0 as optimum, since a bias would round them."""
    curves, count, solved_at = errors.curves, len(errors.curves), errors.solved_at
    counts = np.empty(0, np.int64) if errors.counts is None else errors.counts
    budget = int(counts[-1]) if len(counts) else None
    nfev = np.full(count, budget or 0)
    if errors.spent is not None:
        nfev, is_solved = errors.spent, curves[:, -1] <= FLOOR
        # A run that went on to the end does not show when it was solved.
        is_alike = count > 1 and (nfev == nfev[0]).all()
        budget = int(nfev.max()) if is_alike or not is_solved.all() else None
        if (nfev[is_solved] < (budget or np.inf)).all():
            solved_at = np.where(is_solved, nfev, np.nan)
    runs = Runs(
        number=np.arange(count, dtype=np.uint32),
        x=np.full((count, dim_of(like)), np.nan),
        fun=curves[:, -1].copy(),
        nfev=nfev,
        nit=np.zeros(count, np.int64),
        status=np.full(count, Status.MAX_EVALUATIONS, np.uint8),
        success=np.zeros(count, np.bool_),
        violation=np.zeros(count),
        best_at=curves[:, : len(counts)],
        evaluations_to=np.empty((count, 0)) if solved_at is None else solved_at[:, None],
    )
    problem = like.settings["problem"]
    settings = like.settings | {
        "algorithm": {"name": algorithm},
        "runs": runs.number,
        "record_at": counts,
        "record_levels": np.array([] if solved_at is None else [FLOOR]),
        "problem": problem | {"optimum": None if problem["optimum"] is None else 0.0},
        "max_evaluations": budget,
        "max_generations": None,
        "polish": False,
        "init": "uniform",
        "x0": None,
    }
    return Result(runs, IMPORTED, settings)
