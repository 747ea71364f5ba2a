"""Gives each path its own view of what the function changes in place, and undoes it all at last."""

import collections
import contextlib
import types
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import TraceError
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import Traced

MISSING: Any = type("Missing", (), {})()  # The content of a variable that has no value.
NOT_CREATED: Any = type("Unborn", (), {})()  # The content of an object on paths that never made it.
CONTAINERS = (list, dict, set, collections.deque)

Key = tuple[int, str | None]  # Of a location: the id of its owner, and its name.
Contents = dict[Key, Any]


class Location(NamedTuple):
    """A container, a closure's cell, or with `name` one global variable or attribute."""

    owner: Any
    name: str | None = None

    def read(self) -> Any:
        owner, name = self
        if name is not None:
            return (
                owner.get(name, MISSING) if type(owner) is dict else getattr(owner, name, MISSING)
            )
        if isinstance(owner, types.CellType):
            return MISSING if owner == types.CellType() else owner.cell_contents
        if isinstance(owner, dict | set):
            return dict(owner) if isinstance(owner, dict) else frozenset(owner)
        return tuple(owner)

    def write(self, content: Any) -> None:
        owner, name = self
        if content is NOT_CREATED:
            return
        if name is not None and type(owner) is dict:
            owner.pop(name, None) if content is MISSING else owner.__setitem__(name, content)
        elif name is not None or isinstance(owner, types.CellType):
            name = name or "cell_contents"
            with contextlib.suppress(AttributeError):
                delattr(owner, name) if content is MISSING else setattr(owner, name, content)
        else:
            owner.clear()
            (owner.update if isinstance(owner, dict | set) else owner.extend)(content)


class Heap:
    """The objects that the function has changed in place, with each path's version of them."""

    def __init__(self) -> None:
        self.locations: dict[Key, Location] = {}
        self.initial: Contents = {}
        self._current: Contents = {}
        self._dirty: set[Key] = set()
        self._just_created: dict[int, Any] = {}
        self._shadows: dict[int, tuple[Array, Any]] = {}
        self._sources: dict[int, list[Any]] = {}
        self._merges: dict[int, list[Any]] = {}
        self._stale: dict[int, Any] = {}
        self.generators: dict[int, Any] = {}  # Of random numbers, made and seeded in the trace.

    # Versions

    def created(self, owner: Any) -> Any:
        """Notes an object that no other path can know of."""
        self._just_created[id(owner)] = owner
        return owner

    def writing(self, owner: Any, name: str | None = None) -> None:
        key = id(owner), name
        if key not in self.locations:
            self.locations[key] = Location(owner, name)
            self.initial[key] = (
                NOT_CREATED if id(owner) in self._just_created else self.locations[key].read()
            )
        self._dirty.add(key)
        self.outdate_aliases(owner)

    def snapshot(self) -> Contents:
        if self._dirty:
            self._current = self._current | {key: self.locations[key].read() for key in self._dirty}
            self._dirty.clear()
        self._just_created.clear()
        return self._current

    def install(self, contents: Contents) -> None:
        for key in self.differences(self.snapshot(), contents):
            self.locations[key].write(contents.get(key, self.initial[key]))
        self._current = contents

    @staticmethod
    def differences(a: Contents, b: Contents) -> list[Key]:
        if a is b:
            return []
        return [key for key in a | b if a.get(key, a) is not b.get(key, b)]

    def content(self, contents: Contents, owner: Any) -> Any:
        key = id(owner), None
        return (
            contents.get(key, self.initial[key])
            if key in self.locations
            else Location(owner).read()
        )

    # NumPy's own arrays cannot hold traced values, so a traced array takes over from one.

    def shadow(self, array: Array) -> Any:
        """Returns the traced array that stands for `array`, and all its views, from now on."""
        base = _base_of(array)
        if id(base) not in self._shadows:
            if not (base.flags.forc and base.dtype.kind in "biufc" and array.flags.writeable):
                raise TraceError("This array cannot be written into. Use a copy of it.")
            self.outdate_aliases(base)
            in_memory_order = base if base.flags.c_contiguous else base.T
            self._shadows[id(base)] = base, lift_any(np.asarray(in_memory_order))
        return self.visible(array)

    def visible(self, value: Any) -> Any:
        """Returns what a value that the function has just fetched stands for on this path."""
        if self._shadows and isinstance(value, np.ndarray):
            base, shadow = self._shadows.get(id(_base_of(value)), (None, None))
            if base is not None:
                value = _view_of(shadow, base, value)
        if self._stale and any(id(owner) in self._stale for owner in _owners(value)):
            raise TraceError(
                "This may have been changed in place under another name, which cannot be followed "
                "here. Give that name a copy, as in `a = b.copy()`, or write `a = a + b`."
            )
        return value

    def deeply_visible(self, value: Any) -> Any:
        if not (self._shadows or self._stale):
            return value
        if type(value) not in (list, tuple):
            return self.visible(value)
        items = [self.deeply_visible(item) for item in value]
        return value if all(a is b for a, b in zip(items, value)) else type(value)(items)

    # A value merged from two mutable ones is a third object, where the function has one of the two.

    def link(self, merged: Any, *sources: Any) -> None:
        for part in _owners(merged):
            for other in (owner for source in sources for owner in _owners(source)):
                self._sources.setdefault(id(part), [part]).append(other)
                self._merges.setdefault(id(other), [other]).append(part)

    def outdate(self, value: Any) -> None:
        self._stale |= {id(owner): owner for owner in _owners(value)}

    def outdate_aliases(self, value: Any) -> None:
        """Marks as unreadable whatever may be the same object as `value`, which is written."""
        if not self._sources:
            return
        owners = [value, *_owners(value)]
        origins = _reached(owners, self._sources)
        self._stale |= {id(alias): alias for alias in _reached(origins, self._merges)}
        for owner in owners:
            self._stale.pop(id(owner), None)


def _reached(starts: list[Any], links: dict[int, list[Any]]) -> list[Any]:
    """Returns the objects that `links` lead to from `starts`, and removes those links.

    Each list of links begins with the object that it belongs to, so that its id is not reused.
    """
    found = list(starts)
    for owner in found:
        found += links.pop(id(owner), [owner])[1:]
    return found


def _base_of(array: Array) -> Array:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def _view_of(shadow: Any, base: Array, array: Array) -> Any:
    if type(array) is not np.ndarray or array.dtype != base.dtype:
        raise TraceError(
            "This is another kind of view of an array that now depends on x. Use that."
        )
    if array is base and base.flags.c_contiguous:
        return shadow
    places = np.full(array.shape, (array.ctypes.data - base.ctypes.data) // base.itemsize)
    counters: Any = np.indices(array.shape, sparse=True)
    for along, stride in zip(counters, array.strides):
        places += along * (stride // base.itemsize)
    if isinstance(shadow, Complex):
        return shadow.each(lambda part: part.at(places, view=True))
    return shadow.at(places, view=True)


def _owners(value: Any) -> list[Any]:
    """Returns the objects that a change to `value` in place would go through."""
    if isinstance(value, Traced):
        return [value.storage] if value.shape else []
    if isinstance(value, Complex):
        return _owners(value.real) + _owners(value.imag)
    if isinstance(value, np.ndarray):
        return [_base_of(value)]
    if isinstance(value, (*CONTAINERS, Symbolic)):
        return [value]
    return [vars(value)] if type(getattr(value, "__dict__", None)) is dict else []
