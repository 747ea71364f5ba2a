"""The instructions of `match`."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.paths import ExecutionPath
from gpude._jit.interpreter.steps import STEPS, popped, step

# A pattern such as `int(n)` matches the value itself.
_SELF_MATCHING = (bool, bytearray, bytes, dict, float, frozenset, int, list, set, str, tuple)

STEPS["GET_LEN"] = lambda frame, path, _: frame.interpreter.call_from(
    frame, len, path.stack[-1:], {}
)
STEPS["MATCH_MAPPING"] = lambda frame, path, _: path.stack.append(
    isinstance(path.stack[-1], Mapping)
)


@step
def match_sequence(frame: Frame, path: ExecutionPath, _: Any) -> None:
    subject = path.stack[-1]
    is_text = isinstance(subject, str | bytes | bytearray)
    path.stack.append(isinstance(subject, Sequence) and not is_text)


@step
def match_keys(frame: Frame, path: ExecutionPath, _: Any) -> None:
    subject, keys = path.stack[-2:]
    has_all = all(key in subject for key in keys)
    path.stack.append(tuple(subject[key] for key in keys) if has_all else None)


@step
def match_class(frame: Frame, path: ExecutionPath, count: int) -> None:
    subject, kind, keywords = popped(path, 3)
    call, found = frame.interpreter.call, None
    if call(isinstance, subject, kind):
        is_itself = (
            count and issubclass(kind, _SELF_MATCHING) and not hasattr(kind, "__match_args__")
        )
        names = [*getattr(kind, "__match_args__", ())[:count], *keywords]
        if all(call(hasattr, subject, name) for name in names):
            found = (*[subject] * is_itself, *(call(getattr, subject, name) for name in names))
    path.stack.append(found)
