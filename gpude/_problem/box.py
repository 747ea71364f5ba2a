"""Checks a problem's bounds and integer variables, and turns them into the engine's box."""

from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.algorithms.shared.rules import Box

MAX_DIM = 10_000
# A mutant can lie four widths outside, and reflecting it takes twice a bound more.
_HEADROOM = 16


def checked_bounds(name: str, value: Any, allow_infinite: bool = False) -> Array:
    """(dim, 2) floats, from (low, high) pairs or from a scipy.optimize.Bounds."""
    if hasattr(value, "lb") and hasattr(value, "ub"):
        value = np.stack(np.broadcast_arrays(*np.atleast_1d(value.lb, value.ub)), axis=-1)
    elif hasattr(value, "__next__"):
        value = list(value)
    bounds = checks.real_array(name, value)
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not len(bounds):
        raise ValueError(
            f"{name}={checks.shown(value)}: give a (low, high) pair for each variable, "
            "such as [(0, 1), (-5, 5)]."
        )
    if len(bounds) > MAX_DIM:
        raise ValueError(f"{name} has {len(bounds):,} variables, and the limit is {MAX_DIM:,}.")
    low, high = bounds.T
    _refuse(name, bounds, np.isnan(low) | np.isnan(high), "give two numbers")
    _refuse(name, bounds, low > high, "give the lower bound first")
    unusable = (
        (low == np.inf) | (high == -np.inf) if allow_infinite else np.isinf(bounds).any(axis=1)
    )
    _refuse(name, bounds, unusable, "give finite bounds, or finite init_bounds to start within")
    _refuse_overflow(name, bounds, np.dtype(np.float64))
    bounds.flags.writeable = False
    return bounds


def _refuse(name: str, bounds: Array, wrong: Any, fix: str) -> None:
    if wrong.any():
        j = int(np.argmax(wrong))
        raise ValueError(f"{name}[{j}]={tuple(bounds[j].tolist())}, for variable {j}: {fix}.")


def _refuse_overflow(name: str, bounds: Array, dtype: np.dtype[Any]) -> None:
    limit = float(np.finfo(dtype).max) / _HEADROOM
    too_large = (np.isfinite(bounds) & (np.abs(bounds) > limit)).any(axis=1)
    fix = f"steps would overflow {dtype}; rescale the variable to within {limit:.1e} of zero"
    _refuse(name, bounds, too_large, fix)


def checked_init_bounds(value: Any, bounds: Array) -> Array:
    if value is None:
        return bounds
    first = checked_bounds("init_bounds", value)
    if len(first) != len(bounds):
        raise ValueError(f"init_bounds has {len(first)} pairs: give {len(bounds)}, as bounds has.")
    outside = (first[:, 0] < bounds[:, 0]) | (first[:, 1] > bounds[:, 1])
    _refuse("init_bounds", first, outside, "keep it within the variable's bounds")
    return first


def checked_integrality(value: Any, bounds: Array, init_bounds: Array) -> Array:
    if value is None:
        return np.broadcast_to(False, len(bounds))
    flags = checks.real_array("integrality", value)
    if flags.shape not in ((), (len(bounds),)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"integrality={checks.shown(value)}: give True or False for each of the "
            f"{len(bounds)} variables."
        )
    is_integer = np.broadcast_to(flags == 1, len(bounds))
    for name, pairs in (("bounds", bounds), ("init_bounds", init_bounds)):
        empty = is_integer & (np.ceil(pairs[:, 0]) > np.floor(pairs[:, 1]))
        _refuse(name, pairs, empty, "it holds no integer; widen it, or change integrality")
    return is_integer


def box_of(bounds: Array, init_bounds: Array, is_integer: Array, dtype: np.dtype[Any]) -> Box:
    lower, upper = _in_precision("bounds", bounds, is_integer, dtype)
    first_lower, first_upper = _in_precision("init_bounds", init_bounds, is_integer, dtype)
    first_lower, first_upper = np.clip([first_lower, first_upper], lower, upper)
    random_lower = np.where(np.isfinite(lower), lower, first_lower)
    random_upper = np.where(np.isfinite(upper), upper, first_upper)
    return Box(lower, upper, first_lower, first_upper, random_lower, random_upper, is_integer)


def _in_precision(
    name: str, bounds: Array, is_integer: Array, dtype: np.dtype[Any]
) -> tuple[Array, Array]:
    """Bounds rounded inwards, so that no point is outside the ones that were given."""
    if dtype == bounds.dtype and not is_integer.any():
        return bounds[:, 0].copy(), bounds[:, 1].copy()
    _refuse_overflow(name, bounds, dtype)
    exact = 2.0 ** np.finfo(dtype).nmant
    too_large = is_integer & (np.isfinite(bounds) & (np.abs(bounds) >= exact)).any(axis=1)
    _refuse(name, bounds, too_large, f"{dtype} holds integer variables only below {exact:.0f}")

    # Each integer gets a whole unit of the line. Its ends are left out, as they round to even.
    low = np.where(is_integer, np.ceil(bounds[:, 0]) - 0.5, bounds[:, 0])
    high = np.where(is_integer, np.floor(bounds[:, 1]) + 0.5, bounds[:, 1])
    lower, upper = low.astype(dtype), high.astype(dtype)
    nearest = lower
    lower = np.where(
        (lower < low) | (is_integer & np.isfinite(low)), np.nextafter(lower, np.inf), lower
    )
    upper = np.where(
        (upper > high) | (is_integer & np.isfinite(high)), np.nextafter(upper, -np.inf), upper
    )
    crossed = lower > upper  # The bounds are too close for a float32 to lie between them.
    return np.where(crossed, nearest, lower), np.where(crossed, nearest, upper)
