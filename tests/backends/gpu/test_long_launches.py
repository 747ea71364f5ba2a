"""No launch comes near Windows' watchdog, however slow the objective. The times are made up."""

import math

import numpy as np
import pytest

import gpude
from gpude.backends.gpu import long_launches
from tests import support
from tests.support import assert_same, sphere

OPTIONS = {"runs": 5, "seed": 1, "max_generations": 4}


@pytest.fixture
def slow(machine, monkeypatch):
    """Times launches as if a multiprocessor took `warp_seconds` for each warp's points."""

    def seconds_of(launch):
        warps = 0
        if launch.kernel == "gpude_evaluate":
            blocks = math.ceil(launch.grid[1] / machine.multiprocessors)
            warps = blocks * launch.threads // 32
        elif launch.kernel == "gpude_evolve":
            settings, _, _, generations, *_ = launch.args
            size = min(settings["population"].item(), settings["max_evaluations"].item())
            each = size if slow.is_sequential and seen else math.ceil(size / 32)
            warps = math.ceil(launch.grid[0] / machine.multiprocessors) * generations * each
            seen.extend([launch] * int(size > 32 and generations > 0))
        slow.times.append(warps * slow.warp_seconds)
        return slow.times[-1]

    def slow(warp_seconds, is_sequential=False):
        slow.warp_seconds, slow.is_sequential, slow.times = warp_seconds, is_sequential, []
        return slow.times

    seen = []
    machine.multiprocessors, machine.seconds_of = 2, seconds_of
    monkeypatch.setattr(long_launches, "_OPERATION_SECONDS", 1)
    return slow


def test_a_long_generation_is_split_with_the_same_results(algorithm, slow, machine):
    options = OPTIONS | {"algorithm": type(algorithm)(**vars(algorithm) | {"population": 100})}
    slow(1e-6)
    whole = gpude.minimize(sphere(), backend="cupy", **options)
    assert not machine.launches_of("evaluate")
    times = slow(0.4)
    assert_same(gpude.minimize(sphere(), backend="cupy", **options), whole)
    assert machine.launches_of("evaluate")
    assert max(times) == 0.4


@pytest.mark.parametrize("warp_seconds", [0.004, 0.02])
def test_a_quick_first_population_does_not_hide_many_rounds(warp_seconds, slow):
    times = slow(warp_seconds, is_sequential=True)
    algorithm = gpude.DE(100, F=0.7, updating="immediate")
    gpude.minimize(sphere(), algorithm=algorithm, backend="cupy", **OPTIONS | {"runs": 2})
    assert max(times) <= 0.5


def test_generations_that_turn_slow_are_split_from_then_on(slow, machine, path):
    def turn_slow(so_far):
        slow.warp_seconds = 0.2

    options, times = OPTIONS | {"algorithm": gpude.DE(100, F=0.7)}, slow(0.1)
    found = gpude.minimize(sphere(), backend="cupy", callback=turn_slow, checkpoint=path, **options)
    assert_same(found, gpude.minimize(sphere(), backend="numpy", **options))
    assert machine.launches_of("evaluate")
    assert max(times) < 1


def test_the_kernel_ends_a_launch_that_overruns_with_the_same_results(machine):
    problem = gpude.Problem(gpude.CudaObjective("return x[0] * x[0];"), [(-1, 1)] * 2)
    options = {"algorithm": gpude.DE(12), "seed": 1, "max_generations": 60, "backend": "cupy"}
    machine.seconds_of = lambda launch: 1e-6
    whole, few = gpude.minimize(problem, **options), len(machine.launches_of("evolve"))
    machine.kilohertz = 4  # So the emulator's clock passes half a second in three generations.
    assert_same(gpude.minimize(problem, **options), whole)
    assert few < 8
    assert len(machine.launches_of("evolve")) - few >= 20


def test_per_run_data_follows_its_points_into_the_pieces(slow):
    misfit = gpude.jit(lambda x, centre: np.sum((x - centre) ** 2))
    problem = gpude.Problem(misfit, sphere().bounds, args=(gpude.PerRun(np.eye(7, 3) * 9),))
    options = {"algorithm": gpude.DE(100, F=0.7), "seed": 1, "max_generations": 2}
    slow(0.4)
    found = gpude.minimize(problem, backend="cupy", **options)
    assert_same(found, gpude.minimize(problem, backend="numpy", **options))


def test_many_points_are_evaluated_in_launches_that_grow_to_the_limit(slow):
    points, times = np.random.default_rng(1).normal(size=(3000, 3)), slow(0.03)
    np.testing.assert_array_equal(sphere().evaluate(points, "cupy"), sphere().evaluate(points))
    assert 0.4 < max(times) < 1


def test_an_objective_whose_cost_only_a_run_shows_has_no_bound():
    def bound(problem):
        return long_launches.most_warp_seconds(support.spec_of(problem).scorer)

    from scipy.integrate import odeint

    decay = gpude.jit(lambda x: odeint(lambda y, t: -x[0] * y, [1.0], [0, 1])[1, 0])
    assert bound(gpude.Problem(decay, [(0, 1)])) == math.inf
    assert bound(gpude.Problem(gpude.CudaObjective("return x[0];"), [(0, 1)])) == math.inf
    assert bound(sphere()) < 1e-4
