"""Decides whether a function and its trace agree, given what rounding and integrators allow."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import unmasked
from gpude._base.typing import Array
from gpude._jit.consumers import stepping
from gpude._jit.consumers.jittered import JitteredGraph
from gpude._jit.errors import SourceLine
from gpude._jit.graph import Graph
from gpude._jit.integrals import LIMITS, OUT_OF_ROUNDS, Gap, Integrals, may_give_up

# A gap this small, relative to the values, is put down to rounding without an estimate of it.
_PLAIN_GAP_IN_FLOAT32, _PLAIN_GAP_IN_FLOAT64 = 1e-5, 1e-10
# The same for a check that looks for another formula: relative to the value, and for values near
# zero relative to the function's size. Far out in the box, an ODE's errors add up to more.
_NEAR_RELATIVE, _NEAR_ABSOLUTE, _NEAR_WITH_ODES = 1e-6, 1e-12, 1e-4
_COPIES = 16  # Of the point: one as it is, and the others with random rounding errors.
_SPREADS = 8  # The largest of 15 random errors falls short of the worst case by about this much.
_UNITS = 2  # In the last place: the error of an operation, in the kernel and in the function.


class Findings(NamedTuple):
    """What the first check saw: the function's size, and points without a value."""

    scale: float = 0.0
    stiff: Array = np.empty((0, 0))  # An ODE takes too many steps at these,
    lost: Array = np.empty((0, 0))  # an integral fails at these,
    endless: Array = np.empty((0, 0))  # and a loop passes its limit at these.

    def with_failures(self, points: Array, values: Array, statuses: Array) -> "Findings":
        """Sorts the surveyed points that have no value by the reason, before the earlier ones."""
        is_nan, is_endless = np.isnan(values).all(axis=1), statuses == OUT_OF_ROUNDS
        is_stiff = is_nan & (statuses == stepping.EXHAUSTED)
        is_lost = is_nan & (statuses != stepping.SOLVED) & ~is_stiff & ~is_endless
        kinds = zip((is_stiff, is_lost, is_endless), (self.stiff, self.lost, self.endless))
        return Findings(self.scale, *(np.vstack([points[are], *old]) for are, old in kinds))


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
    has_python_powers: bool = False  # Whether a power of Python's floats may be complex.
    has_eigenvectors: bool = False
    integrals: Integrals | None = None
    findings: Findings = Findings()
    # The function's values at the best points that were checked, since a call may be slow.
    at_bests: dict[bytes, Array] | None = None

    @property
    def has_odes(self) -> bool:
        return self.integrals is not None and self.integrals.has_odes

    @property
    def ways_to_give_up(self) -> list[str]:
        """Says why a kernel may have no value at a point where the function has one."""
        ode = "An ODE may take too many steps there, or its integration may have failed."
        return [ode] * self.has_odes + [LIMITS] * may_give_up(self.graph)

    def plain(self, point: Array) -> Array:
        assert self.function is not None
        with np.errstate(all="ignore"):
            values = unmasked(self.function(point.astype(np.float64)))
            if values.dtype.kind == "c":  # As Python's power of a negative number is.
                values = np.where(values.imag == 0, values.real, np.nan)
            return values.astype(np.float64).reshape(-1)

    def plain_at_best(self, point: Array) -> Array:
        known, key = {} if self.at_bests is None else self.at_bests, point.astype(float).tobytes()
        if key not in known:
            known[key] = self.plain(point)
        return known[key]

    def is_near(self, plain: Array, found: Array, is_probe: bool) -> bool:
        share = _NEAR_WITH_ODES if is_probe and self.tolerance else _NEAR_RELATIVE
        with np.errstate(invalid="ignore"):
            allowed = share * np.abs(plain) + _NEAR_ABSOLUTE * (1 + self.findings.scale)
            return bool(((np.abs(found - plain) <= allowed) & np.isfinite(plain)).all())

    def gap(self, point: Array, plain: Array, found: Array, may_flip: bool = False) -> Gap | None:
        """Returns None if the function's values agree with the graph's, and otherwise why not."""
        if self.integrals and found.dtype != np.float64:
            if self._plainly_agrees(plain, found).all():
                return None
            # Rounding within an integral has no quick estimate, so the trace is judged without it.
            found = self.integrals.surveyed(point[None])[0][0]
        if not (self.integrals and self.has_odes):
            return None if self.agrees(point, plain, found, may_flip).all() else Gap.NOT_THE_SOLVERS
        if self._plainly_agrees(plain, found).all():
            return None
        slack = functools.partial(self.slack, point, self._is_single(found))
        gap = self.integrals.explain_gap(point, plain, found, slack, self.findings.scale)
        return None if gap is Gap.WITHIN_REASON else gap

    def _is_single(self, found: Array) -> bool:
        return self.single_precision or found.dtype == np.float32

    def _plainly_agrees(self, plain: Array, found: Array) -> Array:
        share = _PLAIN_GAP_IN_FLOAT32 if self._is_single(found) else _PLAIN_GAP_IN_FLOAT64
        with np.errstate(all="ignore"):
            plain = np.where(np.isinf(plain.astype(found.dtype)), plain * np.inf, plain)
            allowed = np.minimum(np.abs(found), np.abs(plain)) * max(share, self.tolerance)
            is_same = (found == plain) | (np.isnan(found) & np.isnan(plain))
            return np.asarray(is_same | (np.abs(found - plain) <= allowed))

    def agrees(self, point: Array, plain: Array, found: Array, may_flip: bool = False) -> Array:
        """Says for each value whether the function's, `plain`, agrees with the graph's, `found`.

        `found` is in the precision that it was computed in. With `may_flip`, it is enough that
        rounding could turn a branch and so give the function's value.
        """
        is_single, agree = self._is_single(found), self._plainly_agrees(plain, found)
        with np.errstate(all="ignore"):
            gap = np.abs(found - plain)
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
        solved = self.integrals.solved_at(point) if self.integrals else {}
        return JitteredGraph(self.graph, rounding, holds_branches, solved)(copies)


def _slack_of(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(_SPREADS * np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0).max(0))
