"""Indices that depend on x: integers, masks, and the ends of slices."""

from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.recording.traced import Traced, depends_on_x, known_values, lift, take
from gpude._jit.rules.masked_arrays import Selection
from gpude._jit.rules.pandas_objects import Labelled


@rule_of("within")
def within(index: Any, length: Any) -> Any:
    """Returns the index counted from the front, and notes the IndexError where it is outside."""
    index = lift(index)
    if index.kind is MIXED:
        raise TraceError("Whether this index is an integer depends on x. Put int() around it.")
    if index.kind == "f":
        raise IndexError("only integers and truth values are valid indices")
    index = index.retyped("i")
    current().may_raise((index < -length) | (index >= length), IndexError("index out of range"))
    indices = current().in_each_round(index.node)
    if indices is not None and (indices.min() >= 0 or indices.max() < 0):
        return index if indices.min() >= 0 else index + length
    return np.where(index < 0, index + length, index)


@rule_of("view")
def _view(array: Traced, key: Any) -> Traced | None:
    """In a rolled loop, returns array[key] as a view whose place is traced, if it is one."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if not current().has_tables or any(np.ndim(p) for p in parts if not isinstance(p, slice)):
        return None
    shift: Any = None
    for k, part in enumerate(parts):
        if not depends_on_x(part):
            continue
        is_from_end = any(earlier is ... for earlier in parts[:k])
        used = [other is not None and other is not ... for other in parts]
        axis = array.ndim - sum(used[k:]) if is_from_end else sum(used[:k])
        if not 0 <= axis < array.ndim or (isinstance(part, Traced) and part.boolean):
            return None
        steps = np.diff(array.places, axis=axis)
        window = _window(part, array.shape[axis]) if isinstance(part, slice) else (part, 0)
        if window is None or not steps.size or (steps != steps.flat[0]).any():
            return None
        first, parts[k] = window
        first = first if isinstance(part, slice) else within(first, array.shape[axis])
        term = first if steps.flat[0] == 1 else first * int(steps.flat[0])
        shift = term if shift is None else shift + term
    return array.shifted(shift, array.places[known_values(tuple(parts))])


def _window(part: slice, length: int) -> tuple[Any, slice] | None:
    """Returns the start of a slice, and its like from 0, if it has one width in all rounds."""
    if part.start is None or part.stop is None or part.step not in (None, 1):
        return None
    start, stop = lift(part.start), lift(part.stop)
    starts, stops, widths = (current().in_each_round(n.node) for n in (start, stop, stop - start))
    if starts is None or stops is None or widths is None or "f" in (start.kind, stop.kind):
        return None
    is_inside = starts.min() >= 0 and stops.max() <= length
    return (
        (start, slice(int(widths.min())))
        if is_inside and 0 < widths.min() == widths.max()
        else None
    )


def _as_mask(key: Any, length: int) -> Traced | None:
    if isinstance(key, slice):
        if key.step not in (None, 1):
            raise TraceError("A slice whose ends depend on x has no step. Take the step first.")
        first, end = (
            (0 if key.start is None else key.start),
            (length if key.stop is None else key.stop),
        )
        first, end = (np.where(n < 0, n + length, n) for n in (first, end))
        return lift((np.arange(length) >= first) & (np.arange(length) < end))
    return key if isinstance(key, Traced) and key.boolean and key.shape else None


def _flat_places(shape: tuple[int, ...], key: Any) -> Any:
    """Returns where array[key] lies in the flattened array. NumPy lays out each part's share."""
    parts = list(key) if isinstance(key, tuple) else [key]
    traced = [k for k, part in enumerate(parts) if depends_on_x(part)]
    for k in traced:
        if isinstance(parts[k], slice) or lift(parts[k]).boolean:
            raise TraceError(
                "A mask or a slice that depends on x has to be the only index. "
                "Write np.where(mask, a, 0) for a[:, mask]."
            )
    zeros = [
        np.zeros(np.shape(lift(p)), int) if k in traced else known_values(p)
        for k, p in enumerate(parts)
    ]
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    total = places[tuple(zeros)]
    used = [
        0 if p is None or p is ... else np.ndim(p) if np.asarray(p).dtype == bool else 1
        for p in zeros
    ]
    for k in traced:
        is_from_end = any(part is ... for part in zeros[:k])
        axis = len(shape) - sum(used[k:]) if is_from_end else sum(used[:k])
        index = within(parts[k], shape[axis]).reshape(-1)
        # A stand-in array whose elements count along this axis shows which index goes where.
        wide = (*shape[:axis], index.size, *shape[axis + 1 :])
        counting = np.broadcast_to(np.indices(wide, sparse=True)[axis], wide)
        numbers = np.arange(index.size).reshape(np.shape(zeros[k]))
        which = counting[(*zeros[:k], numbers, *zeros[k + 1 :])]
        total = total + index[which] * int(np.prod(shape[axis + 1 :], dtype=int))
    return total


