"""Starting points, and which run gets which of the values that differ among runs."""

import numpy as np
import pytest

import gpude
from gpude import DE, PerRun
from tests.support import Recorder, assert_same, final_state, sphere

NUMPY = {"seed": 1, "backend": "numpy"}
BOX = [(0, 5)] * 2
GUESSES = np.array([[1.0, 2, 3], [4, 5, 6], [-7, 8, 9]])
pytestmark = pytest.mark.filterwarnings("error")


def test_guesses_lead_every_first_population_and_the_rest_is_as_usual(algorithm, backend):
    options = {"algorithm": algorithm, "runs": 2, "max_generations": 0}
    usual = final_state(sphere(), backend, **options)["population"]
    guessed = final_state(sphere(), backend, guesses=GUESSES, **options)["population"]
    np.testing.assert_array_equal(guessed[:, :3], [GUESSES] * 2)
    np.testing.assert_array_equal(guessed[:, 3:], usual[:, 3:])


@pytest.mark.parametrize("init", ["uniform", "lhs", np.linspace(1, 9, 18).reshape(6, 3)])
def test_guesses_follow_x0_in_the_users_units(init):
    seen, options = Recorder(), {"algorithm": DE(6), "max_generations": 0, "log_scale": True}
    points = np.abs(GUESSES)
    gpude.minimize(seen, [(1, 9)] * 3, x0=[2, 2, 2], guesses=points, init=init, **options, **NUMPY)
    np.testing.assert_allclose(seen.points[:4], [[2, 2, 2], *points], rtol=1e-14)


def test_every_attempt_of_solve_holds_the_guesses():
    def needle(x):
        return x @ x - 1000 * (np.abs(x - GUESSES[1]).max() < 1e-6)

    found = gpude.solve(needle, [(-10, 10)] * 3, guesses=np.tile(GUESSES, (20, 1)), **NUMPY)
    assert found.success
    np.testing.assert_allclose(found.runs.fun, 77 - 1000, atol=1e-3)


def test_other_guesses_are_other_work(path):
    options = {"algorithm": DE(12), "max_generations": 2, "checkpoint": path, **NUMPY}
    gpude.minimize(sphere(), guesses=GUESSES, **options)
    with pytest.raises(gpude.FileError, match=r"guesses\[0, 0\] is 1.0 there and 2.0 here"):
        gpude.minimize(sphere(), guesses=GUESSES + 1, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guesses": GUESSES[:, :2]}, r"guesses has shape \(3, 2\): give \(k, 3\)"),
        ({"guesses": GUESSES * 20}, r"guesses\[1, 2\]=120.0: variable 2"),
        (
            {"guesses": np.tile(GUESSES, (2, 1)), "algorithm": DE(5)},
            "6 points and the population is 5",
        ),
        ({"x0": PerRun(GUESSES[0])}, r"x0 has shape \(3,\): give \(3, 3\)"),
        ({"x0": PerRun(GUESSES), "runs": 2}, "x0 has 3 values for 2 runs"),
    ],
)
def test_bad_starting_points_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gpude.minimize(sphere(), **options, **NUMPY)


@pytest.mark.parametrize(
    "start",
    [
        {"init": np.ones((20, 2)), "xtol": 1e-6},
        {"init": np.ones((20, 2))},
        {"init": np.ones((20, 2)), "xtol": 1e-6, "algorithm": gpude.MDEA(20)},
        {"init": [np.linspace(1, 2, 40).reshape(20, 2), np.ones((20, 2))], "runs": 2},
        {"init_bounds": [(1, 1)] * 2},
        {"guesses": np.ones((20, 2))},
    ],
)
def test_a_first_population_that_cannot_move_is_refused(start):
    with pytest.raises(ValueError, match=r"the same point.*guesses="):
        gpude.minimize(lambda x: x @ x, BOX, **{"algorithm": DE(20)} | start, **NUMPY)


def test_a_study_and_an_optimizer_refuse_it_too_and_scipys_function_takes_it():
    stuck = np.ones((20, 3))
    with pytest.raises(ValueError, match="the same point"):
        gpude.study([sphere()], {"DE": DE()}, runs=1, init=stuck)
    with pytest.raises(ValueError, match="the same point"):
        gpude.Optimizer(sphere().bounds, init=stuck)
    assert (
        gpude.compat.differential_evolution(np.sum, sphere().bounds, init=stuck, polish=False).fun
        == 3
    )


@pytest.mark.parametrize(
    ("init", "message"),
    [
        (np.column_stack([np.ones(20), np.linspace(0, 5, 20)]), r"the same in variables \[0\]"),
        (1 + np.linspace(0, 1e-9, 40).reshape(20, 2), "meets xtol=1e-06 before any search"),
    ],
)
def test_a_first_population_that_hardly_moves_gets_a_warning(init, message):
    with pytest.warns(UserWarning, match=message):
        gpude.minimize(lambda x: x @ x, BOX, init=init, xtol=1e-6, max_generations=2, **NUMPY)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": gpude.MDEA(20), "max_generations": 3},
        {"max_generations": 0},
        {"bounds": [(1, 1)] * 2, "max_generations": 3},
    ],
)
def test_equal_points_are_taken_where_they_do_no_harm(options):
    call = {"bounds": BOX, "init": np.ones((20, 2)), **options, **NUMPY}
    assert gpude.minimize(lambda x: x @ x, **call).fun <= 2


