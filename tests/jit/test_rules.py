"""Each library's functions, against the library itself."""

import cmath
import math

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, integrate, signal, special, stats

import gpude
from tests.jit.support import BOX, POINTS, T, Y, assert_agrees

W = np.arange(1.0, 7)
MATRIX = np.random.default_rng(1).normal(size=(3, 3))
CUBE = np.random.default_rng(2).normal(size=(2, 3, 6))
COUNTS = np.array([0, 1, 2, 5, 9, 30])
SERIES, GAPS = pd.Series(W, list("abcdef")), pd.Series([1, np.nan, 2, 3, np.nan, 4], list("fedcbz"))
FRAME = pd.DataFrame(CUBE[0], columns=list("abcdef"))
MASKED = np.ma.array(W, mask=[0, 1, 0, 0, 1, 0])


def weighed(*values):
    """One number that shows a wrong element, and a wrong order too."""
    flat = np.concatenate([np.ravel(value) for value in values])
    flat = np.concatenate([flat.real, flat.imag])
    return flat @ np.cos(np.arange(len(flat)))


def index_assignments(x):
    a, grid, listed, k = W.copy(), np.zeros((2, 3)), [0.0, 1.0], np.argmax(x)
    a[k] = 9
    a[x > 0] *= x[x > 0]
    grid[k % 2, 1:] += x[:2]
    grid[:, k % 3] = 7
    listed[k % 2] = x[0]
    np.fill_diagonal(grid, x[5])
    return weighed(a, grid, listed)


def complex_assignments(x):
    z = np.zeros(3, complex)
    z[:2] = x[:2] + 1j * x[2:4]
    z[2] = x[4]
    z *= 1j
    return weighed(z, np.exp(z).conj())


def filtered(x):
    def step(state, item):
        level, count = state
        level = level + x[0] * (item[0] - level) / 4 if item[1] > x[1] else level
        return (level, count + (level > 0)), {"level": level, "pair": level * W[:2]}

    (_, count), outputs = gpude.scan(step, (0, 0), (Y, T))
    swapped, _ = gpude.scan(lambda s, row: ((s[1] + row @ x, s[0]), None), (x[0], 1.0), CUBE[0])
    _, turns = gpude.scan(lambda z, t: (z * np.exp(1j * x[0] * t), z), 1 + 0j, T)
    return weighed(count, outputs["level"], outputs["pair"], swapped, turns)


