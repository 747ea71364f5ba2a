"""The builtins that go through all items: to collect, add, sort or copy them, or to pick one."""

import copy
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.iteration import (
    Maybe,
    SequenceIterator,
    ZipIterator,
    bounded,
    items_left,
)
from gpude._jit.interpreter.locations import ABSENT, MISSING, Location
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.loop import form_of, leaves
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced, rule_of
from gpude._jit.recording.traced import Traced, choose, is_python, lift
from gpude._jit.rules.masked_arrays import Selection

stands_in_for = functools.partial(rule_of, table=STAND_INS)
_Conditional = tuple[Any, Any]  # A condition, and an item that is there where it holds.
# A loop goes through more items than these, if their number depends on x and if it does not.
_FEW_ITEMS, _MANY_ITEMS = 8, 200


def conditional_items(items: Any) -> list[_Conditional]:
    """Returns every item with the condition on which it is there, which is True for most."""
    found: list[_Conditional] = []
    _draw_all(items, found, None)
    return found


def _draw_all(items: Any, found: list[_Conditional], open_sink: Callable[[], Any] | None) -> None:
    """A generator that rolls its loop calls `open_sink`, and gives the sink all later items."""
    if isinstance(items, Selection):
        found += zip(items.included, items.values)
        return
    iterator = current_interpreter().iterator_of(items)
    if isinstance(iterator, Generator):
        iterator.open_sink = open_sink
    while (item := iterator.draw(is_eager=True)) is not MISSING:
        found.append((item.condition, item.item) if isinstance(item, Maybe) else (True, item))


def _listed(items: Any) -> tuple[list[_Conditional], list[Any] | None]:
    """Returns the conditional items, or if a generator has filled one, the list of them."""
    session, found, filled = current_interpreter(), list[_Conditional](), list[Any]()

    def open_sink() -> Any:
        filled.append(session.call(_collected, list, found))
        return filled[0].append

    _draw_all(_lazily(items), found, open_sink)
    return found, filled[0] if filled else None


def _is_long(items: Any) -> bool:
    """Whether going through a sequence or a `zip` is better done by a loop that may be rolled."""
    heap = current_interpreter().heap
    if isinstance(items, ZipIterator):
        return items_left(heap, items, 0) > _MANY_ITEMS and any(
            _is_long(column.items)
            for column in items.columns
            if isinstance(column, SequenceIterator)
        )
    if (sequence := bounded(heap, items)) is not None:
        return sequence.most is None or sequence.most > _FEW_ITEMS
    is_sequence = type(items) in (list, tuple) or (isinstance(items, Traced) and items.shape)
    return bool(is_sequence) and len(items) > _MANY_ITEMS and holds_traced(items)


def _lazily(items: Any) -> Any:
    return current().call(_each, items) if _is_long(items) else items


@followed
def _each(items: Any) -> Any:
    for item in items:  # noqa: UP028  (A `yield from` is never rolled.)
        yield item


def _collect(kind: type, items: Any = ()) -> Any:
    if type(items) in (list, tuple, range, str, dict) or isinstance(items, Selection):
        return NotImplemented
    found, filled = _listed(iter(items) if isinstance(items, Traced) and items.shape else items)
    if filled is not None:
        return filled if kind is list else Instead(tuple, [filled])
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
    session, start = current_interpreter(), neutral if start is None else start
    found, totals = list[_Conditional](), session.heap.born([])

    def open_sink() -> Any:
        total = session.call(_fold_of, combine, neutral, found, start)
        session.heap.write(Location(totals), (total,))
        return functools.partial(_fold_into, combine, totals)

    _draw_all(_lazily(items), found, open_sink)
    return totals[0] if totals else _fold_of(combine, neutral, found, start)


@followed
def _fold_into(combine: Any, totals: list[Any], item: Any) -> None:
    totals[0] = combine(totals[0], item)


def _fold_of(combine: Any, neutral: int, found: list[_Conditional], start: Any) -> Any:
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


STAND_INS[_fold_of] = _fold_of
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
    given = args[0] if len(args) == 1 else args
    items, filled = ([], given) if _is_long(given) else _listed(given)
    if filled is not None:
        return Instead(_best_of, [beats, filled, key, default])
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


@followed
def _best_of(beats: Any, items: Any, key: Any, default: Any) -> Any:
    best = best_key = ABSENT
    for item in items:
        item_key = item if key is None else key(item)
        if best is ABSENT or beats(item_key, best_key):
            best, best_key = item, item_key
    if best is ABSENT and default is ABSENT:
        raise ValueError("empty sequence")
    return default if best is ABSENT else best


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