DATA = PerRun([1.0, 2.0, 3.0])


def fitted(runs, **options):
    options = {"algorithm": DE(8, F=0.6), "max_generations": 60, "args": DATA} | options
    return gpude.minimize(lambda x, y: (x[0] - y) ** 2, [(0, 5)], runs=runs, **options, **NUMPY)


@pytest.mark.parametrize("x0", [None, [[0.5], [1.5], [4.5]], PerRun([[0.5], [1.5], [4.5]])])
def test_a_reordered_replay_has_each_runs_own_data_and_start(x0):
    whole, replay = fitted(3, x0=x0).runs, fitted([2, 0, 1], x0=x0).runs
    np.testing.assert_allclose(replay.x[:, 0], [3, 1, 2], atol=1e-3)
    np.testing.assert_array_equal(replay.x, whole.x[[2, 0, 1]])


def test_a_per_run_x0_sets_the_number_of_runs():
    options = {"algorithm": DE(12), "max_generations": 3, **NUMPY}
    assert_same(
        gpude.minimize(sphere(), x0=PerRun(GUESSES), **options),
        gpude.minimize(sphere(), x0=GUESSES, runs=3, **options),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpude.minimize(np.sum, PerRun([BOX, BOX])), r"share one box.*PerRun\(low\)"),
        (lambda: gpude.minimize(np.sum, BOX, init_bounds=PerRun([BOX])), "share one box"),
        (lambda: DE(F=PerRun([0.5, 0.6])), "F=PerRun.*give the numbers themselves"),
        (lambda: gpude.solve(np.sum, BOX, x0=PerRun([[1, 1]])), "solve has no runs"),
    ],
)
def test_per_run_where_it_has_no_place_says_what_to_write(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_the_rescaling_that_the_message_gives_works():
    def objective(x, low, high):
        return np.sum(low + x * (high - low))

    args = PerRun([[1.0, 2], [3, 4]]), PerRun([[5.0, 5], [6, 6]])
    fits = gpude.minimize(objective, [(0, 1)] * 2, args=args, max_evaluations=2000, **NUMPY)
    np.testing.assert_allclose(fits.runs.fun, [3, 7], atol=1e-6)


def test_a_setting_pairs_with_reordered_runs_by_place_and_says_so():
    options = {"max_generations": 5, **NUMPY}
    with pytest.warns(UserWarning, match="values of F in two ways.*run 2 gets value 0"):
        result = gpude.minimize(
            sphere(), algorithm=DE(12, [0.3, 0.6, 0.9]), runs=[2, 0, 1], **options
        )
    alone = gpude.minimize(sphere(), algorithm=DE(12, 0.3), runs=[2], **options)
    assert result.runs.fun[0] == alone.fun
    gpude.minimize(sphere(), algorithm=DE(12, [0.3, 0.3, 0.9]), runs=[1, 0, 2], **options)
    gpude.minimize(sphere(), algorithm=DE(12, [0.3, 0.3, 0.9, 0.9]), runs=[0, 1, 0, 1], **options)


def test_repeated_numbers_with_data_sets_are_not_guessed_at_in_silence():
    np.testing.assert_allclose(fitted([0, 0, 0]).runs.x[:, 0], [1, 2, 3], atol=1e-3)
    with pytest.warns(UserWarning, match="values of PerRun in two ways"):
        np.testing.assert_allclose(fitted([2, 2, 0]).runs.x[:, 0], [1, 2, 3], atol=1e-3)
    with pytest.warns(UserWarning, match="1 of the runs are copies"):
        fitted([2, 2])


def test_ask_says_whose_its_points_are(backend):
    options = {"algorithm": DE(4), "runs": [7, 3, 5], "target": 0, "seed": 1, "backend": backend}
    optimizer, asked = gpude.Optimizer(sphere().bounds, **options), []
    for winner in (3, 7, 5):
        asked.append(optimizer.asked_runs.tolist())
        assert len(optimizer.ask()) == len(asked[-1])
        optimizer.tell(optimizer.asked_runs != winner)
    assert asked == [[7] * 4 + [3] * 4 + [5] * 4, [7] * 4 + [5] * 4, [5] * 4]
    assert (optimizer.done, len(optimizer.asked_runs)) == (True, 0)


THREE = np.array([[0.1, 0.2], [0.3, 0.1], [0.5, 0.4]])


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (gpude.minimize, {"x0": THREE}),
        (gpude.solve, {"x0": THREE}),
        (gpude.minimize, {"init": THREE}),
        (gpude.minimize, {"init": THREE, "algorithm": gpude.DE(6)}),
        (
            gpude.minimize,
            {
                "init": np.vstack([THREE, THREE[0] / 2]),
                "algorithm": gpude.DE(strategy="rand/2/bin"),
            },
        ),
    ],
)
def test_a_few_points_in_the_wrong_argument_are_sent_to_guesses(call, options):
    with pytest.raises(ValueError, match="guesses="):
        call(np.sum, [(0, 1)] * 2, backend="numpy", **options)


def test_guesses_without_their_obvious_axis():
    options = {"max_generations": 0, "backend": "numpy", "seed": 1}
    each = gpude.minimize(np.sum, [(0, 1)] * 2, guesses=gpude.PerRun(THREE / 1e6), **options)
    np.testing.assert_array_equal(each.runs.x, THREE / 1e6)
    assert gpude.minimize(np.sum, [(0, 1)], guesses=[1, 0, 0.5], **options).fun == 0
