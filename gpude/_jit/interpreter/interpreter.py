"""The session that follows a user's function: its calls, its exceptions and its error settings."""

import contextlib
import functools
import inspect
import operator
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpude._base.numpy_errors import users_settings
from gpude._base.typing import Array
from gpude._jit.consumers.rounds import in_each_round
from gpude._jit.errors import NO_TEXT, SourceLine, TraceError, located
from gpude._jit.graph import apply
from gpude._jit.interpreter import calls, direct, libraries, protocols, state, wrappers
from gpude._jit.interpreter.frame import Frame, PendingException
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.instructions import STEPS
from gpude._jit.interpreter.iteration import (
    NativeIterator,
    SequenceIterator,
    TrackedIterator,
    as_sequence,
)
from gpude._jit.interpreter.locations import Contents
from gpude._jit.interpreter.outside import Outside, result_with_opaque
from gpude._jit.interpreter.packed_lists import call_on_packed
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath
from gpude._jit.interpreter.raising import blamed, call_classifying_errors, is_blamed
from gpude._jit.interpreter.reach import ATOMS, without_garbage
from gpude._jit.interpreter.tables import call_for_each_round
from gpude._jit.interpreter.unfollowed import call_unfollowed
from gpude._jit.nodes import Input, Loop, Node
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.loop import OutOfRounds, any_of
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.prefix import PackedItems
from gpude._jit.recording.session import Failure, Session, current
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import MOMENTS, Traced, lift

_NUMBERS = (float, int, bool, np.float64)
_NO_ARITHMETIC = (operator.getitem, operator.is_, operator.not_, getattr, bool, float, tuple, list)
# Their stand-ins get the very containers, and not copies that show shadowed arrays.
_KEEP_IDENTITY = (operator.is_, operator.getitem, operator.setitem, setattr, getattr, id, len)
_KEEP_IDENTITY += (iter, zip, enumerate, reversed, map, filter, isinstance, type)  # type: ignore[assignment]
_BY_KEY = (operator.getitem, operator.setitem, getattr, isinstance, hasattr)
_ITERATOR_MODULES = ("builtins", "itertools", "collections", "_collections")
_Result = TypeVar("_Result")


class Unknown(NamedTuple):
    """A number that a kernel cannot have: its refusal, its line, and its value or None."""

    message: str
    line: SourceLine | None
    first: Any


