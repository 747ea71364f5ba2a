"""Puts unknown values in the place of those that a call, or a round of a loop, has changed."""

import pickle
from collections.abc import Sized
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import SourceLine
from gpude._jit.interpreter.calls import is_users
from gpude._jit.interpreter.locations import (
    MISSING,
    UNDECIDED,
    Contents,
    Key,
    Location,
    Stateful,
)
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.reach import Reach
from gpude._jit.nodes import Apply, Constant, Gather, Node
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic
from gpude._jit.recording.traced import Storage, Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter


def differ(a: Any, b: Any) -> bool:
    """Whether two plain values differ. Objects that are built anew in each call may be alike."""
    if a is b or a is MISSING or isinstance(a, Symbolic) or isinstance(b, Symbolic):
        return False
    if is_numeric(a) and is_numeric(b):
        return not np.array_equal(a, b, equal_nan=isinstance(b, float | np.ndarray))
    if isinstance(a, str) and isinstance(b, str):
        return a != b and TEXT_MARK not in b
    try:
        return _content(a) != _content(b)
    except Exception:  # It cannot be pickled. Comparing the calls' values may still show a change.
        return False


def _content(value: Any) -> bytes:
    is_record = is_users(type(value).__module__) and hasattr(value, "__dict__")
    return pickle.dumps(vars(value) if is_record else value)  # A local class has no pickle.


class Forgetter:
    """Remembers which places it has made unknown, so as to tell when there is none left."""

    def __init__(self, session: "Interpreter", message: str) -> None:
        self._session, self._message = session, message
        self._forgotten = set[tuple[Any, ...]]()
        self._is_drifting, self._line = False, cast(SourceLine | None, None)
        self.latest: Key = (0, None)  # The location at which something new was last found.

    def forget(self, keys: list[Key], before: Contents, is_drifting: bool) -> bool:
        """Says whether any of it is new. Plain values are forgotten only if they are drifting."""
        heap, self._is_drifting, start = self._session.heap, is_drifting, len(self._forgotten)
        for key in keys:
            location, self._line, count = heap.locations[key], heap.lines[key], len(self._forgotten)
            self._forgotten.add((key,))
            self._forget(location, before.get(key, heap.initial[key]), location.read())
            self.latest = key if len(self._forgotten) > count else self.latest
        return len(self._forgotten) > start

    def _forget(self, location: Location, old: Any, new: Any) -> None:
        heap, owner, place = self._session.heap, location.owner, (location.key,)
        if isinstance(owner, Storage):
            is_changed = ~_kept(old[0], new[0])
            unknown = self._unknown(np.zeros(new[0].shape), (*place, is_changed.tobytes()))
            unknown[~is_changed] = Traced(old[0])[~is_changed]
            heap.write(location, (unknown.node,))
        elif isinstance(owner, Stateful):
            if self._is_drifting:
                self._forgotten.add((*place, "state"))
                heap.write(location, UNDECIDED)
        elif location.name is None and isinstance(owner, np.ndarray):
            if self._is_drifting and owner.dtype.kind in "biuf" and owner.ndim:
                unknown = self._unknown(new, (*place, "elements"))
                heap.shadow(owner)[...] = np.where(old == new, new, unknown)
        elif location.has_items:
            heap.write(location, self._items(owner, old, new, place))
        else:
            heap.write(location, self._value(old, new, (*place, "value")))

    def _items(self, owner: Any, old: Any, new: Any, place: tuple[Any, ...]) -> Any:
        is_growing = len(new) != len(old) and self._is_drifting
        if is_growing:
            self._session.heap.growing[id(owner)] = self._unknown(len(new), (*place, "length"))
        if isinstance(new, dict):
            return {
                key: self._value(old.get(key, MISSING), item, (*place, key if key in old else ""))
                for key, item in new.items()
            }
        if not isinstance(new, tuple):
            return new
        if is_growing:  # Any place from the end will hold another call's item.
            earlier = self._opaque((*place, "earlier"))
            return (*new[: bool(old)], *[earlier] * (len(new) - bool(old)))
        olds = (*old, *[MISSING] * len(new))
        return tuple(self._value(olds[k], item, (*place, k)) for k, item in enumerate(new))

    def _value(self, old: Any, new: Any, place: tuple[Any, ...]) -> Any:
        if old is new or isinstance(new, Opaque):
            return new
        if isinstance(new, Traced | Complex):
            return self._unknown(new, place)
        is_alike = type(old) is type(new) and isinstance(new, Sized) and len(old) == len(new)
        if type(new) in (list, tuple, dict) and (is_alike or not self._is_drifting):
            keys = list(new) if type(new) is dict else range(len(new))
            olds = dict(old if type(new) is dict else enumerate(old)) if is_alike else {}
            items = [self._value(olds.get(k, MISSING), new[k], (*place, k)) for k in keys]
            if all(item is new[k] for k, item in zip(keys, items)):
                return new
            return dict(zip(keys, items)) if type(new) is dict else type(new)(items)
        if Reach([new]).traced:
            return self._opaque(place)
        if not (self._is_drifting and (differ(old, new) or isinstance(old, Symbolic))):
            return new
        return self._unknown(new, place) if is_numeric(new) else self._opaque(place)

    def _unknown(self, like: Any, place: tuple[Any, ...]) -> Any:
        self._forgotten.add(place)
        return self._session.unknown(like, self._message, self._line)

    def _opaque(self, place: tuple[Any, ...]) -> Opaque:
        self._forgotten.add(place)
        return self._session.opaque(self._message, self._line)


def _kept(old: Node, new: Node) -> Array:
    """Returns which elements of an array are as they were, whichever way its branches went."""
    is_kept, waiting, seen = np.ones(new.shape, np.bool_), [new], {old}
    earlier = origins(old)
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if node.detail == Apply("where") and all(arg.shape == new.shape for arg in node.args[1:]):
            waiting += node.args[1:]
        else:
            is_kept &= (origins(node) == earlier).all(axis=0)
    return is_kept


def origins(node: Node) -> Array:
    """Returns for each element the id of the node that computes it, and its place or its bits."""
    if isinstance(node.detail, Constant):
        return np.stack([np.zeros(node.shape, np.int64), node.detail.value.view(np.int64)])
    if not isinstance(node.detail, Gather):
        return np.stack([np.full(node.shape, id(node)), np.arange(node.size).reshape(node.shape)])
    found = np.empty((2, *node.shape), np.int64)
    for number, source in enumerate(node.args):
        here = node.detail.sources == number
        found[:, here] = origins(source).reshape(2, -1)[:, node.detail.places[here]]
    return found
