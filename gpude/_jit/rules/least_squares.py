"""Linear least squares: with no constraint, for a polynomial, and with no negative coefficient."""

from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.loop import OutOfRounds, iterate
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced, rule_of
from gpude._jit.recording.traced import Traced, known_values, lift
from gpude._jit.rules.decompositions import of_scipy, orthogonalised, require_small
from gpude._jit.rules.numpy_ufuncs import epsilon_like
from gpude._jit.rules.untraced import Untraced

_PINV_CUTOFF = 1e-15  # NumPy's.
_STEPS_A_COLUMN = 10  # Of the active-set method. Two or three are usual.


def _triangular(a: Any, right: Any) -> tuple[Any, Any]:
    """Returns R and Q' @ right for a = Q @ R, by the modified method of Gram and Schmidt."""
    count, block, rows = a.shape[1], np.concatenate([a, right], axis=1), []
    for k in range(count):
        length: Any = np.linalg.norm(block[:, 0])
        unit = np.where(length > 0, block[:, 0] / length, 0.0)
        along = unit @ block[:, 1:]
        rows.append(np.concatenate([np.zeros(k), length[None], along]))
        block = block[:, 1:] - unit[:, None] * along
    return np.stack(rows)[:, :count], np.stack(rows)[:, count:]


def _system(a: Any, b: Any) -> tuple[Any, Any]:
    if Complex.claims([a, b]):
        raise TraceError("Complex least squares is not traced. Stack the real and imaginary parts.")
    a, b = lift(a) * 1.0, lift(b) * 1.0
    if a.ndim != 2 or b.ndim not in (1, 2) or len(a) != len(b):
        raise np.linalg.LinAlgError("Incompatible dimensions")
    return a, b


def _above_float32(cutoff: Any, rounding: Any) -> Any:
    """A cutoff that is meant for float64 would take a float32 kernel's rounding for a rank."""
    return np.where(rounding > np.finfo(np.float32).eps / 2, np.maximum(cutoff, rounding), cutoff)


def _solved(a: Any, b: Any, cutoff: Any) -> tuple[Any, Any, Any]:
    """Returns the shortest best solution, the rank and the singular values.

    Singular values below `cutoff` times the largest count as zero. A cutoff of None is NumPy's.
    """
    if a.is_known:
        known = a.known()
        cutoff = max(a.shape) * np.finfo(float).eps if cutoff is None else known_values(cutoff)
        values = np.linalg.svdvals(known)
        return np.linalg.pinv(known, cutoff) @ b, np.sum(values > cutoff * values[0]), values
    require_small(a.shape[1])
    current().may_raise(~np.isfinite(a), np.linalg.LinAlgError("SVD did not converge"))
    triangle, right = _triangular(a, b.reshape(len(b), -1))
    columns, vectors = orthogonalised(triangle)
    values = np.linalg.norm(columns, axis=0)
    rounding = max(a.shape) * epsilon_like(values[0])
    cutoff = rounding if cutoff is None else _above_float32(cutoff, rounding)
    ordered = np.sort(values)[::-1][: min(a.shape)]
    counts = (values > cutoff * ordered[0]) & (values >= ordered[-1])
    weights = np.where(counts[:, None], (columns / values).T @ right / values[:, None], 0.0)
    return (vectors @ weights).reshape(a.shape[1], *b.shape[1:]), np.sum(counts), ordered


@rule_of(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: Any = None) -> tuple[Any, ...]:
    a, b = _system(a, b)
    solution, rank, values = _solved(a, b, np.finfo(float).eps / 2 if rcond == -1 else rcond)
    squares = np.sum((a @ solution - b) ** 2, axis=0).reshape(-1)
    has_squares = lift((rank == a.shape[1]) & (len(a) > a.shape[1]))
    residuals = Prefix(squares, lift(has_squares * len(squares)).item())
    return solution, residuals.plain() if has_squares.is_known else residuals, rank, values


def _scipys_lstsq(a: Any, b: Any, cond: Any = None, *, lapack_driver: Any = None) -> Any:
    solution, residuals, rank, values = _lstsq(a, b, np.finfo(float).eps if cond is None else cond)
    if np.ndim(b) == 1 and len(a) > len(solution):  # It is one number, unless the rank falls short.
        residuals = np.where(rank == len(solution), np.sum((a @ solution - b) ** 2), np.nan)
    return solution, residuals, rank, values


@rule_of(np.linalg.pinv)
def _pinv(a: Any, rcond: Any = _PINV_CUTOFF) -> Any:
    a = lift(a) * 1.0
    if a.shape[-1] > a.shape[-2]:
        return np.swapaxes(_pinv(np.swapaxes(a, -1, -2), rcond), -1, -2)
    require_small(a.shape[-1])
    columns, vectors = orthogonalised(a)
    values = np.linalg.norm(columns, axis=-2, keepdims=True)
    rcond = _above_float32(rcond, a.shape[-2] * epsilon_like(values.reshape(-1)[0]))
    counts = values > rcond * np.max(values, axis=-1, keepdims=True)
    return vectors @ np.swapaxes(np.where(counts, columns / values / values, 0.0), -1, -2)


