"""Stand-ins for np.errstate, warning filters and `suppress`.

Each path of a trace has these settings to itself. The real ones, which other threads share, are
never touched.
"""

import contextlib
import functools
import warnings
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.recording.loop import is_instance
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.rules.python_wrappers import call_within


def _set(name: str, value: Any) -> Any:
    """Changes a setting, and returns its earlier value."""
    session = current_interpreter()
    earlier = session.settings[name]
    session.writing(session.settings)
    session.settings[name] = value
    return earlier


class _Setting:
    """A context manager for one setting. Several paths may leave it, each in its turn."""

    def __init__(self, name: str, value: Any, suppressed: tuple[type, ...] = ()) -> None:
        self._name, self._value, self._suppressed = name, value, suppressed

    def __call__(self, function: Any) -> Any:
        return functools.partial(call_within, self, function)

    def __enter__(self) -> None:
        self._earlier = _set(self._name, self._value)

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> bool:
        _set(self._name, self._earlier)
        return is_instance(error, self._suppressed)


def _modes(all: str | None = None, call: Any = None, **modes: str | None) -> Any:
    now = current_interpreter().settings["numpy"]
    return {name: modes.get(name) or all or mode for name, mode in now.items()}


def _is_error(action: str | None, category: Any) -> Any:
    now = current_interpreter().settings["warnings"]
    return action == "error" if action and issubclass(RuntimeWarning, category) else now


@rule_of(warnings.catch_warnings, table=STAND_INS)
def _catch_warnings(*, record: bool = False, action: Any = None, category: Any = Warning) -> Any:
    if record:
        raise TraceError("A kernel gives no warnings to record. Test the value with np.isfinite.")
    return _Setting("warnings", _is_error(action, category))


@rule_of(warnings.simplefilter, table=STAND_INS)
def _simplefilter(action: str, category: Any = Warning, *args: Any, **options: Any) -> None:
    _set("warnings", _is_error(action, category))


@rule_of(warnings.filterwarnings, table=STAND_INS)
def _filterwarnings(
    action: str, message: str = "", category: Any = Warning, **options: Any
) -> None:
    if action == "error" or not message:
        _simplefilter(action, category)


STAND_INS[np.errstate] = lambda **modes: _Setting("numpy", _modes(**modes))
STAND_INS[np.seterr] = lambda *args, **modes: _set("numpy", _modes(*args, **modes))
STAND_INS[contextlib.suppress] = lambda *kinds: _Setting("suppressing", True, kinds)
