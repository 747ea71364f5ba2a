"""A result's figures as errors above the optimum, which is what papers and competitions compare."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpude._base import checks
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude._result.measures import curves_of, optimum_of
from gpude._result.parts import Details, Runs
from gpude._result.result import Result
from gpude.problems.suites import identify

Cells = dict[tuple[str, str], Result]  # By problem and algorithm.
# A recorded level is the optimum plus an error, and so has been rounded. It counts as the level of
# an error within this share of that error.
LEVEL_TOLERANCE = 1e-4
_MOST_DIGITS = 17  # They give any float64.


def labels_of(cells: Cells) -> tuple[list[str], list[str]]:
    """The labels of the problems and those of the algorithms, each in order of first appearance."""
    problems = list(dict.fromkeys(problem for problem, _ in cells))
    return problems, list(dict.fromkeys(algorithm for _, algorithm in cells))


def dim_of(result: Result) -> int:
    """The number of variables of the problem that a result is for."""
    return int(result.runs.x.shape[1])


def problem_name(result: Result) -> str:
    """The name of the problem that a result is for."""
    return result.settings["problem"]["name"]


def errors_of(result: Result, at: int | None = None, floor: float = 0) -> Array:
    """Each run's error, or its value if no optimum is known. An infeasible run gives NaN."""
    values = np.where(result.runs.violation > 0, np.nan, result.runs.fun)
    if at is not None:
        recorded, problem = (
            result.settings["record_at"].tolist(),
            problem_name(result),
        )
        if at not in recorded:
            raise ValueError(f"at={at}: choose from record_at, which for {problem} is {recorded}.")
        values = curves_of(result)[:, recorded.index(at)]
    if (optimum := result.settings["problem"]["optimum"]) is None:
        return values
    errors = values.astype(np.float64) - optimum
    # A run that has reached optimum + floor is within the floor, however that sum was rounded.
    is_zero = (np.abs(errors) <= checks.real_number("floor", floor, 0)) | (
        (errors > 0) & (values <= optimum + floor)
    )
    return np.where(is_zero, 0, errors)


def first_hits(result: Result, error: float) -> Array | None:
    """The evaluation at which each run first reached this error, if that level was recorded."""
    level, levels = optimum_of(result) + error, result.settings["record_levels"]
    found = np.flatnonzero(np.abs(levels - level) <= LEVEL_TOLERANCE * error)
    return result.runs.evaluations_to[:, found[0]] if len(found) else None


def judged_like(theirs: Result, ours: Result) -> Result:
    """Gives other people's errors the target of our runs, or the floor if those had none."""
    optimum, target = ours.settings["problem"]["optimum"], ours.settings["target"]
    fun = theirs.runs.fun
    if optimum is not None:
        target = FLOOR if target is None else _accuracy(target, optimum)
    success = np.isfinite(fun) & (fun <= (np.nan if target is None else target))
    status = np.where(success, Status.TARGET, Status.MAX_EVALUATIONS)
    status = np.where(np.isfinite(fun), status, Status.ALL_NAN).astype(np.uint8)
    runs = dataclasses.replace(theirs.runs, success=success, status=status)
    return Result(runs, theirs.backend, theirs.settings | {"target": target})


def _accuracy(target: float, optimum: float) -> float:
    """The shortest decimal that gives the target when added to the optimum, as it was given."""
    decimals = (float(f"{target - optimum:.{digits}e}") for digits in range(_MOST_DIGITS))
    return next((error for error in decimals if optimum + error == target), target - optimum)


def by_function(cells: Cells) -> Cells:
    """Pools the instances of each BBOB function at each dim as the runs of one cell."""
    labels = {}
    for (label, _), result in cells.items():
        name = problem_name(result)
        is_instance = identify(name) and name.count("/") == 2
        labels[label] = (name.rpartition("/")[0], dim_of(result)) if is_instance else (label, 0)
    functions = [function for function, _ in set(labels.values())]
    groups: dict[tuple[str, str], list[Result]] = {}
    for (label, algorithm), result in cells.items():
        function, dim = labels[label]
        has_dim = dim and (functions.count(function) > 1 or label != problem_name(result))
        groups.setdefault(
            (f"{function}, dim {dim}" if has_dim else function, algorithm), []
        ).append(result)
    return {key: group[0] if len(group) == 1 else _pooled(group) for key, group in groups.items()}


def _pooled(results: Sequence[Result]) -> Result:
    """Joins the results on several instances. Their optima differ, so its values are errors.

    It keeps the record counts, the levels and the target only if all have the same.
    """
    first, optima = results[0].settings, list(map(optimum_of, results))
    counts = [result.settings["record_at"] for result in results]
    levels = [result.settings["record_levels"] - o for result, o in zip(results, optima)]
    given = (result.settings["target"] for result in results)
    targets = [np.array([] if t is None else [_accuracy(t, o)]) for t, o in zip(given, optima)]
    has_counts = all(np.array_equal(other, counts[0]) for other in counts)
    has_levels, has_target = (
        all(
            e.shape == errors[0].shape and np.allclose(e, errors[0], LEVEL_TOLERANCE, 0)
            for e in errors
        )
        for errors in (levels, targets)
    )
    parts = [
        dataclasses.replace(
            runs,
            fun=runs.fun - optimum,
            best_at=runs.best_at[:, : None if has_counts else 0] - optimum,
            evaluations_to=runs.evaluations_to[:, : None if has_levels else 0],
        )
        for runs, optimum in zip((result.runs for result in results), optima)
    ]
    runs = Runs(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))
    target = first["target"]
    settings = first | {
        "runs": runs.number,
        "record_at": counts[0][: None if has_counts else 0],
        "record_levels": levels[0][: None if has_levels else 0],
        "target": target - optima[0] if has_target and target is not None else None,
        "problem": first["problem"]
        | {"name": problem_name(results[0]).rpartition("/")[0], "optimum": 0.0},
    }
    details = Details(cut_short=np.concatenate([result._is_cut_short for result in results]))
    return Result(runs, results[0].backend, settings, details)
