"""`TraceError`, and the place in the user's code that it names."""

import contextlib
import linecache
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from gpude._base.public import public

NO_TEXT = (
    "A value that depends on x has no text, other than for messages. Use the number itself: as an "
    "index or a key, in a comparison, or in np.round."
)
_RAISED = ContextVar[list["TraceError"]]("raised")


class SourceLine(NamedTuple):
    """A line of the user's code. The function's globals help to find the text of a notebook's."""

    file: str
    number: int
    namespace: dict[str, Any]

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.number, self.namespace).strip()

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}:\n    {self.text}"


@public
class TraceError(TypeError):
    """The error for a `jit` function that cannot be compiled. It works without `jit`.

    Parameters
    ----------
    message : str
        The line at fault, what it does, and how else to write it.

    Examples
    --------
    >>> gpude.minimize(gpude.jit(lambda x: len(str(x[0]))), [(0, 1)])
    Traceback (most recent call last):
    gpude.TraceError: ...
    """

    is_located = False  # Whether the message begins with the user's line.

    def __init__(self, message: str) -> None:
        super().__init__(message)
        _RAISED.get([]).append(self)


def located(error: TraceError, line: SourceLine | None) -> TraceError:
    """Puts the line before the error's message, unless that has one."""
    if line and not error.is_located:
        error.args, error.is_located = (f"{line}\n{error}",), True
    return error


def depending_on(what: str) -> str:
    return (
        f"The function's value depends on {what}. A kernel computes from x and from fixed data "
        "alone, so randomness or a changing state would be frozen into it. Pass such a value as an "
        "argument, or carry it in the state of gpude.scan."
    )


def why_not_rolled(obstacle: TraceError | None) -> str:
    """Words the advice for a function that is too long, given why a loop was written out."""
    if obstacle is None:
        return "Replace long Python code by operations on whole arrays, or by gpude.scan."
    return f"A loop had to be written out round by round, for this reason:\n{obstacle}\n"


def own_fault(error: BaseException) -> TraceError:
    """Returns the refusal for an exception that neither the function nor a rule meant to raise."""
    return TraceError(
        f"Tracing failed with {error!r}. This is a bug in gpude, and not in your function. Another "
        "way to write the line may avoid it."
    )


@contextlib.contextmanager
def watching_errors() -> Iterator[list[TraceError]]:
    """Collects every TraceError of the block, even those that something catches."""
    token = _RAISED.set([])
    try:
        yield _RAISED.get()
    finally:
        _RAISED.reset(token)
