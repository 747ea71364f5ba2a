"""The session: the trace that is under way, as rules and traced values see it."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from gpude._base.typing import Array
from gpude._jit.nodes import Constant, Node

_Result = TypeVar("_Result")


class Failure(NamedTuple):
    """Where the function has no value, and the exception that it raises there, if any."""

    condition: Any
    error: BaseException | None


class Session:
    """A trace of code that runs as it is, such as a built-in problem.

    The interpreter, which follows branches and exceptions, is a subclass.
    """

    def __init__(self) -> None:
        self.single_precision = False  # Whether the function itself may compute in float32.
        self.tolerance = 0.0  # How far, relative, its integrator may plainly differ from ours.
        self.has_eigenvectors = False  # Their signs are arbitrary, and ours are not LAPACK's.
        self.has_python_powers = False  # Whether a power of Python's floats may be complex.
        self.start = 0  # The moment at which this call began. What is older may outlast it.
        # Whether a traced value has become text, or an element of an array of objects. Until then
        # nothing has to be searched for one.
        self.has_text = self.has_object_arrays = False

    @property
    def catching(self) -> bool:
        """Whether an exception raised now would meet one of the function's own handlers."""
        return False

    @property
    def has_tables(self) -> bool:
        """Whether the round of a loop is being traced that writes in place and has tables."""
        return False

    def in_each_round(self, node: Node) -> Array | None:
        """Returns a value that does not depend on x, with an axis for each loop that moves it."""
        return node.detail.value if isinstance(node.detail, Constant) else None

    def call(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """Calls one of the user's functions from a rule."""
        return function(*args, **options)

    def is_own(self, function: Any) -> bool:
        """Whether a function is of the program that is being traced, and not of a library."""
        return False

    def writing(self, owner: Any) -> None:
        """Announces a change in place to a list, a dict, or a traced array's storage."""

    def link(self, copy: Any, *originals: Any) -> Any:
        """Returns `copy`, and notes that the plain function has one of the originals itself."""
        return copy

    def replaced(self, old: Any, new: Any) -> Any:
        """Returns `new`, and notes that the plain function has changed `old` into it in place."""
        return new

    @property
    def is_in_numba(self) -> bool:
        """Whether Numba compiles the running code. Its `math` gives NaN where Python's raises."""
        return False

    def may_raise(self, condition: Any, error: BaseException) -> None:
        """Notes that the plain function raises `error` wherever `condition` is true."""

    def fail(self, condition: Any, error: BaseException | None = None) -> None:
        """Notes that the function has no value wherever `condition` is true."""

    def loop_body(self, body: Callable[[], _Result]) -> tuple[_Result, list[Failure]]:
        """Traces what a kernel's loop repeats. Its failures only hold inside that loop."""
        return body(), []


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