EXACT = {
    "math": lambda x: (
        math.hypot(*x[:3])
        + math.atan2(x[0], 1)
        + math.floor(x[1])
        + math.log(3 + x[2], 2)
        + math.erf(x[3])
        + math.lgamma(3 + x[4])
        + math.prod(x)
        + math.fsum(x)
        + math.dist(x[:3], W[:3])
    ),
    "special": lambda x: weighed(
        *(f(x) for f in (special.erf, special.ndtr, special.log_ndtr, special.expit, special.j0)),
        special.logsumexp(x.reshape(2, 3), axis=1, b=W[:3]),
        special.softmax(x),
        special.xlogy(COUNTS, x + 3),
        special.betaln(x + 3, 20 * W),
    ),
    "continuous": lambda x: weighed(
        *(getattr(stats.norm, m)(Y, x[0], scale=3 + x[1]) for m in ("pdf", "logpdf", "cdf", "sf")),
        *(getattr(stats.lognorm(3 + x[2], scale=2), m)(x + 2.1) for m in ("pdf", "logpdf", "cdf")),
        *(getattr(stats.expon(-3, 2), m)(x) for m in ("pdf", "logpdf", "cdf")),
        stats.lognorm.pdf(x, 1) + stats.expon.cdf(x) + np.isnan(stats.norm.pdf(0, scale=x)),
    ),
    "discrete": lambda x: weighed(
        *(getattr(stats.poisson, m)(COUNTS, 5 * (x + 2)) for m in ("pmf", "logpmf", "cdf")),
        *(getattr(stats.binom(30, 0.5 + x[0] / 4), m)(COUNTS) for m in ("pmf", "logpmf", "cdf")),
        stats.poisson.pmf([-1, 0.5], 3 + x[0]),
        stats.binom.cdf([-1, 2.5, 40], n=9, p=0.5 + x[1] / 4),
    ),
    "interp": lambda x: weighed(
        np.interp(2 * x + 1, T, Y), np.interp(T, W / 2, x, left=-1), np.interp(Y, np.sort(x), W)
    ),
    "order": lambda x: weighed(
        np.sort(np.outer(x, Y), axis=None),
        np.sort(x.reshape(2, 3), axis=0),
        np.argsort(np.round(x), kind="stable"),
        np.median(x) + np.median(x.reshape(2, 3), axis=1),
        np.percentile(x, [0, 30, 100]),
        x.argmin() + np.argmax(np.round(x).reshape(3, 2), axis=0),
        np.searchsorted(T, x) + np.isnan(np.sort(np.log(x))) + np.argmax(np.log(x)),
    ),
    "indices": lambda x: weighed(
        Y[np.argmin(x)] + x[-1 - x.argmax()] + {0: 3.0, 1: x[0]}[int(x[1] > 0)],
        CUBE[int(x[0] > 0), :, (x[:2] + 2).astype(int)],
        CUBE[..., np.argsort(x)[:2]],
        np.take_along_axis(x.reshape(2, 3), np.argsort(x.reshape(2, 3)), axis=1),
        x[x > 0].sum() + len(x[x < 0]) + np.mean(W[x > -3] ** 2) + Y[: int(x[0] + 4)].max(),
    ),
    "assignments": index_assignments,
    "convolutions": lambda x: weighed(
        *(
            f(a, b, mode)
            for f in (np.convolve, np.correlate)
            for mode in ("full", "same", "valid")
            for a, b in ((x, Y), (Y[:9], x), (x, x[:3]))
        ),
        signal.fftconvolve(x[:4], Y, "same"),
        np.gradient(x, T[:6] ** 2),
    ),
    "tensors": lambda x: weighed(
        np.einsum("ijk,k->ji", CUBE, x),
        np.einsum("ii", x[:4].reshape(2, 2)),
        np.einsum("...k,k,j", CUBE, x, x[:2]),
        np.tensordot(CUBE, x.reshape(3, 2), axes=([1, 0], [0, 1])),
        np.kron(x.reshape(2, 3), MATRIX[0]),
    ),
    "systems": lambda x: weighed(
        np.linalg.solve(MATRIX + np.diag(x[:3]) / 9, x[3:]),
        np.linalg.inv(np.outer(x, x) + np.eye(6)[::-1] * 30),
        np.linalg.det(x[:4].reshape(2, 2)) + scipy.linalg.det(MATRIX * x[:3]),
        np.linalg.slogdet(MATRIX + x[:3]),
        np.linalg.solve(MATRIX * 1j + x[0], W[:3]),
    ),
    "shapes": lambda x: weighed(
        np.pad(x, 2),
        np.pad(x, 1, "edge"),
        np.insert(x, 2, 5),
        np.linspace(x[0], x[1], 5),
        np.triu(np.outer(x, x)),
        np.meshgrid(x[:2], W),
        np.max(x - 1, initial=0),
        np.isclose(x, 1, atol=1),
    ),
    "complex": lambda x: weighed(
        *(
            f(x[:3] + 1j * x[3:])
            for f in (np.sqrt, np.log, np.sin, np.cos, np.tan, np.tanh, abs, np.angle)
        ),
        1 / (x[0] + 2j) ** 2 + (1j * x[1]) ** 0.7 + cmath.exp(complex(x[0], x[1])),
        np.array([[x[0], 1j], [2, x[1] * 1j]]).conj().T @ np.exp(1j * x[:2]),
        np.vdot(x * 1j, x + 1j) + np.polyval(x, 0.5j) + np.prod(x + 1j) + np.where(x > 0, 1j, x),
    ),
    "complex assignments": complex_assignments,
    "fourier": lambda x: weighed(
        np.fft.fft(x), np.fft.ifft(x * 1j + 1, 8), np.fft.irfft(fft.rfft(x) * (1 + 1j * x[0]))
    ),
    "series": lambda x: weighed(
        (SERIES * x[0]).std() + np.std(SERIES * x) + (x[1] * SERIES).var(ddof=2),
        (SERIES * x - GAPS).sum()
        + (GAPS * x).mean()
        + np.sum(np.log(SERIES * x))
        + (GAPS - x).max(),
        (SERIES + x).iloc[2] + (SERIES + x)["b"] + (SERIES * x).diff().abs().sum() + SERIES.dot(x),
        (GAPS * x).cumsum().fillna(0).to_numpy(),
    ),
    "frames": lambda x: weighed(
        (FRAME * x).sum(), (FRAME * x).std(axis=1), (FRAME @ x).var(), (FRAME * x - SERIES)["c"]
    ),
    "masked": lambda x: (
        np.sum((MASKED - x) ** 2) + (x * MASKED).mean() + np.log(MASKED + x[0] * 2).sum()
    ),
    "scan": filtered,
}


