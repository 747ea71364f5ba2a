"""Finds all that a call can get at from its arguments, and notices what it then changes.

The garbage collector knows what any object refers to, even one that is written in C.
"""

import contextlib
import functools
import gc
import math
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import Deferred, global_names, is_users, is_users_function
from gpude._jit.interpreter.heap import Heap, base_of
from gpude._jit.interpreter.locations import (
    CONTAINERS,
    RANDOM_GENERATORS,
    Contents,
    Location,
    RandomStream,
    Stateful,
)
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic
from gpude._jit.recording.traced import Traced

ATOMS = frozenset(
    {float, int, bool, complex, bytes, range, type(None), type(...), np.float64, np.int64, np.bool_}
)
_OPAQUE = (types.ModuleType, types.CodeType, types.FrameType, np.generic, np.dtype, np.ufunc)
_RECORDS = ("SimpleNamespace", "Namespace", "UserDict", "UserList", "ChainMap")
_LARGEST_WATCHED = 1 << 18  # In bytes. A larger array is copied only under a branch on x.


class Reach:
    """What lies behind some values, and behind the functions of the user's among them.

    A `Deferred` function is followed when it is called, so it is looked into only on request.
    """

    def __init__(self, roots: Iterable[Any], into_deferred: bool = False) -> None:
        self.locations: list[Location] = []  # Those of the user's, and not of a library's objects.
        self.arrays: list[np.ndarray[Any, Any]] = []
        self.traced: list[Symbolic] = []
        self.generators: list[Any] = []  # Of random numbers.
        self.iterators: list[Any] = []
        self.has_callback = False  # Whether it can call back into the interpreter.
        self.has_text = False  # Whether it holds the text of a traced value.
        self._into_deferred = into_deferred
        self.seen = seen = dict[int, Any]()  # By id.
        waiting = [(root, True) for root in roots]
        while waiting:
            value, is_open = waiting.pop()
            if type(value) not in ATOMS and id(value) not in seen:
                seen[id(value)] = value
                inner, is_inner_open = self._visit(value, is_open)
                waiting += [(part, is_inner_open) for part in inner if type(part) not in ATOMS]

    def _visit(self, value: Any, is_open: bool) -> tuple[Iterable[Any], bool]:
        """Notes a value. Returns what it refers to, and whether the user can get at that."""
        kind = type(value)
        if issubclass(kind, str):
            self.has_text |= TEXT_MARK in value
        elif issubclass(kind, Symbolic):
            self.traced.append(value)
        elif issubclass(kind, np.ndarray):
            self.arrays.append(value)
            if value.dtype == object and current().has_object_arrays:
                return value.flat, is_open
            return getattr(value, "__dict__", {}).values(), False  # Such as a mask.
        elif issubclass(kind, RANDOM_GENERATORS):
            self.generators.append(value)
        elif issubclass(kind, Stateful | Deferred):
            self.has_callback = True
            return gc.get_referents(value) if self._into_deferred else (), False
        elif kind is types.FunctionType:
            return self._captured(value), True
        elif issubclass(kind, type):
            return self._members(value), True
        elif not issubclass(kind, _OPAQUE):
            return self._parts(value, is_open)
        return (), False

    def _captured(self, function: types.FunctionType) -> list[Any]:
        found: list[Any] = [*(function.__closure__ or ())]
        if not current().is_own(function):
            return [cell.cell_contents for cell in found if cell != types.CellType()]
        names = _global_names(function.__code__) & function.__globals__.keys()
        self.locations += [Location(function.__globals__, name) for name in names]
        found += [function.__globals__[name] for name in names]
        return [*found, function.__defaults__, function.__kwdefaults__, vars(function)]

    def _members(self, kind: type) -> list[Any]:
        """Returns the methods that Python calls by itself. No library knows the others' names."""
        return [
            member
            for base in kind.__mro__
            if is_users(base.__module__)
            for name, member in vars(base).items()
            if name.startswith("__") and is_users_function(member)
        ]

    def _parts(self, value: Any, is_open: bool) -> tuple[list[Any], bool]:
        kind, parts = type(value), gc.get_referents(value)
        is_container = issubclass(kind, (*CONTAINERS, types.CellType))
        is_record = is_users(kind.__module__) or kind.__name__ in _RECORDS
        if is_container and is_open:
            self.locations.append(Location(value))
        if is_record and kind.__dictoffset__:
            parts = [object.__getattribute__(value, "__dict__"), *parts]
        if is_record:
            self.locations += [Location(value, name) for name in _slots(kind)]
        if hasattr(kind, "__next__") and not is_record:
            self.iterators.append(value)
        return parts, is_record or (is_open and (is_container or kind.__module__ == "builtins"))

    def require_current(self, heap: Heap) -> None:
        """Refuses if unfollowed code would find an older content than the function has."""
        heap.require_complete(owner for owner, _ in self.locations)
        if not heap.has_outdated:
            return
        if any(map(heap.is_shadowed, self.arrays)):
            raise TraceError(
                "This reads an array that x has been written into, from within another object, "
                "where the new values cannot be seen. Pass the array itself."
            )
        for value in (*self.arrays, *self.traced, *(owner for owner, _ in self.locations)):
            heap.visible(value)

    def owners(self, heap: Heap) -> set[int]:
        """Returns the ids of the objects through which a change to any of this would go."""
        arrays = [*self.traced, *(heap.visible(array) for array in self.arrays)]
        return {
            *(id(owner) for owner, _ in self.locations),
            *(id(array.storage) for array in arrays if isinstance(array, Traced)),
            *(id(base_of(array)) for array in self.arrays),
        }


