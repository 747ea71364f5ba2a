"""scipy.interpolate in one dimension: curves at places that depend on x, or through values that do.

Every curve becomes a polynomial for each piece. One through traced values is linear in them, so
SciPy itself makes it through each unit vector, and the trace only combines those.
"""

import copy
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Traced, known_values, lift, take
from gpude._jit.rules.untraced import Untraced

MOST_VALUES = 512  # That depend on x. Their curve's matrix has the square of this many elements.
_MOST_SORTED = 64  # Of knots that depend on x. Sorting them compares every pair.
_FIXED_KNOTS = "The knots of a spline cannot depend on x. Fix them, or use np.interp."
_PIECEWISE = (
    "PPoly",
    "CubicSpline",
    "CubicHermiteSpline",
    "PchipInterpolator",
    "Akima1DInterpolator",
)
_FITPACKS = ("UnivariateSpline", "InterpolatedUnivariateSpline", "LSQUnivariateSpline")
# What FITPACK does beyond the ends, by the number and by the name of its `ext`.
_BEYOND = {0: "extrapolate", 1: "zeros", 2: "raise", 3: "const"}


def _scipy() -> Any:
    return sys.modules["scipy.interpolate"]


class _Pieces(NamedTuple):
    """Polynomials in the distance from each piece's start."""

    breaks: Array
    coefficients: Any  # By piece, by falling power, and then by the axes of a value.

    @classmethod
    def of(cls, spline: Any) -> "_Pieces":
        if not hasattr(spline, "t"):
            if spline.x[0] > spline.x[-1]:
                raise TraceError("The breaks of this polynomial fall. Give them in rising order.")
            return cls(spline.x, np.swapaxes(spline.c, 0, 1))
        t, degree = spline.t, spline.k
        breaks, curve = (
            np.unique(t[degree : len(t) - degree]),
            _scipy().BSpline(t, spline.c, degree),
        )
        terms = [curve(breaks[:-1], nu) / math.factorial(nu) for nu in range(degree, -1, -1)]
        return cls(breaks, np.stack(terms, axis=1))

    def at(self, x: Traced, nu: int, extrapolate: Any) -> Any:
        first, last = self.breaks[[0, -1]]
        if extrapolate == "periodic":
            x = first + (x - first) % (last - first)
        piece = np.searchsorted(self.breaks[1:-1], x, "right") if len(self.breaks) > 2 else 0 * x
        trailing = (..., *[None] * (np.ndim(self.coefficients) - 2))
        distance, degree = (
            (x - take(self.breaks[:-1], piece))[trailing],
            self.coefficients.shape[1] - 1,
        )
        value = 0.0 * distance
        for k in range(degree + 1 - nu):
            term = take(self.coefficients[:, k] * math.perm(degree - k, nu), piece)
            value = value * distance + term if k else term + value
        return (
            value if extrapolate else np.where(((x < first) | (x > last))[trailing], np.nan, value)
        )


class _Spline(Untraced):
    """A curve of SciPy's. With `values` it has a column for each, and stands for their sum."""

    what = "a spline"

    def __init__(self, curve: Any, values: Any = None, axis: int = 0) -> None:
        self._curve, self._values = curve, values
        self._axis = curve.axis if values is None else axis % values.ndim
        if values is not None:
            self._values = np.moveaxis(values, axis, 0).copy()

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        x, values = lift(x).astype(float), self._values
        extrapolate = self._curve.extrapolate if extrapolate is None else extrapolate
        if x.is_known and values is not None:
            found = np.tensordot(self._curve(x.known(), nu, extrapolate), values, 1)
        else:
            pieces = _Pieces.of(self._curve)
            if values is not None:
                pieces = pieces._replace(coefficients=np.tensordot(pieces.coefficients, values, 1))
            found = pieces.at(x, nu, extrapolate)
        return np.moveaxis(found, range(x.ndim), range(self._axis, self._axis + x.ndim))

    def derivative(self, nu: int = 1) -> "_Spline":
        return self._with(self._curve.derivative(nu))

    def antiderivative(self, nu: int = 1) -> "_Spline":
        return self._with(self._curve.antiderivative(nu))

    def integrate(self, a: Any, b: Any) -> Any:
        if self._curve.extrapolate is not True:
            raise TraceError("This integral is traced only for a spline that extrapolates.")
        primitive = self.antiderivative()
        return primitive(b) - primitive(a)

    def _with(self, curve: Any) -> "_Spline":
        other = copy.copy(self)
        other._curve = curve
        return other


class _Curve(Untraced):
    """A curve that can only be called, as an `interp1d` can."""

    what = "an interp1d"

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._function, self._args = function, args

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._function(*self._args, *args, **options)


