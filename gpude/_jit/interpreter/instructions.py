"""Runs each bytecode instruction on a path. Operations on values are left to the interpreter."""

import builtins
import operator
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.interpreter import rolling
from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.heap import MISSING, Location
from gpude._jit.interpreter.iteration import Drawn, Maybe, cursor_over
from gpude._jit.interpreter.paths import Cursor, ExecutionPath
from gpude._jit.interpreter.steps import STEPS as STEPS
from gpude._jit.interpreter.steps import consuming, operating, popped, pushing, step
from gpude._jit.recording.traced import Traced, lift

NULL: Any = type("Null", (), {})()

_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"}
_BINARY |= {"**": "pow", "@": "matmul", "&": "and", "|": "or", "^": "xor"}
_BINARY |= {"<<": "lshift", ">>": "rshift"}
_BINARY |= {f"{sign}=": f"i{name}" for sign, name in _BINARY.items()}
_BINARY |= {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_OPERATORS = {sign: getattr(operator, f"__{name}__") for sign, name in _BINARY.items()}
_CONVERSIONS: list[Callable[[Any], Any]] = [lambda value: value, str, repr, ascii]
# How CPython packs the arguments of FORMAT_VALUE, UNPACK_EX and MAKE_FUNCTION.
_CONVERSION_BITS, _HAS_SPECIFICATION, _BYTE = 3, 4, 256
_FUNCTION_PARTS = {8: "closure", 4: "annotations", 2: "kwdefaults", 1: "defaults"}


# The stack

STEPS["NOP"] = lambda frame, path, _: None
STEPS["LOAD_CONST"] = lambda frame, path, value: path.stack.append(value)
STEPS["PUSH_NULL"] = STEPS["RETURN_GENERATOR"] = lambda frame, path, _: path.stack.append(NULL)
STEPS["POP_TOP"] = lambda frame, path, _: path.stack.pop()
STEPS["COPY"] = lambda frame, path, depth: path.stack.append(path.stack[-depth])


@step
def swap(frame: Frame, path: ExecutionPath, depth: int) -> None:
    path.stack[-1], path.stack[-depth] = path.stack[-depth], path.stack[-1]


# Variables


@step
def load_fast(frame: Frame, path: ExecutionPath, name: str) -> None:
    if name not in path.variables:
        raise UnboundLocalError(f"cannot access local variable {name!r}")
    path.stack.append(frame.heap.visible(path.variables[name]))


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
        raise NameError(f"name {name!r} is not defined")
    path.stack.append(frame.heap.visible(value))


@step
def make_cell(frame: Frame, path: ExecutionPath, name: str) -> None:
    content = [path.variables[name]] if name in path.variables else []
    path.variables[name] = frame.heap.created(types.CellType(*content))


@step
def load_deref(frame: Frame, path: ExecutionPath, name: str) -> None:
    try:
        value = path.variables[name].cell_contents
    except ValueError:
        raise NameError(f"cannot access variable {name!r}") from None
    path.stack.append(frame.heap.visible(value))


def _write(frame: Frame, location: Location, value: Any) -> None:
    frame.heap.writing(*location)
    location.write(value)


STEPS["DELETE_FAST"] = lambda frame, path, name: path.variables.__delitem__(name)
pushing("LOAD_FAST_AND_CLEAR", 0, lambda frame, name: frame.path.variables.pop(name, MISSING))
for _verb, _count in (("STORE", 1), ("DELETE", 0)):
    consuming(
        f"{_verb}_GLOBAL",
        _count,
        lambda frame, name, value=MISSING: _write(
            frame, Location(frame.function.__globals__, name), value
        ),
    )
    consuming(
        f"{_verb}_DEREF",
        _count,
        lambda frame, name, value=MISSING: _write(
            frame, Location(frame.path.variables[name]), value
        ),
    )

# Operators, attributes and items

pushing("BINARY_OP", 2, lambda frame, sign, a, b: frame.interpreter.operate(_OPERATORS[sign], a, b))
operating("UNARY_NEGATIVE", 1, operator.neg)
operating("UNARY_POSITIVE", 1, operator.pos)
operating("UNARY_INVERT", 1, operator.invert)
operating("UNARY_NOT", 1, operator.not_)
operating("TO_BOOL", 1, bool)
operating("BINARY_SUBSCR", 2, operator.getitem)
pushing(
    "BINARY_SLICE",
    3,
    lambda f, _, a, *ends: f.interpreter.operate(operator.getitem, a, slice(*ends)),
)
consuming(
    "STORE_SUBSCR", 3, lambda f, _, v, a, key: f.interpreter.operate(operator.setitem, a, key, v)
)
consuming(
    "STORE_SLICE",
    4,
    lambda f, _, v, a, *ends: f.interpreter.operate(operator.setitem, a, slice(*ends), v),
)
consuming("DELETE_SUBSCR", 2, lambda f, _, a, key: f.interpreter.operate(operator.delitem, a, key))
pushing("LOAD_ATTR", 1, lambda frame, name, owner: frame.interpreter.attribute(owner, name))
pushing(
    "LOAD_SUPER_ATTR",
    3,
    lambda f, name, _, kind, instance: f.interpreter.attribute(super(kind, instance), name),
)
consuming(
    "STORE_ATTR",
    2,
    lambda f, name, value, owner: f.interpreter.operate(setattr, owner, name, value),
)
consuming(
    "DELETE_ATTR", 1, lambda frame, name, owner: frame.interpreter.operate(delattr, owner, name)
)


def _negated_if(frame: Frame, negated: int, answer: Any) -> Any:
    return frame.interpreter.operate(operator.not_, answer) if negated else answer


pushing(
    "IS_OP", 2, lambda f, no, a, b: _negated_if(f, no, f.interpreter.operate(operator.is_, a, b))
)
pushing(
    "CONTAINS_OP",
    2,
    lambda f, no, a, b: _negated_if(f, no, f.interpreter.operate(operator.contains, b, a)),
)

# Containers and text

pushing("BUILD_TUPLE", None, lambda frame, _, *items: items)
pushing("BUILD_LIST", None, lambda frame, _, *items: frame.heap.created(list(items)))
pushing("BUILD_SET", None, lambda frame, _, *items: frame.interpreter.operate(set, items))
pushing("BUILD_SLICE", None, lambda frame, _, *ends: slice(*ends))
pushing("BUILD_STRING", None, lambda frame, _, *parts: "".join(parts))
operating("LIST_TO_TUPLE", 1, tuple)
operating("FORMAT_SIMPLE", 1, format)
operating("FORMAT_WITH_SPEC", 2, format)
pushing("CONVERT_VALUE", 1, lambda frame, kind, value: _CONVERSIONS[kind](value))


@step
def build_map(frame: Frame, path: ExecutionPath, count: int) -> None:
    items = popped(path, 2 * count)
    path.stack.append(frame.interpreter.operate(dict, list(zip(items[::2], items[1::2]))))


@step
def build_const_key_map(frame: Frame, path: ExecutionPath, count: int) -> None:
    *values, keys = popped(path, count + 1)
    path.stack.append(frame.heap.created(dict(zip(keys, values))))


@step
def format_value(frame: Frame, path: ExecutionPath, flags: int) -> None:
    value, *specification = popped(path, 1 + bool(flags & _HAS_SPECIFICATION))
    path.stack.append(
        frame.interpreter.operate(
            format, _CONVERSIONS[flags & _CONVERSION_BITS](value), *specification
        )
    )


def _adding(name: str, method: str, count: int = 1) -> None:
    def run(frame: Frame, path: ExecutionPath, depth: int) -> None:
        items = popped(path, count)
        frame.interpreter.operate(getattr(path.stack[-depth], method), *items)

    STEPS[name] = run


for _name, _method in {"LIST_APPEND": "append", "LIST_EXTEND": "extend", "SET_ADD": "add"}.items():
    _adding(_name, _method)
for _name in ("SET_UPDATE", "DICT_UPDATE", "DICT_MERGE"):
    _adding(_name, "update")
_adding("MAP_ADD", "__setitem__", 2)


@step
def unpack_sequence(frame: Frame, path: ExecutionPath, count: int) -> None:
    items = frame.interpreter.operate(tuple, path.stack.pop())
    if len(items) != count:
        raise ValueError(f"expected {count} values to unpack, got {len(items)}")
    path.stack += reversed(items)


@step
def unpack_ex(frame: Frame, path: ExecutionPath, counts: int) -> None:
    items, (after, before) = (
        frame.interpreter.operate(list, path.stack.pop()),
        divmod(counts, _BYTE),
    )
    if len(items) < before + after:
        raise ValueError(f"expected at least {before + after} values to unpack, got {len(items)}")
    end = len(items) - after
    path.stack += reversed([*items[:before], items[before:end], *items[end:]])


# Jumps and loops


def _branching(name: str, jumps_if: bool, keeps_value: bool = False) -> None:
    def run(frame: Frame, path: ExecutionPath, target: int) -> None:
        value = path.stack.pop()
        truth = value if isinstance(value, bool) else frame.interpreter.operate(bool, value)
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
consuming("POP_JUMP_IF_NONE", 1, lambda f, to, value: value is None and f.jump(f.path, to))
consuming("POP_JUMP_IF_NOT_NONE", 1, lambda f, to, value: value is None or f.jump(f.path, to))
operating("GET_ITER", 1, cursor_over)


@step
def for_iter(frame: Frame, path: ExecutionPath, end: int) -> None:
    if not isinstance(path.stack[-1], Cursor):
        path.stack[-1] = cursor_over(path.stack[-1])
    rolling.try_to_roll(frame, path)
    items, place = path.stack[-1].items, path.stack[-1].place
    if isinstance(items, Drawn):
        item = frame.interpreter.operate(items.item, place)
    else:
        item = frame.heap.visible(items)[place] if place < len(items) else MISSING
    if item is MISSING:
        # From 3.12 on, the instructions at the loop's end drop the cursor and one value more.
        path.stack[-1:] = [NULL, NULL] if sys.version_info >= (3, 12) else []
        path.place = end
        return
    path.stack[-1] = Cursor(items, place + 1)
    if isinstance(item, Maybe):
        skipping = frame.fork(path, lift(np.logical_not(item.condition)))
        frame.jump(skipping, frame.place)
        frame.wait(skipping)
        item = item.item
    path.stack.append(frame.heap.visible(item))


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
    args = frame.interpreter.operate(list, path.stack.pop())
    (function,) = (item for item in popped(path, 2) if item is not NULL)
    frame.interpreter.call_from(frame, function, args, {} if options is NULL else dict(options))


def _function(frame: Frame, code: Any, closure: Any = None, **parts: Any) -> types.FunctionType:
    cells = closure or tuple(types.CellType() for _ in code.co_freevars)
    function = types.FunctionType(code, frame.function.__globals__, closure=cells)
    function.__defaults__, function.__kwdefaults__ = parts.get("defaults"), parts.get("kwdefaults")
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
pushing(
    "YIELD_VALUE", 1, lambda frame, _, value: frame.yielded.append((frame.path.condition, value))
)
pushing(
    "IMPORT_NAME",
    2,
    lambda frame, name, level, names: __import__(
        name, frame.function.__globals__, None, names, level
    ),
)


@step
def import_from(frame: Frame, path: ExecutionPath, name: str) -> None:
    if not hasattr(path.stack[-1], name):
        raise ImportError(f"cannot import name {name!r}")
    path.stack.append(getattr(path.stack[-1], name))


# Exceptions and `with`


@step
def raise_varargs(frame: Frame, path: ExecutionPath, count: int) -> None:
    error = popped(path, count)[0] if count else path.handling
    frame.unwind(path, error() if isinstance(error, type) else error)


@step
def push_exc_info(frame: Frame, path: ExecutionPath, _: Any) -> None:
    path.stack.insert(-1, path.handling)
    path.handling = path.stack[-1]


@step
def before_with(frame: Frame, path: ExecutionPath, _: Any) -> None:
    manager = path.stack.pop()
    path.stack += [manager.__exit__, frame.interpreter.call(manager.__enter__)]


@step
def with_except_start(frame: Frame, path: ExecutionPath, _: Any) -> None:
    leave, error = path.stack[-5 if sys.version_info >= (3, 14) else -4], path.stack[-1]
    path.stack.append(frame.interpreter.call(leave, type(error), error, None))


STEPS["RERAISE"] = lambda frame, path, _: frame.unwind(path, path.stack.pop())
STEPS["POP_EXCEPT"] = lambda frame, path, _: setattr(path, "handling", path.stack.pop())
STEPS["LOAD_SPECIAL"] = lambda f, path, name: path.stack.extend(
    [getattr(path.stack.pop(), name), NULL]
)
pushing("CHECK_EXC_MATCH", 1, lambda frame, _, kinds: isinstance(frame.path.stack[-1], kinds))
pushing("LOAD_ASSERTION_ERROR", 0, lambda frame, _: AssertionError)
pushing("LOAD_COMMON_CONSTANT", 0, lambda frame, name: getattr(builtins, name))
