"""Products with a constant matrix that is mostly zeros."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import gpude
from gpude._jit.consumers import sparse
from gpude._jit.consumers.emit import _code, emit
from gpude.backends import scorer
from tests.jit.support import graph_of

DIM = 30
GENERATOR = np.random.default_rng(0)
POINTS, FULL = GENERATOR.normal(size=(9, DIM)), GENERATOR.normal(size=(DIM, DIM))
ORDER = GENERATOR.permutation(DIM)
MATRICES = {
    "blocks": FULL * block_diag(*(np.ones((n, n)) for n in (1, 3, 4, 9, 13)))[ORDER][:, ORDER],
    "a band": np.triu(np.tril(FULL, 1), -1),
    "scattered": FULL * (GENERATOR.random((DIM, DIM)) < 0.05),
    "nothing": np.zeros((DIM, DIM)),
}


def weighted(x, matrix):
    return np.sum(np.arctan(matrix @ (1 / x)) * np.arange(1, DIM + 1))


def values(matrix, points, backend):
    problem = gpude.Problem(gpude.jit(weighted), [(-9, 9)] * DIM, args=(matrix,))
    return problem.evaluate(points, backend)


def is_sparse(function, *args):
    return "multiply_sparsely" in emit(graph_of(function, POINTS[0], args)).source


@pytest.mark.parametrize("name", MATRICES)
def test_skipping_zeros_changes_no_bit(name, compiled, monkeypatch):
    matrix, points = MATRICES[name], POINTS.copy()
    points[[2, 5], [3, 17]] = 0  # Zero times their inverses is NaN.
    assert is_sparse(weighted, matrix)
    found = values(matrix, points, compiled)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, [weighted(x, matrix) for x in points], 1e-12, 1e-12)
    assert np.isnan(found).sum() == 2

    monkeypatch.setattr(sparse, "_WORTHWHILE", 0)
    _code.cache_clear(), scorer._program.cache_clear()
    assert not is_sparse(weighted, matrix)
    np.testing.assert_array_equal(found, values(matrix, points, compiled))


def test_other_zeros_need_no_other_kernel():
    programs = [emit(graph_of(weighted, POINTS[0], (m,))) for m in MATRICES.values()]
    assert len({program.source for program in programs}) == 1


def test_a_full_matrix_is_multiplied_whole():
    assert not is_sparse(weighted, FULL)


@pytest.mark.parametrize("length", [3000, 300_000])
def test_a_long_vector_is_not_copied_to_the_stack(length):
    t, groups = np.linspace(0, 1, length), np.arange(length) % 40 == np.arange(40)[:, None]
    program = emit(graph_of(lambda x: np.sum((groups @ np.exp(x[0] * t)) ** 2), [1.0]))
    assert program.source.count(f"[{length}];") == (length == 3000)


def test_either_side_any_shape_and_per_run_data(native):
    tall, data = np.vstack([MATRICES["a band"], MATRICES["blocks"][:7]]), POINTS[:2]

    def function(x, y):
        return (
            np.sum((x @ tall.T) ** 2) + (tall @ (x * y))[::3].sum() + x @ (MATRICES["blocks"] @ y)
        )

    options = {"args": gpude.PerRun(data), "max_generations": 2, "seed": 1, "backend": native}
    runs = gpude.minimize(gpude.jit(function), [(-1, 1)] * DIM, **options).runs
    np.testing.assert_allclose(runs.fun, list(map(function, runs.x, data)), 1e-12)
