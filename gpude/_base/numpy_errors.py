"""Keeps NumPy quiet about our arithmetic, whatever `np.seterr` says, but not about the user's."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# What np.geterr() gave when the user's code last called ours.
_USERS = ContextVar[dict[str, Any] | None]("users", default=None)


def quiet(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorates an entry point, so that NumPy's floating-point warnings are off within it."""

    @functools.wraps(function)
    def entered(*args: Arguments.args, **options: Arguments.kwargs) -> Returned:
        token = _USERS.set(users_settings())
        try:
            with np.errstate(all="ignore"):
                return function(*args, **options)
        finally:
            _USERS.reset(token)

    return entered


def users_settings() -> dict[str, Any]:
    """The settings of `np.seterr` that the user's code had when it called ours."""
    return _USERS.get() or dict(np.geterr())


def for_the_user(function: Callable[..., Returned], *args: Any) -> Returned:
    """Calls code that leads to the user's own, under the user's settings."""
    settings, token = users_settings(), _USERS.set(None)
    try:
        with np.errstate(**settings):
            return function(*args)
    finally:
        _USERS.reset(token)
