"""Crosses the options at random, and holds every result to what is true of all results.

It uses only names that bde3435 has, so that it can be run on that release too.
"""

import dataclasses
import random
import time
import warnings

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import gpude
from gpude import Status
from tests.support import assert_same

BOX = [(-3.0, 3.0)] * 2
CENTRES = np.array([[0.5, -1.0], [2.0, 1.0], [-1.5, 0.25], [1.0, 2.0]])
RECORD_AT, LEVELS = [5, 40, 100, 130, 400, 5000], [1.0, 1e-2, 1e-7]
ALGORITHMS = [gpude.DE(8, F=0.6), gpude.MDEA(10, R=0.2), gpude.LSHADE(12), gpude.SaCDEhaS(8, p=0.1)]
UNFINISHED = [Status.RUNNING, Status.MAX_SECONDS, Status.CALLBACK, Status.INTERRUPTED]
CHECKED = 40  # At most this many stored points are scored again by a resume, and not counted.


def distance(x, centre):
    return (x[0] - centre[0]) ** 2 + 3 * (x[1] - centre[1]) ** 2


def limit(x):
    return x[0] + x[1] - 3.5


class Objective:
    """Counts its calls, and may be slow at one of them or raise there."""

    def __init__(self, trouble=None, at=0):
        self.calls, self.trouble, self.at = [], trouble, at

    def __call__(self, x, centre):
        if self.trouble and len(self.calls) == self.at:
            trouble, self.trouble = self.trouble, None
            if trouble == "Ctrl-C":
                raise KeyboardInterrupt
            time.sleep(0.25)  # Past max_seconds.
        self.calls.append(None)
        return distance(x, centre)


@dataclasses.dataclass
class Case:
    options: dict
    is_jit: bool
    is_per_run: bool
    stop: str | None
    stop_at: int
    resumes: bool
    is_study: bool


def drawn(seed):
    pick = random.Random(seed).choice
    is_jit, is_per_run, is_study = pick([0, 0, 1]), pick([0, 1]), pick([0, 1])
    options = {
        "algorithm": pick(ALGORITHMS),
        "runs": pick([4, [2, 0, 3, 1], [3, 1], *[[0, 0, 0, 0]] * is_per_run]),
        "polish": pick([False, True]),
        "target": pick([None, 1e-2, 1e-7, 1e-7]),
        "seed": seed,
        "record_at": RECORD_AT,
        "record_levels": LEVELS,
        **pick([{"max_evaluations": 110}, {"max_generations": 12}, {"max_evaluations": 900}]),
        **pick([{}, {}, {"patience": 4}, {"xtol": 1e-2}, {"ftol": 1e-3}]),
    }
    options["constraints"] = pick([(), (), limit, NonlinearConstraint(limit, -np.inf, 0)])
    options["integrality"] = pick([None, None, [True, False]])
    stop = pick([None, "callback", *["clock", "Ctrl-C"] * (not is_jit)])
    if not is_jit and stop in (None, "callback"):
        options["workers"] = pick([None, lambda function, tasks: [function(t) for t in tasks]])
    stop_at = pick([1, 3]) if stop == "callback" else pick([3, 45, 250, 470])
    return Case(options, is_jit, is_per_run, stop, stop_at, pick([False, True]), is_study)


def call(case, backend, objective, **more):
    """The call's answer, or the one so far if it is interrupted."""
    options = case.options | {"backend": backend} | more
    problem = gpude.Problem(
        gpude.jit(distance) if case.is_jit else objective,
        BOX,
        args=(gpude.PerRun(CENTRES) if case.is_per_run else CENTRES[0],),
        constraints=options.pop("constraints"),
        integrality=options.pop("integrality"),
        optimum=0,
        name="bowl",
    )
    try:
        if not case.is_study:
            return gpude.minimize(problem, **options)
        algorithms = {"a": options.pop("algorithm"), "b": gpude.JDE(8)}
        return gpude.study([problem], algorithms, **options)
    except KeyboardInterrupt as error:
        return error.partial_result


def stopping(case):
    launches = []
    if case.stop == "callback":
        return {"callback": lambda so_far: launches.append(None) or len(launches) == case.stop_at}
    return {"max_seconds": 0.2} if case.stop == "clock" else {}


def results_in(answer):
    return [answer] if isinstance(answer, gpude.Result) else list(answer["bowl"].values())


def check_values(case, result):
    runs = result.runs
    for row in np.flatnonzero(runs.nfev):
        # A run has the data set of its number, unless all have the same number.
        data_set = row if len(set(runs.number)) == 1 else runs.number[row]
        centre = CENTRES[data_set if case.is_per_run else 0]
        expected = distance(runs.x[row], centre)
        assert runs.fun[row] == pytest.approx(expected, rel=1e-12), "fun is not the value at x"
        violation = max(0, limit(runs.x[row])) if case.options["constraints"] != () else 0
        assert runs.violation[row] == pytest.approx(violation), "violation is not that at x"


