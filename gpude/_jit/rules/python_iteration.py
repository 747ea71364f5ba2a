"""The builtins that go through many items."""

import copy
import functools
import io
import math
import operator
import sys
from collections.abc import Iterator, ValuesView
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.iteration import (
    Maybe,
    Reversed,
    SequenceIterator,
    TrackedIterator,
    ZipIterator,
    as_sequence,
)
from gpude._jit.interpreter.locations import ABSENT, MISSING
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.loop import any_of, form_of, leaves
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced, rule_of
from gpude._jit.recording.traced import Traced, choose, is_python, lift
from gpude._jit.rules.masked_arrays import Selection
from gpude._jit.rules.pandas_objects import Labelled
from gpude._jit.rules.python_types import as_bool

stands_in_for = functools.partial(rule_of, table=STAND_INS)
_Conditional = tuple[Any, Any]  # A condition, and an item that is there where it holds.

# Iterators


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


# Functions of all items


def conditional_items(items: Any) -> Iterator[_Conditional]:
    """Yields every item with the condition on which it is there, which is True for most."""
    if isinstance(items, Selection):
        yield from zip(items.included, items.values)
        return
    iterator = current_interpreter().iterator_of(items)
    while (item := iterator.draw(is_eager=True)) is not MISSING:
        yield (item.condition, item.item) if isinstance(item, Maybe) else (True, item)


def _collect(kind: type, items: Any = ()) -> Any:
    if type(items) in (list, tuple, range, str, dict) or isinstance(items, Selection):
        return NotImplemented
    found = list(conditional_items(items))
    if any(condition is not True for condition, _ in found):
        return Instead(_collected, [kind, found])
    return current_interpreter().heap.created(kind(item for _, item in found))


@followed
def _collected(kind: type, conditional: list[_Conditional]) -> Any:
    items = []
    for condition, item in conditional:
        if condition:
            items.append(item)
    return items if kind is list else tuple(items)


STAND_INS.update({kind: functools.partial(_collect, kind) for kind in (list, tuple)})


def _folding(combine: Any, neutral: int, items: Any, /, start: Any = None) -> Any:
    found, start = list(conditional_items(items)), neutral if start is None else start
    if not all(is_numeric(item) or isinstance(item, Symbolic) for _, item in [(0, start), *found]):
        return Instead(_folded, [combine, found, start])
    terms = [item if at is True else _either(at, item, neutral) for at, item in found]
    return sum(terms, start) if combine is operator.add else math.prod(terms, start=start)


@followed
def _folded(combine: Any, conditional: list[_Conditional], total: Any) -> Any:
    for condition, item in conditional:
        if condition:
            total = combine(total, item)
    return total


STAND_INS[sum] = functools.partial(_folding, operator.add, 0)
STAND_INS[math.prod] = functools.partial(_folding, operator.mul, 1)


def _either(condition: Traced, yes: Any, no: Any) -> Any:
    if Complex.claims([yes, no]) and is_numeric(yes):
        return np.where(condition, yes, no)
    (first, rebuild), (second, _) = leaves(yes), leaves(no)
    merged = rebuild([choose(condition, a, b) for a, b in zip(first, second, strict=True)])
    link_parts(merged, [yes, no])
    return merged


def link_parts(merged: Any, sources: list[Any]) -> None:
    """Notes that a value, and each container or array in it, is one of several that x chooses."""
    current().link(merged, *sources)
    if isinstance(merged, dict | list | tuple):
        for key in merged if isinstance(merged, dict) else range(len(merged)):
            link_parts(merged[key], [source[key] for source in sources])


def _extreme(builtin: Any, beats: Any, *args: Any, key: Any = None, default: Any = ABSENT) -> Any:
    items = list(conditional_items(args[0] if len(args) == 1 else args))
    is_conditional = any(condition is not True for condition, _ in items)
    values = [item for _, item in items] + [default] * (is_conditional and default is not ABSENT)
    forms = [form_of(value) for value in values]
    is_uniform = all(form == forms[0] for form in forms) and _is_numbers(values[:1])
    if (key is not None and is_conditional) or not (is_uniform or key is not None):
        return Instead(_chosen, [beats, items, key, default])
    keys = [item if key is None else current().call(key, item) for _, item in items]
    if not all(map(is_numeric, keys)) or (holds_traced(keys) and not is_uniform):
        keyed = [(at, (k, item)) for (at, item), k in zip(items, keys)]
        return Instead(_chosen_by_keys, [beats, keyed, default])
    if not items or not (is_conditional or holds_traced(keys)):
        fallback = {} if default is ABSENT else {"default": (None, (None, default))}
        return builtin(zip(keys, items), key=operator.itemgetter(0), **fallback)[1][1]
    if any(np.size(k) != 1 for k in keys):
        raise TraceError("Arrays cannot be compared as a whole. Use np.maximum or np.minimum.")
    (found, best), best_key = items[0], keys[0]
    for (condition, item), item_key in zip(items[1:], keys[1:]):
        wins = lift(beats(lift(item_key), best_key))
        wins = wins.retyped("b")
        if found is not True:
            wins, found = wins | np.logical_not(found), np.logical_or(found, condition)
        wins = wins if condition is True else wins & condition
        best = _either(wins, item, best)
        best_key = best if key is None else choose(wins, item_key, best_key)
    if found is True:
        return best
    if default is ABSENT:
        current().may_raise(np.logical_not(found), ValueError("empty sequence"))
        return best
    return _either(found, best, default)


