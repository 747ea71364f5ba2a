"""One way through a function's branches, and the merging of two that meet."""

import dataclasses
import types
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import gather
from gpude._jit.interpreter.calls import is_users
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import (
    MISSING,
    NOT_CREATED,
    UNDECIDED,
    Contents,
    Key,
    Location,
    Stateful,
)
from gpude._jit.recording.complex import Complex, as_complex
from gpude._jit.recording.loop import FailedInLoop
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.places import either
from gpude._jit.recording.prefix import PackedItems, Prefix, packed_items
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic
from gpude._jit.recording.traced import Storage, Traced, choose, is_python, lift

_LONG_LIST = 64


class PathCondition:
    """The condition of a path, as the last branch taken and the condition before it."""

    def __init__(
        self, before: "PathCondition | None", test: Any = None, holds: bool = True
    ) -> None:
        self.before, self.test, self.holds = before, test, holds
        self.depth: int = before.depth + 1 if before else 0
        self._whole: Traced | None = None

    def split(self, test: Traced) -> tuple["PathCondition", "PathCondition"]:
        return PathCondition(self, test, True), PathCondition(self, test, False)

    def literal(self) -> Any:
        return self.test if self.holds else np.logical_not(self.test)

    def since(self, ancestor: "PathCondition") -> Any:
        """Returns whether all branches after `ancestor` go this way, as a traced truth value."""
        waiting, link = [], self
        while link is not ancestor and not (ancestor is ALWAYS and link._whole is not None):
            waiting.append(link)
            link = link.before or ALWAYS
        whole = link._whole if ancestor is ALWAYS else None
        for link in reversed(waiting):
            literal = link.literal()
            whole = literal if whole is None else np.logical_and(whole, literal)
            if ancestor is ALWAYS:
                link._whole = whole
        return lift(True) if whole is None else whole

    def joined(self, other: "PathCondition") -> tuple["PathCondition", Traced]:
        """Returns the condition of both paths together, and what tells this one from `other`."""
        if self.before and self.before is other.before and self.test is other.test:
            return self.before, self.literal()
        a, b = self, other
        while a is not b:
            a, b = (a.before or ALWAYS, b) if a.depth > b.depth else (a, b.before or ALWAYS)
        is_this = self.since(a)
        return PathCondition(a, np.logical_or(is_this, other.since(a))), is_this


ALWAYS = PathCondition(None)


@dataclasses.dataclass(slots=True)
class Cursor:
    """A `for` loop's place. It is replaced and never changed, so paths can share it."""

    items: Any
    place: int = 0

    def is_like(self, other: Any) -> bool:
        return isinstance(other, Cursor) and self.items is other.items and self.place == other.place


@dataclasses.dataclass(slots=True)
class ExecutionPath:
    """The state of a call on one way through its branches on x."""

    place: int
    stack: list[Any]
    variables: dict[str, Any]
    condition: PathCondition = ALWAYS
    heap: Contents | None = None  # None while this path is the one that runs.
    handling: Any = None  # The exception that an `except` block is dealing with.
    looping: bool = False  # Whether it has just jumped back.
    keywords: tuple[str, ...] = ()  # The names of the next call's last arguments.
    has_yielded: bool = False  # Whether it has yielded an item that is not handed over yet.
    # Waiting paths that share this have failed to merge, and need not be tried again.
    group: object = None

    def fork(self, condition: PathCondition, heap: Contents | None) -> "ExecutionPath":
        stack, variables = list(self.stack), dict(self.variables)
        copied = ExecutionPath(self.place, stack, variables, condition, heap, self.handling)
        copied.has_yielded = self.has_yielded
        return copied


class Unmergeable(Exception):
    """Two paths differ in something that no number can choose between, such as a string."""


def _is_float_like(value: Any, like: Any) -> bool:
    is_float = type(value) is type(like) is Traced and value.kind == "f" and not value.shape
    return is_float and value.python == like.python and not value.is_known


