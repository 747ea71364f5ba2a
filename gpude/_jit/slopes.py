"""The derivatives of the primitives."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.graph import Graph, apply
from gpude._jit.nodes import Apply
from gpude._jit.operations import OPERATIONS, Rounding
from gpude._jit.recording.traced import Traced

_SHIFTS = 10  # From this far up, the series below gives the digamma function to 1e-16.
_DIGAMMA_SERIES = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)


def _primitive(name: str, a: Traced) -> Traced:
    return Traced(apply(name, a.node))


def _digamma(a: Any) -> Any:
    x = np.where(a < 0.5, 1 - a, a)  # The reflection formula serves the left half.
    far = x + _SHIFTS
    series = np.log(far) - 0.5 / far - np.polyval(_DIGAMMA_SERIES, 1 / (far * far)) / (far * far)
    right = series - np.sum(1 / (x[..., None] + np.arange(_SHIFTS)), axis=-1)
    return np.where(a < 0.5, right - np.pi / np.tan(np.pi * a), right)


# Each gives, from the value and the arguments, the partial derivative by each argument.
_PARTIALS: dict[str, Callable[..., list[Any]]] = {
    "multiply": lambda v, a, b: [b, a],
    "divide": lambda v, a, b: [1 / b, -v * (1 / b)],
    "power": lambda v, a, b: [
        np.where(b == 0, 0.0, b * a ** (b - 1)),
        np.where(v == 0, 0.0, v * np.log(a)),
    ],
    "sqrt": lambda v, a: [0.5 / v],
    "cbrt": lambda v, a: [1 / (3 * v * v)],
    "exp": lambda v, a: [v],
    "exp2": lambda v, a: [np.log(2) * v],
    "expm1": lambda v, a: [np.exp(a)],
    "log": lambda v, a: [1 / a],
    "log2": lambda v, a: [1 / (np.log(2) * a)],
    "log10": lambda v, a: [1 / (np.log(10) * a)],
    "log1p": lambda v, a: [1 / (1 + a)],
    "sin": lambda v, a: [np.cos(a)],
    "cos": lambda v, a: [-np.sin(a)],
    "tan": lambda v, a: [1 + v * v],
    "sinh": lambda v, a: [np.cosh(a)],
    "cosh": lambda v, a: [np.sinh(a)],
    "tanh": lambda v, a: [(1 - v) * (1 + v)],
    "arcsin": lambda v, a: [1 / np.sqrt((1 - a) * (1 + a))],
    "arccos": lambda v, a: [-1 / np.sqrt((1 - a) * (1 + a))],
    "arctan": lambda v, a: [1 / (1 + a * a)],
    "arcsinh": lambda v, a: [1 / np.hypot(a, 1.0)],
    "arccosh": lambda v, a: [1 / np.sqrt((a - 1) * (a + 1))],
    "arctanh": lambda v, a: [1 / ((1 - a) * (1 + a))],
    "arctan2": lambda v, a, b: [side * (1 / (a * a + b * b)) for side in (b, -a)],
    "hypot": lambda v, a, b: [np.where(v == 0, 0.0, side / v) for side in (a, b)],
    "fmod": lambda v, a, b: [1.0, np.rint((v - a) / b)],
    "absolute": lambda v, a: [np.sign(a)],
    "copysign": lambda v, a, b: [np.sign(a) * np.copysign(1.0, b), 0.0],
    "erf": lambda v, a: [2 / np.sqrt(np.pi) * np.exp(-a * a)],
    "erfc": lambda v, a: [-2 / np.sqrt(np.pi) * np.exp(-a * a)],
    "gamma": lambda v, a: [v * _digamma(a)],
    "gammaln": lambda v, a: [_digamma(a)],
    "j0": lambda v, a: [-_primitive("j1", a)],
    "j1": lambda v, a: [np.where(a == 0, 0.5, _primitive("j0", a) - v / a)],
}
# These are infinite at a point where the value is finite. What does not move there has no tangent.
_SINGULAR = ("power", "sqrt", "cbrt", "arcsin", "arccos", "arccosh", "arctan2", "log")
_TAME = {"add", "subtract", "negative", "multiply", "exp", "sin", "cos", "tanh", "erf", "arctan"}


def tangent_of_primitive(name: str, value: Traced, args: list[Traced], tangents: list[Any]) -> Any:
    """A tangent of None, given or returned, is zero."""
    first, second, third = (0.0 if dot is None else dot for dot in [*tangents, None, None][:3])
    if OPERATIONS[name].rounding is Rounding.DISCRETE:
        return None
    match name:
        case "add" | "subtract" | "negative" if tangents[0] is None or name == "negative":
            return -first if name == "negative" else second if name == "add" else -second
        case "add" | "subtract":
            return first if tangents[1] is None else getattr(np, name)(first, second)
        case "inexact":
            return tangents[0]
        case "where":
            is_still = tangents[1] is None and tangents[2] is None
            return None if is_still else np.where(args[0], second, third)
        case "minimum" | "maximum":
            return np.where(value == args[0], first, second)
    terms = [
        _term(partial, dot, name in _SINGULAR)
        for partial, dot in zip(_PARTIALS[name](value, *args), tangents)
        if dot is not None
    ]
    return functools.reduce(operator.add, terms)


def _term(partial: Any, dot: Traced, is_singular: bool) -> Any:
    if dot.is_known and (dot.known() == 1).all():
        return partial
    return np.where(dot == 0, 0.0, partial * dot) if is_singular else partial * dot


def may_lack_slopes(graph: Graph) -> bool:
    """Whether a derivative may be infinite or NaN at a point where the value is finite."""
    names = {node.detail.name for node in graph.nodes if isinstance(node.detail, Apply)}
    return not names <= _TAME or any(node.loops for node in graph.nodes)
