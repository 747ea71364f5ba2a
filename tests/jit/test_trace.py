"""What `gpude.jit` takes, and what it refuses."""

import functools
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import array, exp

import gpude
from gpude._problem.prepared import prepare

BOX = [(-2, 2)] * 6
POINTS = np.random.default_rng(0).uniform(-2, 2, (13, 6))
MATRIX = np.random.default_rng(1).normal(size=(6, 23))
LONG = np.linspace(0, 1, 5000)
WEIGHTS = np.arange(1.0, 7)
FRAME = pd.DataFrame({"t": WEIGHTS / 6, "y": WEIGHTS**2})


def helper(a, b):
    return np.max(np.array([a * b, 1.0, a - b], dtype=float))


@gpude.jit
def marked_helper(x):
    return np.asarray(x, dtype=np.float64) @ x


def unpacking(x):
    a, b, c, *rest = x
    return a * b - abs(c) + sum(rest)


def python_loop(x):
    total = 0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + helper(x[i], 2)
    return float(total)


def assignment(x):
    y = np.zeros_like(x)
    y[0] = x[5]
    for i in range(1, 4):
        y[i] = y[i - 1] * x[i]
    y[4:] += x[:2]
    y[y < -1] = -1
    return y @ WEIGHTS


def views_and_copies(x):
    grid = np.zeros((2, 3))
    row, snapshot = grid[1], grid.copy()
    row += x[:3]
    grid.T[0] = x[4:]
    first = alias = x[0]
    first += 1
    return np.sum(grid.ravel() * WEIGHTS) + snapshot.sum() + row[0] + first * alias


def residual_in_place(x):
    residual = WEIGHTS.copy()
    residual -= x
    return np.linalg.norm(residual)


def local_import(x):
    import numpy

    return numpy.mean([x[0], x[1], 3.0])


class Model:
    scale = 3.0

    def __call__(self, x):
        return np.array([x[0], 1.0]).max() * self.term(x)

    def term(self, x):
        return self.scale * np.sum(np.sin(np.array([x[1], x[2]])))


STYLES = {
    **{f.__name__: f for f in (unpacking, python_loop, assignment, views_and_copies)},
    **{f.__name__: f for f in (residual_in_place, local_import)},
    "object": Model(),
    "partial": functools.partial(lambda scale, x: scale * marked_helper(x), 2),
    "lists": lambda x: (
        np.sum([x[0], x[1] ** 3]) + np.linalg.norm([x[2], 1]) + exp(array([x[3], 0])).sum()
    ),
    "builtins": lambda x: max(x[0], 0, x[1]) + min(abs(v) for v in x) + round(x[2]) + pow(x[3], 2),
    "broadcasting": lambda x: np.sum(np.sin(x[:, None] * x[None, :] + WEIGHTS)),
    "reshape": lambda x: x.reshape(2, -1).T.prod(axis=1) @ x.reshape(3, 2).max(axis=-1),
    "joins": lambda x: (
        np.concatenate([np.stack([x[:2], x[4:]], axis=1).ravel(), [1, x[2]]]) @ WEIGHTS
    ),
    "roll": lambda x: np.roll(x, 2) @ np.flip(x) + np.tile(x[:2], 3) @ np.repeat(x[3:], 2),
    "diff": lambda x: np.diff(x, 2) @ np.diff(np.cumsum(x), prepend=0)[:4] + x.cumprod()[-2],
    "clip": lambda x: np.clip(x, -1, WEIGHTS / 4).sum() + x.clip(min=0).mean(),
    "truths": lambda x: np.diff(x > 0).sum() + (x > -1) @ (x < 1) + np.dot(x > 0, x),
    "polyval": lambda x: np.polyval(x, WEIGHTS).sum() + np.polyval([1, 2, 3], x[0]),
    "norms": lambda x: (
        sum(np.linalg.norm(x, p) for p in (1, 3, np.inf))
        + np.linalg.norm(x.reshape(2, 3), axis=0)[1]
    ),
    "moments": lambda x: np.std(x, ddof=1) + x.var() + np.average(x, weights=WEIGHTS) + np.ptp(x),
    "products": lambda x: (
        np.sum((x @ MATRIX) ** 2)
        + np.dot(MATRIX.T, x)[22]
        + np.trace(np.outer(x, x) @ MATRIX[:, :6])
    ),
    "geometry": lambda x: np.cross(x[:3], x[3:]).dot([1, 2, 3]) + np.trapezoid(x, WEIGHTS**2),
    "index arrays": lambda x: (
        np.sum(x[[5, 0, 0, 3]] * x[np.array([[1], [4]])]) + x[WEIGHTS > 4].sum()
    ),
    "comparisons": lambda x: (
        np.where((x > 0) & ~(x >= 1) | (x < -1), x, 2).sum()
        + np.sum(x > 0)
        + np.any(x > 1.9)
        - np.all(x < 1.5)
    ),
    "remainders": lambda x: np.sum(
        x % 0.7 + x // -0.3 + np.sign(x) + np.round(x, 1) + 2**x + np.logaddexp(x, 1)
    ),
    "long data": lambda x: (
        np.mean(np.concatenate([x[0] * LONG, np.exp(x[1] * LONG)]) ** 2)
        + np.diff(np.sin(x[2] * LONG)) @ LONG[1:]
    ),
    "pandas": lambda x: np.sum(
        (FRAME["y"] - np.full_like(WEIGHTS, x[1]) * np.exp(FRAME["t"] * x[0])) ** 2
    ),
    "constant": lambda x: 3,
}