def _is_numbers(values: list[Any]) -> bool:
    return all(map(is_numeric, leaves(values)[0]))


@followed
def _chosen(beats: Any, conditional: list[_Conditional], key: Any, default: Any) -> Any:
    """Does what `min` or `max` does, with a branch for each comparison."""
    best = best_key = ABSENT
    for condition, item in conditional:
        if condition:
            item_key = item if key is None else key(item)
            if best is ABSENT or beats(item_key, best_key):
                best, best_key = item, item_key
    if best is ABSENT and default is ABSENT:
        raise ValueError("empty sequence")
    return default if best is ABSENT else best


@followed
def _chosen_by_keys(beats: Any, keyed: list[_Conditional], default: Any) -> Any:
    return _chosen(
        beats, keyed, operator.itemgetter(0), default if default is ABSENT else (0, default)
    )[1]


STAND_INS[max] = functools.partial(_extreme, max, operator.gt)
STAND_INS[min] = functools.partial(_extreme, min, operator.lt)


@stands_in_for(sorted)
def _sorted(items: Any, /, *, key: Any = None, reverse: bool = False) -> Any:
    session = current_interpreter()
    listed = session.call(list, items)
    keys = listed if key is None else [session.call(key, item) for item in listed]
    if not holds_traced(keys):
        places = session.call(list, range(len(keys)))
        session.call(places.sort, key=keys.__getitem__, reverse=reverse)
        return session.heap.created([listed[k] for k in places])
    if not all(map(is_numeric, keys)) or lift(keys).ndim != 1:
        raise TraceError("Tuples that depend on x cannot be sorted. Give key=, with one number.")
    if key is None:
        python, *others = set(map(is_python, keys))
        ordered = np.sort(lift(keys))[:: -1 if reverse else 1]
        return [item.retyped(item.kind, None if others else python) for item in ordered]
    order = np.argsort(-(lift(keys) * 1.0) if reverse else lift(keys))
    return [session.call(operator.getitem, listed, k) for k in order]


@stands_in_for(operator.contains)
def _contains(items: Any, value: Any) -> Any:
    session = current_interpreter()
    if session.has_text and Reach([value, list(items) if type(items) is dict else items]).has_text:
        return session.without_text()
    if isinstance(items, TrackedIterator):
        return Instead(_is_among, [items, value])
    if not holds_traced([list(items) if isinstance(items, ValuesView) else items, value]):
        return NotImplemented
    if Labelled.claims(items):
        items = items.index if items.ndim == 1 else items.columns
    if isinstance(items, np.ndarray | Traced):
        return as_bool(lift(np.any(items == value)))
    listed = session.call(list, items)
    if not all(is_numeric(item) and not np.ndim(item) for item in (value, *listed)):
        return Instead(_is_among, [listed, value])
    return as_bool(lift(any_of([False, *(np.any(item == value) for item in listed)])))


@followed
def _is_among(items: Any, value: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item == value:
            return True
    return False


def compared(compare: Any, a: Any, b: Any) -> Any:
    if isinstance(a, Traced) != isinstance(b, Traced) and compare in (operator.eq, operator.ne):
        value, other = (a, b) if isinstance(a, Traced) else (b, a)
        if isinstance(other, str | None) and not value.shape:
            return compare is operator.ne
    is_pair = type(a) in (list, tuple) and type(a) is type(b) and holds_traced([a, b])
    return Instead(_compared_in_turn, [compare, a, b]) if is_pair else NotImplemented


@followed
def _compared_in_turn(compare: Any, a: Any, b: Any) -> Any:
    for first, second in zip(a, b):
        if not first == second:  # noqa: SIM201
            return bool(compare(first, second))
    return compare(len(a), len(b))


@stands_in_for(copy.deepcopy)
def _deepcopy(value: Any, memo: Any = None) -> Any:
    """Copies with the present values of shadowed arrays, which the memo puts in their place."""
    heap, reach = current_interpreter().heap, Reach([value])
    shadowed = [array for array in reach.arrays if heap.is_shadowed(array)]
    if not shadowed or memo is not None:
        return NotImplemented
    reach.arrays = [array for array in reach.arrays if not heap.is_shadowed(array)]
    reach.require_current(heap)
    return copy.deepcopy(value, {id(array): heap.visible(array).copy() for array in shadowed})
