"""Sorting, ranks and searches, and the interpolation that rests on a search."""

import functools
import math
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import constant
from gpude._jit.nodes import Constant, Node, Search, Sort
from gpude._jit.recording.symbolic import RULES, rule_of
from gpude._jit.recording.traced import Traced, known_values, lift, take

_LONGEST_RANKED = 1024  # Ranking compares every pair.
# For so many values in so long a table, a search from the last value's place beats a bisection of
# all lanes together. It needs an array for its results.
_LONG_TABLE, _FEW_VALUES, _MOST_SEARCHED = 128, 16, 8192


def _along_last(a: Any, axis: Any) -> Any:
    return lift(a).reshape(-1) if axis is None else np.moveaxis(lift(a), axis, -1)


@rule_of(np.sort)
def _sort(a: Any, axis: Any = -1, kind: Any = None) -> Any:
    rows = _along_last(a, axis)
    node = rows.node
    if isinstance(node.detail, Constant):
        node = constant(np.sort(node.detail.value))
    else:
        node = Node(Sort(), [node], node.shape)
    return np.moveaxis(Traced(node, rows.kind), -1, axis or 0)


# Any order within the two sides is allowed, and NumPy's own depends on the processor.
RULES[np.partition] = lambda a, kth, axis=-1: _sort(a, axis)


@rule_of(np.argsort)
def _argsort(a: Any, axis: Any = -1, kind: Any = None) -> Any:
    rows = _along_last(a, axis)
    if (count := rows.shape[-1]) > _LONGEST_RANKED:
        raise TraceError(f"argsort is traced for up to {_LONGEST_RANKED:,} elements. Use np.sort.")
    k, this, other = np.arange(count), rows[..., :, None], rows[..., None, :]
    is_earlier = k < k[:, None]
    before = np.where(
        is_earlier,
        (other <= this) | (this != this),
        (other < this) | (this != this) & (other == other),
    )
    ranks = np.sum(before, axis=-1)
    order = np.sum(np.where(ranks[..., None, :] == k[:, None], k, 0), axis=-1)
    return np.moveaxis(order, -1, axis or 0)


def _place_of(extreme: Any, a: Any, axis: Any = None) -> Any:
    rows = _along_last(a, axis)
    is_it = (rows == extreme(rows, axis=-1, keepdims=True)) | (rows != rows)
    return np.min(np.where(is_it, np.arange(rows.shape[-1]), rows.shape[-1]), axis=-1)


RULES[np.argmin] = functools.partial(_place_of, np.min)
RULES[np.argmax] = functools.partial(_place_of, np.max)


@rule_of(np.median)
def _median(a: Any, axis: Any = None) -> Any:
    rows = _sort(_along_last(a, axis))
    count, last = rows.shape[-1], rows[..., -1]
    middle = np.mean(rows[..., (count - 1) // 2 : count // 2 + 1], axis=-1)
    return np.where(last != last, np.nan, middle)


@rule_of(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None) -> Any:
    rows = np.moveaxis(_sort(_along_last(a, axis)), -1, 0)
    place = lift(q) * (len(rows) - 1.0)
    below, above = take(rows, np.floor(place)), take(rows, np.ceil(place))
    share = (place - np.floor(place))[(..., *[None] * (rows.ndim - 1))]
    return np.where(rows[-1] != rows[-1], np.nan, below + (above - below) * share)


RULES[np.percentile] = lambda a, q, axis=None: _quantile(a, lift(q) / 100, axis)


@rule_of(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """Searches by bisection: each step adds a power of two to the count of earlier elements."""
    a, v = lift(a), lift(v)
    if a.is_known and v.is_known:
        return np.searchsorted(*known_values([a, v]), side)  # type: ignore[call-overload]
    if len(a) >= _LONG_TABLE and _FEW_VALUES <= v.size <= _MOST_SEARCHED:
        return Traced(Node(Search(side == "right"), [a.node, v.node], v.shape), "i")
    has_nan = not a.is_known or np.isnan(a.known()).any()
    count: Any = np.zeros(v.shape, int)
    for power in reversed(range(math.ceil(math.log2(len(a) + 1)))):
        tried = np.minimum(count + 2**power, len(a))
        element = take(a, tried - 1)
        is_after = element >= v if side == "left" else element > v
        if has_nan:  # NaN sorts last.
            is_after = is_after | ((element != element) & ((v == v) | (side == "left")))
        count = np.where(is_after, count, tried)
    return count


@rule_of(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = (lift(array).astype(float) for array in (x, xp, fp))
    if xp.ndim != 1 or xp.shape != fp.shape:
        raise ValueError("fp and xp are not of the same length.")
    if xp.is_known and (np.diff(xp.known()) < 0).any():
        raise TraceError("np.interp needs rising xp, and these fall. Sort xp and fp first.")
    row = _searchsorted(xp, x, "right") - 1
    x0, x1, f0, f1 = take(xp, row), take(xp, row + 1), take(fp, row), take(fp, row + 1)
    inside = np.where(x == x0, f0, (f1 - f0) / (x1 - x0) * (x - x0) + f0)
    ends = [fp[0] if left is None else left, fp[-1] if right is None else right]
    return np.select([x < xp[0], x > xp[-1]], ends, inside)