@pytest.mark.parametrize("style", STYLES)
def test_objectives_as_people_write_them(style, backend):
    function = STYLES[style]
    found = gpude.Problem(gpude.jit(function), BOX).evaluate(POINTS, backend)
    assert found == pytest.approx([function(x.copy()) for x in POINTS], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("style", STYLES)
def test_a_value_does_not_depend_on_the_batch(style):
    problem = gpude.Problem(gpude.jit(STYLES[style]), BOX)
    assert problem.evaluate(POINTS)[:3].tolist() == [problem.evaluate(x) for x in POINTS[:3]]


def test_a_marked_function_is_still_a_function():
    assert marked_helper([1, 2]) == 5
    assert marked_helper.__name__ == "marked_helper"
    assert pickle.loads(pickle.dumps(marked_helper)) is marked_helper


def test_args_and_captured_data_are_never_stale(backend):
    data, scale = np.ones(6), 1.0
    problem = gpude.Problem(
        gpude.jit(lambda x, extra: scale * (x @ data) + extra[0]), BOX, args=(data,)
    )
    assert problem.evaluate(np.ones(6), backend) == 7
    data[:], scale = 2, 3.0
    assert problem.evaluate(np.ones(6), backend) == 38


def test_the_source_does_not_grow_or_change_with_the_data():
    def source(count, offset):
        t = np.linspace(0, 1, count)
        fit = gpude.jit(lambda x: np.sum((x[0] * np.exp(-x[1] * t) - np.cos(t) + offset) ** 2))
        return prepare(gpude.Problem(fit, BOX)).scorer.program.source

    assert source(100, 1.5) == source(100, 2.5)
    assert len(source(1_000_000, 1.5)) < len(source(10_000, 1.5)) + 20


@pytest.mark.parametrize(
    ("function", "line", "fix"),
    [
        (lambda x: np.unique(x)[0], "np.unique(x)", "unique cannot be traced"),
        (lambda x: scipy.special.i0(x[0]), "scipy.special.i0", "Without @gpude.jit"),
        (lambda x: scipy.linalg.logm(np.diag(x))[0, 0], "scipy.linalg.logm", "Without @gpude.jit"),
    ],
)
def test_what_cannot_be_traced_names_its_line_and_the_rewrite(function, line, fix):
    with pytest.raises(gpude.TraceError, match=r"test_trace.py, line \d+") as caught:
        gpude.minimize(gpude.jit(function), BOX)
    assert line in str(caught.value)
    assert fix in str(caught.value)


def test_randomness_and_state_are_refused():
    generator, counter = np.random.default_rng(0), itertools.count()
    for function in (
        lambda x: x[0] + 1e-12 * generator.normal(),
        lambda x: x[0] + next(counter),
    ):
        with pytest.raises(gpude.TraceError, match="randomness or a changing state"):
            gpude.minimize(gpude.jit(function), BOX)


def test_a_trace_that_is_too_large_is_refused_with_the_numbers():
    def longer(x, depth=12):  # Calls, unlike loops, are always written out.
        return longer(longer(x, depth - 1), depth - 1) if depth else np.sin(x * 3 + 1) ** 2 - x

    with pytest.raises(gpude.TraceError, match=r"20,\d+ operations, and the limit is 20,000"):
        gpude.minimize(gpude.jit(lambda x: longer(x)[0]), BOX)


# Exact operations come anywhere in an expression. One that rounds differently from library to
# library comes last, where nothing can magnify the difference.
EXACT = [
    *(
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / {})",
        "np.minimum({}, {})",
        "np.maximum({}, {})",
    ),
    *(
        "np.fmin({}, {})",
        "np.fmod({}, {})",
        "np.where({} < {}, x, 1.5)",
        "np.where({} != x, {}, x)",
    ),
    *(
        "(1.0 * ({} >= {}))",
        "np.clip({}, -1, 2)",
        "abs({})",
        "(-{})",
        "np.sqrt({})",
        "np.square({})",
    ),
    *("np.floor({})", "np.rint({})", "np.sign({})", "np.roll({}, 1)", "{}[::-1]", "{}[[2, 2, 0]]"),
    *("np.cumsum({})", "(x + np.sum({}))", "(x * np.max({}))", "(x - np.prod({}))"),
    *("(1.0 * np.isfinite({}))", "np.concatenate([{}[:1], {}[1:]])", "np.min({}[:, None] * {}, 0)"),
]
ROUNDED = ["sin", "cos", "tan", "exp", "log", "tanh", "arctan", "arcsin", "log1p", "expm1", "cbrt"]
SPECIAL = np.array(list(itertools.product([0.0, 1.0, -2.5, np.inf, -np.inf, np.nan], repeat=3)))