@pytest.mark.parametrize("name", EXACT)
def test_a_library_agrees_to_rounding(name, backend):
    assert_agrees(EXACT[name], backend, 1e-10)


def epidemic(y, t, spread, cure):
    if t > 2:
        spread = spread * np.exp(2 - t)
    rates = np.zeros(2)
    rates[0], rates[1] = -spread * y[0] * y[1], (spread * y[0] - cure) * y[1]
    return rates


def spring(x, **options):
    def rates(t, y):
        return [y[1], -(3 + x[0]) * y[0] + math.cos(t)]

    return integrate.solve_ivp(rates, options.pop("span", (0, 4)), [x[1], 0], **options)


# solve_ivp takes SciPy's own steps, so it agrees far better than its tolerance asks.
INTEGRALS = {
    "odeint": (lambda x: weighed(integrate.odeint(epidemic, [0.9, 0.1], T, (2 + x[0], 0.3))), 2e-6),
    "solve_ivp": (lambda x: weighed(spring(x, t_eval=T).y, spring(x, max_step=0.3).y[:, -1]), 1e-9),
    "backwards": (lambda x: spring(x, span=(1, x[2] - 2), rtol=1e-9, atol=1e-12).y[0][-1], 1e-9),
    "quad": (
        lambda x: weighed(
            integrate.quad(lambda z, a: math.exp(-a * z * z), -np.inf, x[0], args=(3 + x[1],))[0],
            integrate.quad(lambda z: (3 + x[2]) / np.sqrt(z) + abs(z - 0.3), 0, 3 + x[3])[0],
            integrate.quad(lambda z: 1 / (3 + x[4] + z * z), np.inf, -np.inf)[0],
            x[5] * integrate.quad(special.i0, 0, 1)[0],
        ),
        2e-6,
    ),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_an_integral_agrees_to_its_tolerance(name, backend):
    function, tolerance = INTEGRALS[name]
    assert_agrees(function, backend, tolerance, POINTS[:12])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_system_that_blows_up_is_no_solution(dtype, backend):
    def final(x):
        found = integrate.solve_ivp(lambda t, y: x[0] * y**2, (0, 1), [1.0])
        return found.y[0, -1] if found.success else -1

    problem = gpude.Problem(gpude.jit(final), [(0, 2)])
    found = problem.evaluate([[0.5], [1.5], [np.nan]], backend, dtype=dtype)
    assert found == pytest.approx([2, -1, -1], rel=1e-3)


def test_a_system_that_takes_too_many_steps_is_refused_or_has_no_value(native, monkeypatch):
    monkeypatch.setattr("gpude._jit.rules.scipy_integrate.MOST_STEPS", 500)
    monkeypatch.setattr("gpude._jit.rules.scipy_integrate.MOST_STIFF_STATES_OF_ODEINT", 0)

    def final(x):
        return integrate.odeint(lambda y, t: -(10 ** x[0]) * (y - np.cos(t)), 0.0, [0, 1])[-1, 0]

    problem = gpude.Problem(gpude.jit(final), [(0, 1)])
    with pytest.warns(UserWarning, match="1 of 2 points have no value.*too many steps"):
        assert np.isnan(problem.evaluate([[0.5], [9]], native)).tolist() == [False, True]
    with pytest.raises(gpude.TraceError, match="too many steps"):
        gpude.minimize(gpude.jit(final), [(8, 9)])


def assigns_a_column(x):
    frame = FRAME.copy()
    frame["g"] = x[:3]
    return frame["g"].sum()


@pytest.mark.parametrize(
    ("function", "fix"),
    [
        (lambda x: spring(x, events=lambda t, y: y[0]).y[0, -1], "events="),
        (lambda x: spring(x).y[0].max(), "Give t_eval"),
        (lambda x: spring(x, dense_output=True).sol(1)[0], "dense_output="),
        (lambda x: (SERIES * x).rolling(2).sum().sum(), "to_numpy"),
        (lambda x: np.ma.masked_less(x, -1.99).sum(), "np.where|docs/objectives"),
        (lambda x: stats.rice.pdf(1, 3 + x[0]), "docs/objectives.md"),
        (lambda x: np.linalg.det(np.eye(17) * x[0]), "up to 16 rows"),
        (lambda x: abs(np.fft.fft(np.ones(600) * x[0]))[0], "up to 512"),
        (assigns_a_column, "Bind a new value"),
    ],
)
def test_what_a_library_cannot_trace_is_refused(function, fix):
    with pytest.raises(gpude.TraceError, match=rf"(?s)test_rules.py, line \d+.*({fix}).*Without"):
        gpude.minimize(gpude.jit(function), BOX)


def both_signs(low, high):
    return np.append(np.geomspace(low, high, 300), -np.geomspace(low, high, 300))


POSITIVE = np.geomspace(1e-3, 160, 600)
PAIRS = np.random.default_rng(0).permutation(POSITIVE), POSITIVE
RANGES = {
    "erf": [both_signs(1e-300, 30)],
    "erfc": [both_signs(1e-9, 26)],
    "ndtr": [both_signs(1e-9, 37)],
    "log_ndtr": [np.append(both_signs(1e-9, 37), -np.geomspace(10, 1e100, 300))],
    "expit": [both_signs(1e-9, 700)],
    "logit": [
        np.concatenate([np.geomspace(1e-300, 0.49, 300), 0.5 + both_signs(1e-15, 0.4999999)])
    ],
    "gamma": [np.append(POSITIVE, -np.arange(160) - 0.37)],
    "gammaln": [np.geomspace(1e-300, 1e300, 600)],
    "xlogy": [np.append(0, PAIRS[0]), np.append(0, PAIRS[1])],
    "beta": PAIRS,
    "betaln": PAIRS,
}


@pytest.mark.parametrize("name", RANGES)
def test_special_functions_over_their_range(name, cpu):
    function, points = getattr(special, name), np.column_stack(RANGES[name])
    problem = gpude.Problem(gpude.jit(lambda x: function(*x)), [(0.1, 0.9)] * points.shape[1])
    # Where betaln crosses zero, SciPy's own error of 3e-14 is more than that share of its value.
    floor = 1e-13 if name == "betaln" else 0
    np.testing.assert_allclose(problem.evaluate(points, cpu), function(*points.T), 1e-12, floor)


def test_logsumexp_in_its_tails(cpu):
    points = np.array([[0, -40], [1000, 1000], [-1e4, -1e4 + 1], [-np.inf, -np.inf], [np.inf, 0]])
    problem = gpude.Problem(gpude.jit(lambda x: special.logsumexp(x)), [(0, 1)] * 2)
    np.testing.assert_allclose(
        problem.evaluate(points, cpu), special.logsumexp(points, 1), rtol=1e-12
    )


def test_scan_without_a_trace_by_hand():
    total, sums = gpude.scan(lambda state, item: (state + item, state), 0, [1, 2, 3])
    assert (total, sums.tolist()) == (6, [0, 1, 3])
    with pytest.raises(ValueError, match=r"data has lengths \[2, 1\]"):
        gpude.scan(max, 0, ([1, 2], [3]))
    with pytest.raises(TypeError, match=r"return \(state, output\)"):
        gpude.scan(max, 0, [1, 2])


def test_a_scan_of_any_length_has_the_same_code(native):
    data = np.sin(np.arange(40_000))

    def decay(x):
        return gpude.scan(lambda level, item: (0.5 * level + x[0] * item, None), 0.0, data)[0]

    problem = gpude.Problem(gpude.jit(decay), [(0, 1)])
    assert problem.evaluate([0.3], native) == pytest.approx(decay([0.3]), rel=1e-13)


FORMS = [
    *("np.sort({})", "{}[np.argsort({}, kind='stable')]", "(x + np.median({}))", "({} - {})"),
    *("(x * {}[np.argmin({})])", "np.convolve({}, {}[:3], 'same')", "np.interp({}, W, {})"),
    *("np.einsum('i,j->i', {}, {})", "special.expit({})", "stats.norm.cdf({})", "special.erf({})"),
    *(
        "abs({} + 1j * {})",
        "(np.exp(1j * {}) * {}).imag",
        "np.fft.fft({}).real",
        "np.kron({}[:2], {}[:3])",
    ),
    *("({} if x[0] > 0 else {})", "(x + math.cos({}[1]))", "(x + (SERIES * {}).std())"),
    "np.linalg.solve(np.diag(abs({}) + 7) + 1, {})",
    "gpude.scan(lambda s, v: (s / 2 + v, s), 0.0, {})[1]",
]


@settings(max_examples=60)
@given(
    st.recursive(
        st.sampled_from(["x", "(x * W)", "np.roll(x, 1)"]),
        lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
        max_leaves=6,
    )
)
def test_random_compositions_agree(expression):
    assert_agrees(eval(f"lambda x: weighed({expression})"), "numpy", 1e-9, POINTS[:12])
