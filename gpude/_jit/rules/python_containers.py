"""Lists, dicts and fixed arrays, with an index or a key that depends on x."""

import operator
from collections import defaultdict, deque
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.locations import ABSENT
from gpude._jit.interpreter.packed_lists import pack
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.tables import ByRound, tabled
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.loop import form_of, leaves
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced, rule_of
from gpude._jit.recording.traced import (
    Traced,
    choose,
    depends_on_x,
    lift,
    python_where,
    take,
)
from gpude._jit.rules.indexing import gives_view, within
from gpude._jit.rules.python_aggregates import link_parts

# In a rolled loop, a write by x into a longer list is one operation, and not one for each item.
_SHORT_LIST = 16


@rule_of(operator.getitem, table=STAND_INS)
def _item_of_data(container: Any, key: Any) -> Any:
    if container is np.r_ or container is np.c_:
        return _joined_by_index(container, key)
    if isinstance(container, Symbolic) or not depends_on_x(key):
        return NotImplemented
    if isinstance(container, dict):
        return _value_of(container, key)
    if isinstance(container, list | tuple | range | str | deque) and not isinstance(key, slice):
        return _one_of(container, within(key, len(container)))
    if type(container) not in (np.ndarray, np.memmap, list, tuple):
        raise TraceError(f"A {type(container).__name__} cannot be indexed by x. Make it an array.")
    found = lift_any(current_interpreter().heap.deeply_visible(container))[key]
    if isinstance(container, list | tuple):
        found.is_list = True
        return found
    return current().link(found, container) if gives_view(key) else found


def _joined_by_index(joiner: Any, key: Any) -> Any:
    """Records np.r_[key] or np.c_[key]."""
    parts = current_interpreter().heap.deeply_visible(key if isinstance(key, tuple) else (key,))
    if not (holds_traced(parts) or depends_on_x(parts)):
        return NotImplemented
    how = parts[:1] if isinstance(parts[0], str) else ()
    if any(isinstance(part, slice) and depends_on_x(part) for part in parts):
        raise TraceError("A range in np.r_ cannot depend on x. Write it with np.linspace.")
    arrays = [lift_any(np.r_[p] if isinstance(p, slice) else p) for p in parts[len(how) :]]
    flat = np.concatenate([array.reshape(-1) for array in arrays])
    ends = np.cumsum([array.size for array in arrays])
    places = [np.arange(end - a.size, end).reshape(a.shape) for a, end in zip(arrays, ends)]
    return flat[np.asarray(joiner[(*how, *places)])]


def _value_of(mapping: dict[Any, Any], key: Any) -> Any:
    values = [current_interpreter().heap.deeply_visible(value) for value in mapping.values()]
    has_numbers = all(isinstance(name, float | int | np.number) for name in mapping)
    is_plain = isinstance(key, Traced) and has_numbers and not hasattr(mapping, "__missing__")
    if not (is_plain and _are_alike(values)):
        return Instead(_looked_up, [mapping, list(mapping), key, ABSENT])
    hits = lift([key == name for name in mapping])
    current().may_raise(np.logical_not(np.any(hits)), KeyError(key))
    return _one_of(list(mapping.values()), np.argmax(hits))


@followed
def _looked_up(mapping: Any, names: list[Any], key: Any, default: Any) -> Any:
    for name in names:
        if key == name:
            return mapping[name]
    if default is not ABSENT:
        return default
    if isinstance(mapping, defaultdict) and mapping.default_factory is not None:
        return _unstored(mapping.default_factory(), mapping, is_default=True)
    if hasattr(mapping, "__missing__"):
        return mapping.__missing__(key)
    raise KeyError(key)


def _unstored(value: Any, mapping: Any, is_default: bool = False) -> Any:
    """Returns the value that a dict would now hold, under a key that it cannot hold."""
    session = current_interpreter()
    heap = session.heap
    if session.is_repeating and heap.birth_of(mapping) < session.start and not is_default:
        session.outside.skip_write(mapping)  # It is a record of the calls.
    elif is_default and isinstance(value, float | int):
        heap.incomplete[id(mapping)] = mapping  # A look-up gives the same with or without the key.
    else:
        heap.outdate(mapping)
    return value


STAND_INS[_unstored] = _unstored


@rule_of(dict.get, table=STAND_INS)
def _get(mapping: Any, key: Any, default: Any = None) -> Any:
    return (
        Instead(_looked_up, [mapping, list(mapping), key, default])
        if depends_on_x(key)
        else NotImplemented
    )


def _are_alike(items: Any) -> bool:
    """Whether the items differ only in their numbers, so that one table can hold them."""
    first = form_of(items[0]) if len(items) else None
    return (
        len(items) > 0
        and all(form_of(item) == first for item in items)
        and all(map(is_numeric, leaves(items[0])[0]))
    )


def _one_of(items: Any, index: Any) -> Any:
    seen = [current_interpreter().heap.deeply_visible(item) for item in items]
    if not _are_alike(seen):
        return Instead(_item_by_branches, [items, index])
    parts = [leaves(item) for item in seen]
    chosen = []
    for column in zip(*(found for found, _ in parts), strict=True):
        item, entries = take(list(column), index), list(map(lift, column))
        python, *others = {entry.python for entry in entries}
        is_mixed = item.kind == "f" and any(e.kind != "f" or e.kind is MIXED for e in entries)
        chosen.append(item.retyped(MIXED if is_mixed else item.kind, None if others else python))
        if others and all(map(python_where, entries)):
            places = filter(None, map(python_where, entries))
            chosen[-1].python_where = take(list(map(Traced, places)), index).node
    merged = parts[0][1](chosen)
    link_parts(merged, list(items))
    return merged


@followed
def _item_by_branches(items: Any, index: Any) -> Any:
    for k in range(len(items) - 1):
        if index == k:
            return items[k]
    return items[-1]


@rule_of(operator.setitem, table=STAND_INS)
def _set_in_container(container: Any, key: Any, value: Any) -> Any:
    if isinstance(container, dict) and isinstance(key, ByRound):
        names = list(dict.fromkeys(key.values))
        if all(name in container for name in names):
            numbers = {name: k for k, name in enumerate(names)}
            which = tabled([numbers[name] for name in key.values], key.loops)
            return Instead(_set_one_of, [container, names, which, value])
    if not (isinstance(container, list | dict) and isinstance(key, Traced) and depends_on_x(key)):
        return NotImplemented
    if isinstance(container, dict):
        return Instead(_set_by_branches, [container, list(container), key, value])
    session = current_interpreter()
    if session.is_rolling and len(container) > _SHORT_LIST:
        pack(session.heap, container, value)
        return Instead(operator.setitem, [container, key, value])
    index = within(key, len(container))
    if not all(
        is_numeric(v) and not np.ndim(v) and not Complex.claims(v) for v in (value, *container)
    ):
        return Instead(_set_by_branches, [container, range(len(container)), index, value])
    current().writing(current_interpreter().heap.visible(container))
    container[:] = [choose(index == k, value, item) for k, item in enumerate(container)]
    return None


@followed
def _set_one_of(container: Any, names: list[Any], which: Any, value: Any) -> None:
    for k in range(len(names)):
        container[names[k]] = value if which == k else container[names[k]]


@followed
def _set_by_branches(container: Any, names: Any, key: Any, value: Any) -> None:
    for name in names:
        if key == name:
            container[name] = value
            return
    if isinstance(container, dict):
        _unstored(value, container)
