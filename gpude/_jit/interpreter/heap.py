"""Gives each path its own view of what the function changes in place, and undoes it all at last."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import SourceLine, TraceError
from gpude._jit.interpreter.locations import (
    CONTAINERS,
    NOT_CREATED,
    Contents,
    Key,
    Location,
    RandomStream,
)
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import MOMENTS, Storage, Traced

_BEFORE_THE_TRACE = -1
_DICT_VALUES: type = type({}.values())


class Heap:
    """The objects that the function has changed in place, with each path's version of them.

    `find_line` gives the line of the user's that is running.
    """

    def __init__(self, find_line: Callable[[], SourceLine | None]) -> None:
        self.locations: dict[Key, Location] = {}
        self.initial: Contents = {}
        self.lines: dict[Key, SourceLine | None] = {}  # Where each location was first written.
        self.growing: dict[int, Any] = {}  # The lengths of containers that earlier calls decide.
        self.incomplete: dict[int, Any] = {}  # Dicts that lack a key which x has added.
        self.has_packed = False  # Whether a list has held `PackedItems`.
        self._find_line = find_line
        self._current: Contents = {}
        self._dirty: set[Key] = set()
        self._just_created: dict[int, Any] = {}
        # An id that is used again belongs to a younger object, so none has to be kept alive.
        self._births: dict[int, int] = {}
        self._shadows: dict[int, tuple[Array, Any]] = {}
        self._views: dict[int, tuple[Array, Any]] = {}
        self._sources: dict[int, list[Any]] = {}
        self._merges: dict[int, list[Any]] = {}
        self._stale: dict[int, Any] = {}
        self._streams: dict[int, RandomStream] = {}

    # Ages

    def created(self, owner: Any) -> Any:
        """Notes an object that no other path can know of."""
        self._just_created[id(owner)] = owner
        return self.born(owner)

    def born(self, owner: Any) -> Any:
        self._births[id(owner)] = next(MOMENTS)
        return owner

    def born_with(self, part: Any, whole: Any) -> None:
        self._births[id(part)] = self.birth_of(whole)

    def birth_of(self, owner: Any) -> int:
        """Returns the moment at which an object was made, or -1 if the trace did not see it."""
        if isinstance(owner, Storage):
            return owner.birth
        return self._births.get(id(owner), _BEFORE_THE_TRACE)

    # Versions

    def writing(self, owner: Any, name: str | None = None) -> None:
        key = id(owner), name
        if key not in self.locations:
            self.locations[key], self.lines[key] = Location(owner, name), self._find_line()
            self.initial[key] = (
                NOT_CREATED if id(owner) in self._just_created else self.locations[key].read()
            )
        self._dirty.add(key)
        self.outdate_aliases(owner)

    def write(self, location: Location, content: Any) -> None:
        self.writing(*location)
        location.write(content)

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

    def changes(self, before: Contents, moment: float) -> list[Key]:
        """Returns what has been written since a snapshot, of all that is older than `moment`."""
        return [
            key
            for key in self.differences(before, self.snapshot())
            if (old := before.get(key, self.initial[key])) is not NOT_CREATED
            and self.birth_of(self.locations[key].owner) < moment
            and not self.locations[key].holds(old)
        ]

    def content(self, contents: Contents, owner: Any) -> Any:
        key = id(owner), None
        return (
            contents.get(key, self.initial[key])
            if key in self.locations
            else Location(owner).read()
        )

    def stream_of(self, generator: Any) -> RandomStream:
        source = getattr(generator, "bit_generator", generator)
        if id(source) not in self._streams:
            self._streams[id(source)] = RandomStream(source)
        return self._streams[id(source)]

    # NumPy's own arrays cannot hold traced values, so a traced array takes over from one.

    @property
    def has_outdated(self) -> bool:
        """Whether some objects no longer hold what the function would find in them."""
        return bool(self._shadows or self._stale)

    @property
    def stale_count(self) -> int:
        return len(self._stale)

    def is_shadowed(self, array: Array) -> bool:
        return id(base_of(array)) in self._shadows

    def shadow(self, array: Array) -> Any:
        """Returns the traced array that stands for `array`, and all its views, from now on."""
        base = base_of(array)
        if not array.flags.writeable or not (base.flags.forc and base.dtype.kind in "biufc"):
            raise TraceError("This array cannot be written into. Use a copy of it.")
        if id(base) not in self._shadows:
            self.outdate_aliases(base)
            in_memory_order = base if base.flags.c_contiguous else base.T
            shadow = lift_any(np.asarray(in_memory_order))
            for part in (shadow.real, shadow.imag) if isinstance(shadow, Complex) else (shadow,):
                part.storage.birth = self.birth_of(base)
            self._shadows[id(base)] = base, shadow
        return self.visible(array)

    def visible(self, value: Any) -> Any:
        """Returns what a value that the function has just fetched stands for on this path."""
        if self._shadows and isinstance(value, np.ndarray):
            value = self._shadow_of(value)
        if self._stale and any(id(owner) in self._stale for owner in _owners(value)):
            raise TraceError(
                "This may have been changed in place under another name, which cannot be followed "
                "here. Give that name a copy, as in `a = b.copy()`, or write `a = a + b`."
            )
        return value

    def require_complete(self, values: Iterable[Any]) -> None:
        if any(id(value) in self.incomplete for value in values):
            raise TraceError(
                "A look-up by x may have added a key to this dict, so only its items can be read. "
                "Look it up with .get(key, default)."
            )

    def _shadow_of(self, array: Array) -> Any:
        base, shadow = self._shadows.get(id(base_of(array)), (None, None))
        if base is None:
            return array
        if id(array) not in self._views:  # One view for each, so that `is` still knows it.
            self._views[id(array)] = array, _view_of(shadow, base, array)
        return self._views[id(array)][1]

    def deeply_visible(self, value: Any) -> Any:
        """As `visible`, with a copy in place of a plain container that holds a shadowed array."""
        if not self.has_outdated:
            return value
        value, kind = self.visible(value), type(value)
        if kind not in (list, tuple, dict, _DICT_VALUES) and not hasattr(kind, "_make"):
            return value
        given = list(value.values() if kind is dict else value)
        items = [self.deeply_visible(item) for item in given]
        if all(a is b for a, b in zip(items, given)):
            return value
        if kind is dict:
            return dict(zip(value, items))
        return items if kind is _DICT_VALUES else getattr(kind, "_make", kind)(items)

    # A value merged from two mutable ones is a third object, where the function has one of the two.

    def link(self, merged: Any, *sources: Any) -> None:
        for part in _owners(merged):
            for source in sources:
                is_array = isinstance(source, np.ndarray)
                for other in _owners(self._shadow_of(source) if is_array else source):
                    self._sources.setdefault(id(part), [part]).append(other)
                    self._merges.setdefault(id(other), [other]).append(part)

    def may_be_same(self, a: Any, b: Any) -> bool:
        """Whether two objects are one and the same in the function, for some x."""
        first, second = (
            {id(origin) for origin in _reached(_owners(value), self._sources, keep=True)}
            for value in (a, b)
        )
        is_merged = any(id(owner) in self._sources for value in (a, b) for owner in _owners(value))
        return is_merged and not first.isdisjoint(second)

    def origins(self, value: Any) -> list[Any]:
        """Returns the objects that a change to the value would go through, for one x or another."""
        return _reached(_owners(value), self._sources, keep=True)

    def outdate(self, value: Any) -> None:
        self._stale |= {id(owner): owner for owner in _owners(value)}

    def restore(self, value: Any) -> None:
        for owner in _owners(value):
            self._stale.pop(id(owner), None)

    def outdate_aliases(self, value: Any) -> None:
        """Marks as unreadable whatever may be the same object as `value`, which is written."""
        if not self._sources:
            return
        owners = [value, *_owners(value)]
        origins = _reached(owners, self._sources)
        aliases = {id(alias): alias for alias in _reached(origins, self._merges)}
        for owner in owners:
            aliases.pop(id(owner), None)
        self._stale |= aliases

    @contextlib.contextmanager
    def tentatively(self) -> Iterator[None]:
        """Forgets the block's links if it fails."""
        sources, merges = (
            {key: list(found) for key, found in links.items()}
            for links in (self._sources, self._merges)
        )
        stale, incomplete = dict(self._stale), dict(self.incomplete)
        try:
            yield
        except BaseException:
            self._sources, self._merges, self._stale = sources, merges, stale
            self.incomplete = incomplete
            raise


def _reached(starts: list[Any], links: dict[int, list[Any]], keep: bool = False) -> list[Any]:
    """Returns the objects that `links` lead to from `starts`, and removes those links unless kept.

    Each list of links begins with the object that it belongs to, so that its id is not reused.
    """
    found, seen = list(starts), set[int]()
    for owner in found:
        if id(owner) not in seen:
            seen.add(id(owner))
            found += (links.get if keep else links.pop)(id(owner), [owner])[1:]
    return found


def base_of(array: Array) -> Array:
    # The base of a strided view is a wrapper, whose own base is the array.
    while isinstance(below := getattr(array.base, "base", None), np.ndarray) or isinstance(
        below := array.base, np.ndarray
    ):
        array = below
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
        return [base_of(value)]
    if isinstance(value, (*CONTAINERS, tuple, Symbolic)):  # A `Storage` is a list.
        return [value]
    try:
        attributes = object.__getattribute__(value, "__dict__")
    except AttributeError:
        return []
    return [attributes] if type(attributes) is dict else []
