"""An exception in a plain function names its point, and `on_error="nan"` goes on past it."""

import concurrent.futures
import math
import multiprocessing.pool
import re

import numpy as np
import pytest

import gpude
from tests.support import assert_same

BOX = [(-2, 2)] * 2
BRIEF = {"algorithm": gpude.DE(12), "max_generations": 8, "seed": 1}


def simulation(x):
    on_host = x.get() if hasattr(x, "get") else x  # A vectorised function may get a card's array.
    if (on_host[..., 0] < -0.5).any():
        raise ArithmeticError("diverged")
    return ((x - 1) ** 2).sum(axis=-1)


def with_nan(x):
    return math.nan if x[0] < -0.5 else simulation(x)


def own_map(function, points):
    return [function(point) for point in points]


def count_in(result):
    return int(re.search(r"([\d,]+) calls? raised", result.message)[1].replace(",", ""))


@pytest.mark.parametrize("entry", [gpude.minimize, gpude.solve])
@pytest.mark.parametrize("workers", [1, 2, own_map])
def test_the_exception_has_its_point_in_full(entry, workers):
    with pytest.raises(ArithmeticError, match="diverged") as caught:
        entry(simulation, BOX, seed=1, workers=workers)
    (note,) = (note for note in caught.value.__notes__ if note.startswith("The objective raised"))
    x = np.array(re.search(r"x=\[(.*?)\]", note)[1].split(","), float)
    assert x[0] < -0.5
    assert len(repr(x[0].item())) > 12


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("workers", [1, 2, own_map])
def test_a_point_that_raises_is_like_one_that_gives_nan(workers, vectorized, backend):
    values = []
    expected = gpude.minimize(lambda x: values.append(with_nan(x)) or values[-1], BOX, **BRIEF)
    options = BRIEF | {"workers": workers, "vectorized": vectorized, "backend": backend}
    found = gpude.minimize(simulation, BOX, on_error="nan", **options)
    assert_same(found, expected)
    assert count_in(found) == np.isnan(values).sum()
    assert "ArithmeticError: diverged" in found.message


def test_the_count_comes_back_from_an_executor_and_from_a_checkpoint(path):
    options = BRIEF | {"on_error": "nan", "runs": 3}
    count = count_in(gpude.minimize(simulation, BOX, **options))
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        assert count_in(gpude.minimize(simulation, BOX, executor=pool, **options)) == count
    with pytest.raises(ArithmeticError):
        gpude.minimize(simulation, BOX, checkpoint=path, **options | {"on_error": "raise"})
    gpude.minimize(simulation, BOX, checkpoint=path, callback=lambda _: True, **options)
    assert count_in(gpude.minimize(simulation, BOX, checkpoint=path, **options)) == count
    assert count_in(gpude.load(path)) == count


@pytest.mark.parametrize("options", [{}, {"constraints": lambda x: simulation(x) - 3}])
def test_solve_and_the_polish_go_on_too(options):
    for result in (
        gpude.solve(simulation, BOX, on_error="nan", seed=1, **options),
        gpude.minimize(simulation, BOX, on_error="nan", polish=True, **BRIEF, **options),
    ):
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=1e-6)
        assert count_in(result) > 0


def test_a_marked_objective_may_raise_at_the_points_that_check_it(native):
    result = gpude.solve(gpude.jit(lambda x: math.sqrt(x[0] - 1) + x[1] ** 2), BOX, on_error="nan")
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-4)


def test_other_faults_are_not_hidden():
    with pytest.raises(TypeError, match="returned None"):
        gpude.minimize(lambda x: None, BOX, on_error="nan")
    with pytest.raises(ValueError, match=r"on_error='ignore'.*'nan'"):
        gpude.solve(simulation, BOX, on_error="ignore")
    result = gpude.solve(lambda x: x.misspelt, BOX, on_error="nan")
    assert not result.success
    assert "misspelt" in result.message


def test_a_map_sees_exceptions_and_numbers_as_it_would_in_scipy():
    def converting(function, points):
        return [float(function(point)) for point in points]

    def catching(function, points):
        for point in points:
            try:
                yield function(point)
            except ArithmeticError:
                yield math.nan

    expected = gpude.minimize(with_nan, BOX, **BRIEF)
    assert gpude.minimize(simulation, BOX, workers=catching, **BRIEF).fun == expected.fun
    survived = gpude.minimize(simulation, BOX, workers=converting, on_error="nan", **BRIEF)
    assert survived.fun == expected.fun
    assert "diverged" in survived.message
    with pytest.raises(ArithmeticError, match="raised this at x="):
        gpude.minimize(simulation, BOX, workers=converting, **BRIEF)


def test_an_error_that_on_error_cannot_cover_says_why():
    def bypassing(function, points):
        return [simulation(point) for point in points]

    with pytest.raises(ArithmeticError, match="raised this itself"):
        gpude.minimize(with_nan, BOX, workers=bypassing, on_error="nan", **BRIEF)
    with pytest.raises(ZeroDivisionError, match="raised at all"):
        gpude.solve(with_nan, BOX, constraints=lambda x: 1 / 0, on_error="nan")


def test_a_map_that_loses_the_order_is_refused():
    with multiprocessing.pool.ThreadPool(2) as pool, pytest.raises(ValueError, match="order"):
        gpude.minimize(with_nan, BOX, workers=pool.imap_unordered, **BRIEF)


def test_a_distant_time_limit_leaves_a_map_whole_generations():
    sizes = []

    def counting(function, points):
        sizes.append(len(points))
        return map(function, points)

    gpude.minimize(with_nan, BOX, workers=counting, max_seconds=1e4, **BRIEF)
    assert sizes[-7:] == [12] * 7
