"""The rules for NumPy's ufuncs, and for their reduce, accumulate and outer."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from gpude._jit.errors import TraceError
from gpude._jit.graph import apply, constant
from gpude._jit.nodes import Accumulate, Constant, Dot, Node, Op, Reduce
from gpude._jit.operations import IDENTITIES, OPERATIONS
from gpude._jit.recording.kinds import Narrow, kind_of
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import RULES
from gpude._jit.recording.traced import Traced, as_integer, common_kind, lift

_LARGEST_MULTIPLIED_POWER = 16  # Up to here, a few multiplications replace a call of pow.
NEUTRAL = {"add": 0, "multiply": 1, "minimum": np.inf, "maximum": -np.inf}


def elementwise(name: str, *args: Any) -> Any:
    """Records a primitive. A ufunc's result gets its kind afterwards, from NumPy itself."""
    arrays = [lift(arg) for arg in args]
    if name == "add" and arrays[0].boolean and arrays[1].boolean:
        name = "maximum"  # NumPy's True + True is True.
    node = apply(name, *[array.node for array in arrays])
    return Traced(node, common_kind(*arrays[1:]) if name == "where" else "f")


def where(condition: Any, yes: Any, no: Any) -> Any:
    return elementwise("where", condition, yes, no)


def truth(value: Any) -> Any:
    array = lift(value)
    return array if array.boolean else array != 0


def epsilon_like(value: Any) -> Any:
    """Returns the machine epsilon of the precision in which a traced value will be computed."""
    one = 1.0 + (lift(value) != lift(value))  # It is 2 for NaN, but above all it is traced.
    return abs((one * 4 / 3 - one) * 3 - one)


def _known_number(node: Node) -> float | None:
    detail = node.detail
    return float(detail.value) if isinstance(detail, Constant) and not node.shape else None


def small_whole_power(exponent: Node) -> int:
    """Returns the exponent if multiplying is the way to raise to it, and otherwise 0."""
    power = _known_number(exponent) or 0.0
    return int(power) if power.is_integer() and abs(power) <= _LARGEST_MULTIPLIED_POWER else 0


def _power(base: Traced, exponent: Traced) -> Any:
    base, node = base.astype(float), exponent.node
    if power := small_whole_power(node):
        return multiplied(base if power > 0 else 1 / base, abs(power))
    if _known_number(node) == 0.5:
        return np.sqrt(base)
    found = elementwise("power", base, exponent)
    # An exponent that a loop takes from a table rounds as it would if the loop were written out.
    exponents = current().in_each_round(node) if node.loops and not node.shape else None
    for value in () if exponents is None else np.unique(exponents):
        if value == 0.5 or small_whole_power(constant(value)):
            found = where(exponent == value, _power(base, lift(value)), found)
    return found


