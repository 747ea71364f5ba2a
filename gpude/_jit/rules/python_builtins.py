"""The builtins that need a plain answer from a value, or that ask for its type."""

import functools
import math
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._jit.graph import TraceError
from gpude._jit.interpreter.calls import FOLLOWED, STAND_INS, is_users_function
from gpude._jit.interpreter.heap import MISSING
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.iteration import Generator, Maybe
from gpude._jit.recording.loop import any_of, leaves
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced, rule_of
from gpude._jit.recording.traced import Traced, choose, lift
from gpude._jit.rules.masked_arrays import Selection
from gpude._jit.rules.numpy_ufuncs import truth
from gpude._jit.rules.python_math import whole

stands_in_for = functools.partial(rule_of, table=STAND_INS)

# Conversions


def _single(value: Any) -> Traced:
    array = lift(value)
    if array.size != 1:
        raise TraceError(
            "One number is needed here. Reduce the array first, with np.any or np.sum."
        )
    return array.item()


@stands_in_for(bool)
def _bool(value: Any = False) -> Any:
    if not isinstance(value, Symbolic):
        return NotImplemented
    answer = truth(_single(value != 0 if value.dtype.kind == "c" else value))
    return bool(answer) if answer.is_known else answer.item()


@stands_in_for(operator.not_)
def _not(value: Any) -> Any:
    answer = _bool(value)
    if isinstance(answer, Traced):
        return lift(np.logical_not(answer)).item()
    return not value


@stands_in_for(float)
def _float(value: Any = 0.0) -> Any:
    return _single(value).retyped("f", True) if isinstance(value, Symbolic) else NotImplemented


@stands_in_for(int)
def _int(value: Any = 0, *args: Any, **options: Any) -> Any:
    return whole(_single(value).astype(int)) if isinstance(value, Symbolic) else NotImplemented


@stands_in_for(len)
def _len(value: Any) -> Any:
    return value.size if isinstance(value, Selection) else NotImplemented


# Questions about a type are put to a value of the type that the plain function would have.


def _asking(question: Any, value: Any = MISSING, *args: Any, **options: Any) -> Any:
    if isinstance(value, Generator):
        return question((item for item in range(0)), *args)
    if not isinstance(value, Symbolic) or options:
        return NotImplemented
    examples = [value.example()]
    if isinstance(value, Traced) and value.python is None:
        examples += [examples[0].item(), *[1] * (value.kind == "f")]
    first, *others = (question(example, *args) for example in examples)
    if any(answer != first for answer in others):
        raise TraceError("This value's type depends on a branch on x. Put float() around it.")
    return first


for _question in (isinstance, type, hasattr, callable, np.isscalar, np.iterable):
    STAND_INS[_question] = functools.partial(_asking, _question)


@stands_in_for(operator.is_)
def _is(a: Any, b: Any) -> Any:
    value, other = (a, b) if isinstance(a, Traced) else (b, a)
    if not (isinstance(value, Traced) and value.boolean and isinstance(other, bool | np.bool_)):
        return a is b
    return _asking(isinstance, value, type(other)) and lift(value == other).item()


@stands_in_for(operator.contains)
def _contains(items: Any, value: Any) -> Any:
    if not holds_traced([items, value]):
        return NotImplemented
    return _bool(lift(any_of([False, *(np.any(item == value) for item in items)])))


# Attributes


@stands_in_for(getattr)
def _getattr(owner: Any, name: str, default: Any = MISSING) -> Any:
    if default is not MISSING and not current().call(hasattr, owner, name):
        return default
    return current_interpreter().attribute(owner, name)


def _announce_attribute(owner: Any, name: str) -> None:
    heap = current_interpreter().heap
    if isinstance(owner, Symbolic) or type(owner).__module__.startswith(("pandas", "numpy")):
        raise TraceError(
            f"Setting .{name} of an array cannot be traced. Bind a new value to a name."
        )
    if isinstance(owner, types.ModuleType):
        heap.writing(vars(owner), name)
    elif type(getattr(owner, "__dict__", None)) is dict and not hasattr(
        getattr(type(owner), name, None), "__set__"
    ):
        heap.writing(vars(owner))
    else:
        heap.writing(owner, name)


@stands_in_for(setattr)
def _setattr(owner: Any, name: str, value: Any) -> Any:
    found = getattr(type(owner), name, None)
    if isinstance(found, property) and is_users_function(found.fset):
        return current().call(found.fset, owner, value)
    if name == "shape" and isinstance(owner, np.ndarray):
        return NotImplemented
    _announce_attribute(owner, name)
    return NotImplemented


@stands_in_for(delattr)
def _delattr(owner: Any, name: str) -> Any:
    _announce_attribute(owner, name)
    return NotImplemented


# Functions of many items


def _conditional_items(items: Any) -> Iterator[Maybe]:
    if isinstance(items, Selection):
        return map(Maybe, items.included, items.values)
    source = items.items if isinstance(items, Generator) else items
    return (item if isinstance(item, Maybe) else Maybe(True, item) for item in source)  # type: ignore[arg-type]


