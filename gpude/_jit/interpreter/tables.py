"""What a rolled loop computes without x: it is worked out for every round, and becomes a table.

So `math.sin(k / 7)`, `rows[k]["rain"]` or a call of SciPy gives what it gives in the function, to
the last bit, and costs the kernel one read.
"""

import itertools
import operator
import types
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.consumers.rounds import MOST_NUMBERS, MOST_ROUNDS
from gpude._jit.errors import TraceError
from gpude._jit.graph import apply, constant
from gpude._jit.interpreter import calls, protocols
from gpude._jit.interpreter.draws import implicit_generators
from gpude._jit.interpreter.heap import base_of
from gpude._jit.interpreter.locations import CONTAINERS
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.purity import Effect, effect_of
from gpude._jit.interpreter.reach import ATOMS, Reach, watching
from gpude._jit.interpreter.unfollowed import is_shallow
from gpude._jit.interpreter.writes import READING_METHODS, writes_first_argument
from gpude._jit.limits import require_time
from gpude._jit.nodes import Counter, Loop, Node, Shape
from gpude._jit.operations import OPERATIONS
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.recording.traced import Traced, lift, take, widest
from gpude._jit.recording.whole_numbers import LARGEST_EXACT

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_LONGEST_SEARCHED = 64  # A longer list or tuple is data, and holds nothing of this round.
_CALLS_BETWEEN_CLOCKS = 256
# These make iterators, or act on the interpreter's state.
_NEVER = (range, iter, next, zip, enumerate, reversed, map, filter, setattr, delattr, id, print)
_ARITHMETIC = (operator.add, operator.sub, operator.mul, operator.truediv, operator.neg)
_LOOKING_UP = (operator.getitem, operator.contains, getattr, len)


class ByRound(Symbolic):
    """An object that is another in each round, and no number: a row of a table, say."""

    def __init__(self, values: Sequence[Any], loops: Sequence[Loop]) -> None:
        self.values, self.loops = values, loops

    @property
    def shape(self) -> Shape:
        return lift(self.plain()).shape

    def plain(self) -> Any:
        """Lists of numbers are arrays to NumPy, and a gap in data is NaN wherever it is used."""
        filled = [np.nan if value is None else value for value in self.values]
        are_numbers = all(is_numeric(value) or type(value) in (list, tuple) for value in filled)
        if are_numbers and len({np.shape(lift(value)) for value in filled}) == 1:
            return take(filled, row_of(self.loops))
        raise self.refusal()

    def refusal(self) -> TraceError:
        return TraceError(
            f"This {type(self.values[0]).__name__} is another in each round of the loop, so only "
            "what does not depend on x can be computed from it. Take its numbers out first."
        )

    def example(self) -> Any:
        raise self.refusal()

    def __iter__(self) -> Iterator[Any]:
        items = current().call(tuple, self)
        if type(items) is not tuple:
            raise self.refusal()
        return iter(items)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise self.refusal()

    __bool__ = __len__ = __call__ = __getitem__ = __setitem__ = lambda self, *_: self.example()


def row_of(loops: Sequence[Loop]) -> Traced:
    """Returns the number of the round, counted through the rounds of all these loops."""
    row, *inner = (Node(Counter(loop, 0), (), ()) for loop in loops)
    for counter, loop in zip(inner, loops[1:]):
        row = apply("add", apply("multiply", row, constant(loop.limit)), counter)
    return Traced(row, "i", python=True)


def tabled(values: Sequence[Any], loops: Sequence[Loop]) -> Any:
    """Returns what stands for a value that is each of these in turn."""
    first, kinds = values[0], set(map(type, values))
    if all(value is first for value in values):
        return first
    is_simple = len(kinds) == 1 and isinstance(first, float | int | str | np.number)
    if is_simple and all(value == first for value in values) and len(set(map(repr, values))) == 1:
        return first
    if kinds == {slice}:
        return slice(*tabled([(value.start, value.stop, value.step) for value in values], loops))
    is_tuple = kinds == {tuple} or (len(kinds) == 1 and hasattr(first, "_make"))
    if is_tuple and len(set(map(len, values))) == 1:
        columns = (tabled(column, loops) for column in zip(*values))
        return getattr(first, "_make", tuple)(columns)
    table = numbers_in(values, kinds)
    if table is None:
        return ByRound(values, loops)
    found = item_of(table, row_of(loops))
    if found.shape:  # It is a copy, where the function may have a view.
        owners = (base_of(value) if isinstance(value, np.ndarray) else value for value in values)
        current().link(found, *{id(owner): owner for owner in owners}.values())
    return found


