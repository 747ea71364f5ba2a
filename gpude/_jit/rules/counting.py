"""Bins, counts, and the places of the elements that are true."""

from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.recording.loop import OutOfRounds, repeat
from gpude._jit.recording.places import get, put
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.recording.traced import Traced, known_values, lift, take
from gpude._jit.rules.masked_arrays import Selection

MOST_COUNTS = 64  # Of a bincount without `minlength`, whose length depends on x.
_FEW_BINS = 12  # Up to here, comparing every value with every bin beats a loop that adds.
_ONE_PLACE = np.zeros((), np.int64)


@rule_of(np.nonzero)
def _nonzero(a: Any) -> tuple[Any, ...]:
    a = lift(a)
    if a.is_known:
        return np.nonzero(a.known())
    mask = (a != 0).reshape(-1)
    return tuple(Selection(places.reshape(-1), mask, mask) for places in np.indices(a.shape))


@rule_of(np.flatnonzero)
def _flatnonzero(a: Any) -> Any:
    return _nonzero(lift(a).reshape(-1))[0]


@rule_of(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    x, bins, side = lift(x), lift(bins), "left" if right else "right"
    steps = np.diff(bins)
    is_falling = lift(np.any(steps < 0))
    current().may_raise(is_falling & np.any(steps > 0), ValueError("bins must be monotonic"))
    rising = np.searchsorted(np.where(is_falling, bins[::-1], bins), x, side)  # type: ignore[call-overload]
    return np.where(is_falling, len(bins) - rising, rising)


def _summed_by_bin(places: Traced, weights: Any, count: int) -> Any:
    """Adds up in order the weights at each place. Places from `count` on are left out."""
    if count <= _FEW_BINS or places.is_known:
        return np.sum(np.where(places[:, None] == np.arange(count), weights[:, None], 0), axis=0)

    def add(k: Traced, totals: Traced) -> Any:
        place = take(places, k).node
        total = Traced(get(totals.node, place, _ONE_PLACE)) + take(weights, k)
        return [Traced(put(totals.node, place, _ONE_PLACE, total.node))], []

    return repeat(add, [np.zeros(count + 1)], len(places))[0][0][:count].retyped(weights.kind)


@rule_of(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    places = lift(x)
    if places.kind == "f" or places.ndim != 1:
        raise TypeError("bincount takes a vector of integers")
    places = places.retyped("i")
    weights = lift(np.ones(len(places), int)) if weights is None else lift(weights).astype(float)
    current().may_raise(places < 0, ValueError("bincount takes no negative number"))
    length = np.max(places) + 1
    if places.is_known:
        return _summed_by_bin(places, weights, max(int(length), minlength))
    current().fail(length > (minlength or MOST_COUNTS), OutOfRounds())
    counts = _summed_by_bin(places, weights, minlength or MOST_COUNTS)
    return counts if minlength else Prefix(counts, length.item())


@rule_of(np.histogram)
def _histogram(
    a: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None
) -> tuple[Any, Any]:
    values = lift(a).reshape(-1).astype(float)
    edges = _edges(values, bins, range)
    count = len(edges) - 1
    places = np.where(values == edges[-1], count, np.searchsorted(edges, values, "right")) - 1
    weights = lift(np.ones(values.size, int) if weights is None else weights).reshape(-1)
    counts = _summed_by_bin(lift(np.where(places < 0, count, places)), weights, count)
    if density:
        counts = counts / np.diff(edges) / np.sum(counts)
    return counts, edges.known() if edges.is_known else edges


def _edges(values: Traced, bins: Any, span: Any) -> Any:
    if isinstance(bins, str):
        raise TraceError(f"bins={bins!r} makes their number depend on x. Give a number of bins.")
    if np.ndim(bins):
        current().may_raise(np.diff(lift(bins)) < 0, ValueError("bins must rise"))
        return lift(bins).astype(float)
    low, high = (np.min(values), np.max(values)) if span is None else map(lift, span)
    is_wrong = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
    current().may_raise(is_wrong, ValueError("the range is not finite"))
    margin = np.where(low == high, 0.5, 0.0)
    return lift(np.linspace(low - margin, high + margin, known_values(bins) + 1))
