"""Calls that are known beforehand to write into a container or an array."""

import collections
import operator
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.locations import CONTAINERS
from gpude._jit.interpreter.reach import writable
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.recording.traced import depends_on_x

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor matmul lshift rshift"
_IN_PLACE = {getattr(operator, f"i{name}"): f"__i{name}__" for name in _ARITHMETIC.split()}
_WRITE_FIRST_ARGUMENT = {
    *_IN_PLACE,
    *(operator.setitem, operator.delitem),
    *(np.copyto, np.put, np.putmask, np.place, np.fill_diagonal, np.put_along_axis),
}
_WRITING_METHODS = {"fill", "sort", "put", "partition", "__setitem__", *_IN_PLACE.values()}
READING_METHODS = {"get", "keys", "values", "items", "index", "count", "copy", "__getitem__"}
READING_METHODS |= {"__contains__", "__len__", "most_common", "total", "elements"}
_LARGEST_UNROLLED_PRODUCT = 4096  # Each of its terms costs operations, of which there is a limit.
_HASHABLE = (types.BuiltinFunctionType, type(np.sum))


def writes_first_argument(function: Any) -> bool:
    if isinstance(function, _HASHABLE) and function in _WRITE_FIRST_ARGUMENT:
        return True
    return isinstance(getattr(function, "__self__", None), np.ufunc) and function.__name__ == "at"


def with_target_announced(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> tuple[Any, list[Any], list[Any]]:
    """Tells the heap what a call writes into. Returns the call, and the containers among those."""
    owner, written = getattr(function, "__self__", None), []
    if isinstance(owner, np.ndarray):
        function, args = _method_of_array(session, function, args, options)
    elif isinstance(owner, CONTAINERS):
        written = [owner] * (function.__name__ not in READING_METHODS)
    elif function is operator.setitem and isinstance(args[0], np.flatiter):
        flat = _flattened(args[0].base)
        args = [target_for(session, flat, args[1:]), *args[1:]]
    elif args and writes_first_argument(function):
        if function is operator.setitem and _is_put_back(*args[1:]):
            session.heap.restore(args[0])  # `a[k] += b` puts back the copy that it has changed.
        args = [target_for(session, args[0], args[1:]), *args[1:]]
        written = [args[0]] * isinstance(args[0], CONTAINERS)
    elif function is operator.getitem and isinstance(args[0], collections.defaultdict):
        written = [args[0]] * (args[1] not in args[0])
    for container in written:
        session.heap.writing(session.heap.visible(container))
    return function, args, written


def _flattened(array: Any) -> Any:
    if not array.flags.c_contiguous:
        raise TraceError("A write through .flat needs a contiguous array. Index the array itself.")
    return array.reshape(-1)


def _is_put_back(key: Any, value: Any) -> bool:
    return isinstance(value, Symbolic) and key is not None and value.taken_by is key


def target_for(session: "Interpreter", target: Any, sources: Any) -> Any:
    heap = session.heap
    target = heap.visible(target)  # A later argument may have given it a shadow.
    if isinstance(target, Symbolic):
        heap.outdate_aliases(target)
    is_foreign = type(target).__module__.startswith(("pandas", "array", "scipy"))
    if not (is_foreign or isinstance(target, np.ndarray)):
        return target
    sources = heap.deeply_visible(list(sources))
    is_traced = holds_traced(sources) or any(map(depends_on_x, sources))
    if isinstance(target, np.ndarray):
        session.has_object_arrays |= is_traced and target.dtype.hasobject
        return writable(heap, target, session.is_forked or is_traced)
    if session.is_forked or is_traced:
        raise TraceError(
            f"A {type(target).__name__} cannot be changed in place by x. Bind a new value to the "
            "name, as in `a = a - b`, or for a column `a = a.assign(name=b)`."
        )
    return target


def _method_of_array(
    session: "Interpreter", method: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    array, name = method.__self__, method.__name__
    given = session.heap.deeply_visible([*args, *options.values()])
    if name in _WRITING_METHODS:
        return getattr(target_for(session, array, given), name), args
    if (seen := session.heap.visible(array)) is not array:  # It was bound before the array changed.
        return session.attribute(seen, name), args
    # A small product is left to NumPy, which works it out term by term.
    is_small_product = name == "dot" and array.size <= _LARGEST_UNROLLED_PRODUCT
    needs_rule = holds_traced(given) or (session.is_forked and "out" in options)
    if needs_rule and hasattr(np, name) and not is_small_product:
        return getattr(np, name), [array, *args]
    return method, args


def changes_an_untracked_object(function: Any, args: list[Any]) -> bool:
    """Whether it is `a[k] = b` or `a += b`, on an object whose contents the heap cannot see."""
    if not writes_first_argument(function) or isinstance(
        args[0], (*CONTAINERS, np.ndarray, Symbolic)
    ):
        return False
    return function not in _IN_PLACE or hasattr(args[0], _IN_PLACE[function])