def numbers_in(values: Sequence[Any], kinds: set[type]) -> Traced | Complex | None:
    """Returns the values as the rows of one array, if they are numbers or arrays of one shape."""
    if int in kinds and any(type(v) is int and abs(v) > LARGEST_EXACT for v in values):
        return None
    if not kinds <= {float, int, bool, np.float64, np.int64, np.bool_} and (
        not all(map(is_numeric, values)) or len({getattr(v, "shape", ()) for v in values}) > 1
    ):
        return None
    if not kinds <= {float, int, bool, np.float64, Traced} and Complex.claims(list(values)):
        return lift_any(list(values))  # type: ignore[no-any-return]
    return Traced(lift(list(values)).node, *widest(values))


def item_of(table: Traced | Complex, row: Any) -> Any:
    if isinstance(table, Complex):
        return table.each(lambda part: item_of(part, row))
    found = table.row_at(row) if table.ndim == 1 and table.node.varies else take(table, row)
    return found.retyped(table.kind, table.python)


class _Varies(Exception):
    """An argument depends on x, or on a loop that has no tables."""


class _Arguments:
    """Finds the parts of a call's arguments that differ from round to round."""

    def __init__(self, session: "Interpreter", given: Any) -> None:
        self._session, self._parts = session, dict[int, Any]()
        self.fixed: list[Any] = []  # The other parts.
        self._find(given)
        found = self._parts.values()
        self.has_objects = any(isinstance(part, ByRound) for part in found)
        self.loops = sorted({loop for part in found for loop in _loops_of(part)})
        self.count = int(np.prod([loop.limit for loop in self.loops], dtype=float))

    def _find(self, value: Any) -> None:
        if type(value) in ATOMS:
            return
        if isinstance(value, ByRound) or (type(value) is Traced and self._is_tabled(value)):
            self._parts[id(value)] = value
        elif isinstance(value, Symbolic):
            raise _Varies
        elif (parts := _parts_of(value)) is not None:
            for part in parts:
                self._find(part)
        else:
            self.fixed.append(value)

    def _is_tabled(self, value: Traced) -> bool:
        is_plain = value.python is not None and value.kind is not MIXED
        return is_plain and self._session.in_each_round(value.node) is not None

    def in_each_round(self, value: Any) -> Iterator[Any]:
        if id(value) in self._parts:
            return iter(self._spread(value))
        parts = _parts_of(value)
        if not parts or not any(map(self._holds_part, parts)):
            return itertools.repeat(value)
        rows = zip(*map(self.in_each_round, parts))
        return itertools.starmap(slice, rows) if type(value) is slice else map(type(value), rows)

    def _holds_part(self, value: Any) -> bool:
        return id(value) in self._parts or any(map(self._holds_part, _parts_of(value) or ()))

    def _spread(self, part: Any) -> Sequence[Any]:
        values, own = (
            part.values if isinstance(part, ByRound) else self._plain(part),
            _loops_of(part),
        )
        if list(own) == self.loops:
            return list(values)
        shape = [loop.limit if loop in own else 1 for loop in self.loops]
        rows = np.arange(len(values)).reshape(shape)
        return [values[int(k)] for k in np.broadcast_to(rows, [n.limit for n in self.loops]).flat]

    def _plain(self, part: Traced) -> list[Any]:
        table = self._session.in_each_round(part.node)
        assert table is not None
        table = table.reshape(-1, *part.shape)
        if part.kind == "i" and not (np.abs(table) <= LARGEST_EXACT).all():
            raise _Varies
        table = table.astype(part.dtype)
        return table.tolist() if part.python else list(table)


def _loops_of(part: Any) -> Sequence[Loop]:
    return part.loops if isinstance(part, ByRound) else sorted(part.node.loops)


def _parts_of(value: Any) -> Sequence[Any] | None:
    if type(value) is slice:
        return value.start, value.stop, value.step
    return value if type(value) in (tuple, list) and len(value) <= _LONGEST_SEARCHED else None


