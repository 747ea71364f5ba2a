"""Calls code that is not followed: NumPy, the builtins, and whatever else is compiled."""

import operator
import random
import types
from typing import Any

import numpy as np

from gpude._jit.graph import TraceError, watching_errors
from gpude._jit.interpreter.calls import deferred
from gpude._jit.interpreter.heap import CONTAINERS, Heap
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic, holds_traced
from gpude._jit.recording.traced import depends_on_x

_IN_PLACE = {
    getattr(operator, f"i{name}")
    for name in [
        "add",
        "sub",
        "mul",
        "truediv",
        "floordiv",
        "mod",
        "pow",
        "and",
        "or",
        "xor",
        "matmul",
    ]
}
_WRITE_FIRST_ARGUMENT = {
    *_IN_PLACE,
    *(operator.setitem, operator.delitem),
    *(np.copyto, np.put, np.putmask, np.place, np.fill_diagonal, np.put_along_axis),
}
_WRITING_METHODS = {"fill", "sort", "put", "partition", "__setitem__"}
_READING_METHODS = {"get", "keys", "values", "items", "index", "count", "copy", "__getitem__"}
# These take a list of arrays, which may differ in shape.
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack, np.dstack, np.select}
_JOINING |= {np.linalg.multi_dot, np.piecewise}
_NEVER_WRITE = ("builtins", "numpy", "scipy", "math", "_operator")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_LARGEST_UNROLLED_PRODUCT = 4096  # Each of its terms costs operations, of which there is a limit.


def call_unfollowed(
    heap: Heap, forked: bool, function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    """Calls a function as it is, and tells the heap what it may change.

    `forked` says whether other paths are waiting, which must not see those changes.
    """
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ndarray):
        function, args = _method_of_array(heap, forked, function, args, options)
    elif isinstance(owner, _GENERATORS) and forked and id(owner) not in heap.generators:
        raise TraceError("A random draw would be frozen into the kernel. Draw once, outside.")
    is_container_method = isinstance(owner, CONTAINERS)
    written = [owner] * (is_container_method and function.__name__ not in _READING_METHODS)
    is_writer = isinstance(function, types.BuiltinFunctionType | type(np.sum))
    if (is_writer and function in _WRITE_FIRST_ARGUMENT) or _is_ufunc_at(function):
        args = [_writable(heap, forked, args[0], args[1:]), *args[1:]]
        written += [args[0]] * isinstance(args[0], CONTAINERS)
    elif not is_container_method:
        args, options = _prepared(heap, forked, function, args, options)
        if (getattr(function, "__module__", None) or "numpy").partition(".")[0] not in _NEVER_WRITE:
            written += [arg for arg in args if isinstance(arg, CONTAINERS)]

    for container in written:
        heap.writing(container)
    result = call_classifying_errors(function, args, options)
    for container in written:  # A function that it called back may have taken a snapshot.
        heap.writing(container)

    if isinstance(result, np.ndarray) and result.dtype == object and holds_traced(result):
        return lift_any(result)
    if isinstance(result, _GENERATORS):
        heap.generators[id(result)] = result
    return heap.created(result) if function in (list, dict, set) else heap.visible(result)


def call_classifying_errors(
    function: Any, args: list[Any], options: dict[str, Any], original: Any = None
) -> Any:
    """Calls a function, and turns an exception that tracing has caused into a `TraceError`.

    An exception is left for the user's function to catch if ordinary numbers raise it too.
    """
    try:
        return function(*args, **options)
    except (TraceError, RecursionError, MemoryError):
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, TraceError):  # NumPy wraps some errors in its own.
            cause = cause.__cause__ or cause.__context__
        if cause:
            raise cause from None
        if getattr(error, "is_raised_by_the_function", False):
            raise
        owner = getattr(original or function, "__self__", None)
        given = [owner, *args, *options.values()]
        if any(isinstance(arg, str) and TEXT_MARK in arg for arg in given):
            raise TraceError("A value that depends on x has no text. Use np.round.") from error
        is_traced = (
            holds_traced(given) or getattr(function, "__module__", "") == Symbolic.__module__
        )
        if not is_traced or _raises_alike(original or function, args, options, error):
            raise
        raise TraceError(
            f"This cannot be traced ({type(error).__name__}: {error}). Write it with the "
            "operations that docs/objectives.md lists."
        ) from error


def _raises_alike(
    function: Any, args: list[Any], options: dict[str, Any], error: Exception
) -> bool:
    try:
        if isinstance(owner := getattr(function, "__self__", None), Symbolic):
            function = getattr(owner.example(), function.__name__)
        elif getattr(function, "__module__", "") == Symbolic.__module__:
            return False
        with watching_errors():
            function(*_examples(args), **{name: _examples(v) for name, v in options.items()})
    except Exception as again:
        return type(again) is type(error)
    return False


def _examples(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_examples, value))
    if isinstance(value, np.ndarray | dict):
        return value.copy()  # The call may write into it.
    return value.example() if isinstance(value, Symbolic) else value


def _is_ufunc_at(function: Any) -> bool:
    return isinstance(getattr(function, "__self__", None), np.ufunc) and function.__name__ == "at"


def _writable(heap: Heap, forked: bool, target: Any, sources: Any) -> Any:
    if isinstance(target, np.ndarray | Symbolic):
        heap.outdate_aliases(target)
    is_traced = holds_traced(sources) or any(map(depends_on_x, sources))
    if type(target) is np.ndarray and target.dtype != object and target.ndim:
        return heap.shadow(target) if forked or is_traced else target
    is_foreign = type(target).__module__.startswith(("pandas", "numpy", "array", "scipy"))
    if is_foreign and not np.isscalar(target) and (forked or is_traced):
        raise TraceError(
            f"A {type(target).__name__} cannot be changed in place by x. Bind a new value to the "
            "name, as in `a = a - b`, or use an array of floats."
        )
    return target


def _method_of_array(
    heap: Heap, forked: bool, method: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    array, name, given = method.__self__, method.__name__, [*args, *options.values()]
    if name in _WRITING_METHODS:
        return getattr(_writable(heap, forked, array, given), name), args
    # A small product is left to NumPy, which works it out term by term.
    is_small_product = name == "dot" and array.size <= _LARGEST_UNROLLED_PRODUCT
    if holds_traced(given) and hasattr(np, name) and not is_small_product:
        return getattr(np, name), [array, *args]
    return method, args


def _prepared(
    heap: Heap, forked: bool, function: Any, args: list[Any], options: dict[str, Any]
) -> tuple[Any, Any]:
    args = [deferred(heap.deeply_visible(arg)) for arg in args]
    options = {name: deferred(heap.deeply_visible(value)) for name, value in options.items()}
    if isinstance(function, np.ufunc) and len(args) == function.nin + 1:
        *args, options["out"] = args
    if (out := options.get("out")) is not None:
        options["out"] = _writable(heap, forked, out[0] if isinstance(out, tuple) else out, args)
    # NumPy looks for traced arrays among a function's arguments, but not inside lists.
    is_numpys = isinstance(getattr(function, "__self__", function), np.ufunc | type(np.sum))
    if is_numpys and function not in _JOINING:
        args = [_lifted(arg) for arg in args]
        options = {name: _lifted(value) for name, value in options.items()}
    return args, options


def _lifted(value: Any) -> Any:
    return lift_any(value) if isinstance(value, list | tuple) and holds_traced(value) else value
