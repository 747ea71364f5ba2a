"""Weights, losses and covariances, against SciPy and against how often the truth is covered."""

import numpy as np
import pytest
from scipy import optimize, special

import gpude
from tests.cases.fits import CASES
from tests.fit.support import BOX, T, Y, assert_like_curve_fit, assert_same, decay, fit, make_decays

SIGMA = np.linspace(0.05, 0.2, len(T))
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(T))] * 2))


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, 0.3, SIGMA, COVARIANCE], ids=["none", "one", "each", "matrix"]
)
def test_the_covariance_is_curve_fits(sigma, absolute):
    fits = fit(Y[:2], sigma=sigma, absolute_sigma=absolute)
    assert fits.dof.tolist() == [47, 47]
    spread = np.full(len(T), sigma) if isinstance(sigma, float) else sigma
    assert_like_curve_fit(fits, 1, Y[1], sigma=spread, absolute_sigma=absolute)


def test_each_data_set_may_have_its_own_sigma():
    levels = np.linspace(0.1, 0.5, len(Y))
    fits = fit(sigma=levels[:, None], absolute_sigma=True)
    assert_like_curve_fit(fits, 5, Y[5], sigma=np.full(50, levels[5]), absolute_sigma=True)
    for same in (
        gpude.PerRun(levels),
        levels[:, None] + 0 * Y,
        gpude.PerRun(levels[:, None] + 0 * Y),
    ):
        assert_same(fit(sigma=same, absolute_sigma=True), fits)


def test_deviations_of_a_square_batch_are_no_covariance_matrix():
    square = make_decays(len(T), 1)[0]
    assert_same(fit(square, sigma=np.full(square.shape, 0.1)), fit(square, sigma=0.1))


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_has_scipys_minimum(loss, cpu):
    y = Y[0] + 3 * (np.arange(len(T)) % 17 == 5)
    fits = fit(y, loss=loss, f_scale=0.2, backend=cpu)
    options = {"loss": loss, "f_scale": 0.2, "ftol": 1e-14, "xtol": 1e-14}
    expected = optimize.least_squares(lambda p: decay(T, *p) - y, fit(Y[0]).x, **options)
    np.testing.assert_allclose(fits.chi2, 2 * expected.cost, 1e-7)
    assert (np.abs(fits.x - expected.x) < 0.01 * fits.stderr).all()


def test_poissons_loss_is_the_deviance_of_the_likeliest_fit(cpu):
    counts = np.random.default_rng(0).poisson(decay(T, 9, 1.5, 0.2))
    assert (counts == 0).any()

    def deviance(p):
        return 2 * special.kl_div(counts, decay(T, *p)).sum()

    fits = fit(counts, [(0, 30), (0, 5), (0, 2)], loss="poisson", backend=cpu)
    expected = optimize.minimize(deviance, [9, 1.5, 0.2], method="Nelder-Mead", tol=1e-12)
    np.testing.assert_allclose([fits.chi2, deviance(fits.x)], expected.fun, 1e-7)


@pytest.mark.parametrize(
    ("name", "loss"), [("decay", "linear"), ("spot", "poisson"), ("decay", "huber")]
)
def test_the_truth_lies_within_one_error_two_times_in_three(name, loss, native):
    model, xdata, make_data, bounds = CASES[name]
    curves, truth = make_data(4000, 5)
    if loss == "huber":
        curves += np.random.default_rng(0).choice([-2, 0, 2], curves.shape, p=[0.01, 0.98, 0.01])
    fits = fit(curves, bounds, model, xdata, loss=loss, f_scale=0.135, backend=native)
    covered = np.mean(np.abs(fits.x - truth) < fits.stderr, axis=0)
    assert ((covered > 0.64) & (covered < 0.72)).all()


def test_a_fixed_parameter_has_no_error_and_costs_no_freedom():
    fits = fit(Y[:1], [(0, 10), (0, 5), (0.25, 0.25)])
    free = fit(Y[:1], BOX[:2], lambda t, height, rate: decay(t, height, rate, 0.25))
    assert (fits.x[0, 2], fits.stderr[0, 2], fits.dof[0]) == (0.25, 0, 48)
    assert not fits.at_bound[0, 2]
    np.testing.assert_allclose(fits.covariance[:, :2, :2], free.covariance, 1e-4)


def test_a_parameter_on_its_bound_is_flagged():
    low = fit(Y[:1]).x[0, 1] + 0.1
    bounds = np.array([(0, 10), (low, 5), (-2, 2)])
    fits = fit(Y[:1], bounds)
    assert fits.at_bound.tolist() == [[False, True, False]]
    assert fits.x[0, 1] == low
    expected = optimize.curve_fit(decay, T, Y[0], bounds=bounds.T, ftol=1e-14, xtol=1e-14)[1]
    np.testing.assert_allclose(fits.covariance[0], expected, 1e-3)


def test_parameters_that_the_data_cannot_tell_apart_have_infinite_errors():
    def redundant(t, a, b, rate, floor, unused):
        return decay(t, a + b, rate, floor)

    fits, plain = fit(Y, [(0, 9), (0, 9), (0, 5), (-2, 2), (0, 1)], redundant), fit()
    assert np.isinf(fits.stderr[:, [0, 1, 4]]).all()
    np.testing.assert_allclose(fits.stderr[:, 2:4] * np.sqrt(45 / 47), plain.stderr[:, 1:], 1e-3)


def test_without_a_spare_point_only_an_absolute_sigma_gives_errors():
    options = {"xdata": T[::20], "sigma": 0.1}
    assert np.isinf(fit(Y[0, ::20], **options).stderr).all()
    assert np.isfinite(fit(Y[0, ::20], absolute_sigma=True, **options).stderr).all()