class _Fitted(Untraced):
    """One of FITPACK's splines, or with `order` a derivative of it."""

    what = "a spline"

    def __init__(self, tck: Any, ext: Any, order: int = 0) -> None:
        self._tck, self._ext, self._order = tck, ext, order

    def __call__(self, x: Any, nu: int = 0, ext: Any = None) -> Any:
        return _at_tck(self._tck, self._ext, x, nu + self._order, ext)

    def derivative(self, n: int = 1) -> "_Fitted":
        beyond = _BEYOND.get(self._ext, self._ext)
        return _Fitted(self._tck, "zeros" if beyond == "const" else beyond, self._order + n)


def _units(values: Any, axis: int, is_periodic: bool = False) -> tuple[Array, Any]:
    values = lift(values).astype(float)
    if (count := values.shape[axis]) > MOST_VALUES:
        raise TraceError(
            f"A spline is traced through up to {MOST_VALUES} values that depend on x, and not "
            f"through {count:,}. Use fewer, or np.interp."
        )
    units = np.eye(count)
    if is_periodic:
        units[-1] = units[0]
        ends = np.take(values, 0, axis), np.take(values, -1, axis)
        current().may_raise(~np.isclose(*ends, 1e-15, 1e-15), ValueError("the ends differ"))
    return units, values


def _named_end(end: Any) -> Any:
    is_zero = isinstance(end, tuple | list) and not holds_traced(end) and not np.any(end[1])
    return {1: "clamped", 2: "natural"}.get(end[0], end) if is_zero else end


def _through(make: str, x: Any, y: Any, axis: int, bc_type: Any, **options: Any) -> _Spline:
    ends = bc_type if isinstance(bc_type, tuple | list) else [bc_type]
    if make == "CubicSpline" and isinstance(bc_type, tuple | list):
        bc_type = ends = tuple(_named_end(end) for end in ends)
    if not all(isinstance(end, str | None) for end in ends):
        raise TraceError("Through values that depend on x, give bc_type by name, as 'natural'.")
    units, values = _units(y, axis, is_periodic=bc_type == "periodic")
    current().may_raise(~np.isfinite(values), ValueError("the values must be finite"))
    curve = getattr(_scipy(), make)(
        known_values(x, _FIXED_KNOTS), units, bc_type=bc_type, **options
    )
    return _Spline(curve, values, axis)


def _cubic_spline(
    x: Any, y: Any, axis: int = 0, bc_type: Any = "not-a-knot", extrapolate: Any = None
) -> _Spline:
    return _through("CubicSpline", x, y, axis, bc_type, extrapolate=extrapolate)


def _make_interp_spline(
    x: Any, y: Any, k: int = 3, t: Any = None, bc_type: Any = None, axis: int = 0
) -> _Spline:
    return _through("make_interp_spline", x, y, axis, bc_type, k=k, t=t)


def _b_spline(t: Any, c: Any, k: int, extrapolate: Any = True, axis: int = 0) -> _Spline:
    if not holds_traced(c):
        return _Spline(_scipy().BSpline(known_values(t, _FIXED_KNOTS), c, k, extrapolate, axis))
    units, values = _units(c, axis)
    return _Spline(
        _scipy().BSpline(known_values(t, _FIXED_KNOTS), units, k, extrapolate), values, axis
    )


def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    t, c, k = tck.tck if hasattr(tck, "tck") else tck
    if np.ndim(lift(c)) > 1:
        return [_splev(x, (t, column, k), der, ext) for column in c]
    x, beyond = lift(x).astype(float), _BEYOND.get(ext, ext)
    first, last = known_values(t, _FIXED_KNOTS)[[k, -1 - k]]
    is_outside = (x < first) | (x > last)
    if beyond == "raise":
        current().may_raise(is_outside, ValueError("x is outside the spline's range"))
    found = _b_spline(t, c, k)(np.clip(x, first, last) if beyond == "const" and not der else x, der)
    return np.where(is_outside, 0.0, found) if beyond == "zeros" else found


def _splrep(x: Any, y: Any, w: Any = None, *, k: int = 3, s: Any = None) -> tuple[Any, ...]:
    if s or (s is None and w is not None):
        raise TraceError("A smoothing spline chooses its knots by the values. Give s=0.")
    units, values = _units(y, 0)
    fits = [_scipy().splrep(known_values(x, _FIXED_KNOTS), unit, k=k, s=0) for unit in units]
    return fits[0][0], values @ np.array([c for _, c, _ in fits]), k


def _univariate(smoothing: Any, x: Any, y: Any, *, k: int = 3, ext: Any = 0, **options: Any) -> Any:
    s = options.pop("s", None)
    tck = _splrep(x, y, k=k, s=smoothing if s is None else s, **options)
    return _Fitted(tck, ext)