def call_for_each_round(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    """Returns the table of a call's results, or NotImplemented if it has to be traced."""
    # Only the key of a look-up has to be known, and a container may hold anything.
    kept = int(
        any(function is f for f in _LOOKING_UP[:2]) and type(args[0]) in (*CONTAINERS, tuple)
    )
    try:
        given = _Arguments(session, (function, *args[kept:], *options.values()))
        if not (given.loops and given.count <= MOST_ROUNDS):
            return NotImplemented
        if not _is_worth_a_table(function, args, options, given.has_objects):
            return NotImplemented
        columns: list[Any] = [itertools.repeat(arg) for arg in args[:kept]]
        columns += map(given.in_each_round, (*args[kept:], *options.values()))
        rows = list(zip(given.in_each_round(function), *columns))
    except _Varies:
        return NotImplemented
    reads_sequence = function is operator.getitem and kept and type(args[0]) is not dict
    if reads_sequence and holds_traced(args[0]) and isinstance(args[1], Traced):
        # One table serves all reads.
        return _from_whole_list(session, args[0], args[1], [row[2] for row in rows])
    results = _results(session, rows, list(options), given)
    if results is None:
        return NotImplemented
    if not set(map(type, results)) <= ATOMS:
        results = list(map(session.fetched, results))
    found = tabled(results, given.loops)
    is_ragged = isinstance(found, ByRound) and all(map(is_numeric, results))
    return NotImplemented if is_ragged and not given.has_objects else found


def _is_worth_a_table(
    function: Any, args: list[Any], options: dict[str, Any], has_objects: bool
) -> bool:
    if any(function is never for never in _NEVER) or "out" in options:
        return False
    if not has_objects and _is_exact_when_traced(function, args):
        return False
    if writes_first_argument(function):
        is_number = is_numeric(args[0]) and not np.ndim(args[0])
        return is_number and function is not operator.setitem
    owner = getattr(function, "__self__", None) if not isinstance(function, ByRound) else None
    if isinstance(owner, CONTAINERS):
        return function.__name__ in READING_METHODS
    if isinstance(function, ByRound) or has_objects:
        return True
    if function is operator.getitem:  # An array's own rows are as good as a table.
        return not (isinstance(args[0], np.ndarray | Traced) and isinstance(args[1], Traced))
    is_on_symbolic = isinstance(owner, Symbolic) or function is getattr
    return function is operator.contains or not (is_on_symbolic or is_shallow(function, args))


def _is_exact_when_traced(function: Any, args: list[Any]) -> bool:
    """Whether its rule gives the same bits, which NumPy then works out for all rounds at once."""
    if any(function is own for own in _ARITHMETIC):
        return any(isinstance(arg, Traced) and arg.kind == "f" for arg in args)
    is_primitive = isinstance(function, np.ufunc) and function.__name__ in OPERATIONS
    return (is_primitive and function is not np.power) or function is np.array


def _from_whole_list(session: "Interpreter", items: Any, index: Traced, indices: list[Any]) -> Any:
    seen = [session.heap.visible(item) for item in items]
    table = numbers_in(seen, set(map(type, seen)))
    if (
        table is None
        or index.kind != "i"
        or not -len(seen) <= min(indices) <= max(indices) < len(seen)
    ):
        return NotImplemented
    found = item_of(table, index if min(indices) >= 0 else index % len(seen))
    return session.link(found, *seen) if found.shape else found


def _results(
    session: "Interpreter", rows: list[tuple[Any, ...]], names: list[str], given: _Arguments
) -> list[Any] | None:
    """Makes the call of each round. Returns None if that is not safe, or if one raises."""
    function, *args = rows[0]
    is_look_up = any(function is f for f in _LOOKING_UP) and _is_plain_look_up(rows)
    owner = getattr(function, "__self__", None)
    if isinstance(owner, dict) and function.__name__ == "get":
        is_look_up = True
    reach = Reach([] if is_look_up else [*given.fixed, *(rows if given.has_objects else ())])
    if not is_look_up and not _is_pure(function, args, dict(zip(names, args[::-1])), reach):
        return None
    if given.has_objects and any(type(row[0]) is not type(function) for row in rows):
        return None
    reach.require_current(session.heap)
    before, results, split = session.heap.snapshot(), [], len(args) - len(names)
    with watching(session.heap, reach, is_forked=False):
        for number, (function, *args) in enumerate(rows):
            if not number % _CALLS_BETWEEN_CLOCKS:
                require_time()
            try:
                results.append(function(*args[:split], **dict(zip(names, args[split:]))))
            except Exception:  # Perhaps in a round that never gets here.
                return None
            if (
                not number
                and is_numeric(results[0])
                and np.size(results[0]) * len(rows) > MOST_NUMBERS
            ):
                return None
    if session.heap.snapshot() is not before:
        raise TraceError("This call changes something, and so has to be made round by round.")
    return None if hasattr(type(results[0]), "__next__") else results


def _is_plain_look_up(rows: list[tuple[Any, ...]]) -> bool:
    """Whether it only hands on a part of a container or an object, with no code of the user's."""
    owners = {type(row[1]): row for row in rows}
    for kind, (function, _, *rest) in owners.items():
        if function is not getattr:
            if kind not in (list, tuple, dict, set, frozenset, str) and not hasattr(kind, "_make"):
                return False
        elif kind is not types.SimpleNamespace and not calls.is_users(kind.__module__):
            return hasattr(kind, "_make") or kind in CONTAINERS
        elif hasattr(kind, "__getattr__") or isinstance(getattr(kind, rest[0], None), property):
            return False
    return True


def _is_pure(function: Any, args: list[Any], options: dict[str, Any], reach: Reach) -> bool:
    effect = effect_of(function, options)
    is_users = calls.is_users_function(calls.unwrapped(function, [], {})[0])
    if effect is not Effect.NONE or is_users or protocols.redirected(function, args):
        return False
    if function is getattr and calls.is_users(type(args[0]).__module__):
        return False
    is_stateful = reach.generators or reach.iterators or implicit_generators(function, effect)
    return not (is_stateful or reach.traced or reach.has_callback or reach.has_text)
