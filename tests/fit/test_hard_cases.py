"""Models and boxes on which descents agree in a wrong place, or sums lose their digits."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import linregress, norm

import gpude
from tests.fit.support import T, Y, assert_same, decay, fit

INVERSIONS = np.array([50, 100, 200, 400, 800, 1200, 2000, 3000, 5000.0])


def recovery(t, a, b, time):
    return np.abs(a - b * np.exp(-t / time))


def rounded_recovery(t, a, b, time):
    return np.sqrt((a - b * np.exp(-t / time)) ** 2 + 30**2)


def scaled_recovery(t, a, b, time):
    return a * np.abs(1 - b / 1000 * np.exp(-t / time))


@pytest.mark.parametrize("model", [recovery, rounded_recovery, scaled_recovery])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_wide_valley_does_not_hide_the_lowest(model, seed, native):
    generator = np.random.default_rng(0)
    noise = generator.normal(0, 15, (200, 9))
    y = model(INVERSIONS, 1000, 1900, generator.uniform(250, 2000, (200, 1))) + noise
    fits = fit(y, [(0, 5000), (0, 1e4), (10, 5000)], model, INVERSIONS, seed=seed, backend=native)
    assert (fits.chi2 <= np.sum(noise**2, axis=1)).mean() >= 0.995


def test_more_starts_ask_for_more_agreement():
    assert (fit(max_starts=256).agreed == 2 * fit().agreed).all()


@pytest.mark.parametrize("bound", [(0, 1e6), (0, 1e10), (-1e10, 1e10)])
@pytest.mark.parametrize("seed", range(4))
def test_a_generous_box_is_searched_down_to_small_values(bound, seed):
    assert (
        fit(bounds=[bound, bound, (-bound[1], bound[1])], seed=seed).chi2 <= 1.001 * fit().chi2
    ).all()


def step(x, left, right, place):
    return np.where(x < place, left, right)


@pytest.mark.parametrize("model", [step, decay])
def test_no_data_sets_xdata_decides_for_the_others(model):
    y = model(T, 1, 2, np.linspace(1, 3, 4)[:, None]) + Y[:4] / 50
    usual, odd = np.tile(T, (2, 4, 1))
    odd[0] = 0
    one, other = (fit(y, [(0, 5)] * 3, model, gpude.PerRun(x)) for x in (usual, odd))
    assert_same(one, other, slice(1, None), slice(1, None))


def test_no_data_sets_bounds_decide_for_the_others():
    usual, odd = np.tile([(0, 10), (1, 1), (-2, 2.0)], (2, len(Y), 1, 1))
    odd[0, 1] = 2
    one, other = (fit(bounds=gpude.PerRun(bounds)) for bounds in (usual, odd))
    assert_same(one, other, slice(1, None), slice(1, None))


@pytest.mark.parametrize("seed", range(3))
def test_counts_are_fitted_where_much_of_the_box_is_negative(seed):
    counts = np.random.default_rng(0).poisson(decay(T, 5, 1.5, 0.05), (30, len(T)))
    options = {"loss": "poisson", "seed": seed}
    wide, usual = (fit(counts, [(0, 50), (0, 10), (low, 5)], **options) for low in (-5, 0))
    assert (wide.chi2 <= 1.001 * usual.chi2).all()


def test_a_line_far_from_the_origin_has_its_errors():
    x = 1.7e9 + np.linspace(0, 600, 60)
    y = 5 + 0.01 * (x - x[0]) + np.random.default_rng(0).normal(0, 0.1, 60)
    fits, known = fit(y, [(-1e9, 1e9), (-1, 1)], lambda x, a, b: a + b * x, x), linregress(x, y)
    np.testing.assert_allclose(fits.stderr, [known.intercept_stderr, known.stderr], 1e-3)
    assert abs(fits.x[1] - known.slope) < 0.01 * known.stderr


@pytest.mark.parametrize(
    ("x", "degree", "dtype"),
    [(np.arange(1990.0, 2025), 3, "float64"), (np.linspace(500, 600, 35), 2, "float32")],
)
def test_an_ill_conditioned_polynomial_has_its_errors(x, degree, dtype):
    y = np.sin((x - x[0]) / np.ptp(x) * 3) + np.random.default_rng(0).normal(0, 0.1, 35)
    options = {"dtype": dtype, "sigma": 0.1, "absolute_sigma": True}
    fits = fit(y, [(-1e6, 1e6)] * (degree + 1), lambda x, *p: np.polyval(p, x), x, **options)
    _, triangle = np.linalg.qr(np.vander(x, degree + 1) / 0.1)
    np.testing.assert_allclose(fits.stderr, np.linalg.norm(np.linalg.inv(triangle), axis=1), 1e-3)
    least = np.sum((np.polynomial.Polynomial.fit(x, y, degree)(x) - y) ** 2) / 0.1**2
    assert fits.chi2 < 1.01 * least or not fits.success


@pytest.mark.parametrize("scale", [0.5, 1.345, 100])
def test_a_robust_loss_takes_an_absolute_sigma_at_its_word(scale):
    options = {"sigma": 50, "absolute_sigma": True}
    robust, plain = fit(loss="huber", f_scale=scale, **options), fit(**options)
    squares = quad(lambda r: min(abs(r), scale) ** 2 * norm.pdf(r), -10, 10, points=[0])[0]
    factor = np.sqrt(squares) / (2 * norm.cdf(scale) - 1)
    np.testing.assert_allclose(robust.stderr, factor * plain.stderr, 1e-3)


def test_a_model_may_be_marked_with_jit():
    assert_same(fit(model=gpude.jit(decay)), fit())
    assert fit(model=gpude.jit(decay)).names == fit().names


def test_a_constant_with_correlated_errors_is_the_weighted_mean():
    covariance = 0.5 ** np.abs(np.subtract.outer(*[np.arange(len(T))] * 2))
    weights = np.linalg.inv(covariance).sum(axis=0)
    fits = fit(Y, [(-10, 10)], lambda t, level: level, sigma=covariance)
    np.testing.assert_allclose(fits.x[:, 0], Y @ weights / weights.sum(), 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": lambda t, a, b, c: np.sum(decay(t, a, b, c))}, "one number for all 50"),
        ({"xdata": T[:7], "sigma": np.eye(50)}, r"returned shape \(7,\)"),
        ({"ydata": Y.T}, "transpose it"),
        ({"xdata": (T, gpude.PerRun(Y))}, "xdata holds a PerRun"),
        ({"bounds": [(0, gpude.PerRun(Y[:, 0]))] * 3}, "bounds holds a PerRun"),
        ({"bounds": {"a": (0, 1)}}, "in the model's order"),
        ({"bounds": None, "p0": [1, 1, 1]}, "np.inf"),
        ({"bounds": ([0, 0], [np.inf, np.inf]), "p0": [1, 1]}, "looks like curve_fit's"),
        ({"sigma": np.nan}, "positive standard deviations"),
    ],
)
def test_slips_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**options)
