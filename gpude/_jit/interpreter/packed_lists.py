"""The operations on a list that a rolled loop fills, whose items are packed into arrays."""

import copy
import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import Instead, followed
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import CONTAINERS, Location
from gpude._jit.interpreter.purity import name_of
from gpude._jit.recording.loop import form_of
from gpude._jit.recording.prefix import PackedItems, Prefix, packed_items
from gpude._jit.recording.symbolic import RULES
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

# These hand the list on, or go through it with the interpreter's own iterators.
_UNHARMED: tuple[Any, ...] = (getattr, setattr, object.__setattr__, operator.is_, isinstance, type)
_UNHARMED += (id, iter, zip, enumerate, map, filter, sum, min, max, any, all, print, callable)
_TAKING_ARRAYS = ("numpy.", "scipy.", "math.", "sklearn.")


def pack(heap: Heap, items: list[Any], example: Any) -> None:
    if not packed_items(items):
        seen = [heap.deeply_visible(item) for item in items]
        heap.write(Location(items), (PackedItems.of(seen, heap.deeply_visible(example)),))
        heap.has_packed = True


def current_items(heap: Heap, items: Any) -> PackedItems | None:
    """Returns a list's packed items, unless one of them has been changed in place."""
    if packed := packed_items(items):
        heap.visible(packed.items.token)
    return packed


def call_on_packed(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    """Returns the result of a call with a packed list, or NotImplemented for the usual call."""
    heap, owner = session.heap, getattr(function, "__self__", None)
    if packed := current_items(heap, owner):
        return _method(session, owner, packed, function.__name__, args)
    if not any(map(packed_items, (*args, *options.values()))):
        return NotImplemented
    if any(function is unharmed for unharmed in _UNHARMED):
        return NotImplemented
    packed = current_items(heap, args[0]) if args else None
    if packed and (found := _operation(session, function, packed, args)) is not NotImplemented:
        return found
    is_stacking = (function is np.vstack or function is np.stack) and len(args) + len(options) == 1
    if packed and is_stacking and isinstance(packed.length, Traced):
        session.may_raise(packed.length == 0, ValueError("need at least one array"))
        if (rows := _as_array(packed)).ndim == 2:
            return rows
    is_stored = isinstance(owner, CONTAINERS) and function.__name__ in ("append", "__setitem__")
    if is_stored or (function is operator.setitem and isinstance(args[0], CONTAINERS)):
        return NotImplemented
    if (
        packed
        and function.__name__.startswith(("i", "del"))
        and name_of(function)[:9] == "operator."
    ):
        raise _unsupported(function.__name__)
    takes_arrays = name_of(function).startswith(_TAKING_ARRAYS)
    seen = [_as_argument(heap, arg, takes_arrays) for arg in args]
    return session.call(
        function, *seen, **{k: _as_argument(heap, v, takes_arrays) for k, v in options.items()}
    )


def _as_argument(heap: Heap, value: Any, takes_arrays: bool) -> Any:
    if not (packed := current_items(heap, value)):
        return value
    if not isinstance(packed.length, Traced):
        return packed.unpacked()
    if not takes_arrays:
        raise packed.refusal()
    return _as_array(packed)


def _as_array(packed: PackedItems) -> Prefix:
    tables = [column.with_room(max(packed.most, 1)).table for column in packed.columns]
    rows = _stacked(packed.items.rebuild([table.retyped(table.kind) for table in tables]))
    return Prefix(rows, packed.length, packed.most)


def _stacked(tables: Any) -> Any:
    if isinstance(tables, list | tuple):
        return np.stack(list(map(_stacked, tables)), axis=1)
    return tables


def _operation(session: "Interpreter", function: Any, packed: PackedItems, args: list[Any]) -> Any:
    items = args[0]
    if function is len:
        return packed.length
    if any(function is truth for truth in (bool, operator.truth, operator.not_)):
        return Instead(function, [packed.length])
    if function is list or function is copy.copy:
        return session.heap.created([packed])
    if function is operator.iadd:
        return Instead(_extended, [items, args[1]])
    if function is operator.getitem:
        return _item(session, packed, args[1])
    if function is operator.setitem:
        if isinstance(args[1], slice):
            raise _unsupported("Setting a slice")
        position, item = (
            RULES["within"](args[1], packed.length),
            session.heap.deeply_visible(args[2]),
        )
        changed = packed.changed(lambda column, part: column.with_item(position, part), item)
        return session.heap.write(Location(items), (changed,))
    return NotImplemented


def _item(session: "Interpreter", packed: PackedItems, key: Any) -> Any:
    if not isinstance(key, slice):
        return packed.item(RULES["within"](key, packed.length))
    if packed.items.form != form_of(0.0):
        raise _unsupported("A slice of items that are no numbers")
    part = packed.columns[0][key]
    if isinstance(part, Traced):
        items = part.retyped(part.kind, packed.columns[0].table.python)
        return session.heap.created(Prefix.of(items).items())
    part.table.python = packed.columns[0].table.python
    return session.heap.created([PackedItems([part], packed.items)])


def _method(session: "Interpreter", items: Any, packed: PackedItems, name: str, args: Any) -> Any:
    if name == "append":
        changed = packed.changed(Prefix.appended, session.heap.deeply_visible(args[0]))
        return session.heap.write(Location(items), (changed,))
    if name == "extend":
        return session.call(_extended, items, *args) and None
    if name == "copy":
        return session.heap.created([packed])
    if name == "pop" and not args:
        last = packed.item(RULES["within"](-1, packed.length))
        shorter = [Prefix(c.table, packed.length - 1, c.most) for c in packed.columns]
        session.heap.write(Location(items), (PackedItems(shorter, packed.items),))
        return last
    raise _unsupported(f"Its method {name}")


@followed
def _extended(items: list[Any], more: Any) -> Any:
    for item in list(more):
        items.append(item)
    return items


def _unsupported(what: str) -> TraceError:
    return TraceError(
        f"This list is filled in a long loop. {what} cannot be traced on such a list, which can "
        "be indexed, appended to, looped over, and given to NumPy."
    )
