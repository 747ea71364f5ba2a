"""Decides whether a function and its trace agree, given what rounding and integrators allow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import unmasked
from gpude._base.typing import Array
from gpude._jit.consumers.jittered import JitteredGraph
from gpude._jit.graph import Graph

# A gap this small, relative to the values, is put down to rounding without an estimate of it.
_PLAIN_GAP_IN_FLOAT32, _PLAIN_GAP_IN_FLOAT64 = 1e-5, 1e-10
_COPIES = 16  # Of the point: one as it is, and the others with random rounding errors.
_SPREADS = 8  # The largest of 15 random errors falls short of the worst case by about this much.
_UNITS = 2  # In the last place: the error of an operation, in the kernel and in the function.


class Trace(NamedTuple):
    """A function's graph, whose output is its values flattened, and what a comparison needs."""

    graph: Graph
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # The function at a point, or None for a built-in one, which is tested and so not checked.
    function: Callable[[Array], object] | None = None
    single_precision: bool = False
    tolerance: float = 0.0

    def plain(self, point: Array) -> Array:
        assert self.function is not None
        with np.errstate(all="ignore"):
            return unmasked(self.function(point.astype(np.float64))).astype(np.float64).reshape(-1)

    def agrees(self, point: Array, plain: Array, found: Array) -> Array:
        """Says for each value whether the function's, `plain`, agrees with the graph's, `found`.

        `found` is in the precision that it was computed in.
        """
        is_single = self.single_precision or found.dtype == np.float32
        with np.errstate(all="ignore"):
            plain = np.where(np.isinf(plain.astype(found.dtype)), plain * np.inf, plain)
            gap = np.abs(found - plain)
            size = np.minimum(np.abs(found), np.abs(plain))
            agree: Array = (found == plain) | (np.isnan(found) & np.isnan(plain))
            plain_gap = _PLAIN_GAP_IN_FLOAT32 if is_single else _PLAIN_GAP_IN_FLOAT64
            agree |= gap <= size * max(plain_gap, self.tolerance)
            if (agree | ~np.isfinite(gap)).all():  # No slack would close an infinite gap.
                return agree
            agree |= gap <= self.slack(point, is_single)
            return agree

    def slack(self, point: Array, is_single: bool) -> Array:
        """Estimates how far rounding, and the tolerances of integrals, can move each value."""
        rounding = _UNITS * float(np.finfo(np.float32 if is_single else np.float64).eps)
        values = JitteredGraph(self.graph, rounding)(
            np.tile(point.astype(np.float64), (_COPIES, 1))
        )
        with np.errstate(invalid="ignore"):
            spread = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0).max(axis=0)
        slack: Array = _SPREADS * spread + np.finfo(np.float32 if is_single else np.float64).tiny
        return slack
