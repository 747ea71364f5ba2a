"""The builtins that make iterators, or draw from one until they have an answer."""

import functools
import io
import sys
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.iteration import (
    Reversed,
    SequenceIterator,
    ZipIterator,
    as_sequence,
)
from gpude._jit.interpreter.locations import ABSENT
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.recording.traced import Traced

stands_in_for = functools.partial(rule_of, table=STAND_INS)


@stands_in_for(iter)
def _iter(items: Any, *sentinel: Any) -> Any:
    return NotImplemented if sentinel else current_interpreter().iterator_of(items)


@stands_in_for(zip)
def _zip(*columns: Any, strict: bool = False) -> Any:
    return ZipIterator(current_interpreter(), list(map(_iter, columns)), strict)


@stands_in_for(enumerate)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    items = _iter(iterable)
    if isinstance(start, Traced) or isinstance(items, Generator):
        return Instead(_counted, [items, start])
    return _zip(range(start, start + sys.maxsize), items)


@followed
def _counted(items: Any, count: Any) -> Any:
    for item in items:
        count += 1
        yield count - 1, item


@stands_in_for(reversed)
def _reversed(items: Any) -> Any:
    session = current_interpreter()
    sequence = None if isinstance(items, set | frozenset) else as_sequence(session.heap, items)
    if sequence is None:
        return NotImplemented
    return SequenceIterator(session, Reversed(session.heap, sequence))


@stands_in_for(next)
def _next(items: Any, default: Any = ABSENT) -> Any:
    is_tracked = hasattr(type(items), "__next__") and not isinstance(items, io.IOBase)
    return Instead(_first, [items, default]) if is_tracked else NotImplemented


@followed
def _first(items: Any, default: Any) -> Any:
    for item in items:
        return item
    if default is ABSENT:
        raise StopIteration
    return default


@stands_in_for(filter)
def _filter(function: Any, items: Any) -> Any:
    return Instead(_filtered, [function, _iter(items)])


@followed
def _filtered(function: Any, items: Any) -> Any:
    for item in items:
        if item if function is None else function(item):
            yield item


@stands_in_for(map)
def _map(function: Any, *columns: Any, strict: bool = False) -> Any:
    if len(columns) == 1:
        return Instead(_mapped, [function, _iter(*columns)])
    return Instead(_mapped_rows, [function, _zip(*columns, strict=strict)])


@followed
def _mapped(function: Any, items: Any) -> Any:
    for item in items:
        yield function(item)


@followed
def _mapped_rows(function: Any, rows: Any) -> Any:
    for row in rows:
        yield function(*row)


# These two stop early, so a later item is computed, and can raise, only where it is reached.
@stands_in_for(any)
@followed
def _any(items: Any) -> Any:
    if isinstance(items, np.ndarray) and items.ndim == 1:
        return bool(np.any(items))
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


@stands_in_for(all)
@followed
def _all(items: Any) -> Any:
    if isinstance(items, np.ndarray) and items.ndim == 1:
        return bool(np.all(items))
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True
