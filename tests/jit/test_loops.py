"""Python's loops as loops of the kernel, and the limits on counts that x decides."""

import math

import numpy as np
import pytest

import gpude
from gpude._jit.consumers.cost import has_loops
from gpude._jit.interpreter import rolling
from tests.cases.loops import BOX, CASES, RAIN, WRITTEN_OUT
from tests.jit.support import assert_agrees, graph_of, values_of

POINTS = np.random.default_rng(0).uniform(0.2, 2, (11, 3))
# Between them these have every operation that a rolled loop is made of.
COMPILED = [
    "rows_from_the_row_before",
    "appended_only_sometimes",
    "counts_at_places_that_x_decides",
    "steps_that_x_decides",
    "an_exception_that_is_caught_outside",
]


@pytest.mark.parametrize("name", CASES)
def test_a_loop_stays_a_loop_and_is_right(name):
    graph = graph_of(CASES[name], POINTS)
    assert has_loops(graph)
    assert len(graph.nodes) < 1500  # A loop of less than a thousand operations is written out.
    expected = [CASES[name](x.copy()) for x in POINTS]
    np.testing.assert_allclose(values_of(graph, POINTS)[:, 0], expected, 1e-10)


@pytest.mark.parametrize("name", COMPILED)
def test_a_loop_is_right_in_the_kernel(name, compiled):
    assert_agrees(CASES[name], compiled, 1e-10, POINTS, BOX)


@pytest.mark.parametrize("name", WRITTEN_OUT)
def test_a_loop_that_cannot_be_rolled_is_right_all_the_same(name):
    assert_agrees(WRITTEN_OUT[name], "numpy", 1e-10, POINTS, BOX)


@pytest.mark.parametrize("name", ["a_year_without_a_branch", "a_clock_that_is_added_to"])
def test_rolling_changes_no_bit(name, monkeypatch):
    rolled = graph_of(CASES[name], POINTS)
    monkeypatch.setattr(rolling, "_FEWEST_OPERATIONS", math.inf)
    written_out = graph_of(CASES[name], POINTS)
    assert len(written_out.nodes) > 10 * len(rolled.nodes)
    np.testing.assert_array_equal(values_of(rolled, POINTS), values_of(written_out, POINTS))


def test_a_loop_whose_body_is_too_long_for_a_short_jump():
    lines = "".join(f"        level = 0.9 * level + x[{k % 3}] * rain\n" for k in range(40))
    source = f"def f(x):\n    level = 0.0\n    for rain in RAIN:\n{lines}    return level\n"
    exec(source, names := {"RAIN": RAIN})
    assert has_loops(graph_of(names["f"], POINTS))
    assert_agrees(names["f"], "numpy", 1e-12, POINTS, BOX)


def rounds_until_empty(x):
    level, rounds = 1.0, 0
    while level > 0:
        level, rounds = level - 10 ** x[0], rounds + 1
    return abs(rounds - 50)


def appended_until_empty(x):
    levels = [1.0]
    while levels[-1] > 0:
        levels.append(levels[-1] - 10 ** (x[0] + 0.7))
    return abs(len(levels) - 10)


def a_long_arange(x):
    return abs(np.arange(int(-x[0] * 50)).sum() - 100)


@pytest.mark.parametrize("function", [rounds_until_empty, appended_until_empty, a_long_arange])
def test_past_a_limit_a_point_has_no_value_and_the_result_says_so(function, native):
    problem, points = gpude.Problem(gpude.jit(function), [(-6, -1)]), np.array([[-2.1], [-5.5]])
    with pytest.warns(UserWarning, match="1 of 2 points have no value.*100,000 rounds"):
        found = problem.evaluate(points, native)
    np.testing.assert_array_equal(found, [function(points[0]), np.nan])
    with pytest.warns(UserWarning, match="Part of the box had no value.*100,000 rounds"):
        result = gpude.minimize(problem, seed=1, max_evaluations=200, backend=native)
    assert "100,000 rounds" in result.message
    assert result.fun == function(result.x)


def test_an_open_loop_that_cannot_be_rolled_is_refused_with_the_cause():
    def noisy_decay(x):
        level, draws = 1.0, np.random.default_rng(0)
        while level > 0.1 * x[0]:
            level *= draws.random()
        return level

    with pytest.raises(gpude.TraceError, match=r"(?s)Only x decides.*random generator"):
        graph_of(noisy_decay, POINTS)


def test_a_loop_that_never_ends_is_refused_without_calling_the_function(native):
    def endless(x):
        value = x[0]
        while value < 5:
            value = np.sin(value)
        return value

    with pytest.raises(gpude.TraceError, match=r"no value at the points tried.*100,000 rounds"):
        gpude.minimize(gpude.jit(endless), [(0, 1)], backend=native)
