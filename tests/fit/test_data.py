"""The forms that the data of `fit` may take, what is wrong with one data set, and bad arguments."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from gpude import PerRun, Status
from gpude._fit import spreading
from tests.fit.support import (
    ARRAYS,
    BOX,
    TRUTH,
    T,
    Y,
    assert_like_curve_fit,
    assert_same,
    decay,
    fit,
)


def flat(fits):
    batch = fits.x.shape[:-1]
    arrays = {name: getattr(fits, name) for name in ARRAYS}
    return type("Flat", (), {k: v.reshape(-1, *v.shape[len(batch) :]) for k, v in arrays.items()})


def test_a_volume_keeps_its_shape_and_one_curve_has_none():
    fits = fit(Y.reshape(2, 3, 2, -1))
    assert (fits.x.shape, fits.covariance.shape[3:], fits.success.shape) == (
        (2, 3, 2, 3),
        (3, 3),
        (2, 3, 2),
    )
    assert_same(flat(fits), fit())
    assert fits.predict(T[:7]).shape == (2, 3, 2, 7)
    assert fits.to_frame().loc[(1, 0, 1), "rate_stderr"] == fits.stderr[1, 0, 1, 1]
    one = fit(Y[0])
    assert (one.x.shape, one.chi2.shape, one.predict(T).shape) == ((3,), (), T.shape)
    assert one.names == ("height", "rate", "floor")
    assert f"rate: {one.x[1]:.7g} +/- " in repr(one)
    assert one.to_frame()["status"].tolist() == ["CONVERGED"]


class InAFile:
    """Like an HDF5 data set, it takes only whole numbers and slices."""

    def __init__(self, array):
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, index):
        assert all(type(part) in (int, slice) for part in index)
        return self._array[index]


COUNTS = np.rint(Y * 10 + 20).reshape(3, 4, -1)
FORMS = {
    "bytes": lambda y: y.astype(np.uint8),
    "big-endian": lambda y: y.astype(">i2"),
    "float32": lambda y: y.astype(">f4"),
    "frames first": lambda y: np.moveaxis(np.moveaxis(y, 2, 0).copy(), 0, 2),
    "lists": np.ndarray.tolist,
    "a file": InAFile,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_data_does_not_matter(form):
    options = {"bounds": BOX * [[10], [1], [20]], "mask": np.arange(12).reshape(3, 4) % 5 > 0}
    assert_same(fit(FORMS[form](COUNTS), **options), fit(COUNTS, **options))


def test_frames_series_and_scipys_bounds_are_taken():
    assert_same(fit(pd.DataFrame(Y), Bounds(*BOX.T), xdata=pd.Series(T)), fit(xdata=T.tolist()))


def test_a_mapped_file_is_read_a_chunk_at_a_time(tmp_path, native, monkeypatch):
    monkeypatch.setitem(spreading._CHUNK_BYTES, "native", 1 << 18)
    np.save(tmp_path / "y.npy", np.resize(Y, (30_000, len(T))).astype(">f8"))
    mapped, expected = np.load(tmp_path / "y.npy", mmap_mode="r"), fit(backend=native)
    tracemalloc.start()
    fits = fit(mapped, backend=native, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * mapped.nbytes  # The results take a third.
    assert_same(fits, expected, slice(-12, None))


def test_missing_points_are_left_out():
    is_kept = np.arange(len(T)) % 7 > 0
    fits = fit(np.where(is_kept, Y, np.nan))
    assert (fits.dof == is_kept.sum() - 3).all()
    assert_like_curve_fit(fits, 2, Y[2, is_kept], xdata=T[is_kept])
    assert_same(fit(np.ma.array(Y, mask=~is_kept | (np.inf < Y))), fits)
    assert_same(fit(sigma=np.where(is_kept, 1, np.inf)), fits)


def test_a_bad_data_set_says_what_is_wrong_and_spoils_no_other(cpu):
    curves, sigma, starts = Y.copy(), np.ones_like(Y), TRUTH.copy()
    curves[0], curves[1, 2:], curves[2, 5], sigma[3, 0], starts[4, 1] = (
        np.nan,
        np.nan,
        np.inf,
        0,
        -1,
    )
    fits = fit(curves, sigma=sigma, p0=PerRun(starts), mask=np.arange(12) != 5, backend=cpu)
    expected = [Status.TOO_FEW_POINTS] * 2 + [Status.BAD_DATA] * 3 + [Status.MASKED]
    assert fits.status[:6].tolist() == expected
    assert np.isnan([fits.x[:6], fits.stderr[:6], fits.predict(T[:3])[:6]]).all()
    assert not fits.success[:6].any()
    assert_same(fits, fit(Y[6:], p0=PerRun(TRUTH[6:]), backend=cpu), slice(6, None))
    assert "3 BAD_DATA" in repr(fits)


def test_negative_counts_and_a_model_without_values_have_their_status():
    assert fit(np.abs(Y[:2]) * [[1], [-1]], loss="poisson").status[1] == Status.BAD_DATA
    lost = fit(Y[0], [(1, 2)], lambda t, a: np.sqrt(-a - t))
    assert lost.status == Status.ALL_NAN
    assert np.isnan(lost.x).all()
    assert (fit(mask=np.zeros(12, bool)).status == Status.MASKED).all()


def test_each_data_set_may_have_its_own_xdata_and_bounds(cpu):
    times = T * np.linspace(0.5, 2, 12)[:, None]
    curves = Y - decay(T, *TRUTH.T[..., None]) + decay(times, *TRUTH.T[..., None])
    times[4, 30:] = curves[4, 30:] = np.nan  # A shorter one.
    bounds = np.tile(BOX, (12, 1, 1))
    bounds[7, 2] = 0.1
    shaped = PerRun(bounds.reshape(3, 4, 3, 2))
    fits = fit(curves, PerRun(bounds), xdata=PerRun(times), backend=cpu)
    assert_same(flat(fit(curves.reshape(3, 4, -1), shaped, xdata=PerRun(times), backend=cpu)), fits)
    assert_like_curve_fit(fits, 9, curves[9], xdata=times[9])
    assert_like_curve_fit(fits, 4, curves[4, :30], xdata=times[4, :30])
    assert (fits.x[7, 2], fits.dof[7]) == (0.1, 48)
    np.testing.assert_array_equal(fits.predict(PerRun(times))[9], decay(times[9], *fits.x[9]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "decay"}, "model='decay'"),
        ({"bounds": BOX[:2]}, "bounds has 2 pairs"),
        ({"bounds": (0, 5)}, "curve_fit's"),
        ({"bounds": BOX.T}, "lower, upper"),
        ({"bounds": [(0, np.inf)] * 3}, "give p0"),
        ({"bounds": PerRun(np.ones((5, 3, 2)))}, "an entry for each data set"),
        ({"ydata": Y.T}, "12 points on its last"),
        ({"ydata": Y + 0j}, "end to end"),
        ({"ydata": [Y[0], Y[1, :5]]}, "pad the short rows"),
        ({"ydata": []}, "ydata has shape"),
        ({"p0": [1, 7, 0]}, r"p0\[1\]=7"),
        ({"p0": TRUTH}, "PerRun"),
        ({"sigma": 0}, "sigma=0"),
        ({"sigma": np.ones(12)}, "PerRun"),
        ({"sigma": -np.eye(50)}, "positive definite"),
        ({"sigma": 1, "loss": "poisson"}, "leave sigma out"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"f_scale": 0}, "f_scale=0"),
        ({"mask": Y > 0}, "make them NaN"),
        ({"mask": np.arange(12)}, "mask holds 2"),
        ({"max_starts": 0}, "max_starts=0"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fit(**options)
