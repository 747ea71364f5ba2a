"""Stopping rules, records, sweeps and results, as a user sees them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import gpude
from gpude import DE, Status
from gpude.algorithms.mdea import immigrant_count
from tests.support import Recorder, assert_same, final_state, sphere

BOX = [(-100, 100)] * 3
REPAIRS = ["reflect", "random", "resample", "periodic", "midpoint", "clip"]


def test_every_algorithm_finds_a_minimum(algorithm, cpu):
    result = gpude.minimize(
        sphere(), algorithm=algorithm, runs=9, seed=1, backend=cpu, max_generations=150
    )
    assert np.median(result.runs.fun) < 1
    assert result.fun == result.runs.fun.min() == sphere().evaluate(result.x)


def test_the_default_budget_is_ten_thousand_evaluations_a_variable(native):
    result = gpude.minimize(sphere(), seed=1)
    assert (result.nfev, result.settings["algorithm"]["name"]) == (30_000, "LSHADE")
    assert result.runs.status[0] == Status.MAX_EVALUATIONS
    assert result.fun < 1e-30


def test_a_budget_is_met_exactly(backend):
    objective = Recorder()
    result = gpude.minimize(objective, BOX, algorithm=DE(50), max_evaluations=1003, backend=backend)
    assert len(objective.points) == result.nfev == 1003
    assert (result.runs.nit[0], result.fun) == (20, min(objective.values))


def test_a_budget_below_the_population_is_met_too(algorithm, backend):
    result = gpude.minimize(sphere(), algorithm=algorithm, max_evaluations=3, backend=backend)
    assert (result.nfev, result.runs.nit[0]) == (3, 0)


def test_zero_generations_gives_the_best_of_the_first_population(backend):
    objective = Recorder()
    result = gpude.minimize(objective, BOX, algorithm=DE(50), max_generations=0, backend=backend)
    assert (result.nfev, result.runs.status[0]) == (50, Status.MAX_GENERATIONS)
    assert (result.x == objective.points[np.argmin(objective.values)]).all()


def test_numbers_and_bounds_come_in_any_usual_form(backend):
    options = {"algorithm": DE(np.int32(12)), "backend": backend, "target": np.float32(1e3)}
    expected = gpude.minimize(sphere(), runs=2, seed=3, max_evaluations=100_000, **options)
    for bounds in (
        [[-100, 100]] * 3,
        tuple(BOX),
        np.array(BOX),
        zip([-100] * 3, [100] * 3),
        optimize.Bounds([-100] * 3, 100),
    ):
        numbers = {"runs": np.int64(2), "seed": np.uint8(3), "max_evaluations": 1e5}
        assert_same(gpude.minimize(sphere().objective, bounds, **numbers, **options), expected)


def test_a_run_stops_in_the_generation_that_reaches_its_target(backend):
    options = {"target": 5.0, "record_levels": [5.0], "max_generations": 25, "backend": backend}
    result = gpude.minimize(sphere(), algorithm=DE(12, F=0.7), runs=12, seed=1, **options)
    runs = result.runs
    assert 0 < result.success_ratio < 1
    assert (runs.success == (runs.fun <= 5)).all()
    assert (runs.status == np.where(runs.success, Status.TARGET, Status.MAX_GENERATIONS)).all()
    assert (
        np.ceil(runs.evaluations_to[runs.success, 0] / 12) * 12 == runs.nfev[runs.success]
    ).all()
    assert np.isnan(runs.evaluations_to[~runs.success]).all()


def test_patience_counts_generations_without_gain(backend):
    objective = Recorder(lambda x: float(np.floor(np.sum(x**2) / 500)))
    result = gpude.minimize(objective, BOX, algorithm=DE(12), patience=7, seed=1, backend=backend)
    assert result.runs.status[0] == Status.PATIENCE
    assert result.runs.nit[0] == np.argmin(objective.values) // 12 + 7


def test_a_time_limit_stops_the_call_with_a_result(backend):
    options = {"algorithm": DE(12, F=0.7), "runs": 2, "backend": backend}
    gpude.minimize(sphere(), max_generations=0, **options)  # A compile would use up the limit.
    result = gpude.minimize(sphere(), max_evaluations=1e15, max_seconds=0.5, **options)
    assert (result.runs.status == Status.MAX_SECONDS).all()
    assert np.isfinite(result.fun)


def test_records_are_exact_in_any_order(backend):
    objective, at, levels = Recorder(), [77, 1, 13, 77, 500], [100.0, 1e9, -1.0, 3000.0]
    options = {"record_at": at, "record_levels": levels, "max_evaluations": 200, "backend": backend}
    runs = gpude.minimize(objective, BOX, algorithm=DE(12), seed=1, **options).runs
    assert runs.best_at[0].tolist() == [min(objective.values[:count]) for count in at]
    hits = [next((k + 1 for k, f in enumerate(objective.values) if f <= v), np.nan) for v in levels]
    np.testing.assert_array_equal(runs.evaluations_to[0], hits)


def test_a_float32_target_is_not_rounded_up(cpu):
    value = np.float32(0.1)  # Just above 0.1.
    options = {"dtype": "float32", "max_generations": 1, "backend": cpu, "algorithm": DE(4)}
    assert gpude.minimize(lambda x: value, BOX, target=0.1, **options).success_ratio == 0
    assert gpude.minimize(lambda x: value, BOX, target=float(value), **options).success_ratio == 1


def test_a_sweep_equals_its_runs_made_one_by_one(backend):
    F, CR, R = [0.5, 0.9, 1.5], [0.1, 1.0, 0.5], [0, 0.5, 0.25]
    options = {"seed": 1, "max_generations": 8, "backend": backend}
    sweep = gpude.minimize(sphere(), algorithm=gpude.MDEA(12, F, CR, R), runs=3, **options)
    assert sweep.runs.nfev.tolist() == [108, 156, 132]
    for k in range(3):
        for settings_ in (gpude.MDEA(12, F[k], CR[k], R[k]), gpude.MDEA(12, F, CR, R)):
            assert (
                gpude.minimize(sphere(), algorithm=settings_, runs=[k], **options).x
                == sweep.runs.x[k]
            ).all()
    assert (
        gpude.minimize(sphere(), algorithm=DE(12, 0.5, 0.1), **options).x == sweep.runs.x[0]
    ).all()


def test_immigrants_are_the_floor_of_the_decimal_product():
    for size in (7, 100, 192, 800):
        expected = [size * k // 1000 for k in range(1000)]
        assert immigrant_count(size, np.arange(1000) / 1000).tolist() == expected


def test_sacdehas_without_chance_is_its_baseline():
    pair = gpude.SaCDEhaS(12, p=0), gpude.JDE(12, repair="periodic")
    options = {"seed": 1, "max_generations": 20, "backend": "numpy"}
    assert_same(*(gpude.minimize(sphere(), algorithm=a, **options) for a in pair))


def test_scipys_spellings():
    assert DE(strategy="best1bin") == DE(strategy="best/1/bin")
    assert DE(strategy="currenttobest1exp").strategy == "current-to-best/1/exp"
    assert DE(strategy="randtobest1bin").strategy == "rand-to-best/1/bin"


def test_a_drawn_seed_repeats_the_call():
    options = {"algorithm": DE(12), "max_generations": 3, "backend": "numpy"}
    for seed in (None, np.random.default_rng(1), 2**100):
        first = gpude.minimize(sphere(), seed=seed, **options)
        assert_same(gpude.minimize(sphere(), seed=first.seed, **options), first)
    assert gpude.minimize(sphere(), **options).seed != gpude.minimize(sphere(), **options).seed


def test_the_callback_sees_the_result_so_far_and_can_stop_the_call(backend):
    seen = []

    def enough(result):
        seen.append(result)
        return len(seen) == 2

    options = {"max_evaluations": 1e12, "callback": enough, "backend": backend}
    result = gpude.minimize(sphere(), algorithm=DE(12, F=0.7), **options)
    assert 0 < seen[0].nfev < seen[1].nfev == result.nfev
    assert (seen[0].runs.status[0], result.runs.status[0]) == (Status.RUNNING, Status.CALLBACK)


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_progress_bar_shows_only_when_wanted(progress, capsys):
    gpude.minimize(sphere(), max_generations=3, progress=progress, backend="numpy")
    assert ("100%" in capsys.readouterr().err) == bool(progress)


def test_a_result_prints_briefly_and_makes_a_frame():
    options = {"target": 1e3, "record_at": [20], "record_levels": [1e3], "max_generations": 2}
    result = gpude.minimize(
        sphere(50), algorithm=DE(5, F=np.linspace(0.1, 1, 40)), runs=40, backend="numpy", **options
    )
    assert len(repr(result).splitlines()) == 5
    assert len(repr(result)) < 400
    frame = result.to_frame()
    assert frame[["F", "fun", "x49"]].iloc[-1].tolist() == [
        1,
        result.runs.fun[-1],
        result.runs.x[-1, -1],
    ]
    assert {"best_at_20", "evaluations_to_1000.0"} < set(frame)
    assert set(frame["status"]) == {"max_generations"}
    assert result.success_interval() == pytest.approx((0, 1 - 0.025 ** (1 / 40)))


def test_x0_on_a_bound_is_evaluated_unchanged_in_every_run(backend):
    objective, x0 = Recorder(), [-100, 0.1 + 0.2, 100]
    gpude.minimize(
        objective, BOX, algorithm=DE(12), runs=2, x0=x0, max_generations=0, backend=backend
    )
    assert [k for k, point in enumerate(objective.points) if point.tolist() == x0] == [0, 12]


def test_an_array_is_the_first_population(backend):
    init = np.random.default_rng(0).uniform(-1, 1, (2, 7, 3))
    for given_init, expected in ((init, init), (init[0], init[[0, 0]])):
        objective = Recorder()
        gpude.minimize(
            objective,
            BOX,
            algorithm=DE(),
            runs=2,
            init=given_init,
            max_generations=0,
            backend=backend,
        )
        assert (np.reshape(objective.points, init.shape) == expected).all()


def test_a_search_leaves_its_init_bounds(backend):
    problem = gpude.Problem(sphere().objective, [(-np.inf, np.inf)] * 3, init_bounds=[(1, 5)] * 3)
    options = {"algorithm": DE(12, F=0.7), "seed": 1, "backend": backend}
    assert gpude.minimize(problem, max_generations=0, **options).fun >= 3
    assert gpude.minimize(problem, max_generations=60, **options).fun < 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("rule", REPAIRS)
@settings(max_examples=25)
@given(
    ends=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2).map(sorted), min_size=3, max_size=3),
    F=st.floats(0.01, 2) | st.just(2.0),
)
def test_repair_stays_inside_any_box(rule, dtype, cpu, ends, F):
    low, high = np.array(ends).T
    fits = np.nextafter(low.astype(dtype), np.inf) < high  # Else the precision has no point inside.
    settings_ = DE(8, F, 1, "rand/2/bin", rule)
    optimizer = gpude.Optimizer(ends, algorithm=settings_, runs=8, seed=1, dtype=dtype, backend=cpu)
    for _ in range(4):
        points = optimizer.ask()
        assert np.isfinite(points).all()
        assert ((points >= low) & (points <= high))[:, fits | (dtype == "float64")].all()
        optimizer.tell(np.zeros(len(points)))


@pytest.mark.parametrize("rule", [*REPAIRS, "none"])
def test_equal_bounds_fix_a_variable_exactly(rule, backend):
    objective, bounds = Recorder(), [(-1, 1), (0.1, 0.1), (-1e-300, -1e-300)]
    gpude.minimize(
        objective, bounds, algorithm=DE(8, F=1.7, repair=rule), max_generations=9, backend=backend
    )
    assert (np.array(objective.points)[:, 1:] == [0.1, -1e-300]).all()


def test_lshade_shrinks_to_four_under_either_limit(cpu):
    for limit in ({"max_evaluations": 3000}, {"max_generations": 200}):
        assert final_state(sphere(), cpu, **limit)["size"].tolist() == [4]


@pytest.mark.parametrize(
    ("dim", "limit", "error"),
    [
        (1, {"max_evaluations": 400}, 1e-6),
        (10, {"max_evaluations": 1000}, 100),  # As many random points reach about 5,000.
        (10, {"max_generations": 300}, 1e-6),
        (1000, {"max_evaluations": 100_000}, 5e4),  # A random point has 3,300,000.
    ],
)
def test_the_default_suits_the_budget_and_the_dim(dim, limit, error, native):
    assert np.median(gpude.minimize(sphere(dim), runs=3, seed=1, **limit).runs.fun) < error


def test_ask_and_tell_equals_minimize(algorithm, backend):
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 1,
        "max_evaluations": 90,
        "backend": backend,
    }
    optimizer = gpude.Optimizer(BOX, **options)
    while not optimizer.done:
        assert (optimizer.ask() == optimizer.ask()).all()
        optimizer.tell(sphere().evaluate(optimizer.ask()))
    assert_same(optimizer.result, gpude.minimize(sphere(), **options))


def test_ask_and_tell_refuses_misuse_and_carries_on(cpu):
    optimizer = gpude.Optimizer(BOX, algorithm=DE(4), constraints=1, max_generations=0, backend=cpu)
    with pytest.raises(RuntimeError, match="call `ask`"):
        optimizer.tell([1, 2, 3, 4])
    points = optimizer.ask()
    with pytest.raises(ValueError, match=r"values has shape \(3,\): give \(4,\)"):
        optimizer.tell([1, 2, 3], [0, 0, 0])
    optimizer.tell([1, 2, 3, 4], constraints=[0.5, np.nan, -1, 0])
    assert (optimizer.result.x == points[2]).all()
    with pytest.raises(RuntimeError, match="has stopped"):
        optimizer.ask()
