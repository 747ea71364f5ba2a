"""A small batch of decays. Tests that keep its model and its number of points compile nothing."""

import numpy as np
from scipy.optimize import curve_fit

import gpude
from tests.cases.fits import CASES

decay, T, make_decays, BOX = CASES["decay"]
Y, TRUTH = make_decays(12, 1)
ARRAYS = "x", "covariance", "chi2", "dof", "status", "at_bound", "agreed"


def fit(ydata=Y, bounds=BOX, model=decay, xdata=T, **options):
    return gpude.fit(model, xdata, ydata, bounds, **{"seed": 1, "backend": "numpy"} | options)


def assert_same(a, b, there=..., here=...):
    for name in ARRAYS:
        one, other = np.asarray(getattr(a, name))[there], np.asarray(getattr(b, name))[here]
        np.testing.assert_array_equal(one, other, name)


def assert_like_curve_fit(fits, k, y, model=decay, xdata=T, **options):
    """SciPy descends from a little beside the fit, and ends there with the same covariance."""
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    x, covariance = curve_fit(model, xdata, y, fits.x[k] * 1.001, **tight | options)
    errors = np.sqrt(covariance.diagonal())
    assert (np.abs(fits.x[k] - x) < 2e-3 * errors).all()
    np.testing.assert_allclose(fits.stderr[k], errors, 1e-3)
    scale = np.outer(errors, errors)
    np.testing.assert_allclose(fits.covariance[k] / scale, covariance / scale, atol=1e-3)
