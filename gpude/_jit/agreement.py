"""Decides whether a function and its trace agree, given what rounding and integrators allow."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import unmasked
from gpude._base.typing import Array
from gpude._jit.consumers.by_scipy import GraphByScipy
from gpude._jit.consumers.jittered import JitteredGraph
from gpude._jit.errors import SourceLine
from gpude._jit.graph import Graph
from gpude._jit.nodes import Ode

# A gap this small, relative to the values, is put down to rounding without an estimate of it.
_PLAIN_GAP_IN_FLOAT32, _PLAIN_GAP_IN_FLOAT64 = 1e-5, 1e-10
# The same for a check that looks for another formula: relative to the value, and for values near
# zero relative to the function's size. Far out in the box, an ODE's errors add up to more.
_NEAR_RELATIVE, _NEAR_ABSOLUTE, _NEAR_WITH_ODES = 1e-6, 1e-12, 1e-4
_COPIES = 16  # Of the point: one as it is, and the others with random rounding errors.
_SPREADS = 8  # The largest of 15 random errors falls short of the worst case by about this much.
_UNITS = 2  # In the last place: the error of an operation, in the kernel and in the function.
_MUCH_WORSE = 10  # Two solvers at one tolerance differ in their errors by up to about this factor.
_FAR_OUT = 1e-3  # The share of the value by which SciPy's error is worth a word.


class Gap(enum.Enum):
    """What lies behind a gap between a function with ODEs and its trace."""

    NOT_THE_SOLVERS = enum.auto()
    WITHIN_REASON = enum.auto()
    OURS_IS_WORSE = enum.auto()
    SCIPY_IS_LOOSE = enum.auto()
    SCIPY_MISSES_A_PULSE = enum.auto()


class Trace(NamedTuple):
    """A function's graph, whose output is its values flattened, and what a comparison needs."""

    graph: Graph
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # The function at a point, or None for a built-in one, which is tested and so not checked.
    function: Callable[[Array], object] | None = None
    single_precision: bool = False
    tolerance: float = 0.0
    name: str = ""
    line: SourceLine | None = None  # Where the function begins.
    stiff_points: Array = np.empty((0, 0))  # Where the first check saw an ODE take too many steps.

    @property
    def has_odes(self) -> bool:
        return any(type(node.detail) is Ode for node in self.graph.nodes)

    @property
    def is_forced(self) -> bool:
        """Whether the slope of one of its ODEs depends on the time itself."""
        return any(type(n.detail) is Ode and n.detail.is_forced for n in self.graph.nodes)

    def plain(self, point: Array) -> Array:
        assert self.function is not None
        with np.errstate(all="ignore"):
            values = unmasked(self.function(point.astype(np.float64)))
            if values.dtype.kind == "c":  # As Python's power of a negative number is.
                values = np.where(values.imag == 0, values.real, np.nan)
            return values.astype(np.float64).reshape(-1)

    def is_near(self, plain: Array, found: Array, scale: float, is_probe: bool) -> bool:
        share = _NEAR_WITH_ODES if is_probe and self.tolerance else _NEAR_RELATIVE
        with np.errstate(invalid="ignore"):
            allowed = share * np.abs(plain) + _NEAR_ABSOLUTE * (1 + scale)
            return bool(((np.abs(found - plain) <= allowed) & np.isfinite(plain)).all())

    def agrees(self, point: Array, plain: Array, found: Array, may_flip: bool = False) -> Array:
        """Says for each value whether the function's, `plain`, agrees with the graph's, `found`.

        `found` is in the precision that it was computed in. With `may_flip`, it is enough that
        rounding could turn a branch and so give the function's value.
        """
        is_single = self.single_precision or found.dtype == np.float32
        with np.errstate(all="ignore"):
            plain = np.where(np.isinf(plain.astype(found.dtype)), plain * np.inf, plain)
            gap = np.abs(found - plain)
            size = np.minimum(np.abs(found), np.abs(plain))
            agree: Array = (found == plain) | (np.isnan(found) & np.isnan(plain))
            plain_gap = _PLAIN_GAP_IN_FLOAT32 if is_single else _PLAIN_GAP_IN_FLOAT64
            agree |= gap <= size * max(plain_gap, self.tolerance)
            if not (agree | ~np.isfinite(gap)).all():  # No slack would close an infinite gap.
                agree |= gap <= self.slack(point, is_single)
            if may_flip and not agree.all():
                values = self._jittered(point, is_single, holds_branches=False)
                agree |= gap <= _slack_of(values)
                agree |= (np.isfinite(values) != np.isfinite(values[0])).any(axis=0)
            return agree

    def slack(self, point: Array, is_single: bool) -> Array:
        """Estimates how far rounding, and the tolerances of integrals, can move each value."""
        least = np.finfo(np.float32 if is_single else np.float64).tiny
        return np.asarray(_slack_of(self._jittered(point, is_single, holds_branches=True)) + least)

    def _jittered(self, point: Array, is_single: bool, holds_branches: bool) -> Array:
        rounding = _UNITS * float(np.finfo(np.float32 if is_single else np.float64).eps)
        copies = np.tile(point.astype(np.float64), (_COPIES, 1))
        return JitteredGraph(self.graph, rounding, holds_branches)(copies)

    def explain_gap(self, point: Array, plain: Array, found: Array) -> Gap:
        """Solves the graph's ODEs with SciPy, as the function does and then with great care."""
        alike, exact = (
            GraphByScipy(self.graph, carefully)(point[None].astype(np.float64))[0]
            for carefully in (False, True)
        )
        if np.isnan(alike).all() or np.isnan(exact).all():  # SciPy's answer is none either.
            return Gap.WITHIN_REASON
        with np.errstate(invalid="ignore"):
            slack = self.slack(point, self.single_precision or found.dtype == np.float32)
            theirs, ours = np.abs(plain - exact), np.abs(found - exact)
            is_explained = np.abs(plain - alike) <= slack + np.maximum(np.abs(alike - exact), ours)
            if not is_explained.all():
                return Gap.NOT_THE_SOLVERS
            if (ours > _MUCH_WORSE * theirs + slack).any():
                return Gap.OURS_IS_WORSE
            if not (theirs > _MUCH_WORSE * ours + slack + _FAR_OUT * np.abs(exact)).any():
                return Gap.WITHIN_REASON
        return Gap.SCIPY_MISSES_A_PULSE if self.is_forced else Gap.SCIPY_IS_LOOSE


def _slack_of(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(_SPREADS * np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0).max(0))
