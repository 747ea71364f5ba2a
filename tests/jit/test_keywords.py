"""NumPy's keywords are followed or named, and a wrong trace is not blamed on the user."""

import numpy as np
import pytest

import gpude
from gpude._jit.recording.symbolic import RULES
from tests.jit.support import BOX, assert_agrees

WEIGHTS = np.arange(1.0, 7).reshape(2, 3)
TAKEN = {
    "mean where": lambda m: np.mean(m, axis=0, where=WEIGHTS > 1),
    "mean where x": lambda m: m.mean(where=m >= m[0, 0]),
    "std dtype": lambda m: np.std(m, dtype=np.float64),
    "std by place": lambda m: np.std(m, 0, float, ddof=1),
    "var where": lambda m: np.var(m, axis=1, ddof=1, where=WEIGHTS > 1, keepdims=True),
    "median keepdims": lambda m: np.median(m, axis=1, keepdims=True),
    "median overwrite_input": lambda m: np.median(m + 1, overwrite_input=True),
    "argmax keepdims": lambda m: np.argmax(m, axis=1, keepdims=True),
    "argmin keepdims": lambda m: m.argmin(keepdims=True),
    "sort stable": lambda m: np.sort(m, stable=True),
    "argsort order": lambda m: np.argsort(m, order=None, stable=True),
    "quantile": lambda m: np.quantile(m, 0.3, axis=1, method="linear", keepdims=True),
    "average": lambda m: np.average(m, axis=1, weights=WEIGHTS, returned=False, keepdims=True),
    "ptp": lambda m: np.ptp(m, axis=1, keepdims=True),
    "nanmax": lambda m: np.nanmax(m, axis=0, keepdims=False),
}


@pytest.mark.parametrize("name", TAKEN)
def test_a_keyword_gives_numpys_values_and_shape(name):
    assert_agrees(lambda x: np.sum(WEIGHTS * TAKEN[name](x.reshape(2, 3))), "numpy")


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: np.quantile(x, 0.3, method="nearest"), "quantile is traced.*keyword method="),
        (lambda x: np.nanmax(x, initial=0), "nanmax is traced.*keyword initial="),
    ],
)
def test_a_keyword_that_is_not_followed_is_named(function, words):
    with pytest.raises(gpude.TraceError, match=rf"test_keywords.py, line \d+.*\n.*\n{words}"):
        gpude.minimize(gpude.jit(function), BOX, backend="numpy")


def test_nan_sorts_last_in_a_search():
    assert_agrees(lambda x: np.searchsorted([0, 1, np.nan], x[0]) + x[1], "numpy")
    assert_agrees(lambda x: np.searchsorted(np.sort(np.sqrt(x)), np.sqrt(x[0]), "right"), "numpy")


def test_an_order_that_depends_on_memory_is_refused():
    with pytest.raises(gpude.TraceError, match="Use order 'C' or 'F'"):
        assert_agrees(lambda x: (x[:4].reshape(2, 2).T * 2).ravel("K")[1], "numpy")


def test_a_whole_number_that_a_float_would_round_is_refused():
    with pytest.raises(gpude.TraceError, match=f"would round {3**35}"):
        assert_agrees(lambda x: (int(x[0] * 1e3) + 3**35) % 10, "numpy")
    assert_agrees(lambda x: x[0] + 3**35 + int(x[1]) * 10**17, "numpy")


def test_a_planted_wrong_rule_is_owned(monkeypatch):
    monkeypatch.setitem(RULES, np.ptp, np.max)
    with pytest.raises(gpude.TraceError, match="the trace is wrong, and the fault is gpude's"):
        gpude.minimize(gpude.jit(lambda x: np.ptp(x) + 17), BOX, backend="numpy")
