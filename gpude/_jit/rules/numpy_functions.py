"""The rules for NumPy's array functions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import RULES, rule_of
from gpude._jit.recording.traced import Traced, joined, known_values, lift, require_fixed_order
from gpude._jit.rules.numpy_ufuncs import accumulate, contract, matmul, reduce, truth, where

REARRANGING = (
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims roll flip fliplr flipud tile "
    "repeat delete diagonal broadcast_to atleast_1d atleast_2d split array_split copy hsplit "
    "vsplit rot90 resize"
)
JOINING = "concatenate stack hstack vstack column_stack dstack"


def _rearranging(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    if function in (np.ravel, np.reshape):
        require_fixed_order(lift(a), *args, *options.values())
    return lift(a).rearranged(lambda places: function(places, *known_values(args), **options))


def _joining(function: Any, parts: Any, *args: Any, **options: Any) -> Traced:
    dtype = options.pop("dtype", None)
    whole = joined(lambda places: function(places, *args, **options), parts)
    return whole if dtype is None else lift(whole.astype(dtype))


@rule_of(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    filled = np.broadcast_to(lift(fill_value), lift(a).shape if shape is None else shape)
    return lift(filled).astype(lift(a).dtype if dtype is None else dtype)


for _names, _rule in ((REARRANGING, _rearranging), (JOINING, _joining)):
    for _name in _names.split():
        RULES[getattr(np, _name)] = functools.partial(_rule, getattr(np, _name))

_SHORT_RULES: dict[Any, Callable[..., Any]] = {
    np.sum: functools.partial(reduce, "add"),
    np.prod: functools.partial(reduce, "multiply"),
    np.cumsum: functools.partial(accumulate, "add"),
    np.cumprod: functools.partial(accumulate, "multiply"),
    **dict.fromkeys((np.min, np.amin), functools.partial(reduce, "minimum")),
    **dict.fromkeys((np.max, np.amax), functools.partial(reduce, "maximum")),
    np.any: lambda a, *args, **options: reduce("add", truth(a), *args, **options) > 0,
    np.all: lambda a, *args, **options: reduce("add", ~truth(a), *args, **options) == 0,
    np.count_nonzero: lambda a, *args, **options: reduce("add", truth(a), *args, **options),
    np.nansum: lambda a, *args, **options: np.sum(where(a != a, 0, a), *args, **options),
    np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(a.places, axis),
    np.real: lambda a: a,
    np.imag: lambda a: a.imag,
    np.iscomplexobj: lambda a: False,
    np.isrealobj: lambda a: True,
    np.angle: lambda a: np.arctan2(0.0, a),
    np.isposinf: lambda a: a == np.inf,
    np.isneginf: lambda a: a == -np.inf,
    np.nanmean: lambda a, axis=None: np.nansum(a, axis) / np.sum(a == a, axis),
    np.nanmin: lambda a, axis=None: _unless_all_nan(
        np.min(where(a != a, np.inf, a), axis), a, axis
    ),
    np.nanmax: lambda a, axis=None: _unless_all_nan(
        np.max(where(a != a, -np.inf, a), axis), a, axis
    ),
    np.allclose: lambda *args, **options: lift(np.all(np.isclose(*args, **options))).item(),
    np.array_equal: lambda a, b: np.shape(a) == np.shape(b) and lift(np.all(a == b)).item(),
    np.tril: lambda m, k=0: where(np.tril(np.ones(m.shape, bool), k), m, 0),
    np.triu: lambda m, k=0: where(np.triu(np.ones(m.shape, bool), k), m, 0),
    np.trace: lambda a, offset=0: np.sum(np.diagonal(a, offset), axis=-1),
    np.vdot: lambda a, b: contract(lift(a).reshape(-1), lift(b).reshape(-1)),
    np.sinc: lambda a: where(a == 0, 1, np.sin(np.pi * a) / (np.pi * a)),
    np.zeros_like: lambda a, dtype=None, shape=None: _full_like(a, 0, dtype, shape),
    np.empty_like: lambda a, dtype=None, shape=None: _full_like(a, 0, dtype, shape),
    np.ones_like: lambda a, dtype=None, shape=None: _full_like(a, 1, dtype, shape),
}
RULES.update(_SHORT_RULES)


@rule_of(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Traced:
    return joined(lambda places: np.append(places[0], places[1], axis), [arr, values])


@rule_of(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(lift(condition))
    return where(condition, *choices)


@rule_of(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist))):
        default = where(condition, choice, default)
    return default


@rule_of(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = np.copy(lift(a)) if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


@rule_of(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    rounded = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return rounded.retyped(a.kind)


@rule_of(np.nan_to_num)
def _nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest = np.finfo(np.float64).max
    high, low = largest if posinf is None else posinf, -largest if neginf is None else neginf
    finite = _select([x != x, x == np.inf, x == -np.inf], [nan, high, low], x)
    return finite if copy else x.overwrite(finite)


def _unless_all_nan(value: Any, a: Any, axis: Any) -> Any:
    return where(np.all(a != a, axis), np.nan, value)


@rule_of(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = lift(a).astype(float), lift(b).astype(float)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@rule_of(np.mean)
def _mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    total = reduce("add", a, axis, dtype, keepdims=keepdims, where=where)
    return total / _terms(a, total, axis, keepdims, where)


def _terms(a: Any, total: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    """Counts the elements that went into each element of `total`."""
    if where is True:
        return lift(a).size // max(total.size, 1)
    return reduce("add", np.broadcast_to(where, lift(a).shape), axis, keepdims=keepdims)


@rule_of(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = lift(a).astype(float), lift(weights).astype(float)
    if current().catching:
        total = np.sum(weights, axis if weights.shape == a.shape else None)
        current().may_raise(total == 0, ZeroDivisionError("Weights sum to zero"))
    if weights.shape != a.shape:
        return matmul(np.moveaxis(a, axis, -1), weights) / np.sum(weights)
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@rule_of(np.var)
def _var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: int = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    squares = (a - _mean(a, axis, dtype, keepdims=True, where=where)) ** 2
    total = reduce("add", squares, axis, dtype, keepdims=keepdims, where=where)
    return total / (_terms(a, total, axis, keepdims, where) - ddof)


@rule_of(np.std)
def _std(a: Any, axis: Any = None, dtype: Any = None, **options: Any) -> Any:
    return np.sqrt(_var(a, axis, dtype, **options))


@rule_of(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lift(x).astype(float)
    is_vector = np.ndim(axis) == 0 and (axis is not None or x.ndim == 1)
    if ord in (None, "fro") or (ord == 2 and is_vector):
        return np.sqrt(reduce("add", x * x, axis, keepdims=keepdims))
    if not is_vector:
        raise TraceError(
            f"Of the matrix norms only Frobenius's can be traced, not ord={ord!r}. Write it out."
        )
    if math.isinf(ord):
        return reduce("maximum" if ord > 0 else "minimum", abs(x), axis, keepdims=keepdims)
    if ord == 0:
        return reduce("add", x != 0, axis, keepdims=keepdims)
    return reduce("add", abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@rule_of(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = lift(a)
    edge = list(a.shape)
    edge[axis] = 1
    parts = [lift(part) for part in (prepend, a, append) if part is not None]
    a = np.concatenate([part if part.ndim else np.broadcast_to(part, edge) for part in parts], axis)
    rows: Any = np.moveaxis(a, axis, 0)
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.boolean else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


@rule_of(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = lift(y).rearranged(lambda places: np.moveaxis(places, axis, -1))
    if x is not None:
        dx = _diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


@rule_of(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = lift(x)
    value = _full_like(x, 0, float)
    for coefficient in lift(p):
        value = value * x + coefficient
    return value


@rule_of(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim):
        return a * b
    return _inner(a, np.swapaxes(b, -1, -2) if b.ndim > 1 else b)


@rule_of(np.inner)
def _inner(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim):
        return a * b
    left = np.moveaxis(a, -1, 0)[(..., *[None] * (b.ndim - 1))]
    return contract(left, np.moveaxis(b, -1, 0)[(slice(None), *[None] * (a.ndim - 1))])


@rule_of(np.cross)
def _cross(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if a.shape[-1:] != (3,) or b.shape[-1:] != (3,):
        raise TraceError("np.cross is traced for vectors of three, along the last axis.")
    pairs = ((1, 2), (2, 0), (0, 1))
    return np.stack([a[..., j] * b[..., k] - a[..., k] * b[..., j] for j, k in pairs], axis=-1)


@rule_of(np.diag)
def _diag(v: Any, k: int = 0) -> Any:
    if v.ndim != 1:
        return np.diagonal(v, k)
    return joined(lambda places: np.diag(places[1], k), [np.zeros(1, v.dtype), v])


@rule_of(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return _rearranging(np.pad, array, pad_width, mode)
    if mode != "constant" or np.ndim(constant_values):
        raise TraceError("np.pad is traced with one constant, or by copies. Use np.concatenate.")
    filler = lift(constant_values).astype(lift(array).dtype)
    return joined(lambda places: np.pad(places[1], pad_width), [filler, array])


@rule_of(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Traced:
    parts = [arr, lift(values).astype(lift(arr).dtype)]
    return joined(lambda places: np.insert(places[0], known_values(obj), places[1], axis), parts)


@rule_of(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    span = lift(stop).astype(float) - start
    counts = np.arange(float(known_values(num))).reshape(-1, *[1] * span.ndim)
    values = counts * (span / max(1, len(counts) - endpoint)) + start
    if endpoint and len(counts) > 1:
        values[-1] = stop
    return values


@rule_of(np.meshgrid)
def _meshgrid(*axes: Any, **options: Any) -> Any:
    def grid(k: int) -> Traced:
        return joined(lambda places: np.meshgrid(*places, **options)[k], axes)

    return tuple(map(grid, range(len(axes))))
