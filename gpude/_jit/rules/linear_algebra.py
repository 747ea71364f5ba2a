"""Products of tensors, and small linear systems. All of it serves complex values too."""

import functools
import string
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import COMPLEX_RULES, Complex, lift_any
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Rule, holds_traced, rule_of

LARGEST_SYSTEM = 16  # The elimination is written out in the graph, row by row.


def real_or_complex(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        return rule_of(*functions)(rule_of(*functions, table=COMPLEX_RULES)(rule))

    return register


@real_or_complex(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return lift_any(a).reshape(-1, 1) * lift_any(b).reshape(-1)


@real_or_complex(np.kron)
def _kron(a: Any, b: Any) -> Any:
    ndim = max(np.ndim(a), np.ndim(b))
    first, second = ((1,) * (ndim - np.ndim(v)) + np.shape(v) for v in (a, b))
    left = lift_any(a).reshape([n for length in first for n in (length, 1)])
    right = lift_any(b).reshape([n for length in second for n in (1, length)])
    return (left * right).reshape([m * n for m, n in zip(first, second)])


@real_or_complex(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lift_any(a), lift_any(b)
    pair = (range(-axes, 0), range(axes)) if isinstance(axes, int | np.integer) else axes
    of_a, of_b = (np.atleast_1d(side).astype(int).tolist() for side in pair)
    count = len(of_a)
    a, b = np.moveaxis(a, of_a, range(count)), np.moveaxis(b, of_b, range(count))
    if a.shape[:count] != b.shape[:count]:
        raise ValueError("shape-mismatch for sum")
    summed = int(np.prod(a.shape[:count]))
    product = a.reshape(summed, -1).T @ b.reshape(summed, -1)
    return product.reshape(a.shape[count:] + b.shape[count:])


@real_or_complex(np.einsum)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        raise TraceError("np.einsum is traced with a string of subscripts, such as 'ij,j->i'.")
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    arrays, terms = [lift_any(operand) for operand in operands], inputs.split(",")
    widest = max(
        array.ndim - len(term.replace("...", "")) for term, array in zip(terms, arrays, strict=True)
    )
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)[:widest]
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    output = output.replace("...", spare)
    terms = [
        t.replace("...", spare[widest - (a.ndim - len(t) + len("...")) :])
        for t, a in zip(terms, arrays)
    ]
    letters = "".join(dict.fromkeys(output + "".join(terms)))
    if len(arrays) == 1 and letters == output and not Complex.claims(arrays[0]):  # It is a view.
        return arrays[0].rearranged(lambda places: np.einsum(subscripts, places))

    # Every factor gets an axis for each letter, and a letter is summed once no later factor has it.
    product: Any = None
    for k, (term, array) in enumerate(zip(terms, arrays)):
        present = "".join(letter for letter in letters if letter in term)
        places = np.einsum(f"{term}->{present}", np.arange(array.size).reshape(array.shape))
        factor = array.reshape(-1)[
            places[tuple(slice(None) if c in present else None for c in letters)]
        ]
        product = factor if product is None else product * factor
        needed = output + "".join(terms[k + 1 :])
        done = [
            axis for axis, c in enumerate(letters) if c not in needed and product.shape[axis] > 1
        ]
        if done:
            summed = np.sum(product, axis=tuple(done), keepdims=True)
            product = summed > 0 if product.dtype == np.bool_ else summed
    return product.reshape(product.shape[: len(output)])


@real_or_complex(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    factors = [a if n > 0 else _inv(a)] * abs(n)
    return functools.reduce(np.matmul, factors) if n else np.eye(len(a))


def _eliminated(a: Any, right: Any) -> tuple[list[Any], Any]:
    """Runs Gaussian elimination with partial pivoting on [a | right].

    Returns the rows from their diagonal on, and the sign of the permutation.
    """
    a = lift_any(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(a) > LARGEST_SYSTEM:
        raise TraceError(
            f"One square matrix of up to {LARGEST_SYSTEM} rows can be traced, not shape {a.shape}. "
            "If it does not depend on x, invert it once outside the function."
        )
    sign: Any
    block, rows, sign = np.concatenate([a * 1.0, right], axis=1), [], 1.0
    while len(block) > 1:
        best = np.argmax(abs(block[:, 0]))
        is_best = (np.arange(len(block)) == best)[:, None]
        pivot = np.sum(np.where(is_best, block, 0.0), axis=0)
        rest = np.where(is_best[1:], block[0], block[1:])
        sign = np.where(best == 0, sign, -sign)
        factors = np.where(pivot[0] == 0, 0.0, rest[:, :1] / pivot[0])
        block = rest[:, 1:] - factors * pivot[1:]
        rows.append(pivot)
    return [*rows, block[0]], sign


@real_or_complex(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    count, shape = np.shape(a)[-1], np.shape(b)
    if len(shape) not in (1, 2) or shape[0] != count:
        raise ValueError(f"solve: the right side has shape {shape}, and the matrix {count} rows")
    if not holds_traced(a):
        return np.linalg.inv(a) @ b
    rows, _ = _eliminated(a, lift_any(b).reshape(count, -1))
    is_singular = np.any(np.stack([row[0] == 0 for row in rows]))
    current().may_raise(is_singular, np.linalg.LinAlgError("Singular matrix"))
    solved: list[Any] = []
    for row in reversed(rows):
        known, right = row[1 : 1 + len(solved)], row[1 + len(solved) :]
        solved.insert(0, (right - known @ np.stack(solved) if solved else right) / row[0])
    return np.stack(solved).reshape(shape)


@real_or_complex(np.linalg.inv)
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(np.shape(a)[-1]))


def _pivots(a: Any) -> tuple[list[Any], Any]:
    rows, sign = _eliminated(a, np.zeros((np.shape(a)[-1], 0)))
    return [row[0] for row in rows], sign


@real_or_complex(np.linalg.det)
def _det(a: Any) -> Any:
    pivots, sign = _pivots(a)
    return functools.reduce(np.multiply, pivots, sign)


@rule_of(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    pivots, sign = _pivots(a)
    diagonal = np.stack(pivots)
    return type(np.linalg.slogdet(np.eye(1)))(
        sign * np.prod(np.sign(diagonal)), np.sum(np.log(abs(diagonal)))
    )


def _scipys(rule: Any, count: int) -> Any:
    def stand_in(*args: Any, check_finite: bool = True, **options: Any) -> Any:
        if not holds_traced(args):
            return NotImplemented
        if len(args) != count or any(not name.startswith("overwrite") for name in options):
            raise TraceError("Of scipy.linalg's options none is traced. Leave them out.")
        for array in map(lift_any, args) if check_finite and current().catching else ():
            current().may_raise(~np.isfinite(array), ValueError("array must be finite"))
        return rule(*args)

    return stand_in


for _name, _rule, _count in (("solve", _solve, 2), ("inv", _inv, 1), ("det", _det, 1)):
    STAND_INS[f"scipy.linalg.{_name}"] = _scipys(_rule, _count)
STAND_INS["scipy.linalg.norm"] = lambda a, *args, **options: (
    np.linalg.norm(lift_any(a), *args, **options) if holds_traced(a) else NotImplemented
)
