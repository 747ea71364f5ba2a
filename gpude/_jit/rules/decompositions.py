"""Decompositions of small matrices, and the matrix exponential. Most take stacks of matrices.

Eigenvalues and singular values come from Jacobi's rotations. They need no pivots and no shifts, so
all lanes take the same steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import COMPLEX_RULES, Complex, lift_any
from gpude._jit.recording.loop import iterate, leaves, repeat
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced, rule_of
from gpude._jit.recording.traced import Traced, lift
from gpude._jit.rules.numpy_ufuncs import epsilon_like

LARGEST_MATRIX = 32
_MOST_SWEEPS = 30  # Over all pairs of columns. Fewer than ten are usual.
_NEGLIGIBLE = 1e-34  # The squares off the diagonal, as a share of those on it.
# Up to this norm, so many terms of the exponential's series are exact in float64.
_SERIES_NORM, _SERIES_TERMS = 1.0, 18
_MOST_SQUARINGS = 1100  # The largest float64 is below 2 to this power.


def _square(a: Any) -> Any:
    a = lift_any(a) * 1.0
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("the last two axes must be square")
    require_small(a.shape[-1])
    return a


def require_small(columns: int) -> None:
    if columns > LARGEST_MATRIX:
        raise TraceError(
            f"This is traced for up to {LARGEST_MATRIX} columns, and not for {columns}. If the "
            "matrix does not depend on x, decompose it once outside the function."
        )


def _transposed(a: Any) -> Any:
    return np.swapaxes(a, -1, -2)


def _rotation(first: Any, second: Any, coupling: Any) -> tuple[Any, Any]:
    """Returns the cosine and sine that make [[first, coupling], [coupling, second]] diagonal."""
    half = (second - first) / 2
    larger = half + np.copysign(np.sqrt(half * half + coupling * coupling), half)
    tangent = np.where(larger == 0, 0.0, coupling / larger)
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    return cosine[..., None, :], (tangent * cosine)[..., None, :]


def _next_pairing(count: int) -> list[int]:
    """Column k is paired with column k + count / 2. In this order each meets all the others."""
    half = count // 2
    if half == 1:
        return [0, 1]
    return [0, half, *range(1, half - 1), *range(half + 1, count), half - 1]


def _rotated(columns: Any, rotation: tuple[Any, Any]) -> Any:
    (cosine, sine), (left, right) = rotation, np.split(columns, 2, axis=-1)
    turned = np.concatenate([cosine * left - sine * right, sine * left + cosine * right], axis=-1)
    return turned[..., _next_pairing(turned.shape[-1])]


def _swept(step: Callable[..., Any], is_done: Callable[..., Any], start: list[Any]) -> list[Any]:
    """Repeats whole sweeps of `step`, after each of which the columns are in their first order."""
    rounds = start[0].shape[-1] - 1

    def sweep(*state: Traced) -> Any:
        after = repeat(lambda k, *now: (step(*now), []), state, rounds)[0]
        return after, is_done(*after)

    return iterate(sweep, start, _MOST_SWEEPS)


def _padded(a: Any, rows: bool) -> Any:
    """Columns go in pairs, so an odd number gets a column of zeros, which no rotation touches."""
    odd = a.shape[-1] % 2
    return np.pad(lift(a), [(0, 0)] * (a.ndim - 2) + [(0, odd * rows), (0, odd)])


def _identities(like: Any) -> Any:
    count = like.shape[-1]
    return lift(np.broadcast_to(np.eye(count), (*like.shape[:-2], count, count)))


def _scale_of(a: Any) -> Any:
    """A power of two that brings a matrix near 1, so that squares neither overflow nor vanish."""
    largest = np.max(abs(a), axis=(-2, -1), keepdims=True)
    return np.where(largest > 0, np.exp2(np.floor(np.log2(largest))), 1.0)


def _diagonalised(symmetric: Any, has_vectors: bool) -> tuple[Any, Any]:
    count, scale = symmetric.shape[-1], _scale_of(symmetric)
    start = _padded(symmetric / scale, rows=True)
    size = start.shape[-1]
    k, half, is_diagonal = np.arange(size // 2), size // 2, np.eye(size, dtype=bool)
    order = _next_pairing(size)
    was_pair = np.roll(is_diagonal, half, axis=0)[order][:, order]

    def step(a: Any, *vectors: Any) -> list[Any]:
        rotation = _rotation(a[..., k, k], a[..., k + half, k + half], a[..., k, k + half])
        turned = _rotated(_transposed(_rotated(a, rotation)), rotation)
        return [np.where(was_pair, 0.0, turned), *(_rotated(v, rotation) for v in vectors)]

    def is_done(a: Any, *_: Any) -> Any:
        on, off = (np.sum(np.where(m, a * a, 0.0), (-2, -1)) for m in (is_diagonal, ~is_diagonal))
        return ~np.any(off > _NEGLIGIBLE * on)

    a, *vectors = _swept(step, is_done, [start, *[_identities(start)] * has_vectors])
    values = np.diagonal(a, 0, -2, -1)[..., :count] * scale[..., 0]
    return values, vectors[0][..., :count, :count] if vectors else None


def _from_one_triangle(a: Any, triangle: str) -> Any:
    a = _square(a)
    is_given = np.tri(a.shape[-1], dtype=bool)
    return np.where(is_given if triangle.upper() == "L" else is_given.T, a, np.conj(_transposed(a)))


@rule_of(np.linalg.eigvalsh)
@rule_of(np.linalg.eigvalsh, table=COMPLEX_RULES)
def _eigvalsh(a: Any, UPLO: str = "L") -> Any:
    a = _from_one_triangle(a, UPLO)
    if not Complex.claims(a):
        return np.sort(_diagonalised(a, has_vectors=False)[0])
    # This real matrix has each eigenvalue twice.
    imaginary = np.where(np.eye(a.shape[-1], dtype=bool), 0.0, a.imag)
    halves = [np.concatenate(pair, -1) for pair in ((a.real, -imaginary), (imaginary, a.real))]
    return np.sort(_diagonalised(np.concatenate(halves, -2), has_vectors=False)[0])[..., ::2]


@rule_of(np.linalg.eigh)
def _eigh(a: Any, UPLO: str = "L") -> Any:
    values, vectors = _diagonalised(_from_one_triangle(a, UPLO), has_vectors=True)
    is_chosen = np.argsort(values)[..., None, :] == np.arange(values.shape[-1])[:, None]
    chosen = np.where(is_chosen[..., None, :, :], vectors[..., None], 0.0)
    current().has_eigenvectors = True
    return type(np.linalg.eigh(np.eye(1)))(np.sort(values), np.sum(chosen, axis=-2))


def orthogonalised(a: Any) -> tuple[Any, Any]:
    """Returns a @ v and v, for the rotation v that makes the columns orthogonal.

    The lengths of those columns are the singular values, in no order.
    """
    count, scale = a.shape[-1], _scale_of(a)
    start, tolerance = _padded(a / scale, rows=False), 4 * count * epsilon_like(scale)

    def step(columns: Any, vectors: Any) -> list[Any]:
        left, right = np.split(columns, 2, axis=-1)
        products = (np.sum(p, axis=-2) for p in (left * left, right * right, left * right))
        rotation = _rotation(*products)
        return [_rotated(columns, rotation), _rotated(vectors, rotation)]

    def is_done(columns: Any, _: Any) -> Any:
        products = _transposed(columns) @ columns
        lengths = np.sqrt(np.diagonal(products, 0, -2, -1)) + tolerance[..., 0] ** 2
        allowed = tolerance * lengths[..., None] * lengths[..., None, :]
        return ~np.any((abs(products) > allowed) & ~np.eye(products.shape[-1], dtype=bool))

    columns, vectors = _swept(step, is_done, [start, _identities(start)])
    return columns[..., :count] * scale, vectors[..., :count, :count]


@rule_of(np.linalg.svdvals)
def singular_values(x: Any) -> Any:
    a: Any = lift(x) * 1.0
    a = _transposed(a) if a.shape[-1] > a.shape[-2] else a
    require_small(a.shape[-1])
    current().may_raise(np.isnan(a), np.linalg.LinAlgError("SVD did not converge"))
    return np.sort(np.linalg.norm(orthogonalised(a)[0], axis=-2))[..., ::-1]


@rule_of(np.linalg.svd)
def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if compute_uv:
        raise TraceError(
            "Of an SVD only the values are traced. Give compute_uv=False, or use pinv."
        )
    return singular_values(a)


@rule_of(np.linalg.matrix_rank)
def _matrix_rank(A: Any, tol: Any = None) -> Any:
    values = singular_values(np.atleast_2d(A))
    least = (
        values[..., :1] * max(np.shape(A)[-2:]) * epsilon_like(values[..., :1])
        if tol is None
        else tol
    )
    return np.sum(values > least, axis=-1)


@rule_of(np.linalg.cond)
def _cond(x: Any) -> Any:
    values = singular_values(x)
    return np.where(values[..., -1] == 0, np.inf, values[..., 0] / values[..., -1])


@rule_of(np.linalg.cholesky)
def _cholesky(a: Any, upper: bool = False) -> Any:
    block = _square(_transposed(a) if upper else a)
    count, columns = block.shape[-1], []
    for k in range(count):
        pivot = block[..., :1, 0]
        current().may_raise(pivot <= 0, np.linalg.LinAlgError("Matrix is not positive definite"))
        root = np.sqrt(pivot)
        below = block[..., 1:, 0] / root
        columns.append(np.concatenate([np.zeros((*root.shape[:-1], k)), root, below], axis=-1))
        block = block[..., 1:, 1:] - below[..., :, None] * below[..., None, :]
    return np.stack(columns, axis=-2 if upper else -1)


def _expm(A: Any) -> Any:
    """Sums the series for the matrix over a power of two, and then squares that often."""
    a = _square(A)
    norm = np.max(np.sum(abs(a), axis=-2, keepdims=True), axis=-1, keepdims=True)
    squarings = np.where(norm < np.inf, np.maximum(np.ceil(np.log2(norm / _SERIES_NORM)), 0), 0)
    small, identity = a / np.exp2(squarings), np.eye(a.shape[-1])
    parts, rebuild = leaves(identity + small / _SERIES_TERMS)

    def add_term(k: Traced, *total: Traced) -> Any:
        return leaves(identity + small @ rebuild(total) / (_SERIES_TERMS - 1 - k))[0], []

    def square(left: Traced, *power: Traced) -> Any:
        squared = np.where(left > 0, rebuild(power) @ rebuild(power), rebuild(power))
        return [left - 1, *leaves(squared)[0]], np.all(left <= 1)

    series = repeat(add_term, parts, _SERIES_TERMS - 1)[0]
    return rebuild(iterate(square, [squarings, *series], _MOST_SQUARINGS, is_open=True)[1:])


def solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False
) -> Any:
    a, rest = _square(a), lift_any(b) * 1.0
    if trans not in (0, "N"):
        a, lower = a.T, not lower
    if not lower:
        return solve_triangular(a[::-1, ::-1], rest[::-1], 0, True, unit_diagonal)[::-1]
    if not unit_diagonal:
        current().may_raise(np.diagonal(a) == 0, np.linalg.LinAlgError("singular matrix"))
    solved = []
    for k in range(len(a)):
        solved.append(rest[0] if unit_diagonal else rest[0] / a[k, k])
        rest = rest[1:] - np.multiply.outer(a[k + 1 :, k], solved[-1]) if len(rest) > 1 else rest
    return np.stack(solved)


def _cho_factor(a: Any, lower: bool = False) -> Any:
    is_factor = np.tri(len(a), dtype=bool)
    return np.where(is_factor if lower else is_factor.T, _cholesky(a, not lower), a), lower


def _cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor, lower = c_and_lower
    lower_factor = lift(factor) if lower else lift(factor).T
    return solve_triangular(lower_factor, solve_triangular(lower_factor, b, 0, True), 1, True)


def _scipys_eigh(a: Any, b: Any = None, *, lower: bool = True, eigvals_only: bool = False) -> Any:
    triangle = "L" if lower else "U"
    if b is None:
        return (_eigvalsh if eigvals_only else _eigh)(a, triangle)
    # With b = L L', the problem a v = w b v is an ordinary one for L' v.
    undo = np.linalg.inv(np.linalg.cholesky(_from_one_triangle(b, triangle)))
    ordinary = undo @ _from_one_triangle(a, triangle) @ _transposed(undo)
    if eigvals_only:
        return _eigvalsh(ordinary)
    values, vectors = _eigh(ordinary)
    return values, _transposed(undo) @ vectors


def of_scipy(name: str, rule: Callable[..., Any]) -> None:
    """Registers a function of SciPy's, which refuses numbers that are not finite."""

    def stand_in(*args: Any, check_finite: bool = name != "linalg.expm", **options: Any) -> Any:
        if not holds_traced([*args, *options.values()]):
            return NotImplemented
        options = {key: value for key, value in options.items() if not key.startswith("overwrite")}
        for array in (
            filter(holds_traced, leaves(args)[0]) if check_finite and current().catching else ()
        ):
            current().may_raise(~np.isfinite(array), ValueError("array must be finite"))
        return rule(*args, **options)

    STAND_INS[f"scipy.{name}"] = stand_in


of_scipy("linalg.expm", _expm)
of_scipy("linalg.eigh", _scipys_eigh)
of_scipy(
    "linalg.eigvalsh", lambda a, *, lower=True: _scipys_eigh(a, lower=lower, eigvals_only=True)
)
of_scipy("linalg.cholesky", lambda a, lower=False: _cholesky(a, upper=not lower))
of_scipy("linalg.cho_factor", _cho_factor)
of_scipy("linalg.cho_solve", _cho_solve)
of_scipy("linalg.solve_triangular", solve_triangular)
of_scipy("linalg.svdvals", singular_values)
