"""The session that follows a user's function: its calls, its exceptions and its error settings."""

import contextlib
import inspect
import operator
import types
import warnings
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from gpude._base.numpy_errors import users_settings
from gpude._jit.graph import TraceError
from gpude._jit.interpreter import calls, direct
from gpude._jit.interpreter.frame import Frame, PendingException
from gpude._jit.interpreter.heap import CONTAINERS, Contents, Heap
from gpude._jit.interpreter.instructions import STEPS
from gpude._jit.interpreter.iteration import Generator, Maybe
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath
from gpude._jit.interpreter.unfollowed import call_classifying_errors, call_unfollowed
from gpude._jit.recording.loop import FailedInLoop
from gpude._jit.recording.session import Session, current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.recording.traced import Traced, lift

_NUMBERS = (float, int, bool, np.float64)
_NO_ARITHMETIC = (operator.getitem, operator.is_, operator.not_, bool, float, tuple, list)
_KEEP_IDENTITY = (operator.is_, operator.getitem, operator.setitem, setattr)


class Interpreter(Session):
    """The session that runs a user's bytecode, and takes both sides of each branch on x.

    merges_known: whether paths that differ in a plain number, such as a length, merge.
    follows: whether bytecode is followed at all.
    """

    def __init__(self, merges_known: bool = True, follows: bool = True) -> None:
        super().__init__()
        self._follows = follows
        self.heap, self.frames = Heap(), list[Frame]()
        self.branches, self.merges_known, self.merged_known = 0, merges_known, False
        # Where the function raises; and where it does so for another reason than arithmetic.
        self.failures: list[Traced] = []
        self.faults: list[Traced] = []
        self._assumed: list[Any] = []
        self._outside_loop = 0  # How many frames are outside the innermost loop of the kernel.
        # The function's own error settings. The real ones are shared with other threads.
        self.settings: dict[str, Any] = {
            "numpy": users_settings(),
            "warnings": None,
            "suppressing": False,
        }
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
        return self._outside_loop > 0 or any(frame.is_forked for frame in self.frames)

    def writing(self, owner: Any) -> None:
        self.heap.writing(owner)

    def link(self, copy: Any, *originals: Any) -> Any:
        self.heap.link(copy, *originals)
        return copy

    def replaced(self, old: Any, new: Any) -> Any:
        self.heap.outdate(old)
        return new

    def may_raise(self, condition: Any, error: BaseException, heap: Contents | None = None) -> None:
        condition = lift(np.any(condition) if np.ndim(condition) else condition)
        if condition.is_known:
            if condition.known():
                raise _blamed_on_the_function(error)
        elif not self.catching or len(self.frames) == self._outside_loop:
            self.fail(condition, error)
        elif isinstance(error, FailedInLoop):
            raise TraceError("An exception cannot leave a scan. Catch it within the step.")
        else:
            raised = PendingException(
                condition, error, self.heap.snapshot() if heap is None else heap
            )
            self.frames[-1].pending.append(raised)

    def fail(
        self, condition: Any, error: BaseException | None = None, within: Frame | None = None
    ) -> None:
        """Notes where the function ends in an exception. `condition` is of the running path."""
        for frame in self.frames[self._outside_loop :]:
            if frame.path.condition is not ALWAYS and frame is not within:
                condition = np.logical_and(condition, frame.path.condition.since(ALWAYS))
        for assumed in self._assumed:
            condition = np.logical_and(condition, assumed)
        self.failures.append(condition)
        if getattr(error, "is_raised_by_the_function", False) and not self._outside_loop:
            self.faults.append(condition)

    @contextlib.contextmanager
    def assuming(self, condition: Any) -> Iterator[None]:
        """Limits the failures of a rolled loop's body to the points where `condition` holds."""
        self._assumed.append(condition)
        self._outside_loop -= 1
        try:
            yield
        finally:
            self._assumed.pop()
            self._outside_loop += 1

    @contextlib.contextmanager
    def loop_body(self) -> Iterator[list[Any]]:
        outer = self.failures, self.faults, self._assumed, self._outside_loop
        self.failures, self.faults, self._assumed = [], [], []
        self._outside_loop = len(self.frames)
        try:
            yield self.failures
        finally:
            self.failures, self.faults, self._assumed, self._outside_loop = outer

    # Calls

    def call(self, function: Any, *args: Any, **options: Any) -> Any:
        first, *others = self.outcomes_of(function, list(args), options)
        if others:
            raise TraceError(
                "What this call returns, or leaves behind, differs between its branches on x in "
                "more than numbers. Return the same shape and type from each."
            )
        return first.stack[0]

    def call_from(
        self, frame: Frame, function: Any, args: list[Any], options: dict[str, Any]
    ) -> None:
        """Runs a call instruction. The caller's path forks if the callee's cannot be merged."""
        first, *others = self.outcomes_of(function, args, options)
        for other in others:
            path = frame.fork(frame.path, other.condition.since(ALWAYS), other.heap)
            path.stack.append(other.stack[0])
            frame.wait(path)
        frame.path.stack.append(first.stack[0])

    def operate(self, function: Any, *args: Any) -> Any:
        is_method = isinstance(getattr(function, "__self__", None), CONTAINERS)
        if not is_method and all(type(arg) in _NUMBERS for arg in args):
            return function(*args)
        return self._unfollowed(function, list(args), {})

    def attribute(self, owner: Any, name: str) -> Any:
        found = getattr(type(owner), name, None)
        if isinstance(found, property) and calls.is_users_function(found.fget):
            return self.call(found.fget, owner)
        if type(found).__name__ == "cached_property":
            self.heap.writing(vars(owner))
        return self.heap.visible(call_classifying_errors(getattr, [owner, name], {}))

    def outcomes_of(
        self, function: Any, args: list[Any], options: dict[str, Any], merge: bool = True
    ) -> list[ExecutionPath]:
        """Calls a function, and returns the paths that return. The heap is left as the first's."""
        function, args, options = calls.unwrapped(function, args, options)
        if calls.is_plain_class(function):
            made = object.__new__(function)
            self.heap.created(getattr(made, "__dict__", made))
            self.call(made.__init__, *args, **options)
            return [ExecutionPath(0, [made], {})]
        if not calls.is_users_function(function):
            return [ExecutionPath(0, [self._unfollowed(function, args, options)], {})]
        decoded = calls.code_to_follow(function) if self._follows else None
        is_installed = "site-packages" in function.__code__.co_filename
        if (
            is_installed
            and self.frames
            and not _may_hold_traced([*args, *options.values()], function)
        ):
            return [ExecutionPath(0, [self._unfollowed(function, args, options)], {})]
        if decoded is None:
            return [
                ExecutionPath(
                    0, [call_classifying_errors(direct.copy_of(function), args, options)], {}
                )
            ]

        frame = Frame(self, function, decoded, STEPS)
        frame.path.variables = calls.bound(function, args, options)
        if decoded.code.co_flags & inspect.CO_GENERATOR:
            return [ExecutionPath(0, [Generator(self._generated(frame))], {})]
        with self._running(frame):
            next(frame.run(), None)
        return self._returned(frame, merge)

    @contextlib.contextmanager
    def _running(self, frame: Frame) -> Iterator[None]:
        self.frames.append(frame)
        try:
            yield
        finally:
            self.frames.pop()

    def _returned(self, frame: Frame, merge: bool) -> list[ExecutionPath]:
        returned, raised = frame.outcomes()
        last = None if returned else raised.pop()
        for path in raised:
            self.may_raise(
                path.condition.since(ALWAYS), _blamed_on_the_function(path.stack[0]), path.heap
            )
        if last:
            self.heap.install(last.heap or {})
            raise _blamed_on_the_function(last.stack[0])
        if merge and len(returned) > 1:
            returned = frame.merged(returned)
        self.heap.install(returned[0].heap or {})
        return returned

    def _generated(self, frame: Frame) -> Iterator[Any]:
        steps, finished = frame.run(), False
        while not finished:
            with self._running(frame):
                finished = next(steps, True) is True
            if finished and len(self._returned(frame, merge=True)) > 1:
                raise frame.located(TraceError("This generator's branches cannot be merged."))
            items, frame.yielded = frame.yielded, []
            for condition, item in items:
                yield item if condition is ALWAYS else Maybe(condition.since(ALWAYS), item)

    def _unfollowed(self, function: Any, args: list[Any], options: dict[str, Any]) -> Any:
        result = NotImplemented
        if stand_in := calls.stand_in_for(function):
            if stand_in in calls.FOLLOWED:
                return self.call(stand_in, *args, **options)
            seen = (
                [self.heap.deeply_visible(arg) for arg in args]
                if function not in _KEEP_IDENTITY
                else args
            )
            result = call_classifying_errors(stand_in, seen, options, original=function)
        if result is NotImplemented:
            result = call_unfollowed(self.heap, self.is_forked, function, args, options)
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


def _blamed_on_the_function(error: BaseException) -> BaseException:
    error.is_raised_by_the_function = True  # type: ignore[attr-defined]
    return error


def _may_hold_traced(args: list[Any], function: types.FunctionType) -> bool:
    """Whether x may reach an installed function. Following is slow, so only those are followed."""
    args += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    for arg in list(args):
        inner = arg if isinstance(arg, dict) else getattr(arg, "__dict__", None)
        args += inner.values() if isinstance(inner, dict) and not isinstance(arg, type) else ()
    return holds_traced(args)


def _runtime_warnings_are_errors() -> bool:
    for action, message, category, *_ in warnings.filters:
        if issubclass(RuntimeWarning, category) and (action == "error" or not message):
            return action == "error"
    return False
