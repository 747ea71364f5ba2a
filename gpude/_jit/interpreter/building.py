"""The instructions that build containers and text, and that unpack sequences."""

from collections.abc import Sequence
from typing import Any

from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.paths import ExecutionPath
from gpude._jit.interpreter.raising import blamed
from gpude._jit.interpreter.steps import STEPS, calling, operating, popped, pushing, step
from gpude._jit.recording.opaque import Opaque

_CONVERSIONS = [None, str, repr, ascii]
# How CPython packs the arguments of FORMAT_VALUE and UNPACK_EX.
_CONVERSION_BITS, _HAS_SPECIFICATION, _BYTE = 3, 4, 256


def _joined(parts: Sequence[Any]) -> Any:
    opaque = [part for part in parts if isinstance(part, Opaque)]
    return opaque[0].derived() if opaque else "".join(parts)


pushing("BUILD_TUPLE", None, lambda frame, _, *items: items)
pushing("BUILD_LIST", None, lambda frame, _, *items: frame.heap.created(list(items)))
pushing("BUILD_SET", None, lambda frame, _, *items: frame.interpreter.call(set, items))
pushing("BUILD_SLICE", None, lambda frame, _, *ends: slice(*ends))
pushing("BUILD_STRING", None, lambda frame, _, *parts: _joined(parts))
operating("LIST_TO_TUPLE", 1, tuple)
operating("FORMAT_SIMPLE", 1, format)
operating("FORMAT_WITH_SPEC", 2, format)
calling("CONVERT_VALUE", 1, lambda kind, value: (_CONVERSIONS[kind], value))


@step
def build_map(frame: Frame, path: ExecutionPath, count: int) -> None:
    items = popped(path, 2 * count)
    path.stack.append(frame.interpreter.call(dict, list(zip(items[::2], items[1::2]))))


@step
def build_const_key_map(frame: Frame, path: ExecutionPath, count: int) -> None:
    *values, keys = popped(path, count + 1)
    path.stack.append(frame.heap.created(dict(zip(keys, values))))


@step
def format_value(frame: Frame, path: ExecutionPath, flags: int) -> None:
    value, *specification = popped(path, 1 + bool(flags & _HAS_SPECIFICATION))
    if conversion := _CONVERSIONS[flags & _CONVERSION_BITS]:
        value = frame.interpreter.call(conversion, value)
    frame.interpreter.call_from(frame, format, [value, *specification], {})


def _adding(name: str, method: str, count: int = 1) -> None:
    def run(frame: Frame, path: ExecutionPath, depth: int) -> None:
        items = popped(path, count)
        frame.interpreter.call_from(frame, getattr(path.stack[-depth], method), items, {}, push=0)

    STEPS[name] = run


for _name, _method in {"LIST_APPEND": "append", "LIST_EXTEND": "extend", "SET_ADD": "add"}.items():
    _adding(_name, _method)
for _name in ("SET_UPDATE", "DICT_UPDATE", "DICT_MERGE"):
    _adding(_name, "update")
_adding("MAP_ADD", "__setitem__", 2)


@step
def unpack_sequence(frame: Frame, path: ExecutionPath, count: int) -> None:
    items = path.stack.pop()
    if isinstance(items, Opaque):
        items = (items,) * count
    items = items if type(items) is tuple else frame.interpreter.call(tuple, items)
    if len(items) != count:
        raise blamed(ValueError(f"expected {count} values to unpack, got {len(items)}"))
    path.stack += map(frame.interpreter.fetched, reversed(items))


@step
def unpack_ex(frame: Frame, path: ExecutionPath, counts: int) -> None:
    items, (after, before) = frame.interpreter.call(list, path.stack.pop()), divmod(counts, _BYTE)
    if len(items) < before + after:
        raise blamed(ValueError(f"expected at least {before + after} values, got {len(items)}"))
    end = len(items) - after
    path.stack += reversed([*items[:before], frame.heap.created(items[before:end]), *items[end:]])