@rule_of("getitem")
def _getitem(array: Traced, key: Any) -> Any:
    key = key.plain() if isinstance(key, Labelled) else key
    parts = key if isinstance(key, tuple) else (key,)
    if chosen := next(([part] for part in parts if isinstance(part, Selection)), None):
        return chosen[0].picking(array, parts)
    if isinstance(key, Prefix) and not key.table.boolean:
        there = np.arange(len(key.table)) < key.length
        return Prefix(array[np.where(there, key.table, 0)], key.length, key.most)
    if (view := _view(array, key)) is not None:
        return view if view.shape else Traced(view.node, view.kind)
    if (mask := _as_mask(key, len(array))) is not None:
        if mask.shape == array.shape[:1] != array.shape:
            return current().link(
                array[Selection(np.arange(len(array)), mask, key).compacted()], array
            )
        if mask.shape != array.shape:
            raise TraceError("A mask that depends on x needs the array's shape. Use np.where.")
        found = Selection(array.reshape(-1).copy(), mask.reshape(-1).copy(), key)
        found.taken_by = key
        return current().link(found, array) if isinstance(key, slice) else found
    if isinstance(key, Traced) and not key.boolean:
        found = take(array, within(key, len(array)))
    else:
        found = take(array.reshape(-1), _flat_places(array.shape, key))
    found.taken_by = key
    return current().link(found, array) if gives_view(key) else found


def gives_view(key: Any) -> bool:
    """Whether NumPy gives a view, where a trace can only give a copy."""
    return not any(np.ndim(part) for part in (key if isinstance(key, tuple) else [key]))


@rule_of("setitem")
def _setitem(array: Traced, key: Any, value: Any) -> Any:
    """Returns the whole array as it is after array[key] = value."""
    parts = key if isinstance(key, tuple) else (key,)
    if all(isinstance(part, Selection) and part.values.is_known for part in parts):
        every = np.indices(array.shape).reshape(array.ndim, -1)
        if np.array_equal([part.values.known() for part in parts], every):  # As from np.nonzero.
            key = parts[0].included.reshape(array.shape)
            if isinstance(value, Selection) and value.is_by(parts[0].included):
                return np.where(key, value.values.reshape(array.shape), array)
    if (mask := _as_mask(key, len(array))) is not None:
        if isinstance(value, Selection) and value.is_by(key):
            value = value.values.reshape(array.shape)
        elif np.ndim(value) > array.ndim - mask.ndim and np.size(value) != 1:
            raise TraceError(
                "How many elements this sets depends on x. Write np.where(mask, b, a)."
            )
        return np.where(mask[(..., *[None] * (array.ndim - mask.ndim))], value, array)
    places = _flat_places(array.shape, key)
    flat, numbers = array.reshape(-1), np.arange(array.size)
    for place, item in zip(
        places.reshape(-1), np.broadcast_to(lift(value), places.shape).reshape(-1)
    ):
        flat = np.where(numbers == place, item, flat)
    return flat.reshape(array.shape)


@rule_of(np.take)
def _take(a: Any, indices: Any, axis: int | None = None, **options: Any) -> Any:
    if not depends_on_x(indices):
        return lift(a).rearranged(lambda p: np.take(p, known_values(indices), axis, **options))
    if options:
        raise TraceError("np.take with a mode cannot be traced. Use np.clip or % on the index.")
    a = lift(a).reshape(-1) if axis is None else lift(a)
    return a[(*[slice(None)] * ((axis or 0) % a.ndim), lift(indices))].copy()


@rule_of(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    key: list[Any] = list(np.indices(np.shape(arr), sparse=True))
    key[axis] = indices
    return lift(arr)[tuple(key)]


@rule_of(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    count = min(a.shape)
    a[(np.arange(count),) * a.ndim] = np.resize(lift_any(val), count)


@rule_of(np.copyto)
def _copyto(dst: Any, src: Any, where: Any = True) -> None:
    dst.overwrite(src if where is True else np.where(where, src, dst))


@rule_of(np.putmask)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    a[...] = np.where(mask, np.resize(lift(values), a.shape), a)
