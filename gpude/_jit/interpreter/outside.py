"""What the function does to files, queues and the like, which a trace skips and a kernel too.

Whatever it has written to is opaque from then on, and in the next call from the start. So a value
that is read back from there is refused.
"""

import gc
import inspect
import io
import operator
import os
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import SourceLine, depending_on
from gpude._jit.interpreter.locations import CONTAINERS
from gpude._jit.interpreter.purity import Effect, effect_of
from gpude._jit.interpreter.writes import writes_first_argument
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

READ_BACK = depending_on("a file, a queue or another object outside it, which it changes here")
_ASKING: dict[Any, Any] = {bool: True, operator.truth: True, operator.not_: True, isinstance: True}
_ASKING |= {operator.contains: True, hasattr: True, len: 1, int: 1, float: 1.0}
_MUTABLE = (*CONTAINERS, np.ndarray, Traced)
# These take an opaque value as their last argument like any other, and those only look with it.
_STORING = ("setitem", "setattr", "__setattr__", "__setitem__", "append", "appendleft", "iadd")
_LOOKING = ("get", "count", "index", "dot")


class Outside:
    """The objects and the paths that the function has written to, and the lines that did so."""

    def __init__(self, session: "Interpreter") -> None:
        self._session = session
        self.written: dict[int | str, tuple[Any, Opaque]] = {}  # By id, or by path.
        self.lines: list[SourceLine | None] = []
        self.last_file: Opaque | None = None  # Of the call under way.

    def skip_write(self, target: Any, is_reported: bool = True) -> Opaque:
        session = self._session
        opaque = session.opaque(READ_BACK)
        if is_path := isinstance(target, str | os.PathLike):
            self.last_file = opaque
        if target is not None and not isinstance(target, Symbolic):
            self.written.setdefault(_key_of(target), (target, opaque))
        if is_reported and (is_path or session.heap.birth_of(target) < session.start):
            self.lines.append(session.find_line())
        return opaque

    def written_as(self, target: Any) -> Opaque | None:
        return self.written.get(_key_of(target), (None, None))[1]


def _key_of(target: Any) -> int | str:
    is_path = isinstance(target, str | os.PathLike)
    return os.path.abspath(target) if is_path else id(target)  # noqa: PTH100


def target_of(function: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """Returns the file, the path or the other object that a call reads or writes."""
    owner = getattr(function, "__self__", None)
    if type(owner).__module__ == "_csv":  # A writer has no attribute for its file.
        writes = (one for one in gc.get_referents(owner) if inspect.isroutine(one))
        return next((getattr(write, "__self__", owner) for write in writes), owner)
    is_data = type(owner).__module__.startswith(("pandas", "numpy"))
    if owner is not None and not (is_data or isinstance(owner, types.ModuleType)):
        return owner
    given = [*args, *options.values()]
    files = [one for one in given if isinstance(one, io.IOBase | os.PathLike)]
    return next(iter([*files, *(one for one in given if isinstance(one, str))]), None)


def result_with_opaque(function: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """Returns what a call gives if it involves an opaque value, or NotImplemented to make it."""
    owner, given = getattr(function, "__self__", None), [*args, *options.values()]
    is_joining = getattr(function, "__name__", "") in ("concat", "join")
    listed = given[0] if is_joining and given and type(given[0]) in (list, tuple) else ()
    opaque: Any = next((one for one in (owner, *given, *listed) if isinstance(one, Opaque)), None)
    if opaque is None or function is operator.is_:
        return NotImplemented
    is_exception = isinstance(function, type) and issubclass(function, BaseException)
    if is_exception or (opaque is not owner and effect_of(function, options) is Effect.OUTPUT):
        return NotImplemented
    if any(function is question for question in _ASKING):
        return opaque.as_number(_ASKING[function])
    subject: Any = owner if isinstance(owner, _MUTABLE) else next(iter(given), None)
    if opaque is owner or opaque is subject or is_joining:
        return opaque.derived()
    name = getattr(function, "__name__", "")
    if name in _STORING and opaque is given[-1]:
        return NotImplemented
    # The call is not made, so it must not be one that would have changed something.
    if isinstance(subject, _MUTABLE) and (subject is owner or writes_first_argument(function)):
        if name not in _LOOKING:
            raise opaque.refusal()
    elif "out" in options or (
        effect_of(function, options) is Effect.UNKNOWN
        and any(isinstance(one, _MUTABLE) for one in given)
    ):
        raise opaque.refusal()
    return opaque.derived()
