"""The options that decide a call's result, and the check of each.

To add one, give it a field here and a place in the public signatures. The entry points hand their
arguments over by name, and every field is saved with a result and compared with a checkpoint's.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.algorithms.shared.method import Method

Check = Callable[[str, Any], Any]


def _option(default: Any, check: Check | None = None) -> Any:
    """An option with no check of its own is checked against the problem, when it is planned."""
    return dataclasses.field(default=default, metadata={"check": check})


def _optional(check: Callable[..., Any], **limits: Any) -> Any:
    return _option(
        None, lambda name, value: None if value is None else check(name, value, **limits)
    )


def _algorithm(name: str, value: Any) -> Any:
    Method.require_known(value)
    return value


def _numbers(name: str, values: Any) -> Array:
    if values is None or (isinstance(values, tuple) and not values):
        return np.empty(0)
    array = np.atleast_1d(checks.real_array(name, values))
    if array.ndim > 1 or np.isnan(array).any():
        raise ValueError(f"{name}={checks.shown(values)}: give a flat list of numbers.")
    return array


def _counts(name: str, values: Any) -> Array:
    """Rounded, since np.geomspace is the natural way to give them."""
    counts = np.rint(_numbers(name, values)).tolist()
    return np.array([checks.whole_number(name, n, 1) for n in counts], np.int64)


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    """Checks its values when it is made. The problem and the seed are not among them."""

    algorithm: Any = _optional(_algorithm)
    runs: Any = _option(1)
    dtype: Any = _option("float64", lambda name, value: checks.precision(value).name)
    max_evaluations: Any = _optional(checks.whole_number, low=1)
    max_generations: Any = _optional(checks.whole_number, low=0)
    target: Any = _optional(checks.real_number)
    patience: Any = _optional(checks.whole_number, low=1)
    xtol: Any = _optional(checks.real_number, low=0, high=1)
    ftol: Any = _optional(checks.real_number, low=0)
    polish: Any = _option(False, checks.flag)
    record_at: Any = _option((), _counts)
    record_levels: Any = _option((), _numbers)
    init: Any = _option("uniform")
    x0: Any = _option(None)

    def __post_init__(self) -> None:
        values = vars(self)
        for name, check in _CHECKS.items():
            is_left_out = values[name] is DEFAULTS[name]
            values[name] = _CHECKED_DEFAULTS[name] if is_left_out else check(name, values[name])

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{name: arguments[name] for name in DEFAULTS if name in arguments})

    def changed(self, **changes: Any) -> "Options":
        """A copy with values that need no check."""
        copy = object.__new__(Options)
        vars(copy).update(vars(self), **changes)
        return copy


DEFAULTS = {field.name: field.default for field in dataclasses.fields(Options)}
_CHECKS = {f.name: f.metadata["check"] for f in dataclasses.fields(Options) if f.metadata["check"]}
_CHECKED_DEFAULTS = {name: check(name, DEFAULTS[name]) for name, check in _CHECKS.items()}