def combined(parts):
    return st.builds(lambda form, a, b: form.format(a, b), st.sampled_from(EXACT), parts, parts)


EXPRESSIONS = st.builds(
    "np.{}({})[{}]".format,
    st.sampled_from(ROUNDED + ["positive"] * 6),
    combined(
        st.recursive(st.sampled_from(["x", "x", "(x * c)", "(c + x[0])"]), combined, max_leaves=8)
    ),
    st.integers(0, 2),
)


@settings(max_examples=12)
@given(st.lists(EXPRESSIONS, min_size=10, max_size=10))
def test_random_expressions_agree_with_numpy(backend, expressions):
    points = np.vstack([SPECIAL, np.random.default_rng(0).normal(0, 3, (24, 3))])
    # The last coordinate picks an expression, so that ten share a compile.
    code = (
        f"lambda z: (lambda x: np.select(z[3] == np.arange(10), [{', '.join(expressions)}]))(z[:3])"
    )
    function = eval(code, {"np": np, "c": np.array([0.5, -3.0, 7.25])})
    rows = np.column_stack([np.tile(points, (10, 1)), np.repeat(np.arange(10), len(points))])
    with np.errstate(all="ignore"):
        expected = [function(row) for row in rows[::3]]
    found = gpude.Problem(gpude.jit(function), [(-3, 3)] * 4).evaluate(rows[::3], backend)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=0)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log"])
def test_the_simd_series_are_within_two_units_in_the_last_place(name, dtype, native):
    generator, info = np.random.default_rng(0), np.finfo(dtype)
    wide = np.exp(
        generator.uniform(np.log(float(info.smallest_subnormal)), np.log(float(info.max)), 50_000)
    )
    ends = [0, 1, np.inf, np.nan, info.max, info.tiny]
    near = [
        np.arange(2000) * np.pi / 2,
        generator.uniform(0, 4, 50_000),
        generator.uniform(0, 760, 50_000),
    ]
    x = np.concatenate([wide, ends, *near]).astype(dtype)
    x = np.concatenate([x, -x])
    problem = gpude.Problem(gpude.jit(lambda x: getattr(np, name)(x[0])), [(1, 2)])
    found = problem.evaluate(x[:, None], native, dtype=dtype)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.longdouble))
        rounded = exact.astype(dtype)
        finite = np.isfinite(rounded)
        assert (abs(found - exact) <= 2 * np.spacing(abs(rounded)))[finite].all()
    np.testing.assert_array_equal(found[~finite], rounded[~finite])
