"""Reads the parameters of a user's function, and fills in those of a `functools.partial`."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any


def signature_of(function: Callable[..., Any], follow_wrapped: bool = True) -> inspect.Signature:
    """Leaves the annotations unevaluated, as they may name what only a type checker imports."""
    options: dict[str, Any] = {"follow_wrapped": follow_wrapped}
    if sys.version_info >= (3, 14):
        import annotationlib

        options["annotation_format"] = annotationlib.Format.FORWARDREF
    return inspect.signature(function, **options)


def partial_arguments(partial: functools.partial[Any], args: Sequence[Any]) -> list[Any]:
    """The positional arguments that a partial passes on. The first of `args` fill placeholders."""
    placeholder, rest = getattr(functools, "Placeholder", object()), iter(args)
    return [*(next(rest, arg) if arg is placeholder else arg for arg in partial.args), *rest]