class Merger:
    """Merges the values of two paths: each number becomes a choice between the two."""

    def __init__(
        self, heap: Heap, a: ExecutionPath, b: ExecutionPath, merges_known: bool, packs: bool
    ) -> None:
        """With `packs`, lists and arrays of different lengths merge too."""
        self._keys, self._packs = heap.differences(a.heap or {}, b.heap or {}), packs
        if _are_plainly_apart(heap, a, b, [] if packs else self._keys):
            raise Unmergeable
        self.condition, self._is_first = a.condition.joined(b.condition)
        self._heap, self._contents = heap, (a.heap or {}, b.heap or {})
        self._merges_known, self.merged_known = merges_known, False
        self._done: dict[tuple[int, int], tuple[Any, Any, Any]] = {}
        self._begun: set[tuple[int, int]] = set()

    def paths(self, a: ExecutionPath, b: ExecutionPath, live: Iterable[str]) -> ExecutionPath:
        heap = self._heaps()
        stack = self._each(a.stack, b.stack)
        names = [name for name in live if name in a.variables or name in b.variables]
        pair = ([path.variables.get(name, MISSING) for name in names] for path in (a, b))
        variables = dict(zip(names, self._each(*pair)))
        handling = self.values(a.handling, b.handling)
        for merged, *sources in self._done.values():
            self._heap.link(merged, *sources)
        both = ExecutionPath(a.place, stack, variables, self.condition, heap, handling, a.looping)
        both.has_yielded = a.has_yielded or b.has_yielded
        return both

    def _heaps(self) -> Contents:
        heap, (first, second) = self._heap, self._contents
        if not (keys := self._keys):
            heap.install(first)
            return first
        merged = dict(first)
        # Arrays go first, so that the containers that hold them see their merged elements.
        for is_array in (True, False):
            for key in keys:
                if isinstance(heap.locations[key].owner, Storage) == is_array:
                    a, b = (contents.get(key, heap.initial[key]) for contents in (first, second))
                    merged[key] = self._contents_of(heap.locations[key], a, b)
            heap.install(dict(merged))
        return heap.snapshot()

    def _contents_of(self, location: Location, a: Any, b: Any) -> Any:
        if a is NOT_CREATED or b is NOT_CREATED:
            return b if a is NOT_CREATED else a
        if isinstance(location.owner, Storage):
            return a if a[0] is b[0] else (either(self._is_first.node, a[0], b[0]),)
        if isinstance(location.owner, Stateful):
            return a if a is b or (isinstance(a, int | bytes) and a == b) else UNDECIDED
        if isinstance(location.owner, np.ndarray):  # One that no traced array can take over from.
            if a.tobytes() != b.tobytes():
                raise Unmergeable
            return a
        if self._packs and type(location.owner) is list and location.has_items:
            a, b = self._equally_long(a, b)
        if location.has_items and isinstance(a, tuple):
            return tuple(self._each(a, b))
        if location.name is None and isinstance(location.owner, dict):
            if list(a) != list(b):
                raise Unmergeable
            return dict(zip(a, self._each(a.values(), b.values())))
        return self.values(a, b)

    def _equally_long(self, *contents: tuple[Any, ...]) -> Sequence[tuple[Any, ...]]:
        """Packs the items of two versions of a list, if their lengths differ."""
        packed = [packed_items(list(content)) for content in contents]
        if len(set(map(len, contents))) == 1 and (packed[0] is None) == (packed[1] is None):
            return contents
        seen = [list(map(self._heap.deeply_visible, content)) for content in contents]
        example = next((p.item(0) for p in packed if p is not None), max(seen, key=len)[-1])
        try:
            found = [
                PackedItems.of(items, example) if p is None else p for p, items in zip(packed, seen)
            ]
        except TraceError:
            raise Unmergeable from None
        self.merged_known = self._heap.has_packed = True
        return [(items,) for items in found]

    def _prefixes(self, a: Any, b: Any) -> Any:
        if isinstance(a, PackedItems) and isinstance(b, PackedItems):
            if a.items.form != b.items.form:
                raise Unmergeable
            self._heap.link(a.items.token, b.items.token)
            return PackedItems(list(map(self._prefixes, a.columns, b.columns)), a.items)
        if not all(
            isinstance(v, Prefix) or (is_numeric(v) and np.ndim(v) and not Complex.claims(v))
            for v in (a, b)
        ):
            raise Unmergeable
        a, b = (Prefix.of(self._heap.visible(side)) for side in (a, b))
        if a.table.shape[1:] != b.table.shape[1:]:
            raise Unmergeable
        return a.chosen(self._is_first, b)

    def _each(self, first: Any, second: Any) -> list[Any]:
        if len(first) != len(second):
            raise Unmergeable
        pairs = list(zip(first, second))
        merged = self._as_one_array(pairs) if len(pairs) > _LONG_LIST else {}
        return [merged[k] if k in merged else self.values(*pair) for k, pair in enumerate(pairs)]

    def _as_one_array(self, pairs: list[tuple[Any, Any]]) -> dict[int, Any]:
        """Merges a long list's floats by one choice, where a choice for each would be too many."""
        like = pairs[-1][0]
        places = [
            k
            for k, pair in enumerate(pairs)
            if pair[0] is not pair[1] and all(_is_float_like(v, like) for v in pair)
        ]
        if len(places) <= _LONG_LIST:
            return {}
        a, b = (
            gather([pairs[k][side].node for k in places], np.arange(len(places))) for side in (0, 1)
        )
        chosen = Traced(either(self._is_first.node, a, b), "f", like.python)
        return dict(zip(places, Prefix(chosen, len(places)).items()))

    def values(self, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if isinstance(a, Cursor) and isinstance(b, Cursor):
            if a.is_like(b):
                return a
            raise Unmergeable
        if are_equal(a, b):
            return a
        if (id(a), id(b)) not in self._done:
            if (id(a), id(b)) in self._begun:  # The two hold themselves.
                raise Unmergeable
            self._begun.add((id(a), id(b)))
            self._done[id(a), id(b)] = self._new(a, b), a, b
        return self._done[id(a), id(b)][0]

    def _new(self, a: Any, b: Any) -> Any:
        if isinstance(a, Opaque) or isinstance(b, Opaque):
            return a if isinstance(a, Opaque) else b
        if isinstance(a, Prefix | PackedItems) or isinstance(b, Prefix | PackedItems):
            return self._prefixes(a, b)
        if is_numeric(a) and is_numeric(b):
            if self._packs and np.shape(a) != np.shape(b):
                self.merged_known = True
                return self._prefixes(a, b)
            return self._numbers(self._heap.visible(a), self._heap.visible(b))
        if type(a) is not type(b):
            raise Unmergeable
        if isinstance(a, BaseException):
            return self._exceptions(a, b)
        if isinstance(a, str) and TEXT_MARK in a and TEXT_MARK in b:
            return a
        if type(a) is tuple or (isinstance(a, tuple) and hasattr(a, "_make")):
            return getattr(a, "_make", tuple)(self._each(a, b))
        if isinstance(a, types.FunctionType):
            cells = zip(a.__closure__ or (), b.__closure__ or ())
            has_defaults = a.__defaults__ or a.__kwdefaults__ or vars(a) or vars(b)
            if a.__code__ is b.__code__ and all(x is y for x, y in cells) and not has_defaults:
                return a
        elif type(a) in (list, dict):
            first, second = map(self._heap.content, self._contents, (a, b))
            return self._heap.born(type(a)(self._contents_of(Location(a), first, second)))
        elif type(a) is types.SimpleNamespace or _is_record(a):
            merged: Any = object.__new__(type(a)) if _is_record(a) else types.SimpleNamespace()
            vars(merged).update(self._new(vars(a), vars(b)))
            self._heap.born(merged)
            return merged
        raise Unmergeable

    def _exceptions(self, a: BaseException, b: BaseException) -> BaseException:
        """Merges exceptions of one kind. Messages that differ become one that depends on x."""
        merged = type(a).__new__(type(a))
        if isinstance(a, FailedInLoop) and isinstance(b, FailedInLoop):
            vars(merged).update(vars(a), kinds=a.kinds | b.kinds)
            return merged
        for name in vars(a).keys() | vars(b).keys():
            first, second = (vars(error).get(name, False) for error in (a, b))
            is_mark = name in ("is_raised_by_the_function", "line_of_the_function")
            vars(merged)[name] = first or second if is_mark else self._or_text(first, second)
        if len(a.args) != len(b.args) or a.__cause__ is not b.__cause__:
            raise Unmergeable
        merged.args, merged.__cause__ = tuple(map(self._or_text, a.args, b.args)), a.__cause__
        return merged

    def _or_text(self, a: Any, b: Any) -> Any:
        if isinstance(a, str) and isinstance(b, str) and a != b:
            current().has_text = True
            return f"{TEXT_MARK} text>"
        return self.values(a, b)

    def _numbers(self, a: Any, b: Any) -> Any:
        if np.shape(a) != np.shape(b):
            raise Unmergeable
        if not (isinstance(a, Symbolic) or isinstance(b, Symbolic) or isinstance(a, bool)):
            if not self._merges_known:
                raise Unmergeable
            self.merged_known = True
        if Complex.claims(a) or Complex.claims(b):
            if any(isinstance(side, Traced) and not side.is_known for side in (a, b)):
                raise Unmergeable  # A real number's root is NaN, where a complex one has a value.
            a, b = as_complex(a), as_complex(b)
            return Complex(
                *(choose(self._is_first, *p) for p in ((a.real, b.real), (a.imag, b.imag)))
            )
        a, b = lift(a), lift(b)
        # NumPy's truth values add up otherwise than numbers do.
        if a.boolean != b.boolean and not is_python(a if a.boolean else b):
            raise Unmergeable
        return choose(self._is_first, a, b)


_OF_VALUES = {"__eq__", "__add__", "__mul__"}
_COMPARED = (
    float,
    int,
    str,
    bytes,
    np.generic,
    range,
    frozenset,
    types.MethodType,
    types.BuiltinMethodType,
)


def are_equal(a: Any, b: Any) -> bool:
    """Whether two immutable values are the same in all but their identity."""
    return type(a) is type(b) and isinstance(a, _COMPARED) and bool(a == b) and repr(a) == repr(b)


def _are_plainly_apart(heap: Heap, a: ExecutionPath, b: ExecutionPath, keys: list[Key]) -> bool:
    """Finds the commonest obstacles to a merge, before any node is made or any heap installed."""
    for first, second in zip(a.stack, b.stack):
        if isinstance(first, Cursor) and not first.is_like(second):
            return True
    for key in keys:
        if heap.locations[key].has_items:
            both: list[Any] = [(path.heap or {}).get(key, heap.initial[key]) for path in (a, b)]
            if len({len(content) for content in both if content is not NOT_CREATED}) > 1:
                return True
    return False


def _is_record(value: Any) -> bool:
    """Whether a copy can stand for an object of the user's, which is a value and no identity."""
    bases = type(value).__mro__[:-1]
    is_plain = all(is_users(base.__module__) and not vars(base).get("__slots__") for base in bases)
    is_value = any(not _OF_VALUES.isdisjoint(vars(base)) for base in bases)
    return is_plain and is_value and hasattr(value, "__dict__") and type(type(value)) is type


def is_numeric(value: Any) -> bool:
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    return isinstance(value, Traced | Complex | float | int | complex)
