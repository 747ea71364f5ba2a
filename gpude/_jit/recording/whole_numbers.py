"""Refuses the remainder of a whole number that float64 may have rounded, which would be noise."""

import math
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.nodes import Apply, Carry, Constant, Counter, Gather, Node, Outcome, Reduce, Take
from gpude._jit.operations import COMPARISONS
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.traced import Traced

LARGEST_EXACT = 2.0**53
# The sizes that are assumed of a loop's state, and of anything else that is not known. The checks
# of a trace stop what is larger.
_STATE, _ANYTHING = 2.0**31, 2.0**10
_DEEPEST = 24
_NO_LARGER = {"minimum", "maximum", "negative", "absolute", "trunc", "rint", "floor", "ceil"}


def require_exact_remainder(dividend: Any, divisor: Any) -> None:
    if not isinstance(dividend, Traced) or not (dividend.kind == "i" or dividend.kind is MIXED):
        return
    if _size(dividend.node, {}, _DEEPEST) > LARGEST_EXACT:
        raise TraceError(
            "This whole number may pass 2**53, beyond which a kernel rounds it, so its last digits "
            "would be wrong. Use smaller factors, or make such a sequence beforehand, as a table."
        )


def _size(node: Node, known: dict[Node, float], depth: int) -> float:
    """Estimates the largest magnitude of a node's elements."""
    if node not in known:
        known[node] = _estimated(node, known, depth - 1) if depth else _ANYTHING
    return known[node]


def _estimated(node: Node, known: dict[Node, float], depth: int) -> float:
    def sizes(args: Any) -> list[float]:
        return [_size(arg, known, depth) for arg in args]

    match node.detail:
        case Constant(value):
            return float(np.abs(value).max(initial=0, where=np.isfinite(value)))
        case Counter(loop):
            return loop.limit
        case Carry() | Outcome():
            return _STATE
        case Apply("add" | "subtract"):
            return sum(sizes(node.args))
        case Apply("multiply"):
            return math.prod(sizes(node.args))
        case Apply("power"):
            base, exponent = sizes(node.args)
            with np.errstate(over="ignore"):
                return float(np.power(base, exponent))
        case Apply("fmod"):
            return _size(node.args[1], known, depth)
        case Apply("where"):
            return max(sizes(node.args[1:]))
        case Apply("divide" | "copysign") | Take():
            return _size(node.args[0], known, depth)
        case Apply(name) if name in COMPARISONS:
            return 1
        case Apply(name) if name in _NO_LARGER:
            return max(sizes(node.args))
        case Gather():
            return max(sizes(node.args))
        case Reduce("add"):
            return _size(node.args[0], known, depth) * node.args[0].size / max(node.size, 1)
    return _ANYTHING