def multiplied(base: Any, power: int) -> Any:
    if power == 1:
        return base
    root = multiplied(base, power // 2)
    return root * root * base if power % 2 else root * root


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    is_zero = rest == 0 if "f" in (a.kind, b.kind) else (rest == 0) | (b == 0)
    return where(is_zero, np.copysign(0, b), where((rest < 0) != (b < 0), rest + b, rest))


def _floor_divide(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    whole = np.rint((a - rest) / b) - ((rest != 0) & ((rest < 0) != (b < 0))).astype(float)
    return where(b == 0, a / b if "f" in (a.kind, b.kind) else 0, whole)


def _log_add_exp(a: Any, b: Any) -> Any:
    return np.maximum(a, b) + np.log1p(np.exp(-abs(where(a == b, 0, a - b))))


def _on_truths(rule: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*args: Any) -> Any:
        if not all(lift(arg).boolean for arg in args):
            raise TraceError("&, |, ^ and ~ are traced only on comparisons. Check the brackets.")
        return rule(*args)

    return checked


_DERIVED: dict[np.ufunc, Callable[..., Any]] = {
    np.power: _power,
    np.float_power: _power,
    np.remainder: _remainder,
    np.floor_divide: _floor_divide,
    np.logaddexp: _log_add_exp,
    np.divmod: lambda a, b: (a // b, a % b),
    np.modf: lambda a: (a - np.trunc(a), np.trunc(a)),
    np.signbit: lambda a: np.copysign(1.0, a) < 0,
    np.square: lambda a: a * a,
    np.reciprocal: lambda a: 1 / a if a.kind == "f" else np.trunc(1 / a),
    np.positive: lambda a: Traced(a.node),
    np.conjugate: lambda a: Traced(a.node),
    np.fabs: abs,
    np.sign: lambda a: where(a > 0, 1, where(a < 0, -1, abs(a))),
    np.heaviside: lambda a, b: where(a == 0, b, np.maximum(np.sign(a), 0)),
    np.fmin: lambda a, b: where(a != a, b, where(b < a, b, a)),
    np.fmax: lambda a, b: where(a != a, b, where(b > a, b, a)),
    np.isnan: lambda a: a != a,
    np.isinf: lambda a: abs(a) == np.inf,
    np.isfinite: lambda a: abs(a) < np.inf,
    np.logical_and: lambda a, b: truth(a) * truth(b),
    np.logical_or: lambda a, b: truth(a) + truth(b),
    np.logical_xor: lambda a, b: truth(a) != truth(b),
    np.logical_not: lambda a: a == 0,
    np.bitwise_and: _on_truths(np.logical_and),
    np.bitwise_or: _on_truths(np.logical_or),
    np.bitwise_xor: _on_truths(np.logical_xor),
    np.invert: _on_truths(np.logical_not),
    **dict.fromkeys((np.radians, np.deg2rad), lambda a: a * (np.pi / 180)),
    **dict.fromkeys((np.degrees, np.rad2deg), lambda a: a * (180 / np.pi)),
}


def reduce(
    name: str,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    array = lift(a) if dtype is None else lift(a).astype(dtype)
    if where is not True:
        array = elementwise("where", where, array, NEUTRAL[name])
    node = array.node
    every = range(array.ndim)
    if 0 in node.shape:  # NumPy gives the neutral value, or raises.
        empty = np.empty(node.shape, array.dtype)
        start = {} if initial is None else {"initial": initial}
        return getattr(np, name).reduce(empty, axis, keepdims=keepdims, **start)
    axes = tuple(sorted(every if axis is None else normalize_axis_tuple(axis, array.ndim)))
    shape = tuple(node.shape[k] for k in every if k not in axes)
    if isinstance(node.detail, Constant):
        node = constant(getattr(np, name).reduce(node.detail.value, axes))
    elif axes:
        node = Node(Reduce(name, axes), [node], shape)
    result = Traced(node, array.kind if name in ("minimum", "maximum") else _summed_kind(array))
    if dtype is not None and np.dtype(dtype) != result.dtype:
        result = result.astype(dtype)
    if initial is not None:
        result = getattr(np, name)(result, initial)
    return result.rearranged(lambda places: np.expand_dims(places, axes)) if keepdims else result


def _summed_kind(array: Traced) -> str:
    is_unsigned = array.dtype.kind == "u"
    return "f" if array.kind == "f" else kind_of(np.dtype(np.uint64 if is_unsigned else np.int64))


def accumulate(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Traced:
    array = lift(a) if dtype is None else lift(a).astype(dtype)
    node = (array.reshape(-1) if axis is None else array).node
    kind = array.kind if name in ("minimum", "maximum") else _summed_kind(array)
    axis = normalize_axis_index(axis or 0, len(node.shape))
    if isinstance(node.detail, Constant):
        return Traced(constant(getattr(np, name).accumulate(node.detail.value, axis)), kind)
    result = Traced(Node(Accumulate(name, axis), [node], node.shape), kind)
    return result if dtype is None else lift(result.astype(dtype, copy=False))


def contract(a: Any, b: Any) -> Traced:
    """Records the sum over the first axis of a * b, for arrays with equally many axes."""
    if a.boolean and b.boolean:  # NumPy's sum of products is then "any of both".
        return lift(contract(a.astype(float), b) > 0)
    left, right = a.node, b.node
    if left.shape[0] != right.shape[0]:
        raise ValueError(f"cannot multiply out axes of {left.shape[0]} and {right.shape[0]}")
    shape = np.broadcast_shapes(left.shape, right.shape)
    if 0 in shape or left.op is right.op is Op.CONSTANT:
        return lift(reduce("add", a * b, 0))
    node, kind = Node(Dot(), [left, right], shape[1:]), common_kind(a, b)
    return as_integer(node, kind) if type(kind) is Narrow else Traced(node, kind)


def matmul(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if b.ndim == 1:
        return contract(np.moveaxis(a, -1, 0), b.reshape(-1, *[1] * (a.ndim - 1)))
    if a.ndim == 1:
        return contract(a.reshape(-1, *[1] * (b.ndim - 1)), np.moveaxis(b, -2, 0))
    a, b = a[(None,) * (b.ndim - a.ndim)], b[(None,) * (a.ndim - b.ndim)]
    return contract(np.moveaxis(a, -1, 0)[..., None], np.moveaxis(b, -2, 0)[..., None, :])


def _along_an_axis(operation: Callable[..., Any]) -> Callable[[np.ufunc], Any]:
    def rule_for(ufunc: np.ufunc) -> Any:
        if ufunc.__name__ not in IDENTITIES:
            return None
        return lambda a, axis=0, **options: operation(ufunc.__name__, a, axis, **options)

    return rule_for


def _outer(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, b: ufunc(lift(a)[(..., *[None] * lift(b).ndim)], b)


RULES.update(
    {
        op.numpy: functools.partial(elementwise, name)
        for name, op in OPERATIONS.items()
        if hasattr(np, name)
    }
)
RULES.update(_DERIVED)
RULES.update({np.matmul: matmul, "outer": _outer})
RULES.update({"reduce": _along_an_axis(reduce), "accumulate": _along_an_axis(accumulate)})