def check_records(result):
    runs, is_unfinished = result.runs, np.isin(result.runs.status, UNFINISHED)
    for row, (curve, hits) in enumerate(zip(runs.best_at, runs.evaluations_to)):
        final = runs.fun[row] if runs.violation[row] == 0 else np.nan
        is_due = (np.array(RECORD_AT) <= runs.nfev[row]) | ~is_unfinished[row]
        known = curve[is_due][np.logical_or.accumulate(~np.isnan(curve[is_due]))]
        assert not np.isnan(known).any(), "best_at has a hole"
        assert (np.diff([*known, final]) <= 0).all() or not len(known), "best_at rises"
        levels = result.settings["record_levels"]
        assert (~np.isnan(hits) == (final <= levels)).all(), "evaluations_to disagrees with fun"
        assert not (hits > runs.nfev[row]).any(), "a level was reached after the end"
        is_reached = hits[:, None] <= np.array(RECORD_AT)[is_due]
        assert (is_reached == (curve[is_due] <= levels[:, None])).all(), "the two records disagree"


def check_success(result):
    runs, target, started = result.runs, result.settings["target"], result.runs.nfev > 0
    is_usable = np.isfinite(runs.fun) & (runs.violation == 0)
    if target is None:
        assert runs.success[runs.status == Status.CONVERGED].all(), "a converged run is no success"
        assert not runs.success[~is_usable].any(), "a run without a value is a success"
    else:
        assert (runs.success == (is_usable & (runs.fun <= target))).all(), "success is not by fun"
        assert (runs.success == (runs.status == Status.TARGET)).all(), "success is not by status"
    is_best = (runs.x == result.x).all(axis=1)
    if started.any():
        assert result.success == runs.success[is_best][0], "success is not the best run's"
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            ratio, (low, high) = result.success_ratio, result.success_interval()
        assert ratio == runs.success[started].mean(), "the ratio counts a run that never started"
        assert low <= ratio <= high
        check_caveat(said, [result])


def check_caveat(said, results, imported=0):
    text = " ".join(str(warning.message) for warning in said)
    total = imported + sum(len(result.runs) for result in results)
    if unstarted := sum((result.runs.nfev == 0).sum() for result in results):
        assert f"{unstarted} of {total} runs never started" in text, "unstarted runs go unmentioned"
    if any(
        np.isin(result.runs.status[result.runs.nfev > 0], UNFINISHED).any() for result in results
    ):
        assert f"of {total} runs were cut short" in text, "runs that were cut short go unmentioned"


def check_tables(study):
    target, ours = study["bowl", "a"].settings["target"], results_in(study)
    theirs = [0, 1e-5, 1e-3, 5]
    study = study.including("theirs", {"bowl": theirs})
    tests = ["summary", "comparison", "rank_sum_tests", "sign_tests", "ranks"]
    for name in [*tests, *["successes"] * (target is not None)]:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                table = getattr(study, name)()
            except ValueError as error:
                assert "never started" in str(error), "a table fails without saying why"
                assert not all(result.nfev for result in ours)
                continue
        check_caveat(said, ours, len(theirs))
        if name == "successes":
            rows = {row[1]: row for row in table.rows}
            assert rows["theirs"][2] == np.sum(np.array(theirs) <= target), (
                "theirs have another target"
            )
            assert rows["theirs"][-1] is None, "an unknown cost has a figure"
            for label, result in zip("ab", ours):
                counts = result.runs.success.sum(), (result.runs.nfev > 0).sum()
                assert not result.nfev or tuple(rows[label][2:4]) == counts


def check_saved(answer, path):
    answer.save(path)
    for loaded, result in zip(results_in(gpude.load(path)), results_in(answer), strict=True):
        assert_same(loaded, result)
        assert (repr(loaded), loaded.success) == (repr(result), result.success)
        np.testing.assert_equal(loaded.population, result.population)
        np.testing.assert_equal(loaded.settings, result.settings)


def check(case, answer, tmp_path):
    for result in results_in(answer):
        check_values(case, result)
        check_records(result)
        check_success(result)
    if case.is_study:
        check_tables(answer)
    check_saved(answer, tmp_path / "saved.gpude")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(40, 160))]
)
def test_a_random_crossing_of_options_keeps_every_invariant(seed, native, tmp_path):
    case = drawn(seed)
    # Only the plain objective on four algorithms is compiled, which keeps the kernels few.
    is_simple = (
        not case.is_jit and case.options["constraints"] == () and not case.options["integrality"]
    )
    backend = native if is_simple else "numpy"
    checkpoint = {"checkpoint": tmp_path / "checkpoint.gpude"} if case.resumes else {}
    objective = Objective(case.stop if case.stop in ("clock", "Ctrl-C") else None, case.stop_at)
    # A function like `map` is sent a copy of the objective, whose calls cannot be counted here.
    is_counted = not case.is_jit and not case.options.get("workers")

    first = call(case, backend, objective, **stopping(case), **checkpoint)
    check(case, first, tmp_path)
    if is_counted:
        counted = sum(result.nfev for result in results_in(first))
        assert counted == len(objective.calls), "nfev is not the count of calls"
    if not case.resumes:
        return

    objective.trouble, before = None, len(objective.calls)
    stored = sum(result.nfev for result in results_in(gpude.load(checkpoint["checkpoint"])))
    resumed = call(case, backend, objective, **checkpoint)
    check(case, resumed, tmp_path)
    for found, whole in zip(results_in(resumed), results_in(call(case, backend, Objective()))):
        assert_same(found, whole)
    if is_counted and not case.options["integrality"]:  # A point that comes twice is looked up.
        added = sum(result.nfev for result in results_in(resumed)) - stored
        extra, allowed = len(objective.calls) - before - added, CHECKED * len(results_in(resumed))
        assert 0 <= extra <= allowed, "a resume repeats work, or counts calls that it did not make"
