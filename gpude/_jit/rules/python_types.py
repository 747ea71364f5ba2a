"""Conversions, and the questions about a value's type and identity."""

import builtins
import functools
import operator
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.locations import MISSING
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.loop import FailedInLoop, is_instance
from gpude._jit.recording.prefix import Bounded, CountedRange
from gpude._jit.recording.symbolic import Symbolic, rule_of
from gpude._jit.recording.traced import Traced, depends_on_x, known_values, lift
from gpude._jit.rules.masked_arrays import Selection
from gpude._jit.rules.numpy_ufuncs import truth
from gpude._jit.rules.python_math import whole

stands_in_for = functools.partial(rule_of, table=STAND_INS)


def _single(value: Any) -> Traced:
    array = lift(value)
    if array.size != 1:
        raise TraceError(
            "One number is needed here. Reduce the array first, with np.any or np.sum."
        )
    return array.item()


@stands_in_for(bool, operator.truth)
def as_bool(value: Any = False) -> Any:
    if not isinstance(value, Symbolic):
        return NotImplemented
    if isinstance(value, CountedRange):
        value = value.length
    is_complex = not isinstance(value, Selection) and value.dtype.kind == "c"
    answer = truth(_single(value != 0 if is_complex else value))
    return bool(answer) if answer.is_known else answer.item()


@stands_in_for(operator.not_)
def _not(value: Any) -> Any:
    answer = as_bool(value)
    if isinstance(answer, Traced):
        return lift(np.logical_not(answer)).item()
    return answer if answer is NotImplemented else not answer


@stands_in_for(float)
def _float(value: Any = 0.0) -> Any:
    return _single(value).retyped("f", True) if isinstance(value, Symbolic) else NotImplemented


@stands_in_for(int)
def _int(value: Any = 0, *args: Any, **options: Any) -> Any:
    if not isinstance(value, Symbolic):
        return NotImplemented
    number = _single(value)
    return whole(np.trunc(number)) if number.kind == "f" else number.retyped("i", True)


@stands_in_for(round)
def _round(number: Any, ndigits: Any = None) -> Any:
    is_whole = isinstance(number, Traced) and ndigits is None and number.kind == "f"
    return whole(np.rint(_single(number))) if is_whole else NotImplemented


@stands_in_for(len)
def _len(value: Any) -> Any:
    if isinstance(value, Selection):
        return value.size
    if isinstance(value, Bounded):
        return value.length
    return current_interpreter().heap.growing.get(id(value), NotImplemented)


@stands_in_for(range)
def _range(*args: Any) -> Any:
    if not depends_on_x(args):
        return NotImplemented
    if any(lift(arg).kind is MIXED for arg in args):
        raise TraceError("Whether this end of the range is an integer depends on x. Use int().")
    if any(lift(arg).kind == "f" or np.ndim(arg) for arg in args):
        raise TypeError("'float' object cannot be interpreted as an integer")
    start, stop, step = (0, *args, 1) if len(args) == 1 else (*args, 1)[:3]
    step = known_values(step, "The step of a range cannot depend on x. Write a `while` loop.")
    ends = (
        end.retyped("i", True) if isinstance(end, Traced) else int(end) for end in (start, stop)
    )
    return CountedRange(*ends, range(0, 1, step).step)  # type: ignore[call-arg]


def asking(question: Any, value: Any = MISSING, *args: Any, **options: Any) -> Any:
    """Puts a question to a value of the type that the plain function would have."""
    if isinstance(value, Generator):
        return question(value.example(), *args)
    if isinstance(value, FailedInLoop) and question is isinstance:
        return is_instance(value, *args)
    if not isinstance(value, Symbolic) or options:
        return NotImplemented
    examples = [value.example()]
    if isinstance(value, Traced) and value.python is None:
        examples += [examples[0].item()]
    if isinstance(value, Traced) and value.kind is MIXED and not value.shape:
        examples += [*[1] * (value.python is not False), *[np.int64(1)] * (not value.python)]
    first, *others = (question(example, *args) for example in examples)
    if any(answer != first for answer in others):
        raise TraceError("This value's type depends on a branch on x. Put float() around it.")
    return first


for _question in (isinstance, type, callable, np.isscalar, np.iterable):
    STAND_INS[_question] = functools.partial(asking, _question)


def _identity_refusal() -> TraceError:
    return TraceError(
        "Which object this is depends on x. Compare values with ==, or keep a number that says "
        "which one was chosen."
    )


@stands_in_for(operator.is_)
def _is(a: Any, b: Any) -> Any:
    if a is b or a is None or b is None:
        return a is b
    value, other = (a, b) if isinstance(a, Traced) else (b, a)
    if isinstance(value, Traced) and not value.shape and is_numeric(other) and not np.ndim(other):
        if not isinstance(other, bool | np.bool_):
            raise _identity_refusal()
        return (
            value.boolean and asking(isinstance, value, type(other)) and lift(value == other).item()
        )
    if current_interpreter().heap.may_be_same(a, b):
        raise _identity_refusal()
    return False


@stands_in_for(id)
def _id(value: Any) -> Any:
    if current_interpreter().heap.may_be_same(value, value):
        raise _identity_refusal()
    return id(value)


@stands_in_for(builtins.__build_class__)
def _build_class(body: Any, name: str, *bases: Any, **options: Any) -> Any:
    return current_interpreter().heap.born(builtins.__build_class__(body, name, *bases, **options))
