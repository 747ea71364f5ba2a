"""The session: the trace that is under way, as rules and traced values see it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any


class Session:
    """A trace of code that runs as it is, such as a built-in problem.

    The interpreter, which follows branches and exceptions, is a subclass.
    """

    def __init__(self) -> None:
        self.single_precision = False  # Whether the function itself may compute in float32.
        self.tolerance = 0.0  # How far, relative, its integrator may plainly differ from ours.
        self.statuses: list[Any] = []  # Of each integration of an ODE.

    @property
    def catching(self) -> bool:
        """Whether an exception raised now would meet one of the function's own handlers."""
        return False

    def call(self, function: Any, *args: Any, **options: Any) -> Any:
        """Calls one of the user's functions from a rule."""
        return function(*args, **options)

    def writing(self, owner: Any) -> None:
        """Announces a change in place to a list, a dict, or a traced array's storage."""

    def link(self, copy: Any, *originals: Any) -> Any:
        """Returns `copy`, and notes that the plain function has one of the originals itself."""
        return copy

    def replaced(self, old: Any, new: Any) -> Any:
        """Returns `new`, and notes that the plain function has changed `old` into it in place."""
        return new

    def may_raise(self, condition: Any, error: Exception) -> None:
        """Notes that the plain function raises `error` wherever `condition` is true."""

    def fail(self, condition: Any) -> None:
        """Notes that the function has no value wherever `condition` is true."""

    @contextlib.contextmanager
    def loop_body(self) -> Iterator[list[Any]]:
        """Gives the conditions under which the block raises, which only hold inside its loop."""
        yield []


_CURRENT = ContextVar[Session]("session")


def current() -> Session:
    return _CURRENT.get(None) or Session()


@contextlib.contextmanager
def recording(session: Session) -> Iterator[None]:
    token = _CURRENT.set(session)
    try:
        yield
    finally:
        _CURRENT.reset(token)