def _folding(builtin: Any, neutral: int, items: Any, /, start: Any = None) -> Any:
    def term(condition: Any, item: Any) -> Any:
        return item if condition is True else np.where(condition, item, neutral)

    terms = [term(*item) for item in _conditional_items(items)]
    if builtin is sum:
        return sum(terms, neutral if start is None else start)
    return builtin(terms, start=neutral if start is None else start)


STAND_INS[sum] = functools.partial(_folding, sum, 0)
STAND_INS[math.prod] = functools.partial(_folding, math.prod, 1)


def _either(condition: Traced, yes: Any, no: Any) -> Any:
    (first, rebuild), (second, _) = leaves(yes), leaves(no)
    merged = rebuild([choose(condition, a, b) for a, b in zip(first, second, strict=True)])
    return current().link(merged, yes, no)


def _extreme(builtin: Any, beats: Any, *args: Any, key: Any = None, default: Any = MISSING) -> Any:
    items = list(_conditional_items(args[0] if len(args) == 1 else args))
    keys = [item if key is None else current().call(key, item) for _, item in items]
    if not items or not holds_traced([*keys, *(condition for condition, _ in items)]):
        fallback = {} if default is MISSING else {"default": (None, (None, default))}
        return builtin(zip(keys, items), key=operator.itemgetter(0), **fallback)[1][1]
    if any(isinstance(k, tuple | list) for k in keys):
        raise TraceError("Tuples that depend on x cannot be compared. Give key=, with one number.")
    (found, best), best_key = items[0], keys[0]
    for (condition, item), item_key in zip(items[1:], keys[1:]):
        wins = lift(beats(item_key, best_key))
        if found is not True:
            wins, found = wins | np.logical_not(found), np.logical_or(found, condition)
        wins = wins if condition is True else wins & condition
        best = _either(wins, item, best)
        best_key = best if key is None else choose(wins, item_key, best_key)
    if found is True:
        return best
    if default is MISSING:
        current().may_raise(np.logical_not(found), ValueError("empty sequence"))
        return best
    return _either(found, best, default)


STAND_INS[max] = functools.partial(_extreme, max, np.greater)
STAND_INS[min] = functools.partial(_extreme, min, np.less)


# These two stop early, so a later item is computed, and can raise, only where it is reached.
@stands_in_for(any)
def _any(items: Any) -> Any:
    if isinstance(items, Traced) and items.ndim == 1:
        return bool(np.any(items))
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


@stands_in_for(all)
def _all(items: Any) -> Any:
    if isinstance(items, Traced) and items.ndim == 1:
        return bool(np.all(items))
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


@stands_in_for(filter)
def _filter(function: Any, items: Any) -> Any:
    return (item for item in items if (item if function is None else function(item)))


FOLLOWED.update((_any, _all, _filter))


@stands_in_for(map)
def _map(function: Any, *columns: Any, strict: bool = False) -> Any:
    return (current().call(function, *row) for row in zip(*columns, strict=strict))


@stands_in_for(sorted)
def _sorted(items: Any, /, *, key: Any = None, reverse: bool = False) -> Any:
    listed = list(items)
    keys = listed if key is None else [current().call(key, item) for item in listed]
    if not holds_traced(keys):
        return [listed[k] for k in sorted(range(len(keys)), key=keys.__getitem__, reverse=reverse)]
    if lift(keys).ndim != 1:
        raise TraceError("Tuples that depend on x cannot be compared. Give key=, with one number.")
    if key is None:
        return list(np.sort(lift(keys))[:: -1 if reverse else 1])
    order = np.argsort(-lift(keys) if reverse else lift(keys))
    return [current().call(operator.getitem, listed, k) for k in order]


# The rest would see the interpreter's frame in place of the function's, or leave a mark.


def _variables() -> dict[str, Any]:
    frame = current_interpreter().frames[-1]
    return {
        name: value.cell_contents if isinstance(value, types.CellType) else value
        for name, value in frame.path.variables.items()
        if not (isinstance(value, types.CellType) and value == types.CellType())
    }


def _globals() -> Any:
    return current_interpreter().frames[-1].function.__globals__


@stands_in_for(eval)
def _eval(source: Any, outer: Any = None, inner: Any = None) -> Any:
    names = dict(_globals()) | _variables() if outer is None else dict(outer)
    names |= dict(inner or {}) | {"__name__": "<eval>"}
    if isinstance(source, str):  # As a function, it is followed like any other.
        return current().call(eval(f"lambda: ({source.strip()}\n)", names))
    return eval(source, names)


@stands_in_for(super)
def _super(*args: Any) -> Any:
    variables = _variables()
    first = current_interpreter().frames[-1].decoded.code.co_varnames[:1]
    return super(*args or (variables["__class__"], variables[first[0]]))


@stands_in_for(next)
def _next(items: Any, *default: Any) -> Any:
    if current_interpreter().is_forked:
        raise TraceError("next() cannot be traced within a branch on x. Index a list in its place.")
    return NotImplemented


STAND_INS.update({locals: _variables, globals: _globals, print: lambda *args, **options: None})
STAND_INS[vars] = lambda *owner: NotImplemented if owner else _variables()