def _at_tck(tck: Any, own: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return _splev(x, tck, nu, own if ext is None else ext)


def _interp1d(
    x: Any,
    y: Any,
    kind: Any = "linear",
    axis: int = -1,
    copy: bool = True,
    bounds_error: Any = None,
    fill_value: Any = np.nan,
    assume_sorted: bool = False,
) -> Any:
    knots, values = lift(x).astype(float), np.moveaxis(lift(y).astype(float), axis, 0)
    if len(knots) != len(values):
        raise ValueError("x and y arrays must be equal in length along interpolation axis.")
    if not assume_sorted:
        if not knots.is_known and len(knots) > _MOST_SORTED:
            raise TraceError("Sort so many knots yourself, and give assume_sorted=True.")
        order = np.argsort(knots.known(), kind="stable") if knots.is_known else np.argsort(knots)
        knots, values = knots[order], values[order]
    extrapolates = isinstance(fill_value, str)
    raises = not extrapolates if bounds_error is None else bounds_error
    ends = (
        fill_value if isinstance(fill_value, tuple) and len(fill_value) == 2 else [fill_value] * 2
    )
    curve = _curve_of_kind(kind, knots, values)
    return _Curve(
        _within_ends, curve, knots, axis % values.ndim, raises, None if extrapolates else ends
    )


def _curve_of_kind(kind: Any, knots: Any, values: Any) -> Callable[[Traced], Any]:
    trailing = (..., *[None] * (values.ndim - 1))
    degree = {"zero": 0, "slinear": 1, "quadratic": 2, "cubic": 3}.get(kind, kind)
    if isinstance(degree, int):
        if values.is_known:
            known = known_values([knots, values], _FIXED_KNOTS)
            return _Spline(_scipy().make_interp_spline(*known, degree, check_finite=False))
        curve = _scipy().make_interp_spline(knots.known(_FIXED_KNOTS), _units(values, 0)[0], degree)
        return _Spline(curve, values)

    def linear(x: Traced) -> Any:
        high = np.clip(np.searchsorted(knots, x), 1, len(knots) - 1)
        x0, x1, y0, y1 = (take(a, high - back) for a in (knots, values) for back in (1, 0))
        return (y1 - y0) / (x1 - x0)[trailing] * (x - x0)[trailing] + y0

    def stepped(x: Traced) -> Any:
        if kind.startswith("nearest"):
            middles = knots[1:] / 2 + knots[:-1] / 2
            return take(
                values, np.searchsorted(middles, x, "left" if kind == "nearest" else "right")
            )
        row: Any = (
            np.searchsorted(knots, x, "right") - 1
            if kind == "previous"
            else np.searchsorted(knots, x)
        )
        return np.where(((row < 0) | (row >= len(knots)))[trailing], np.nan, take(values, row))

    if kind not in ("linear", "nearest", "nearest-up", "previous", "next"):
        raise NotImplementedError(f"{kind} is unsupported")
    return linear if kind == "linear" else stepped


def _within_ends(curve: Any, knots: Any, axis: int, raises: bool, ends: Any, x: Any) -> Any:
    x = lift(x).astype(float)
    found, is_below, is_above = lift(curve(x)), x < knots[0], x > knots[-1]
    if raises:
        current().may_raise(is_below | is_above, ValueError("x is outside the interpolation range"))
    elif ends is not None:
        trailing = (..., *[None] * (found.ndim - x.ndim))
        found = np.select([is_below[trailing], is_above[trailing]], list(ends), found)
    return np.moveaxis(found, range(x.ndim), range(axis, axis + x.ndim))


def _at_interp1d(given: Any, x: Any) -> Any:
    kind = given._spline.k if given._kind == "spline" else given._kind
    kind = "nearest-up" if kind == "nearest" and given._side == "right" else kind
    return _interp1d(
        given.x, given.y, kind, given.axis, True, given.bounds_error, given.fill_value, True
    )(x)


def _register(name: str, rule: Callable[..., Any]) -> None:
    def stand_in(*args: Any, **options: Any) -> Any:
        options.pop("check_finite", None)
        is_traced = holds_traced([*args, *options.values()]) or any(
            isinstance(a, _Spline) for a in args
        )
        return rule(*args, **options) if is_traced else NotImplemented

    STAND_INS[f"scipy.interpolate.{name}"] = stand_in


for _name in (*_PIECEWISE, "BSpline"):
    _register(f"{_name}.__call__", lambda curve, *args, **options: _Spline(curve)(*args, **options))
    _register(f"{_name}.integrate", lambda curve, a, b: _Spline(curve).integrate(a, b))
for _name in _FITPACKS:
    _register(
        f"{_name}.__call__",
        lambda fit, *args, **options: _at_tck(fit._eval_args, fit.ext, *args, **options),
    )
_register("interp1d.__call__", _at_interp1d)
_register("interp1d", _interp1d)
_register("CubicSpline", _cubic_spline)
_register("make_interp_spline", _make_interp_spline)
_register("BSpline", _b_spline)
_register("splev", _splev)
_register("splrep", _splrep)
_register("UnivariateSpline", functools.partial(_univariate, 1))
_register("InterpolatedUnivariateSpline", functools.partial(_univariate, 0))
