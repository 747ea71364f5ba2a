"""Argument checks. Each error names the argument, its value and what would do instead."""

import difflib
import math
import numbers
import reprlib
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from gpude._base.per_run import PerRun
from gpude._base.typing import Array

MAX_COUNT = 2**62
_PLAIN_ARRAY = "give the numbers themselves. PerRun is for args, x0, guesses and init."
_IN_PLACE_OF_PER_RUN = dict.fromkeys(
    ("bounds", "init_bounds"),
    "all runs share one box. Give pairs that cover every run; or search in [(0, 1)] * dim, give "
    "args=(PerRun(low), PerRun(high)), and begin the objective with x = low + x * (high - low).",
)


def shown(value: object) -> str:
    """A value's repr, short enough for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, low: int = 0, high: int = MAX_COUNT) -> int:
    """Checks that `value` is a whole number, and gives it as an int. A float such as 1e5 counts."""
    if type(value) is int and low <= value <= high:
        return value
    wanted = f"from {low:,} to {high:,}" if high < MAX_COUNT else f"from {low:,} to 2**62"
    message = f"{name}={shown(value)}: give a whole number {wanted}."
    if not _is_number(value):
        raise TypeError(message)
    if not (low <= value <= high and value == int(value)):
        raise ValueError(message)
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) is float and low <= value <= high:
        return value
    wanted = "" if (low, high) == (-math.inf, math.inf) else f" from {low:g} to {high:g}"
    message = f"{name}={shown(value)}: give a number{wanted}."
    if not _is_number(value):
        raise TypeError(message)
    if not low <= value <= high:
        raise ValueError(message)
    return float(value)


def unmasked(value: Any) -> Array:
    """Converts to an array, with NaN where it is masked.

    np.asarray would show the hidden number.
    """
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        value = np.ma.filled(value.astype(np.float64), np.nan)
    return np.asarray(value)


def real_array(name: str, value: Any, copy: bool = True) -> Array:
    """Checks that `value` holds real numbers, and gives them as an array of float64."""
    if isinstance(value, PerRun):
        raise TypeError(f"{name}={value!r}: {_IN_PLACE_OF_PER_RUN.get(name, _PLAIN_ARRAY)}")
    kind: type[Exception] = TypeError
    try:
        array = unmasked(value)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=copy)
    except (TypeError, ValueError, OverflowError):
        kind = ValueError
    raise kind(f"{name}={shown(value)}: give real numbers, in rows of equal length.")


def one_of(name: str, value: Any, choices: Collection[str], listed_by: str = "") -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = listed_by or ", ".join(map(repr, choices))
    raise ValueError(f"{name}={shown(value)}: choose from {listing}.{hint}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={shown(value)}: give True or False.")
    return bool(value)


def precision(value: Any) -> np.dtype[Any]:
    for name in ("float64", "float32"):
        try:
            if value is not None and np.dtype(value) == name:
                return np.dtype(name)
        except TypeError:
            break
    raise ValueError(f"dtype={shown(value)}: choose from 'float64', 'float32'.")


def callers_level() -> int:
    """The `stacklevel` at which a warning from the calling function names the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gpude":
        level, frame = level + 1, frame.f_back
    return level
