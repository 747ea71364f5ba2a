"""The places that a function can change in place, and how their contents are read and written."""

import collections
import contextlib
import pickle
import random
import types
from typing import Any, NamedTuple

import numpy as np


class _Marker:
    """A content that is no value of the function's."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __repr__(self) -> str:
        return self._name


MISSING: Any = _Marker("MISSING")  # Of a variable that has no value.
ABSENT: Any = _Marker("ABSENT")  # An argument that was not given. A variable can hold this one.
NOT_CREATED: Any = _Marker("NOT_CREATED")  # Of an object, on the paths that never made it.
# Of an iterator or a random generator whose state depends on x, or on earlier calls.
UNDECIDED: Any = _Marker("UNDECIDED")

SOLE_REFERENCE = 2  # What sys.getrefcount says of an item that only its list holds.
CONTAINERS = (list, dict, set, collections.deque)
RANDOM_GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    random.Random,
)

Key = tuple[int, str | None]  # Of a location: the id of its owner, and its name.
Contents = dict[Key, Any]


class Stateful:
    """An object of the tracer's, whose `state` is replaced and never changed in place.

    Two paths that differ in it still merge, and the state is then `UNDECIDED`.
    """

    state: Any


class RandomStream(Stateful):
    """The state of a random generator, as bytes."""

    def __init__(self, source: Any) -> None:
        self._source, self.is_decided = source, True

    @property
    def position(self) -> bytes:
        """The generator's real state, which changes with a draw even if `state` is undecided."""
        source = self._source
        if isinstance(source, np.random.RandomState):
            return pickle.dumps(source.get_state(legacy=False))
        if isinstance(source, random.SystemRandom):
            return b""
        return pickle.dumps(
            source.getstate() if isinstance(source, random.Random) else source.state
        )

    @property
    def state(self) -> Any:
        return self.position if self.is_decided else UNDECIDED

    @state.setter
    def state(self, state: Any) -> None:
        self.is_decided = state is not UNDECIDED
        if state is UNDECIDED or not state:
            return
        if isinstance(self._source, np.random.RandomState):
            self._source.set_state(pickle.loads(state))
        elif isinstance(self._source, random.Random):
            self._source.setstate(pickle.loads(state))
        else:
            self._source.state = pickle.loads(state)


class Location(NamedTuple):
    """A container, an array or a closure's cell; or with `name`, a global or an attribute."""

    owner: Any
    name: str | None = None

    @property
    def key(self) -> Key:
        return id(self.owner), self.name

    @property
    def has_items(self) -> bool:
        """Whether its content is all items of a container, and not one value."""
        return self.name is None and isinstance(self.owner, CONTAINERS)

    def read(self) -> Any:
        owner, name = self
        if name is not None:
            if isinstance(owner, type):  # An inherited attribute is not this class's.
                return vars(owner).get(name, MISSING)
            return (
                owner.get(name, MISSING) if type(owner) is dict else getattr(owner, name, MISSING)
            )
        if isinstance(owner, types.CellType):
            return MISSING if owner == types.CellType() else owner.cell_contents
        if isinstance(owner, np.ndarray):
            return np.array(owner)
        base = _library_class(owner)
        if isinstance(owner, dict):
            return dict(base.items(owner))
        return frozenset(owner) if isinstance(owner, set) else tuple(base.__iter__(owner))

    def write(self, content: Any) -> None:
        owner, name = self
        if content is NOT_CREATED:
            return
        if name is not None and type(owner) is dict:
            owner.pop(name, None) if content is MISSING else owner.__setitem__(name, content)
        elif name is not None or isinstance(owner, types.CellType):
            base, name = _library_class(owner), name or "cell_contents"
            with contextlib.suppress(AttributeError):
                if content is MISSING:
                    base.__delattr__(owner, name)
                else:
                    base.__setattr__(owner, name, content)
        elif isinstance(owner, np.ndarray):
            np.asarray(owner)[...] = content
        else:
            base = _library_class(owner)
            base.clear(owner)
            if base is collections.OrderedDict:
                for key, value in content.items():
                    base.__setitem__(owner, key, value)
            else:
                (base.update if isinstance(owner, dict | set) else base.extend)(owner, content)

    def holds(self, content: Any) -> bool:
        """Whether nothing has changed since `read` gave this content."""
        now = self.read()
        if isinstance(now, np.ndarray) and self.name is None and isinstance(self.owner, np.ndarray):
            return bool(now.shape == content.shape and now.tobytes() == content.tobytes())
        if isinstance(self.owner, RandomStream | set):
            return bool(now == content)
        if self.name is not None or isinstance(self.owner, types.CellType):
            return now is content
        if isinstance(now, dict):
            now, content = (*now, *now.values()), (*content, *content.values())
        return len(now) == len(content) and all(a is b for a, b in zip(now, content))


_LIBRARY_CLASSES = (list, collections.OrderedDict, *CONTAINERS[1:], type, types.ModuleType)


def _library_class(owner: Any) -> Any:
    """Returns the class whose methods change `owner` without running any code of the user's."""
    for base in _LIBRARY_CLASSES:
        if isinstance(owner, base):
            return base
    return type(owner) if type(owner).__module__ == "_thread" else object  # `threading.local`
