"""Splits the state of a path into its numbers, which a loop of the kernel carries, and its form.

The state is the path's variables and stack, and the places of the heap that the loop changes. Its
form is all the rest: the shapes of containers and arrays, strings, None, and what never changes.
"""

import collections
import types
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import is_users
from gpude._jit.interpreter.heap import Heap, base_of
from gpude._jit.interpreter.locations import ABSENT, MISSING, Contents, Key, Stateful
from gpude._jit.interpreter.paths import are_equal, is_numeric
from gpude._jit.recording.complex import Complex, as_complex
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.prefix import ItemForm, PackedItems, Prefix
from gpude._jit.recording.symbolic import TEXT_MARK
from gpude._jit.recording.traced import Storage, Traced, lift

Path = tuple[Hashable, ...]  # From a variable, a place on the stack or a location, to a part of it.
Numbers = dict[Path, Any]
Builder = Callable[["Assembly"], Any]

_IMMUTABLE = (str, bytes, type(None), range, frozenset)
_SEQUENCES = (list, collections.deque)


class Unsuited(TraceError):
    """The loop does something that a loop of the kernel cannot."""


class Findings:
    """What the traces of a round have shown to change. It only grows, and `news` counts that."""

    def __init__(self) -> None:
        self.locations: dict[Key, None] = {}
        self.varying, self.rebuilt = set[Path](), set[Path]()  # The latter hold new containers.
        self.packed: dict[Path, Any] = {}  # Lists, each with an example of its items.
        self.growing = set[Path]()  # Arrays.
        self._dropped: list[Key] = []

    def drop(self, locations: Collection[Key]) -> None:
        self.locations = {key: None for key in self.locations if key not in locations}
        self._dropped += [*locations, *locations]  # So that it counts as news.

    @property
    def news(self) -> int:
        return sum(map(len, vars(self).values()))


class Assembly:
    """The making of one state from its form and some numbers."""

    def __init__(self, heap: Heap, numbers: Numbers, is_final: bool) -> None:
        self.heap, self.numbers, self.is_final = heap, numbers, is_final
        self.mutables: dict[Path, Any] = {}  # The arrays and containers that it has made.


