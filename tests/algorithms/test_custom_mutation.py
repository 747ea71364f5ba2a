import dataclasses

import numpy as np
import pytest
from scipy import stats

import gpude
from gpude import DE
from tests.support import Recorder, assert_same, sphere

OPTIONS = {"runs": 2, "seed": 1, "max_evaluations": 200}


@pytest.mark.parametrize(
    ("built_in", "function"),
    [
        (DE(12), lambda a, b, c, F: a + F * (b - c)),
        (
            DE(12, 1.5, strategy="best/1/exp", repair="resample", updating="immediate"),
            lambda F, best, d, e: best + F * (d - e),
        ),
        (
            DE(12, strategy="rand/2/bin", updating="immediate", dither=0.5),
            lambda a, b, c, d, e, F: a + F * ((b - c) + (d - e)),
        ),
    ],
    ids=["rand", "best", "five donors"],
)
def test_a_built_in_strategy_written_out_gives_the_same_bits(built_in, function, backend):
    own = dataclasses.replace(built_in, strategy=function, crossover=built_in.strategy[-3:])
    assert_same(
        *(
            gpude.minimize(sphere(), algorithm=a, backend=backend, **OPTIONS)
            for a in (own, built_in)
        )
    )


def scheduled(x, best, a, b, F, progress, uniform, normal, pull=0.5):
    if progress < 0.3:
        return a + F * uniform * (b - x)
    return np.where(uniform < 0.2, x + 0.01 * normal, x + pull * (best - x) + F * np.log(a / b))


def test_all_arguments_and_branches_agree_on_every_backend_and_replay(backend, path):
    options = OPTIONS | {"algorithm": DE(12, strategy=scheduled)}
    found = gpude.minimize(sphere(), backend=backend, **options)
    assert_same(found, gpude.minimize(sphere(), backend="numpy", **options), rtol=1e-9)
    assert (
        gpude.minimize(sphere(), backend=backend, **options | {"runs": [1]}).fun
        == found.runs.fun[1]
    )


def test_it_resumes_and_a_changed_formula_is_refused(path):
    def call(function, **options):
        algorithm = DE(12, strategy=function)
        return gpude.minimize(sphere(), algorithm=algorithm, backend="numpy", **OPTIONS, **options)

    call(scheduled, checkpoint=path, callback=lambda so_far: True)
    with pytest.raises(gpude.FileError, match="strategy"):
        call(lambda x, a, b: x + 0.5 * (a - b), checkpoint=path)
    assert_same(call(scheduled, checkpoint=path), call(scheduled))


@pytest.mark.parametrize(
    ("function", "law"),
    [(lambda uniform: uniform, stats.uniform), (lambda normal: normal, stats.norm)],
)
def test_the_draws_have_their_distributions(function, law):
    objective = Recorder()
    gpude.minimize(
        objective,
        [(-9, 9)] * 5,
        algorithm=DE(100, CR=1, strategy=function),
        max_generations=3,
        seed=1,
        backend="numpy",
    )
    assert stats.kstest(np.ravel(objective.points[100:]), law.cdf).pvalue > 0.001


def test_progress_is_the_share_of_the_budget_and_nan_keeps_the_target(cpu):
    objective = Recorder(lambda x: 0.0)
    algorithm = DE(
        4, CR=1, strategy=lambda x, progress: progress + 0 * np.log(progress - 0.3 + 0 * x)
    )
    gpude.minimize(objective, [(0, 1)], algorithm=algorithm, max_evaluations=16, backend=cpu)
    points = np.reshape(objective.points, (4, 4))
    np.testing.assert_array_equal(points[1:], [points[0], [0.5] * 4, [0.75] * 4])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, a, b: x + np.sum(a - b), "not elementwise"),
        (lambda x, a: x + a[0], "not elementwise"),
        (lambda x, a: np.roll(a, 1) - x, "not elementwise"),
        (lambda x, a: x @ a, "not elementwise"),
        (lambda x, a: x + a * np.arange(3), "not elementwise"),
        (lambda x, a: x + a * np.random.default_rng().random(), "name `uniform`"),
        (lambda x, f: x + f, "has the parameter f"),
        (lambda a, b, c, d, e: a + b - c + d - e, "population=5.*at least 6"),
    ],
)
def test_mistakes(function, words):
    with pytest.raises((TypeError, ValueError), match=words):
        gpude.minimize(sphere(), algorithm=DE(5, strategy=function), backend="numpy")
