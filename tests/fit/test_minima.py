"""`fit` finds the global minimum, by descents or else by evolution, on every backend."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from scipy.optimize import least_squares

import gpude
from benchmarks import nist
from gpude import Status
from tests.cases.fits import CASES
from tests.fit.support import BOX, TRUTH, T, Y, assert_like_curve_fit, assert_same, decay, fit
from tests.support import need


@pytest.mark.parametrize("name", CASES)
def test_no_descent_from_the_truth_ends_lower(name, native):
    model, xdata, make_data, bounds = CASES[name]
    curves, truth = make_data(10, 2)
    fits = fit(curves, bounds, model, xdata, backend=native)
    assert ((bounds[:, 0] <= fits.x) & (fits.x <= bounds[:, 1])).all()
    np.testing.assert_allclose(((fits.predict(xdata) - curves) ** 2).sum(axis=1), fits.chi2)
    for y, start, chi2 in zip(curves, truth, fits.chi2):
        local = least_squares(
            lambda p, y=y: model(xdata, *p) - y, start, bounds=bounds.T, x_scale="jac"
        )
        assert chi2 <= 2 * local.cost * (1 + 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "soft_l1", "f_scale": 2, "sigma": np.geomspace(0.01, 1, 50)},
        {"dtype": "float32"},
    ],
    ids=["bases", "passes", "float32"],
)
def test_the_backends_agree(compiled, options):
    found, expected = fit(backend=compiled, **options), fit(**options)
    digits = 1e-3 if "dtype" in options else 1e-9
    assert found.backend == compiled
    assert found.success.all()
    np.testing.assert_allclose(found.chi2, expected.chi2, digits)
    assert (np.abs(found.x - expected.x) < math.sqrt(digits) * 10 * expected.stderr).all()
    np.testing.assert_allclose(found.stderr, expected.stderr, math.sqrt(digits) * 10)


def test_a_fit_has_the_same_bits_alone_as_in_a_batch(cpu):
    curves = Y.copy()
    curves[3, 7] = np.nan  # With it the batch has weights, and the others alone have none.
    batch = fit(curves, backend=cpu)
    for k in (0, 3, 11):
        assert_same(batch, fit(curves[k], backend=cpu), k)


def test_a_card_that_pauses_its_descents_gives_the_same_bits(machine, monkeypatch):
    whole = fit(backend="cupy")
    launches = len(machine.launches_of("descend"))
    monkeypatch.setattr("gpude.backends.lanes._ENDLESS", 2)
    assert_same(fit(backend="cupy"), whole)
    assert len(machine.launches_of("descend")) > 2 * launches


def test_one_start_is_a_local_fit():
    def wave(t, frequency):
        return np.sin(frequency * t)

    y = wave(T, 9.0)
    local = fit(y, [(0, 20)], wave, p0=[2.0], max_starts=1)
    expected = least_squares(lambda p: wave(T, *p) - y, [2.0], method="lm").x
    assert (local.agreed, local.status) == (1, Status.CONVERGED)
    np.testing.assert_allclose(local.x, expected, 1e-3)
    np.testing.assert_allclose(fit(y, [(0, 20)], wave, p0=[2.0]).x, [9.0])


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_the_units_of_the_data_do_not_matter(factor):
    units = np.array([factor, 1, factor])
    scaled, plain = fit(Y * factor, BOX * units[:, None]), fit()
    np.testing.assert_allclose(scaled.x / units, plain.x, 1e-5)
    np.testing.assert_allclose(scaled.stderr / units, plain.stderr, 1e-5)


def test_exact_data_is_fitted_to_rounding():
    fits = fit(decay(T, *TRUTH.T[..., None]))
    assert fits.success.all()
    np.testing.assert_allclose(fits.x, TRUTH, 1e-11)


def test_infinite_bounds_are_searched_from_p0():
    fits = fit(bounds=[(None, None), (0, np.inf), (-np.inf, 2)], p0=[1, 1, 0])
    np.testing.assert_allclose(fits.chi2, fit().chi2, 1e-7)


def step(t, place, low, high):
    return np.where(t < place, low, high)


def test_a_model_without_a_slope_is_evolved(cpu):
    places = np.array([[0.5], [1.7], [3.3]])
    curves = step(T, places, 1, 3) + np.random.default_rng(0).normal(0, 0.1, (3, len(T)))
    options = {"bounds": [(0, 4), (-5, 5), (-5, 5)], "model": step, "backend": cpu}
    fits = fit(curves, **options)
    assert (fits.status == Status.EVOLVED).all()
    assert ((fits.x[:, :1] > T) == (places > T)).all()
    np.testing.assert_allclose(fits.x[:, 1], np.mean(curves, axis=1, where=places > T), 1e-6)
    assert np.isinf(fits.stderr[:, 0]).all()
    assert np.isfinite(fits.stderr[:, 1:]).all()
    assert_same(fits, fit(curves[2], **options), 2)


def test_a_term_that_has_died_away_in_most_of_the_box_is_no_step():
    times = 100 * T
    fits = fit(decay(times, 3, 0.02, 1), [(0, 10), (0, 20), (0.5, 2)], xdata=times)
    assert fits.status == Status.CONVERGED


def test_descents_that_disagree_go_on_to_evolution(native):
    model, xdata, make_data, bounds = CASES["ringdown"]
    curves = make_data(30, 3)[0]
    few, many = (fit(curves, bounds, model, xdata, max_starts=n, backend=native) for n in (3, 64))
    is_evolved = few.status == Status.EVOLVED
    assert is_evolved.any()
    np.testing.assert_allclose(few.chi2[is_evolved], many.chi2[is_evolved], 1e-4)


def test_a_model_that_jit_refuses_is_fitted_by_differences():
    def by_bytes(t, *parameters):
        return decay(t, *np.frombuffer(np.array(parameters).tobytes()))

    with pytest.warns(UserWarning, match="(?s)cannot be compiled.*tobytes") as warned:
        fits = fit(Y[:2], model=by_bytes, backend="auto")
    assert len(warned) == 1
    assert fits.names == ("parameters0", "parameters1", "parameters2")
    assert_like_curve_fit(fits, 1, Y[1])


def logistic(t, rate, capacity):
    tight = {"rtol": 1e-10, "atol": 1e-12}
    return integrate.odeint(lambda y, _: rate * y * (1 - y / capacity), [0.1], t, **tight)[:, 0]


def recursion(t, gain, decay):
    levels = [0.0]
    for time in t[1:]:
        levels.append(decay * levels[-1] + gain * math.sin(time))
    return np.array(levels)


def broken_line(t, knee, slope):
    return slope * np.array([time if time < knee else knee for time in t]) + special.erf(t / knee)


@pytest.mark.parametrize("model", [logistic, recursion, broken_line])
def test_odes_loops_and_branches_have_derivatives(model, native):
    y = model(T, 2.1, 0.8) + np.random.default_rng(1).normal(0, 0.01, len(T))
    fits = fit(y[None], [(0.5, 3.5), (0.2, 0.95)], model, backend=native)
    assert (fits.backend, fits.status[0]) == (native, Status.CONVERGED)
    assert_like_curve_fit(fits, 0, y, model, epsfcn=1e-12)


@pytest.mark.parametrize("name", ["Misra1a", "MGH09", "Eckerle4", "Rat43", "Nelson"])
def test_nists_certified_values_and_errors(name):
    need(nist.FOLDER.exists(), "NIST's data sets are not beside this clone")
    known = nist.read(nist.FOLDER / f"{name}.dat")
    fits = gpude.fit(known.model, known.xdata, known.y, known.bounds, seed=1, backend="numpy")
    assert known.is_solved_by(fits.chi2)
    np.testing.assert_allclose(fits.stderr, known.errors, 1e-3)
