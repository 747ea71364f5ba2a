"""The polish of a compiled problem: all runs at once, on exact gradients."""

import numpy as np
import pytest
from scipy import optimize

import gpude
from gpude._local import jacobians
from gpude._search.polishing import BatchPolisher
from tests.support import assert_same

BOX = [(-2, 2)] * 3
BRIEF = {
    "algorithm": gpude.DE(12, F=0.7),
    "max_generations": 5,
    "seed": 1,
    "runs": 9,
    "polish": True,
}


@gpude.jit
def valley(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.fixture
def in_python(monkeypatch):
    """The rows of the runs that the kernel has left to Python."""
    rows, polish = [], BatchPolisher._in_python
    monkeypatch.setattr(BatchPolisher, "_in_python", lambda *a: rows.append(a[1]) or polish(*a))
    return rows


def test_every_backend_reaches_the_minimum_with_the_same_bits(compiled, in_python):
    found = gpude.minimize(valley, BOX, backend=compiled, **BRIEF)
    np.testing.assert_allclose(found.runs.x, 1, 1e-12)
    assert found.runs.success.all()
    assert not in_python
    assert_same(found, gpude.minimize(valley, BOX, backend="numpy", **BRIEF))


def test_a_run_is_polished_alone_as_in_a_batch(native):
    batch = gpude.minimize(valley, BOX, threads=2, **BRIEF | {"runs": 70})
    alone = gpude.minimize(valley, BOX, **BRIEF | {"runs": [41]})
    assert (alone.x.tolist(), alone.nfev) == (batch.runs.x[41].tolist(), batch.runs.nfev[41])


def test_bounds_integers_and_fixed_variables_hold(cpu, in_python):
    bounds = [(-2, 0.5), (-2, 2), (-3, 3), (0.3, 0.3), (1e-3, 1e3)]
    options = {"integrality": [0, 0, 1, 0, 0], "log_scale": [0, 0, 0, 0, 1], "backend": cpu}
    found = gpude.minimize(valley, bounds, **BRIEF | options).runs
    search = gpude.minimize(valley, bounds, **BRIEF | options | {"polish": False}).runs
    assert (found.x[:, 2:4] == search.x[:, 2:4]).all()
    assert (found.fun < search.fun).all()
    assert not in_python
    for x, value in zip(found.x, found.fun):
        held = [*bounds[:2], (x[2], x[2]), *bounds[3:]]
        assert (np.clip(x, *np.transpose(bounds)) == x).all()
        assert optimize.minimize(valley, x, bounds=held).fun > value - 1e-9


def test_a_kink_is_followed():
    kinked = gpude.jit(lambda x: np.abs(x - 0.3).sum() + 10 * abs(x[0] - x[1] ** 2 - 0.21))
    assert gpude.minimize(kinked, BOX, backend="numpy", **BRIEF).runs.fun.max() < 1e-10


def test_each_run_has_its_own_data(cpu, in_python):
    centres = np.random.default_rng(0).uniform(-1, 1, (9, 3))
    moved = gpude.jit(lambda x, centre: valley(x - centre + 1))
    found = gpude.minimize(moved, BOX, args=(gpude.PerRun(centres),), backend=cpu, **BRIEF)
    np.testing.assert_allclose(found.runs.x, centres, atol=1e-10)
    assert not in_python


@pytest.mark.parametrize(("radius", "is_active"), [(1, True), (4, False)])
def test_sqp_takes_over_where_a_constraint_is_in_the_way(radius, is_active, in_python):
    within = gpude.jit(lambda x: x @ x - radius**2)
    found = gpude.minimize(valley, BOX, constraints=within, backend="numpy", **BRIEF).runs
    inside = {"type": "ineq", "fun": lambda x: -within(x)}
    expected = optimize.minimize(valley, [0.5] * 3, constraints=inside, tol=1e-14)
    assert all(within(x) <= 0 for x in found.x)
    np.testing.assert_allclose(found.fun, expected.fun, atol=1e-8)
    assert len(in_python) == 9 * is_active


def test_records_are_kept_within_the_polish(cpu):
    counts, levels = np.arange(60, 400), [1e-3, 1e-9, 1e-20]
    found = gpude.minimize(
        valley, BOX, record_at=counts, record_levels=levels, backend=cpu, **BRIEF
    ).runs
    plain = gpude.minimize(valley, BOX, record_levels=levels, backend=cpu, **BRIEF).runs
    assert (found.x == plain.x).all()
    assert (found.nfev == plain.nfev).all()
    firsts = counts[(found.best_at[:, :, None] <= levels).argmax(axis=1)]
    np.testing.assert_array_equal(plain.evaluations_to, firsts)
    assert (firsts > 72).all()


def test_solve_takes_exact_gradients(monkeypatch):
    calls, along = [], jacobians.Jacobian.along
    monkeypatch.setattr(jacobians.Jacobian, "along", lambda *a: calls.append(1) or along(*a))
    options = {"constraints": optimize.LinearConstraint([1, 1, 1], ub=2), "log_scale": [0, 0, 1]}
    options |= {"bounds": [*BOX[:2], (1e-3, 2)], "seed": 1, "max_evaluations": 600}
    exact, by_differences = (gpude.solve(f, **options) for f in (valley, valley.function))
    assert calls
    np.testing.assert_allclose(exact.x, by_differences.x, 1e-5)
    assert gpude.solve(valley, BOX, seed=1, max_evaluations=1500).fun < 1e-26
