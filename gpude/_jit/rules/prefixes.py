"""The rules for arrays whose length depends on x. Most work on the whole table, under a mask."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.loop import OutOfRounds
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.recording.traced import Traced, depends_on_x, lift, take
from gpude._jit.rules.indexing import within
from gpude._jit.rules.masked_arrays import REDUCTIONS, reduced

LONGEST_RANGE = 256  # Of an np.arange whose length depends on x. Every point pays for all of it.
_ELEMENTWISE = (np.where, np.clip, np.isclose, np.round, np.nan_to_num, np.copy, np.real)
_RULES: dict[Any, Callable[..., Any]] = {}


@rule_of("prefix")
def _applied(function: Any, args: Any, options: dict[str, Any]) -> Any:
    args = [_plain_if_fixed(arg) for arg in args]
    if not Prefix.claims(
        [part for arg in args for part in (arg if type(arg) in (list, tuple) else [arg])]
    ):
        return function(*args, **options)
    if function in _RULES:
        return _RULES[function](*args, **options)
    if function in REDUCTIONS:
        return _reduced(function, *args, **options)
    if (isinstance(function, np.ufunc) and not function.signature) or function in _ELEMENTWISE:
        return _elementwise(functools.partial(function, **options), args)
    raise Prefix.refusal()


def _plain_if_fixed(value: Any) -> Any:
    return value.plain() if isinstance(value, Prefix) and isinstance(value.length, int) else value


def _rows(array: Prefix, count: int | None = None) -> Any:
    table = array.with_room(max(array.most, 1) if count is None else count).table
    return table.retyped(table.kind)


def _is_there(array: Prefix, rows: Any) -> Any:
    return (np.arange(len(rows)) < array.length).reshape(-1, *[1] * (rows.ndim - 1))


def _filled(array: Prefix, filler: Any) -> Any:
    rows = _rows(array)
    return np.where(_is_there(array, rows), rows, filler)


def _elementwise(function: Any, args: list[Any]) -> Any:
    first, *others = prefixes = [arg for arg in args if isinstance(arg, Prefix)]
    if any(np.ndim(arg) > first.ndim for arg in args) or any(p.ndim < first.ndim for p in others):
        raise Prefix.refusal()
    fixed = [len(a) for a in args if not isinstance(a, Prefix) and np.ndim(a) == first.ndim]
    fixed = [count for count in fixed if count != 1]
    length = fixed[0] if fixed else first.length
    for other in prefixes:
        if other.length is not length:
            current().may_raise(other.length != length, ValueError("shapes do not broadcast"))
    count = fixed[0] if fixed else max(min(prefix.most for prefix in prefixes), 1)
    found = function(*(_rows(arg, count) if isinstance(arg, Prefix) else arg for arg in args))
    return found if fixed else Prefix(found, length)


def _reduced(function: Any, array: Prefix, axis: Any = None, **options: Any) -> Any:
    rows = _rows(array)
    if axis is not None and axis % array.ndim:
        return Prefix(function(rows, axis, **options), array.length)
    if function.__name__.endswith(("min", "max")):
        current().may_raise(array.length == 0, ValueError("zero-size array"))
    included = np.broadcast_to(_is_there(array, rows), rows.shape)
    return reduced(function, rows, included, axis, **options)


@rule_of("prefix item")
def _item(array: Prefix, key: Any) -> Any:
    if isinstance(array.length, int) and not depends_on_x(key) and not isinstance(key, int):
        return array.plain()[key]
    first, *rest = key if isinstance(key, tuple) else (key,)
    if rest and (
        first is ...
        or first is None
        or any(np.ndim(part) for part in rest if not isinstance(part, slice))
    ):
        raise array.refusal()
    if rest:
        array = Prefix(_rows(array)[(slice(None), *rest)], array.length)
    if isinstance(first, slice):
        return _sliced(array, first)
    if isinstance(first, Prefix) and first.table.boolean and first.ndim == array.ndim == 1:
        current().may_raise(first.length != array.length, IndexError("the mask has another length"))
        rows = _rows(array)
        return rows[_filled(Prefix(_rows(first, len(rows)), array.length), False).astype(bool)]
    if first is None or isinstance(first, Prefix) or lift(first).boolean:
        raise array.refusal()
    places = within(first, array.length)
    if np.ndim(places):
        return take(_rows(array), places)
    found = array.item(places)
    return current().link(found.retyped(found.kind), array)


def _sliced(array: Prefix, key: slice) -> Prefix:
    rows, length, step = _rows(array), array.length, key.step or 1
    if depends_on_x(step) or (step < 0 and (key.start, key.stop, step) != (None, None, -1)):
        raise array.refusal()
    if step < 0:
        return current().link(Prefix(take(rows, length - 1 - np.arange(len(rows))), length), array)  # type: ignore[no-any-return]

    def clipped(end: Any) -> Any:
        return np.clip(np.where(lift(end) < 0, end + length, end), 0, length)

    start, stop = clipped(key.start or 0), length if key.stop is None else clipped(key.stop)
    count = np.maximum(stop - start, 0)
    if isinstance(first := key.start or 0, int) and first >= 0:
        table = rows[first : key.stop if isinstance(key.stop, int) and key.stop >= 0 else None]
    else:
        most = min(-first, len(rows)) if isinstance(first, int) else len(rows)
        table = take(rows, start + np.arange(most))
    count = count if step == 1 else np.ceil(count / step)
    part = Prefix(table[::step].copy(), lift(count).retyped("i", python=True))
    return current().link(part, array)  # type: ignore[no-any-return]


@rule_of(np.concatenate, table=_RULES)
def _concatenate(arrays: Any, axis: int = 0) -> Any:
    place = next(k for k, array in enumerate(arrays) if isinstance(array, Prefix))
    joined, later = arrays[place], arrays[place + 1 :]
    if axis != 0 or Prefix.claims(later):
        raise Prefix.refusal()
    if place:
        earlier = np.concatenate(list(map(lift, arrays[:place])))
        joined = Prefix(np.concatenate([earlier, _rows(joined)]), joined.length + len(earlier))
    for row in (row for array in later for row in lift(array)):
        if row.shape != joined.table.shape[1:]:
            raise ValueError("the arrays' shapes do not match")
        joined = joined.appended(row.retyped(row.kind))
    return joined


def _at_least(ndim: int, arrays: Any) -> list[Any]:
    if any(isinstance(array, Prefix) and array.ndim != ndim for array in arrays):
        raise Prefix.refusal()
    widen = np.atleast_1d if ndim == 1 else np.atleast_2d
    return [array if isinstance(array, Prefix) else widen(lift(array)) for array in arrays]


@rule_of(np.polyfit, table=_RULES)
def _polyfit(x: Any, y: Any, deg: int) -> Any:
    if not (isinstance(x, Prefix) and isinstance(y, Prefix)):
        raise Prefix.refusal()
    current().may_raise((x.length != y.length) | (x.length == 0), TypeError("bad lengths"))
    x, y = (Prefix(_rows(part, min(x.most, y.most)), part.length) for part in (x, y))
    return np.polyfit(_filled(x, 0.0), _filled(y, 0.0), deg, w=_is_there(x, _rows(x)) * 1.0)


@rule_of(np.append, table=_RULES)
def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    if axis is not None:
        return _concatenate([arr, values], axis)
    flat = [part if isinstance(part, Prefix) else lift(part).reshape(-1) for part in (arr, values)]
    return _concatenate(_at_least(1, flat))


@rule_of(np.diff, table=_RULES)
def _diff(a: Prefix, n: int = 1, axis: int = -1) -> Any:
    if axis % a.ndim:
        return Prefix(np.diff(_rows(a), n, axis), a.length)
    return Prefix(np.diff(_rows(a, max(a.most, n + 1)), n, 0), np.maximum(a.length - n, 0).item())


@rule_of(np.trapezoid, table=_RULES)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    if np.ndim(y) != 1:
        raise Prefix.refusal()
    return np.sum((dx if x is None else np.diff(x)) * (y[1:] + y[:-1]) / 2)


@rule_of(np.interp, table=_RULES)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if isinstance(x, Prefix):
        return Prefix(np.interp(_rows(x), xp, fp, left, right), x.length)
    if not (isinstance(xp, Prefix) and isinstance(fp, Prefix)):
        raise Prefix.refusal()
    current().may_raise((xp.length != fp.length) | (xp.length == 0), ValueError("unequal lengths"))
    last = np.minimum(np.arange(max(xp.most, 1)), xp.length - 1)
    return np.interp(x, take(_rows(xp), last), take(_rows(fp), last), left, right)


def _vector(array: Any) -> Prefix:
    if not isinstance(array, Prefix) or array.ndim != 1:
        raise Prefix.refusal()
    return array


def _place_of(function: Any, filler: float, array: Any) -> Any:
    current().may_raise(_vector(array).length == 0, ValueError("an empty sequence has no extreme"))
    return function(_filled(array, filler))


@rule_of(np.sort, table=_RULES)
def _sort(a: Any) -> Prefix:
    return Prefix(lift(np.sort(_filled(_vector(a), np.nan))).retyped(a.table.kind), a.length)


@rule_of(np.quantile, table=_RULES)
def _quantile(a: Any, q: Any) -> Any:
    rows, place = _sort(a).table, lift(q) * (a.length - 1.0)
    below, above = take(rows, np.floor(place)), take(rows, np.ceil(place))
    has_none = (a.length == 0) | np.any(a != a)
    return np.where(has_none, np.nan, below + (above - below) * (place - np.floor(place)))


@rule_of(np.convolve, table=_RULES)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    if mode != "full":
        raise Prefix.refusal()
    lengths = [part.length if isinstance(part, Prefix) else len(part) for part in (a, v)]
    current().may_raise((lengths[0] == 0) | (lengths[1] == 0), ValueError("an empty array"))
    a, v = (_filled(_vector(part), 0) if isinstance(part, Prefix) else part for part in (a, v))
    return Prefix(np.convolve(a, v), lengths[0] + lengths[1] - 1)


@rule_of(np.linalg.norm, table=_RULES)
def _norm(x: Prefix, axis: int | None = None) -> Any:
    return np.sqrt(np.sum(x * x, axis))


_RULES.update(
    {
        np.ndim: lambda a: a.ndim,
        np.size: lambda a: a.size,
        np.shape: lambda a: (a.length, *a.table.shape[1:]),
        np.hstack: lambda arrays: _concatenate(_at_least(1, arrays)),
        np.vstack: lambda arrays: _concatenate(_at_least(2, arrays)),
        np.cumsum: lambda a: Prefix(np.cumsum(_rows(_vector(a))), a.length),
        np.cumprod: lambda a: Prefix(np.cumprod(_rows(_vector(a))), a.length),
        np.argmin: functools.partial(_place_of, np.argmin, np.inf),
        np.argmax: functools.partial(_place_of, np.argmax, -np.inf),
        np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
        np.count_nonzero: lambda a: np.sum(a != 0),
        np.median: lambda a: _quantile(a, 0.5),
        np.percentile: lambda a, q: _quantile(a, lift(q) / 100),
        np.nonzero: lambda a: np.nonzero(_filled(_vector(a), 0)),
        **dict.fromkeys((np.dot, np.matmul), lambda a, b: np.sum(_vectors_product(a, b))),
    }
)


def _vectors_product(a: Any, b: Any) -> Any:
    if np.ndim(a) != 1 or np.ndim(b) != 1:
        raise Prefix.refusal()
    return a * b


@rule_of(np.arange, table=STAND_INS)
def _arange(*args: Any, dtype: Any = None) -> Any:
    if not depends_on_x(args):
        return NotImplemented
    start, stop, step = map(lift, (0, *args, 1) if len(args) == 1 else (*args, 1)[:3])
    length: Traced = np.maximum(np.ceil((stop - start) / step), 0)
    current().may_raise(~np.isfinite(length), ValueError("arange cannot compute its length"))
    lengths = current().in_each_round(length.node)
    if lengths is None:
        current().fail(length > LONGEST_RANGE, OutOfRounds())
    counts = np.arange(LONGEST_RANGE if lengths is None else max(int(lengths.max()), 1))
    values = start + counts * ((start + step) - start)  # NumPy's own rounding of the step.
    is_whole = all(end.kind != "f" for end in (start, stop, step))
    table = values.astype(dtype or (int if is_whole else float))
    return Prefix(table, length.retyped("i", python=True))
