"""`public`, which marks what `gpude` itself exports."""

from collections.abc import Callable
from typing import Any, TypeVar

_Exported = TypeVar("_Exported", bound=Callable[..., Any])


def public(exported: _Exported) -> _Exported:
    """Makes a class or a function report `gpude` as its module.

    Then `help()`, tracebacks and pickles name no private path, and its file is free to move.
    """
    exported.__module__ = "gpude"
    return exported