class Splitter:
    """Splits one state. Each value is compared with the one at its path when the loop began.

    With `learns`, the state begins a round, and so whatever differs goes into the findings.
    """

    def __init__(
        self, heap: Heap, first: Contents, findings: Findings, moment: float, learns: bool
    ) -> None:
        self._heap, self._first, self._findings = heap, first, findings
        self._moment, self._learns = moment, learns  # What is born after the moment is new.
        self.form: list[Hashable] = []
        self.numbers: Numbers = {}
        self.mutables: dict[Path, Any] = {}  # The arrays and containers that are split.
        self.bounds: dict[Path, int] = {}  # The most rows of each table that grows.
        self.tokens: list[Any] = []
        self._paths: dict[int, Path] = {}

    def location(self, key: Key) -> Builder:
        heap, path = self._heap, (key,)
        location, old = heap.locations[key], self._first.get(key, heap.initial[key])
        new, owner = location.read(), location.owner
        if isinstance(owner, Storage):
            build = self._number(path, Traced(new[0]))
            return lambda assembly: (lift(build(assembly)).node,)
        if isinstance(owner, Stateful | set) or (
            isinstance(owner, np.ndarray) and not location.name
        ):
            raise Unsuited(
                "It draws from an iterator or a random generator, or changes a set or an array of "
                "objects. Make an array of those values beforehand, and index that."
            )
        if not location.has_items:
            return self.value(path, new, old)
        if type(owner) is list and old is not None and self._is_packed(path, new, old):
            return self._packed_list(path, new, old)
        return self._items(path, new, old)

    def _is_packed(self, path: Path, new: tuple[Any, ...], old: tuple[Any, ...]) -> bool:
        packed = self._findings.packed
        if path not in packed and self._learns:
            if _packed_in(new):
                packed[path] = new[0].item(0)
            elif len(new) > len(old) and all(a is b for a, b in zip(new, old)):
                packed[path] = self._heap.deeply_visible(new[-1])
        return path in packed or bool(_packed_in(new))

    def _packed_list(self, path: Path, new: tuple[Any, ...], old: tuple[Any, ...]) -> Builder:
        heap = self._heap
        packed = _packed_in(new) or PackedItems.of(
            [heap.deeply_visible(item) for item in new], self._findings.packed[path]
        )
        heap.has_packed = True
        build, stays_packed = self._packed(path, packed), bool(_packed_in(old))

        def content(assembly: Assembly) -> tuple[Any, ...]:
            items = build(assembly)
            is_plain = assembly.is_final and not (stays_packed or isinstance(items.length, Traced))
            return tuple(items.unpacked()) if is_plain else (items,)

        return content

    def _packed(self, path: Path, packed: PackedItems) -> Builder:
        items: ItemForm = packed.items
        self._heap.visible(items.token)
        self.form.append((path, "packed", repr(items.form)))
        self.tokens.append(items.token)
        columns = [self._prefix((*path, k), column) for k, column in enumerate(packed.columns)]
        return lambda assembly: PackedItems([build(assembly) for build in columns], items)

    def value(self, path: Path, new: Any, old: Any) -> Builder:
        findings = self._findings
        if path not in findings.varying and (new is old or are_equal(new, old)):
            return self._fixed(path, old)
        if self._learns:
            findings.varying.add(path)
        new = self._heap.visible(new)
        if isinstance(new, PackedItems):
            return self._packed(path, new)
        if isinstance(new, Prefix) or is_numeric(new):
            return self._numeric(path, new, old)
        if type(new) is tuple or (isinstance(new, tuple) and hasattr(new, "_make")):
            build = self._items(path, tuple(new), tuple(old) if isinstance(old, tuple) else ())
            self.form.append((path, type(new)))
            return lambda assembly: getattr(new, "_make", tuple)(build(assembly))
        is_new = self._heap.birth_of(new) >= self._moment
        if _is_container(new) and (is_new or path in findings.rebuilt):
            if self._learns:
                findings.rebuilt.add(path)
            return self._shared(path, new) or self._container(path, new, old)
        is_kept = isinstance(new, (*_IMMUTABLE, Opaque)) or new is MISSING or new is ABSENT
        is_raised_out = isinstance(new, BaseException) and not self._learns
        if not (is_kept or is_raised_out) and (is_new or hasattr(new, "loops")):
            raise Unsuited(
                f"It keeps a new {type(new).__name__} from one round to the next. Keep only "
                "numbers, arrays, and tuples, lists, dicts or plain objects of those."
            )
        return self._fixed(path, new)

    def _fixed(self, path: Path, value: Any) -> Builder:
        if isinstance(value, Opaque) or (isinstance(value, str) and TEXT_MARK in value):
            self.form.append((path, type(value)))
        else:
            self.form.append((path, "is", value if isinstance(value, _IMMUTABLE) else id(value)))
        return lambda assembly: value

    def _shared(self, path: Path, value: Any) -> Builder | None:
        """Notes a mutable value. If it has been met before, both paths get one object again."""
        first = self._paths.setdefault(id(value), path)
        if first == path:
            self.mutables[path] = value
            return None
        self.form.append((path, "as", first))
        return lambda assembly: assembly.mutables[first]

    def _items(self, path: Path, new: Any, old: Any) -> Builder:
        """Splits the content of a container, which is a dict or a tuple."""
        olds = old if isinstance(old, dict) else dict(enumerate(old))
        news = new if isinstance(new, dict) else dict(enumerate(new))
        self.form.append((path, tuple(news) if isinstance(new, dict) else len(new)))
        builds = [self.value((*path, k), item, olds.get(k, _NOTHING)) for k, item in news.items()]
        if isinstance(new, dict):
            return lambda assembly: {k: build(assembly) for k, build in zip(news, builds)}
        return lambda assembly: tuple([build(assembly) for build in builds])

    def _container(self, path: Path, new: Any, old: Any) -> Builder:
        kind, heap = type(new), self._heap
        self.form.append((path, kind, getattr(new, "maxlen", None)))
        earlier = heap.content(self._first, _contents_of(old)) if type(old) is kind else ()
        build = self._items(path, heap.content(heap.snapshot(), _contents_of(new)), earlier)

        def container(assembly: Assembly) -> Any:
            if kind is collections.deque:
                made: Any = kind(build(assembly), new.maxlen)
            elif kind in (list, dict):
                made = kind(build(assembly))
            else:
                made = kind() if kind is types.SimpleNamespace else object.__new__(kind)
                heap.born(vars(made)).update(build(assembly))
            assembly.mutables[path] = heap.born(made)
            return made

        return container

    def _numeric(self, path: Path, new: Any, old: Any) -> Builder:
        if not isinstance(new, Prefix) and not np.ndim(new):
            return self._number(path, new)
        if self._learns and (isinstance(new, Prefix) or _has_grown(new, old)):
            self._findings.growing.add(path)
        if path in self._findings.growing or isinstance(new, Prefix):
            return self._shared(path, new) or self._growing(path, new, isinstance(old, Prefix))
        if (
            isinstance(new, Traced)
            and new.is_view
            and (id(new.storage), None) in self._findings.locations
        ):
            return self._view(path, new)
        if shared := self._shared(path, new):
            return shared
        build = self._number(path, new)

        def array(assembly: Assembly) -> Any:
            assembly.mutables[path] = build(assembly)
            return assembly.mutables[path]

        return array

    def _view(self, path: Path, view: Traced) -> Builder:
        """A view of an array that the loop changes is carried as its place in that array."""
        base, offsets = view.position()
        self.form.append((path, "view", id(view.storage), offsets.shape, offsets.tobytes()))
        build = self._number(path, base)
        return lambda assembly: view.at_position(lift(build(assembly)).node, offsets)

    def _growing(self, path: Path, array: Any, stays_prefix: bool) -> Builder:
        build = self._prefix(path, Prefix.of(array))

        def grown(assembly: Assembly) -> Any:
            made = build(assembly)
            if assembly.is_final and not (stays_prefix or isinstance(made.length, Traced)):
                made = made.plain().copy()
            assembly.mutables[path] = made
            return made

        return grown

    def _prefix(self, path: Path, prefix: Prefix) -> Builder:
        table, length, most = (*path, "table"), (*path, "length"), (*path, "most")
        self.form.append((path, "rows", prefix.table.shape[1:]))
        self.numbers[table], self.numbers[length] = prefix, lift(prefix.length)
        self.bounds[table] = prefix.most
        return lambda made: Prefix(
            lift(made.numbers[table]), made.numbers[length], made.numbers[most]
        )

    def _number(self, path: Path, value: Any) -> Builder:
        if Complex.claims(value):
            parts = as_complex(value)
            real, imag = (self._number((*path, n), getattr(parts, n)) for n in ("real", "imag"))
            return lambda assembly: Complex(real(assembly), imag(assembly))
        number = self.numbers[path] = lift(value).__copy__()
        self.form.append((path, number.shape, number.boolean))
        return lambda assembly: assembly.numbers[path]


_NOTHING = object()  # What a path held that did not exist when the loop began.


def _packed_in(content: tuple[Any, ...]) -> PackedItems | None:
    return content[0] if len(content) == 1 and isinstance(content[0], PackedItems) else None


def _has_grown(new: Any, old: Any) -> bool:
    is_alike = is_numeric(old) and np.ndim(old) and np.shape(old)[1:] == np.shape(new)[1:]
    return bool(is_alike) and len(new) > len(old)


def _is_container(value: Any) -> bool:
    kind = type(value)
    if kind in (*_SEQUENCES, dict, types.SimpleNamespace):
        return True
    bases = kind.__mro__[:-1]
    is_plain = all(is_users(base.__module__) and not vars(base).get("__slots__") for base in bases)
    return is_plain and type(kind) is type and hasattr(value, "__dict__")


def _contents_of(container: Any) -> Any:
    return container if isinstance(container, (*_SEQUENCES, dict)) else vars(container)


def owner_of(value: Any) -> Any:
    """Returns the object that a change in place to an array or a container goes through."""
    if isinstance(value, Traced | Complex):
        return value.real.storage
    if isinstance(value, np.ndarray):
        return base_of(value)
    return value if isinstance(value, Prefix) else _contents_of(value)
