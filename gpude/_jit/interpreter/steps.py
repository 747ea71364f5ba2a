"""The table of bytecode instructions, and the helpers with which instructions.py fills it."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from gpude._jit.interpreter.frame import Frame, Step
from gpude._jit.interpreter.paths import ExecutionPath

STEPS: dict[str, Step] = {}
NULL: Any = type("Null", (), {})()


def step(function: Step) -> Step:
    STEPS[function.__name__.upper()] = function
    return function


def popped(path: ExecutionPath, count: int) -> list[Any]:
    first = len(path.stack) - count
    items, path.stack[first:] = path.stack[first:], []
    return items


def leave_for_loop(frame: Frame, path: ExecutionPath, end: int) -> None:
    # From 3.12 on, the instructions at the loop's end drop the cursor and one value more.
    path.stack[-1:] = [NULL, NULL] if sys.version_info >= (3, 12) else []
    path.place = end
    if path is not frame.path:
        frame.wait(path)


def pushing(name: str, count: int | None, make: Callable[..., Any]) -> None:
    """Defines an instruction that replaces `count` values, or its argument's number, by one."""

    def run(frame: Frame, path: ExecutionPath, argument: Any) -> None:
        items = popped(path, argument if count is None else count)
        path.stack.append(make(frame, argument, *items))

    STEPS[name] = run


def consuming(name: str, count: int, use: Callable[..., Any]) -> None:
    STEPS[name] = lambda frame, path, argument: use(frame, argument, *popped(path, count))


def operating(name: str, count: int, function: Callable[..., Any], push: int = 1) -> None:
    """Defines an instruction that calls a function on `count` values and keeps `push` results."""
    STEPS[name] = lambda frame, path, _: frame.interpreter.call_from(
        frame, function, popped(path, count), {}, push
    )


def calling(name: str, count: int, arrange: Callable[..., Sequence[Any]], push: int = 1) -> None:
    """Defines an instruction that makes the call which `arrange` builds from its values."""

    def run(frame: Frame, path: ExecutionPath, argument: Any) -> None:
        function, *args = arrange(argument, *popped(path, count))
        frame.interpreter.call_from(frame, function, args, {}, push)

    STEPS[name] = run
