"""Runs each bytecode instruction on a path. Operations on values are left to the interpreter."""

import builtins
import operator
import sys
import types
from typing import Any

import numpy as np

from gpude._jit.interpreter import building, matching, rolling  # noqa: F401  (They add to STEPS.)
from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.generators import Generator
from gpude._jit.interpreter.iteration import SEQUENCES, Maybe, TrackedIterator, as_sequence, item_at
from gpude._jit.interpreter.locations import MISSING, SOLE_REFERENCE, Location
from gpude._jit.interpreter.paths import Cursor, ExecutionPath
from gpude._jit.interpreter.raising import blamed, call_classifying_errors
from gpude._jit.interpreter.steps import (
    NULL,
    calling,
    consuming,
    leave_for_loop,
    operating,
    popped,
    pushing,
    step,
)
from gpude._jit.interpreter.steps import STEPS as STEPS
from gpude._jit.interpreter.tables import ByRound
from gpude._jit.recording.loop import is_instance
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.traced import Traced, lift

_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"}
_BINARY |= {"**": "pow", "@": "matmul", "&": "and", "|": "or", "^": "xor"}
_BINARY |= {"<<": "lshift", ">>": "rshift"}
_BINARY |= {f"{sign}=": f"i{name}" for sign, name in _BINARY.items()}
_BINARY |= {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_OPERATORS = {sign: getattr(operator, f"__{name}__") for sign, name in _BINARY.items()}
# The bits of the argument of MAKE_FUNCTION.
_FUNCTION_PARTS = {8: "closure", 4: "annotations", 2: "kwdefaults", 1: "defaults"}


# The stack

STEPS["NOP"] = lambda frame, path, _: None
STEPS["LOAD_CONST"] = lambda frame, path, value: path.stack.append(value)
STEPS["PUSH_NULL"] = STEPS["RETURN_GENERATOR"] = lambda frame, path, _: path.stack.append(NULL)
STEPS["COPY"] = lambda frame, path, depth: path.stack.append(path.stack[-depth])


@step
def pop_top(frame: Frame, path: ExecutionPath, _: Any) -> None:
    dropped = path.stack.pop()
    # Python closes a generator that nothing holds any more, which runs its `finally`.
    if (
        type(dropped) is Cursor
        and isinstance(dropped.items, Generator)
        and dropped.items.is_unnamed
    ):
        dropped.items.close()


@step
def swap(frame: Frame, path: ExecutionPath, depth: int) -> None:
    path.stack[-1], path.stack[-depth] = path.stack[-depth], path.stack[-1]


# Variables


@step
def load_fast(frame: Frame, path: ExecutionPath, name: str) -> None:
    if name not in path.variables:
        raise blamed(UnboundLocalError(f"cannot access local variable {name!r}"))
    path.stack.append(frame.interpreter.fetched(path.variables[name]))


@step
def store_fast(frame: Frame, path: ExecutionPath, name: str) -> None:
    path.variables[name] = path.stack.pop()
    if path.variables[name] is MISSING:
        del path.variables[name]


@step
def load_global(frame: Frame, path: ExecutionPath, name: str) -> None:
    function: Any = frame.function
    value = function.__globals__.get(name, MISSING)
    if value is MISSING and (value := function.__builtins__.get(name, MISSING)) is MISSING:
        raise blamed(NameError(f"name {name!r} is not defined"))
    path.stack.append(frame.interpreter.fetched(value))


@step
def make_cell(frame: Frame, path: ExecutionPath, name: str) -> None:
    content = [path.variables[name]] if name in path.variables else []
    path.variables[name] = frame.heap.created(types.CellType(*content))


@step
def load_deref(frame: Frame, path: ExecutionPath, name: str) -> None:
    try:
        value = path.variables[name].cell_contents
    except ValueError:
        raise blamed(NameError(f"cannot access variable {name!r}")) from None
    path.stack.append(frame.interpreter.fetched(value))


@step
def delete_fast(frame: Frame, path: ExecutionPath, name: str) -> None:
    if path.variables.pop(name, MISSING) is MISSING:
        raise blamed(UnboundLocalError(f"cannot access local variable {name!r}"))


pushing("LOAD_FAST_AND_CLEAR", 0, lambda frame, name: frame.path.variables.pop(name, MISSING))
for _verb, _count in (("STORE", 1), ("DELETE", 0)):
    consuming(
        f"{_verb}_GLOBAL",
        _count,
        lambda frame, name, value=MISSING: frame.heap.write(
            Location(frame.function.__globals__, name), value
        ),
    )
    consuming(
        f"{_verb}_DEREF",
        _count,
        lambda frame, name, value=MISSING: frame.heap.write(
            Location(frame.path.variables[name]), value
        ),
    )

# Operators, attributes and items


calling("BINARY_OP", 2, lambda sign, a, b: (_OPERATORS[sign], a, b))
operating("UNARY_NEGATIVE", 1, operator.neg)
operating("UNARY_POSITIVE", 1, operator.pos)
operating("UNARY_INVERT", 1, operator.invert)
operating("UNARY_NOT", 1, operator.not_)
operating("TO_BOOL", 1, operator.truth)
operating("IS_OP", 2, operator.is_)
operating("BINARY_SUBSCR", 2, operator.getitem)
operating("DELETE_SUBSCR", 2, operator.delitem, push=0)
calling("CONTAINS_OP", 2, lambda _, item, items: (operator.contains, items, item))
calling("BINARY_SLICE", 3, lambda _, a, *ends: (operator.getitem, a, slice(*ends)))
calling("STORE_SUBSCR", 3, lambda _, value, a, key: (operator.setitem, a, key, value), push=0)
calling("STORE_SLICE", 4, lambda _, v, a, *ends: (operator.setitem, a, slice(*ends), v), push=0)
calling("LOAD_ATTR", 1, lambda name, owner: (getattr, owner, name))
calling("LOAD_SUPER_ATTR", 3, lambda name, _, kind, owner: (getattr, super(kind, owner), name))
calling("STORE_ATTR", 2, lambda name, value, owner: (setattr, owner, name, value), push=0)
calling("DELETE_ATTR", 1, lambda name, owner: (delattr, owner, name), push=0)

# Jumps and loops


def _branching(name: str, jumps_if: bool, keeps_value: bool = False) -> None:
    def run(frame: Frame, path: ExecutionPath, target: int) -> None:
        value = path.stack.pop()
        truth = value if isinstance(value, bool) else frame.interpreter.call(bool, value)
        jumping = None
        if isinstance(truth, Traced):
            jumping = frame.fork(path, truth if jumps_if else lift(np.logical_not(truth)))
        elif truth == jumps_if:
            jumping = path
        if jumping:
            jumping.stack += [value] * keeps_value
            frame.jump(jumping, target)
        if jumping and jumping is not path:
            frame.wait(jumping)

    STEPS[name] = run


for _truth in (True, False):
    _branching(f"POP_JUMP_IF_{_truth}".upper(), _truth)
    _branching(f"JUMP_IF_{_truth}_OR_POP".upper(), _truth, keeps_value=True)
STEPS["JUMP"] = Frame.jump


def _testing_for_none(name: str, jumps_if: bool) -> None:
    def run(frame: Frame, path: ExecutionPath, target: int) -> None:
        value = path.stack.pop()
        is_none = isinstance(value, ByRound) and frame.interpreter.call(operator.is_, value, None)
        path.stack.append(value is None or is_none)
        STEPS[f"POP_JUMP_IF_{jumps_if}".upper()](frame, path, target)

    STEPS[name] = run


_testing_for_none("POP_JUMP_IF_NONE", True)
_testing_for_none("POP_JUMP_IF_NOT_NONE", False)


@step
def get_iter(frame: Frame, path: ExecutionPath, _: Any) -> None:
    if type(path.stack[-1]) is Generator:
        is_unnamed = sys.getrefcount(path.stack[-1]) == SOLE_REFERENCE
        path.stack[-1].is_unnamed = is_unnamed
    path.stack[-1] = _cursor_over(frame, path.stack[-1])


def _cursor_over(frame: Frame, items: Any) -> Cursor:
    if isinstance(items, Cursor):
        return items
    if type(items) in SEQUENCES:
        return Cursor(as_sequence(frame.heap, items))
    return Cursor(frame.interpreter.iterator_of(items))


def _next_item(
    frame: Frame, path: ExecutionPath, skipped: list[Any], end: int | None = None
) -> Any:
    """Advances the cursor on top of the stack. Where there is no item for this x, a path with
    `skipped` on its stack runs the instruction again, or goes to `end` if none can follow."""
    cursor = _cursor_over(frame, path.stack[-1])
    if isinstance(cursor.items, TrackedIterator):
        item = cursor.items.draw()
    else:
        item = item_at(frame.heap, cursor.items, cursor.place)
    path.stack[-1] = Cursor(cursor.items, cursor.place + 1)
    if not isinstance(item, Maybe):
        return frame.interpreter.fetched(item)
    skipping = frame.fork(path, lift(np.logical_not(item.condition)))
    if item.is_final and end is not None:
        leave_for_loop(frame, skipping, end)
    else:
        skipping.stack += skipped
        frame.jump(skipping, frame.place)
        frame.wait(skipping)
    return item.item


@step
def for_iter(frame: Frame, path: ExecutionPath, end: int) -> None:
    get_iter(frame, path, None)
    if rolling.rolls_for_loop(frame, path):
        return
    if (item := _next_item(frame, path, [], end)) is MISSING:
        leave_for_loop(frame, path, end)
    else:
        path.stack.append(item)


@step
def send(frame: Frame, path: ExecutionPath, end: int) -> None:
    """Draws the next item for a `yield from`."""
    path.stack.pop()
    if (item := _next_item(frame, path, [None])) is MISSING:
        item, path.place = getattr(path.stack[-1].items, "returned", None), end
        del path.stack[len(path.stack) - (sys.version_info < (3, 12)) :]
    path.stack.append(item)


@step
def yield_value(frame: Frame, path: ExecutionPath, _: Any) -> None:
    if frame.sink is not None:
        frame.interpreter.call_from(frame, frame.sink, [path.stack.pop()], {})
        return
    frame.yielded.append((path.condition, path.stack[-1]))
    path.stack[-1], path.has_yielded = None, True


# Functions


def _call(frame: Frame, path: ExecutionPath, count: int, names: tuple[str, ...]) -> None:
    function, *args = (item for item in popped(path, count + 2) if item is not NULL)
    split = len(args) - len(names)
    frame.interpreter.call_from(frame, function, args[:split], dict(zip(names, args[split:])))


@step
def call(frame: Frame, path: ExecutionPath, count: int) -> None:
    names, path.keywords = path.keywords, ()
    _call(frame, path, count, names)


@step
def call_function_ex(frame: Frame, path: ExecutionPath, flags: int) -> None:
    options = path.stack.pop() if sys.version_info >= (3, 14) or flags & 1 else NULL
    args = frame.interpreter.call(list, path.stack.pop())
    args = [args] if isinstance(args, Opaque) else args
    (function,) = (item for item in popped(path, 2) if item is not NULL)
    frame.interpreter.call_from(frame, function, args, {} if options is NULL else dict(options))


def _function(frame: Frame, code: Any, closure: Any = None, **parts: Any) -> types.FunctionType:
    cells = closure or tuple(types.CellType() for _ in code.co_freevars)
    function = types.FunctionType(code, frame.function.__globals__, closure=cells)
    function.__defaults__, function.__kwdefaults__ = parts.get("defaults"), parts.get("kwdefaults")
    frame.heap.born(function)
    return function


@step
def make_function(frame: Frame, path: ExecutionPath, flags: int) -> None:
    code = path.stack.pop()
    parts = {name: path.stack.pop() for bit, name in _FUNCTION_PARTS.items() if flags & bit}
    path.stack.append(_function(frame, code, **parts))


@step
def set_function_attribute(frame: Frame, path: ExecutionPath, bit: int) -> None:
    value, made = popped(path, 2)
    parts = {name: getattr(made, f"__{name}__") for name in ("closure", "kwdefaults", "defaults")}
    path.stack.append(
        _function(frame, made.__code__, **parts | {_FUNCTION_PARTS.get(bit, "_"): value})
    )


STEPS["CALL_KW"] = lambda frame, path, count: _call(frame, path, count, path.stack.pop())
STEPS["KW_NAMES"] = lambda f, path, k: setattr(path, "keywords", f.decoded.code.co_consts[k])
STEPS["RETURN_VALUE"] = lambda frame, path, _: frame.end(path, path.stack.pop())
pushing("LOAD_BUILD_CLASS", 0, lambda frame, _: builtins.__build_class__)
pushing(
    "IMPORT_NAME",
    2,
    lambda frame, name, level, names: call_classifying_errors(
        __import__, [name, frame.function.__globals__, None, names, level], {}
    ),
)


@step
def import_from(frame: Frame, path: ExecutionPath, name: str) -> None:
    if not hasattr(path.stack[-1], name):
        raise blamed(ImportError(f"cannot import name {name!r}"))
    path.stack.append(getattr(path.stack[-1], name))


# Exceptions and `with`


@step
def raise_varargs(frame: Frame, path: ExecutionPath, count: int) -> None:
    given = popped(path, count) or [path.handling or RuntimeError("No active exception")]
    error, *cause = (frame.interpreter.call(e) if isinstance(e, type) else e for e in given)
    if cause:
        error.__cause__ = cause[0]
    frame.unwind(path, error)


@step
def push_exc_info(frame: Frame, path: ExecutionPath, _: Any) -> None:
    path.stack.insert(-1, path.handling)
    path.handling = path.stack[-1]


@step
def before_with(frame: Frame, path: ExecutionPath, _: Any) -> None:
    manager = path.stack.pop()
    path.stack.append(frame.interpreter.attribute(manager, "__exit__"))
    frame.interpreter.call_from(frame, frame.interpreter.attribute(manager, "__enter__"), [], {})


@step
def with_except_start(frame: Frame, path: ExecutionPath, _: Any) -> None:
    leave, error = path.stack[-5 if sys.version_info >= (3, 14) else -4], path.stack[-1]
    if isinstance(leave, Opaque):  # A file, a figure or the like, which handles no exception.
        path.stack.append(False)
    else:
        frame.interpreter.call_from(frame, leave, [type(error), error, None], {})


STEPS["RERAISE"] = lambda frame, path, _: frame.unwind(path, path.stack.pop())
STEPS["POP_EXCEPT"] = lambda frame, path, _: setattr(path, "handling", path.stack.pop())
STEPS["LOAD_SPECIAL"] = lambda f, path, name: path.stack.extend(
    [getattr(path.stack.pop(), name), NULL]
)
pushing("CHECK_EXC_MATCH", 1, lambda frame, _, kinds: is_instance(frame.path.stack[-1], kinds))
pushing("LOAD_ASSERTION_ERROR", 0, lambda frame, _: AssertionError)
pushing("LOAD_COMMON_CONSTANT", 0, lambda frame, name: getattr(builtins, name))