def without_garbage(heap: Heap, contents: Contents, value: Any, moment: int) -> Contents:
    """Drops the containers that a call has made since `moment`, and that die as it returns."""
    heap.install(contents)
    owners = {key: heap.locations[key].owner for key in contents}
    own = {key for key, owner in owners.items() if heap.birth_of(owner) >= moment}
    kept = [value, *(content for key, content in contents.items() if key not in own)]
    alive = Reach(kept, into_deferred=True).seen
    dead = {key for key in own if type(owners[key]) in CONTAINERS and key[0] not in alive}
    return {key: content for key, content in contents.items() if key not in dead}


@functools.lru_cache(maxsize=1024)
def _global_names(code: types.CodeType) -> frozenset[str]:
    return frozenset(global_names(code))


def _slots(kind: type) -> list[str]:
    return [
        name
        for base in kind.__mro__
        if is_users(base.__module__)
        for name, member in vars(base).items()
        if isinstance(member, types.MemberDescriptorType)
    ]


@contextlib.contextmanager
def watching(
    heap: Heap, reach: Reach, is_forked: bool, is_thorough: bool = True
) -> Iterator[list[RandomStream]]:
    """Enters whatever the block changes within reach into the heap, as if it had been followed.

    It gives a list, which afterwards holds the random generators that were drawn from.
    """
    streams = [heap.stream_of(generator) for generator in reach.generators]
    largest = math.inf if is_forked and is_thorough else _LARGEST_WATCHED
    arrays = [a for a in reach.arrays if a.flags.writeable and a.nbytes <= largest]
    positions = [stream.position for stream in streams]
    places = [*reach.locations, *map(Location, arrays), *(Location(s, "state") for s in streams)]
    before = [(location, location.read()) for location in places]
    drawn: list[RandomStream] = []
    try:
        yield drawn
    finally:
        drawn += [stream for stream, old in zip(streams, positions) if stream.position != old]
        changed = [(at, old, at.read()) for at, old in before if not at.holds(old)]
        for location, old, _ in changed:
            if isinstance(location.owner, np.ndarray) and location.owner.shape != old.shape:
                raise TraceError("An array cannot be resized in place. Use np.resize.")
            location.write(old)
        for location, _, new in changed:
            if isinstance(location.owner, np.ndarray):
                writable(heap, location.owner, is_forked)[...] = new
            else:
                heap.write(location, new)


def writable(heap: Heap, array: np.ndarray[Any, Any], needs_shadow: bool) -> Any:
    """Announces a write into a NumPy array, and returns what is to take it."""
    heap.outdate_aliases(array)
    if array.dtype.kind in "biufc" and (needs_shadow or heap.is_shadowed(array)):
        if type(array) is not np.ndarray or not array.ndim:
            raise TraceError(
                f"This {type(array).__name__} of shape {array.shape} cannot be changed in place by "
                "x. Bind a new value to the name, as in `a = a - b`, or use a plain array."
            )
        return heap.shadow(array)
    base = base_of(array)
    if base.flags.writeable and (needs_shadow or heap.birth_of(base) < current().start):
        heap.writing(base)
    return array
