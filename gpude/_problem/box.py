"""Checks a problem's bounds and integer variables, and turns them into the engine's box."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.columns import has_true
from gpude._base.typing import Array, BoundsLike
from gpude.algorithms.shared.box import Box

MAX_DIM = 10_000
# A mutant can lie four widths outside, and reflecting it takes twice a bound more.
_HEADROOM = 16
_CORNERS = "If (lower, upper) is meant, give scipy.optimize.Bounds(lower, upper)"


def checked_bounds(name: str, value: Any, allow_infinite: bool = False) -> Array:
    """The bounds as (dim, 2) floats, from (low, high) pairs or from a scipy.optimize.Bounds."""
    if is_explicit := hasattr(value, "lb") and hasattr(value, "ub"):
        value = np.stack(np.broadcast_arrays(*np.atleast_1d(value.lb, value.ub)), axis=-1)
    elif hasattr(value, "__next__"):
        value = list(value)
    bounds = checks.real_array(name, value)
    if bounds.ndim == 2 and len(bounds) == 2 and bounds.shape[1] > 2:
        raise ValueError(
            f"{name}={checks.shown(value)} looks like (lower, upper): give "
            f"scipy.optimize.Bounds(lower, upper), or a (low, high) pair for each variable."
        )
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not len(bounds):
        raise ValueError(
            f"{name}={checks.shown(value)}: give a (low, high) pair for each variable, "
            "such as [(0, 1), (-5, 5)]."
        )
    if len(bounds) > MAX_DIM:
        raise ValueError(
            f"{name} has {len(bounds):,} variables, and the limit is {MAX_DIM:,}. Search a part "
            "of them at a time."
        )
    if np.isnan(bounds).any():  # None is how scipy.optimize.minimize spells an open side.
        bounds = np.where(np.equal(np.array(value, object), None), [-np.inf, np.inf], bounds)  # type: ignore[call-overload]
    low, high = bounds.T
    _refuse(name, bounds, np.isnan(low) | np.isnan(high), "give two numbers")
    may_be_corners = not is_explicit and len(bounds) == 2 and (bounds[0] < bounds[1]).all()
    _refuse(
        name,
        bounds,
        low > high,
        "give the lower bound first" + f". {_CORNERS}" * int(may_be_corners),
    )
    if may_be_corners and _looks_like_corners(value, bounds):
        warnings.warn(
            f"{name}={checks.shown(value)} is read as a (low, high) pair for each variable, so "
            f"the first is from {low[0]} to {high[0]} and the second from {low[1]} to {high[1]}. "
            f"{_CORNERS}.",
            stacklevel=checks.callers_level(),
        )
    unusable = (
        (low == np.inf) | (high == -np.inf) if allow_infinite else np.isinf(bounds).any(axis=1)
    )
    _refuse(name, bounds, unusable, "give finite bounds, or finite init_bounds to start within")
    _refuse_overflow(name, bounds, np.dtype(np.float64))
    bounds.flags.writeable = False
    return bounds


def _looks_like_corners(value: Any, bounds: Array) -> bool:
    """Whether two variables' bounds may be (lower, upper), as `least_squares` takes them."""
    is_fixed = bounds[:, 0] == bounds[:, 1]
    if isinstance(value, list) and isinstance(value[0], tuple):  # The usual way to write pairs.
        return bool(is_fixed.all())
    is_two_lists = isinstance(value, tuple) and not isinstance(value[0], tuple)
    return bool(is_fixed.any() or (is_two_lists and bounds[0, 1] < bounds[1, 0]))


def _refuse(name: str, bounds: Array, wrong: Array | np.bool_, fix: str) -> None:
    if wrong.any():
        j = int(np.argmax(wrong))
        raise ValueError(f"{name}[{j}]={tuple(bounds[j].tolist())}, for variable {j}: {fix}.")


def _refuse_overflow(name: str, bounds: Array, dtype: np.dtype[Any]) -> None:
    limit = float(np.finfo(dtype).max) / _HEADROOM
    too_large = (np.isfinite(bounds) & (np.abs(bounds) > limit)).any(axis=1)
    fix = f"steps would overflow {dtype}; rescale the variable to within {limit:.1e} of zero"
    _refuse(name, bounds, too_large, fix)


def checked_init_bounds(value: BoundsLike | None, bounds: Array) -> Array:
    if value is None:
        return bounds
    first = checked_bounds("init_bounds", value)
    if len(first) != len(bounds):
        raise ValueError(f"init_bounds has {len(first)} pairs: give {len(bounds)}, as bounds has.")
    outside = (first[:, 0] < bounds[:, 0]) | (first[:, 1] > bounds[:, 1])
    _refuse("init_bounds", first, outside, "keep it within the variable's bounds")
    return first


def _flags(name: str, value: ArrayLike | None, dim: int) -> Array:
    if value is None or value is False:
        return np.zeros(dim, np.bool_)
    flags = checks.real_array(name, value)
    if flags.shape not in ((), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"{name}={checks.shown(value)}: give True or False for each of the {dim} variables."
        )
    return np.broadcast_to(flags == 1, dim)


def checked_log_scale(value: ArrayLike | None, bounds: Array) -> Array:
    is_log = _flags("log_scale", value, len(bounds))
    fix = "log_scale needs a lower bound above 0. Give one, or a flag for each variable"
    _refuse("bounds", bounds, is_log & (bounds[:, 0] <= 0), fix)
    return is_log


def checked_integrality(value: ArrayLike | None, bounds: Array, init_bounds: Array) -> Array:
    is_integer = _flags("integrality", value, len(bounds))
    if value is None:
        return is_integer
    for name, pairs in (("bounds", bounds), ("init_bounds", init_bounds)):
        empty = is_integer & (np.ceil(pairs[:, 0]) > np.floor(pairs[:, 1]))
        _refuse(name, pairs, empty, "it holds no integer; widen it, or change integrality")
    return is_integer


def make_box(
    bounds: Array, init_bounds: Array, is_integer: Array, is_log: Array, dtype: np.dtype[Any]
) -> Box:
    least, greatest = _in_precision("bounds", bounds, is_integer, dtype)
    ends = [least, greatest] * 3
    if init_bounds is not bounds:
        first = _in_precision("init_bounds", init_bounds, is_integer, dtype)
        ends[2:4] = (np.minimum(np.maximum(end, least), greatest) for end in first)
        ends[4:] = (
            np.where(np.isfinite(ends[side]), ends[side], ends[2 + side]) for side in (0, 1)
        )
    if has_true(is_log):
        ends = [np.where(is_log, np.log2(np.where(is_log, end, 1)), end) for end in ends]
    return Box._make([*ends, is_integer, is_log, least, greatest])


def _in_precision(
    name: str, bounds: Array, is_integer: Array, dtype: np.dtype[Any]
) -> tuple[Array, Array]:
    """Bounds rounded inwards, so that no point is outside the ones that were given."""
    if dtype == bounds.dtype and not has_true(is_integer):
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
