"""The context managers that `contextlib.contextmanager` makes of the user's generators."""

import contextlib
from typing import Any

from gpude._jit.interpreter.calls import STAND_INS, Deferred, followed, is_users_function
from gpude._jit.recording.session import current


class _Manager:
    """Runs a generator up to its yield, and on each path that leaves the block, to its end."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator

    @followed
    def __enter__(self) -> Any:
        for value in self.generator:
            return value
        raise RuntimeError("generator didn't yield")

    @followed
    def __exit__(self, kind: Any, error: Any, traceback: Any) -> bool:
        if kind is None:
            for _ in self.generator:
                raise RuntimeError("generator didn't stop")
            return False
        try:
            self.generator.throw(error)
        except StopIteration:
            return True
        raise RuntimeError("generator didn't stop after throw()")


def _manager_of(helper: Any, /, *args: Any, **options: Any) -> Any:
    function = helper.__wrapped__
    if not (is_users_function(function) or isinstance(function, Deferred)):
        return NotImplemented
    return _Manager(current().call(function, *args, **options))


STAND_INS[contextlib.contextmanager(iter).__code__] = _manager_of