@rule_of(np.vander)
def _vander(x: Any, N: int | None = None, increasing: bool = False) -> Any:
    x = lift(x)
    powers = [np.ones_like(x)]
    for _ in range(1, len(x) if N is None else N):
        powers.append(powers[-1] * x)
    return np.stack(powers if increasing else powers[::-1], axis=1)


@rule_of(np.polyfit)
def _polyfit(x: Any, y: Any, deg: int, rcond: Any = None, full: bool = False, w: Any = None) -> Any:
    if full:
        raise TraceError(
            "np.polyfit with full=True cannot be traced. Compute the residuals yourself."
        )
    a, b = _system(_vander(lift(x) * 1.0, int(deg) + 1), y)
    if w is not None:
        a, b = a * lift(w)[:, None], (b.T * lift(w)).T
    scale = np.linalg.norm(a, axis=0)
    return (_solved(a / scale, b, rcond)[0].T / scale).T


@rule_of("numpy.polyfit", table=STAND_INS)
def _rising_polyfit(x: Any, y: Any, deg: Any, *args: Any, **options: Any) -> Any:
    """Stands in for numpy.polynomial.polynomial.polyfit."""
    if not holds_traced([x, y, *args, *options.values()]):
        return NotImplemented
    return _polyfit(x, y, deg, *args, **options)[::-1]


class _Polynomial(Untraced):
    """Stands in for an `np.poly1d` whose coefficients depend on x."""

    what = "an np.poly1d"

    def __init__(self, coefficients: Any) -> None:
        self.c = self.coef = self.coeffs = self.coefficients = coefficients

    def __call__(self, x: Any) -> Any:
        return np.polyval(self.c, x)

    def __getitem__(self, power: int) -> Any:
        return self.c[-1 - power] if 0 <= power < len(self.c) else 0.0

    def deriv(self, m: int = 1) -> "_Polynomial":
        factors = np.arange(len(self.c))[:0:-1]
        lower = _Polynomial(self.c[:-1] * factors if len(factors) else np.zeros(1))
        return lower.deriv(m - 1) if m else self

    def integ(self) -> "_Polynomial":
        return _Polynomial(np.append(self.c / np.arange(len(self.c), 0, -1), 0.0))


@rule_of(np.poly1d, table=STAND_INS)
def _poly1d(coefficients: Any, *args: Any, **options: Any) -> Any:
    if args or options or not holds_traced(coefficients):
        return NotImplemented
    return _Polynomial(lift(coefficients).copy())


def _nnls(A: Any, b: Any, *, maxiter: Any = None) -> tuple[Any, Any]:
    """Lawson and Hanson's method, with its two loops as one."""
    a, b = _system(A, b)
    count = a.shape[1]
    require_small(count)
    current().may_raise(~np.isfinite(a).all() | ~np.isfinite(b).all(), ValueError("not finite"))
    triangle, right = _triangular(a, b[:, None])
    lengths, k = np.linalg.norm(triangle, axis=0), np.arange(count)
    least_gain = 2 * epsilon_like(right[0, 0]) * lengths * np.linalg.norm(right)

    def step(x: Traced, free: Traced, barred: Traced, is_best: Traced) -> Any:
        gains = (right[:, 0] - triangle @ x) @ triangle
        is_open = (free == 0) & (barred == 0) & (gains > least_gain)
        is_done = (is_best != 0) & ~np.any(is_open)
        joins = (k == np.argmax(np.where(is_open, gains, -np.inf))) & (is_best != 0) & ~is_done
        is_free = (free != 0) | joins
        best = _on_columns(triangle, right, is_free)
        # Rounding may keep the new column from rising. It then sits out until x has moved.
        is_stuck = np.any(joins & ~(best > 0))
        shares = np.where(is_free & (best <= 0), x / (x - best), np.inf)
        share = np.minimum(np.min(shares), 1.0)
        stays = is_free & (shares > share)
        moved = np.where(stays, x + share * (best - x), 0.0)
        state = [moved, stays, np.zeros(count), np.all(shares > 1)]
        held = [x, free, np.maximum(barred, joins), True]
        return [np.where(is_stuck | is_done, old, new) for old, new in zip(held, state)], is_done

    zeros = lengths * 0.0  # They are traced, so that the loop is the kernel's.
    x, *_, is_best = iterate(step, [zeros, zeros, zeros, 1.0], _STEPS_A_COLUMN * (count + 1))
    current().fail(is_best == 0, OutOfRounds())
    return x, np.linalg.norm(a @ x - b).item()


def _on_columns(triangle: Any, right: Any, is_free: Any) -> Any:
    """Solves with some of the columns. A row for each of the others holds it at zero."""
    count = len(triangle)
    held = np.concatenate([np.where(is_free, triangle, 0.0), np.diag(1.0 - is_free)])
    upper, rest = _triangular(held, np.concatenate([right, np.zeros((count, 1))]))
    solved, rest = [], rest[:, 0]
    for k in reversed(range(count)):
        solved.append(rest[k] / upper[k, k])
        rest = rest[:k] - upper[:k, k] * solved[-1]
    return np.stack(solved[::-1])


of_scipy("linalg.lstsq", _scipys_lstsq)
of_scipy("linalg.pinv", lambda a: _pinv(a, max(np.shape(a)) * np.finfo(float).eps))
of_scipy("optimize.nnls", _nnls)
