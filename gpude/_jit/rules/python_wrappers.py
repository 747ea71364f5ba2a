"""Standard decorators and helpers that only pass a call on to the user's function."""

import contextlib
import functools
import sys
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.interpreter import current_interpreter


def _captured(wrapper: Any) -> dict[str, Any]:
    return {
        name: cell.cell_contents
        for name, cell in zip(wrapper.__code__.co_freevars, wrapper.__closure__)
    }


@followed
def call_within(manager: Any, function: Any, /, *args: Any, **options: Any) -> Any:
    with manager:
        return function(*args, **options)
    return None


def _wrapped_within(manager: Any, wrapper: Any, args: Any, options: dict[str, Any]) -> Instead:
    return Instead(functools.partial(call_within, **options), [manager, wrapper.__wrapped__, *args])


def _with_error_settings(wrapper: Any, /, *args: Any, **options: Any) -> Any:
    """Stands in for a function under `@np.errstate(...)`."""
    now = current_interpreter().settings["numpy"]
    with np.errstate(**now):
        modes = _captured(wrapper)["self"](np.geterr)()
    return _wrapped_within(STAND_INS[np.errstate](**modes), wrapper, args, options)


def _with_context(wrapper: Any, /, *args: Any, **options: Any) -> Any:
    """Stands in for a function under a context manager that serves as its decorator."""
    manager = _captured(wrapper)["self"]
    if isinstance(manager, contextlib._GeneratorContextManager):
        factory: Any = contextlib.contextmanager(manager.func)
        manager = current_interpreter().call(factory, *manager.args, **manager.kwds)
    return _wrapped_within(manager, wrapper, args, options)


def _pool_map(pool: Any, function: Any, *columns: Any, **options: Any) -> Any:
    return Instead(_mapped_at_once, [function, columns])


@followed
def _mapped_at_once(function: Any, columns: Any) -> Any:
    return iter(list(map(function, *columns)))


def _handled() -> Any:
    paths = (frame.path for frame in reversed(current_interpreter().frames))
    return next((path.handling for path in paths if path.handling is not None), None)


STAND_INS[np.errstate()(len).__code__] = _with_error_settings
STAND_INS[contextlib.ContextDecorator()(len).__code__] = _with_context
STAND_INS["concurrent.ThreadPoolExecutor.map"] = _pool_map
STAND_INS[sys.exception] = _handled
STAND_INS[sys.exc_info] = lambda: (_handled() and type(_handled()), _handled(), None)