class Interpreter(Session):
    """The session that runs a user's bytecode, and takes both sides of each branch on x.

    merges_known: whether paths that differ in a plain number, such as a length, merge.
    follows: whether bytecode is followed at all.
    rolls_freely: whether loops are rolled that change more than plain variables, or only for speed.
    """

    def __init__(
        self,
        traced: Any,
        merges_known: bool = True,
        follows: bool = True,
        rolls_freely: bool = True,
    ) -> None:
        super().__init__()
        self._follows, self._package = follows, libraries.package_of(traced)
        self.heap, self.frames = Heap(self.find_line), list[Frame]()
        self.start = next(MOMENTS)
        self.is_repeating = False  # Whether the call is only made to see if its state matters.
        self.steps = self.branches = 0
        self.merges_known, self.merged_known = merges_known, False
        # Where the function raises; and where it does so for another reason than arithmetic.
        self.failures: list[Failure] = []
        self.faults: list[Traced] = []
        self.unknowns: dict[Node, Unknown] = {}
        self.outside, self._has_opaque = Outside(self), False
        self.last_fork = self.start  # The moment since which the running path has been alone.
        self._cached_results: dict[Any, Any] = {}  # Of the functions in an `lru_cache`.
        self._iterators: dict[int, NativeIterator] = {}
        self.rolls_freely, self.has_rolled_freely = rolls_freely, False
        self.unsuited_loops: dict[Any, list[TraceError]] = {}  # By their code and their head.
        self.why_written_out: TraceError | None = None
        self.loops_with_tables = set[Loop]()
        self._rolling: list[Loop] = []  # Those whose rounds are being traced.
        self._tables: dict[Node, Array | None] = {}
        self._outside_round = 0  # How many frames are outside the innermost of those.
        self._loops = 0  # How many loops of the kernel are being traced.
        self._outside_loop = 0  # How many frames are outside the innermost of them.
        # The function's own error settings. The real ones are shared with other threads.
        self.settings: dict[str, Any] = self.heap.born(
            {"numpy": users_settings(), "warnings": None, "suppressing": False}
        )
        self._warnings_are_errors = _runtime_warnings_are_errors()

    # What rules ask

    @property
    def catching(self) -> bool:
        frames = self.frames[self._outside_loop :]
        return bool(self.settings["suppressing"]) or any(
            frame.decoded.is_caught(frame.place) for frame in frames
        )

    @property
    def is_forked(self) -> bool:
        return self._loops > 0 or any(frame.is_forked or frame.pending for frame in self.frames)

    @property
    def is_in_numba(self) -> bool:
        return wrappers.is_in_numba(self)

    @property
    def is_rolling(self) -> bool:
        return bool(self._rolling)

    @property
    def has_tables(self) -> bool:
        return bool(self._rolling) and self._rolling[-1] in self.loops_with_tables

    def in_each_round(self, node: Node) -> Array | None:
        if node.varies or not node.loops <= self.loops_with_tables:
            return None
        if any(loop.is_open for loop in node.loops):
            return None
        if node not in self._tables:
            self._tables[node] = in_each_round(node)
        return self._tables[node]

    @property
    def has_rivals(self) -> bool:
        """Whether another path may yet run. One that has left the outermost call never will."""
        if self._loops or any(frame.waiting or frame.pending for frame in self.frames):
            return True
        has_returned = any(frame.outcomes()[0] for frame in self.frames[1:])
        return has_returned or (self.catching and any(frame.ended for frame in self.frames[1:]))

    def is_own(self, function: Any) -> bool:
        return libraries.is_own(function, self._package)

    def find_line(self) -> SourceLine | None:
        frames = (frame for frame in reversed(self.frames) if self.is_own(frame.function))
        return next((frame.line for frame in frames), None)

    def writing(self, owner: Any) -> None:
        self.heap.writing(owner)

    def link(self, copy: Any, *originals: Any) -> Any:
        self.heap.link(copy, *originals)
        return copy

    def replaced(self, old: Any, new: Any) -> Any:
        self.heap.outdate(old)
        return new

    def unknown(self, like: Any, message: str, line: SourceLine | None = None) -> Any:
        """Returns a traced value. If the function's own depends on it, `message` is the refusal."""
        if Complex.claims(like):
            return Complex(*(self.unknown(part, message, line) for part in (like.real, like.imag)))
        model = lift(like)
        node = Node(Input(f"unknown {len(self.unknowns)}"), (), model.shape)
        first = model.known() if model.is_known else np.zeros(model.shape)
        is_text = message is NO_TEXT  # It depends on x, so not even an exception may depend on it.
        self.unknowns[node] = Unknown(message, line or self.find_line(), None if is_text else first)
        return Traced(node, model.kind, model.python)

    def opaque(self, message: str, line: SourceLine | None = None) -> Opaque:
        line, self._has_opaque = line or self.find_line(), True
        return Opaque(
            lambda like: self.unknown(like, message, line),
            lambda: located(TraceError(message), line),
        )

    def without_text(self) -> Opaque:
        """Returns the result of a call that would read a traced value's text."""
        if self.catching:  # It might raise, as `float` does.
            raise TraceError(NO_TEXT)
        return self.opaque(NO_TEXT)

    # Exceptions

    def may_raise(self, condition: Any, error: BaseException, heap: Contents | None = None) -> None:
        condition = lift(np.any(condition) if np.ndim(condition) else condition)
        if condition.is_known:
            if condition.known():
                raise blamed(error)
            return
        if (rounds := self.in_each_round(condition.node)) is not None and not rounds.any():
            return
        frames = self.frames[self._outside_loop :]
        # An exception has to pass each `with` of the user's, and keep its turn among yielded items.
        is_watched = any(frame.yielded or frame.is_in_users_with for frame in frames)
        if not frames or not (self.catching or is_watched):
            self.fail(condition, error)
        else:
            heap = self.heap.snapshot() if heap is None else heap
            frames[-1].pending.append(PendingException(condition, error, heap))

    def fail(self, condition: Any, error: BaseException | None = None) -> None:
        """Notes where the function ends in an exception. `condition` is of the running path."""
        for reached in self._conditions(max(self._outside_loop, self._outside_round)):
            condition = np.logical_and(condition, reached)
        if isinstance(error, OutOfRounds) and not self._loops:
            condition = Traced(apply("gave_up", lift(condition).node), "b")
        self.failures.append(Failure(condition, error))
        if is_blamed(error) and not self._loops:
            self.faults.append(condition)

    def _conditions(self, first_frame: int) -> list[Any]:
        conditions = (frame.path.condition for frame in self.frames[first_frame:])
        return [condition.since(ALWAYS) for condition in conditions if condition is not ALWAYS]

    def is_idle(self, counts_failures: bool) -> Any:
        """Returns where the running path is not taken, or the function has already failed."""
        idle = [np.logical_not(reached) for reached in self._conditions(0)]
        failed = [at for at, _ in self.failures] if counts_failures and not self.unknowns else []
        return any_of([False, *idle, *failed][bool(idle or failed) :])

    # Loops of the kernel

    @contextlib.contextmanager
    def rolled_body(self, loop: Loop, has_tables: bool) -> Iterator[list[Failure]]:
        """Traces a round of the innermost frame's loop. It gives the failures within that round."""
        outer = self.failures, self._outside_round, self._loops
        self.failures, self._outside_round, self._loops = [], len(self.frames) - 1, self._loops + 1
        self.last_fork = next(MOMENTS)
        self._rolling.append(loop)
        if has_tables:
            self.loops_with_tables.add(loop)
        try:
            yield self.failures
        finally:
            self._rolling.pop()
            self.failures, self._outside_round, self._loops = outer

    def loop_body(self, body: Callable[[], _Result]) -> tuple[_Result, list[Failure]]:
        def one_round() -> tuple[_Result, list[Failure]]:
            self.failures, self.last_fork = [], next(MOMENTS)
            return body(), self.failures

        outer = self.failures, self._outside_loop, self._loops
        self._outside_loop, self._loops = len(self.frames), self._loops + 1
        try:
            return state.steady_round(self, one_round)
        finally:
            self.failures, self._outside_loop, self._loops = outer

    # Values

    def fetched(self, value: Any) -> Any:
        """Returns what stands for a value that comes from a variable, a container or a call."""
        kind = type(value)
        if kind in ATOMS:
            return value
        if self.outside.written and id(value) in self.outside.written:
            return self.outside.written[id(value)][1]
        if kind is PackedItems:
            raise value.refusal()
        if kind.__module__ in _ITERATOR_MODULES and hasattr(kind, "__next__"):
            return self._tracked(value)
        return self.heap.visible(value)

    def _tracked(self, iterator: Any) -> NativeIterator:
        if id(iterator) not in self._iterators:
            self._iterators[id(iterator)] = tracked = NativeIterator(self, iterator)
            self.heap.born_with(tracked, iterator)
        return self._iterators[id(iterator)]

    def iterator_of(self, items: Any) -> TrackedIterator:
        """Returns what `iter` would, in a form that each path advances by itself."""
        items = self.fetched(items)
        if isinstance(items, TrackedIterator):
            return items
        if (sequence := as_sequence(self.heap, items)) is not None:
            return SequenceIterator(self, sequence)
        if protocols.users_method(items, "__next__"):
            return cast(Generator, self.call(protocols.drained, items))
        if redirection := protocols.redirected(iter, [items]):
            return self.iterator_of(self.call(redirection[0], *redirection[1]))
        iterator = call_classifying_errors(iter, [items], {})
        if isinstance(iterator, TrackedIterator):
            return iterator
        return self._tracked(iterator if iterator is items else self.heap.born(iterator))

    def attribute(self, owner: Any, name: str) -> Any:
        return self.call(getattr, owner, name)

    # Calls

    def call(self, function: Any, /, *args: Any, **options: Any) -> Any:
        first, *others = self.outcomes_of(function, list(args), options)
        if others:
            raise TraceError(
                "What this call returns, or leaves behind, differs between its branches on x in "
                "more than numbers. Return the same shape and type from each."
            )
        return first.stack[0]

    def call_from(
        self, frame: Frame, function: Any, args: list[Any], options: dict[str, Any], push: int = 1
    ) -> None:
        """Runs an instruction's call. The caller's path forks if the callee's cannot be merged."""
        is_arithmetic = (
            type(function) is types.BuiltinFunctionType and function.__module__ == "_operator"
        )
        if is_arithmetic and all(type(arg) in _NUMBERS for arg in args):
            frame.path.stack += [call_classifying_errors(function, args, options)] * push
            return
        first, *others = self.outcomes_of(function, args, options)
        for other in others:
            path = frame.fork(frame.path, other.condition.since(ALWAYS), other.heap)
            path.stack += other.stack[:push]
            frame.wait(path)
        frame.path.stack += first.stack[:push]

    def outcomes_of(
        self, function: Any, args: list[Any], options: dict[str, Any], merge: bool = True
    ) -> list[ExecutionPath]:
        """Calls a function, and returns the paths that return. The heap is left as the first's."""
        while True:
            if isinstance(function, Opaque):
                return [ExecutionPath(0, [function.derived()], {})]
            function, args, options = calls.unwrapped(function, args, options)
            if inner := wrappers.wrapped_function(self, function, [*args, *options.values()]):
                key = None if options else wrappers.cache_key(self, function, args)
                if key is not None:
                    return self._cached(key, inner, args, merge)
                function = inner
                continue
            if calls.is_users_class(function):
                function, args = protocols.constructed, [function, *args]
            elif redirection := protocols.redirected(function, args):
                function, args = redirection
            if calls.is_users_function(function) and libraries.needs_following(
                self, function, [*args, *options.values()]
            ):
                with libraries.naming_the_call(self, function, args, options):
                    return self._followed(function, args, options, merge)
            result = self._unfollowed(function, args, options)
            if not isinstance(result, calls.Instead):
                return [ExecutionPath(0, [result], {})]
            function, args, options = result.function, result.args, {}

    def _cached(self, key: Any, function: Any, args: list[Any], merge: bool) -> list[ExecutionPath]:
        if key in self._cached_results:
            return [ExecutionPath(0, [self._cached_results[key]], {})]
        paths = self.outcomes_of(function, args, {}, merge)
        if len(paths) == 1 and wrappers.is_single_value(paths[0].stack[0]) and not self.is_forked:
            self._cached_results[key] = paths[0].stack[0]
        return paths

    def _followed(
        self, function: types.FunctionType, args: list[Any], options: dict[str, Any], merge: bool
    ) -> list[ExecutionPath]:
        decoded = calls.code_to_follow(function, STEPS.keys()) if self._follows else None
        if decoded is None:
            return [ExecutionPath(0, [direct.call(self, function, args, options)], {})]
        frame = Frame(self, function, decoded, STEPS)
        try:
            frame.path.variables = calls.bound(function, args, options)
        except TypeError as error:
            raise blamed(error) from None
        if decoded.code.co_flags & inspect.CO_GENERATOR:
            return [ExecutionPath(0, [Generator(self, frame)], {})]
        moment = next(MOMENTS)
        with self.running(frame):
            frame.run()
        returned, raised = frame.outcomes()
        last = None if returned else raised.pop()
        for path in raised:
            self.may_raise(path.condition.since(ALWAYS), blamed(path.stack[0]), path.heap)
        if last:
            self.heap.install(last.heap or {})
            raise blamed(last.stack[0])
        if merge and len(returned) > 1:
            returned = frame.merged(returned)
        if merge and len(returned) > 1:  # They may differ only in the length of a local list.
            for path in returned:
                path.heap = without_garbage(self.heap, path.heap or {}, path.stack[0], moment)
                path.group = None
            returned = frame.merged(returned)
        self.heap.install(returned[0].heap or {})
        return returned

    @contextlib.contextmanager
    def running(self, frame: Frame) -> Iterator[None]:
        self.frames.append(frame)
        try:
            yield
        finally:
            self.frames.pop()

    def _unfollowed(self, function: Any, args: list[Any], options: dict[str, Any]) -> Any:
        if "numba" in sys.modules and self.is_in_numba:
            args = list(map(wrappers.as_numpy_sees, args))
            options = {name: wrappers.as_numpy_sees(value) for name, value in options.items()}
        result = result_with_opaque(function, args, options) if self._has_opaque else NotImplemented
        if result is NotImplemented and self.heap.has_packed:
            result = call_on_packed(self, function, args, options)
        if result is NotImplemented and self._rolling and self.loops_with_tables:
            result = call_for_each_round(self, function, args, options)
        if result is not NotImplemented:
            return result
        if self.is_repeating:
            args = state.without_last_point(self, function, args)
        if self.heap.incomplete and function not in _BY_KEY:
            self.heap.require_complete([getattr(function, "__self__", None), *args[:1]])
        if stand_in := calls.stand_in_for(function):
            if calls.is_users_function(stand_in):
                return calls.Instead(functools.partial(stand_in, **options), args)
            seen, named = args, options
            if self.heap.has_outdated and function not in _KEEP_IDENTITY:
                seen = [self.heap.deeply_visible(arg) for arg in args]
                named = {name: self.heap.deeply_visible(value) for name, value in options.items()}
            result = call_classifying_errors(stand_in, seen, named, original=function)
        if result is NotImplemented:
            result = call_unfollowed(self, function, args, options)
        if isinstance(result, Symbolic) and function not in _NO_ARITHMETIC:
            self._refuse_if_trapped(result)
        return result

    def _refuse_if_trapped(self, result: Any) -> None:
        """Refuses an operation whose floating-point error would be caught: a kernel has none."""
        modes, filtered = self.settings["numpy"].values(), self.settings["warnings"]
        if "raise" not in modes and not (filtered or self._warnings_are_errors):
            return
        if (isinstance(result, Traced) and (result.python or result.boolean)) or not self.catching:
            return
        if filtered is None:  # A filter from outside counts if the function expects warnings.
            names = [name for frame in self.frames for name in frame.decoded.code.co_names]
            filtered = any(name.endswith("Warning") for name in names)
        if "raise" in modes or (filtered and "warn" in modes):
            raise TraceError(
                "A floating-point error would raise here and be caught, and a kernel raises "
                "nothing. Compute the value, then test it: `if not np.isfinite(value): return ...`."
            )


def current_interpreter() -> Interpreter:
    """Returns the session to a stand-in, which only an interpreter ever calls."""
    return cast(Interpreter, current())


def _runtime_warnings_are_errors() -> bool:
    for action, message, category, *_ in warnings.filters:
        if issubclass(RuntimeWarning, category) and (action == "error" or not message):
            return action == "error"
    return False
