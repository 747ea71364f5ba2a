"""NumPy's functions that make arrays. They have no hook for traced values, so stand-ins run."""

import functools
import itertools
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS, Instead
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced, rule_of
from gpude._jit.recording.traced import Traced, lift
from gpude._jit.rules.masked_arrays import Selection

_INTEGERS = (np.int64, np.int32, np.int16, np.int8, np.uint64, np.uint32, np.uint16, np.uint8)


def _convert(copies: bool, value: Any, dtype: Any = None, *, ndmin: int = 0, **options: Any) -> Any:
    if not holds_traced(value):
        return NotImplemented
    if isinstance(value, Prefix | Selection):
        return value.astype(value.dtype if dtype is None else dtype)
    array = lift_any(value)
    copy = options.get("copy", copies)
    is_number = isinstance(array, Traced) and not array.shape
    array = array.astype(array.dtype if dtype in (None, object) else dtype, bool(copy) or is_number)
    return array[(None,) * (ndmin - array.ndim)] if ndmin > array.ndim else array


def _cast(kind: type, value: Any = 0) -> Any:
    return lift_any(value).astype(kind) if holds_traced(value) else NotImplemented


def _made_by(function: Any, *args: Any, **options: Any) -> Instead:
    return Instead(functools.partial(function, **options), list(args))


STAND_INS[np.array] = functools.partial(_convert, True)
for _function in (np.asarray, np.asanyarray):
    STAND_INS[_function] = functools.partial(_convert, False)
for _kind in (np.float64, np.float32, np.bool_, np.complex128, *_INTEGERS):
    STAND_INS[_kind] = functools.partial(_cast, _kind)
# Whatever np.empty left in an array would become part of the kernel's data.
for _empty, _zeros in ((np.empty, np.zeros), (np.empty_like, np.zeros_like)):
    STAND_INS[_empty] = functools.partial(_made_by, _zeros)


@rule_of(np.ascontiguousarray, table=STAND_INS)
def _contiguous(a: Any, dtype: Any = None) -> Any:
    is_strided = isinstance(a, Traced) and not a.places.flags.c_contiguous
    return _convert(is_strided, a, dtype, ndmin=1)


@rule_of(np.asarray_chkfinite, table=STAND_INS)
def _finite(a: Any, dtype: Any = None) -> Any:
    if holds_traced(a):
        current().may_raise(~np.isfinite(lift_any(a)), ValueError("array must be finite"))
    return _convert(False, a, dtype)


@rule_of(np.full, table=STAND_INS)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if not holds_traced(fill_value):
        return NotImplemented
    return np.full_like(lift(fill_value), fill_value, dtype, shape=shape)


@rule_of(np.full_like, table=STAND_INS)
def _full_like(a: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
    if not holds_traced([a, fill_value]):
        return NotImplemented
    return np.full_like(lift(a), fill_value, *args, **options)


@rule_of(np.fromiter, table=STAND_INS)
def _fromiter(items: Any, dtype: Any, count: int = -1) -> Any:
    listed = current().call(list, items if count < 0 else itertools.islice(items, count))
    return lift(listed).astype(dtype) if holds_traced(listed) else np.fromiter(listed, dtype, count)
