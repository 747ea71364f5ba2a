"""Reads a code object into instructions that mean the same on every version of Python."""

import dis
import functools
import re
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

# Newer bytecode may give a known name another meaning, so it is not followed at all.
NEWEST_PYTHON = (3, 14)
# On a later one, a function that following fails on is run without it.
NEWEST_TESTED_PYTHON = (3, 13)
_REMEMBERED_FUNCTIONS = 1024  # It bounds the memory that decoded functions hold on to.

_SYNONYMS = {
    **dict.fromkeys(("LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_CLOSURE"), "LOAD_FAST"),
    **dict.fromkeys(("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"), "JUMP"),
    **dict.fromkeys(("RESUME", "PRECALL", "COPY_FREE_VARS", "NOT_TAKEN"), "NOP"),
    "LOAD_SMALL_INT": "LOAD_CONST",
    "POP_ITER": "POP_TOP",
    "GET_YIELD_FROM_ITER": "GET_ITER",
    "CLEANUP_THROW": "RERAISE",
}
_READS = {"LOAD_FAST", "LOAD_FAST_AND_CLEAR", "DELETE_FAST", "MAKE_CELL"}
_READS |= {"LOAD_DEREF", "STORE_DEREF", "DELETE_DEREF"}
_ENDS = {"JUMP", "RETURN_VALUE", "RAISE_VARARGS", "RERAISE"}
_DRAWING = ("FOR_ITER", "SEND")
_SEE_EVERY_LOCAL = {"eval", "locals", "vars", "super"}
_INTRINSICS = {
    "INTRINSIC_UNARY_POSITIVE": "UNARY_POSITIVE",
    "INTRINSIC_LIST_TO_TUPLE": "LIST_TO_TUPLE",
    "INTRINSIC_STOPITERATION_ERROR": "NOP",
}


class Handler(NamedTuple):
    """An entry of the exception table: where an exception goes, and with what stack."""

    target: int
    depth: int  # Of the stack that the handler starts from.
    wants_place: bool  # Whether it expects the raising instruction's place under the exception.


class Instruction(NamedTuple):
    """One step of a function, in a form that is the same on every version of Python."""

    name: str
    argument: Any  # For a jump, the index of its target.
    line: int | None
    handler: Handler | None


def _simplified(found: dis.Instruction) -> list[tuple[str, Any]]:
    name, value, number = _SYNONYMS.get(found.opname, found.opname), found.argval, found.arg or 0
    name = name.replace("_FORWARD_IF", "_IF").replace("_BACKWARD_IF", "_IF")
    if name == "EXTENDED_ARG":  # A jump to it is a jump to the instruction that it belongs to.
        return []
    if name.count("_FAST") == 2:  # Two instructions in one, such as STORE_FAST_LOAD_FAST.
        first, second, _ = name.replace("_BORROW", "").split("_FAST")
        return [(f"{first}_FAST", value[0]), (f"{second[1:]}_FAST", value[1])]
    if name == "RETURN_CONST":
        return [("LOAD_CONST", value), ("RETURN_VALUE", None)]
    # A call finds its function beside an empty slot, and which of the two comes first is no matter.
    if name == "LOAD_METHOD" or (
        name == "LOAD_ATTR" and sys.version_info >= (3, 12) and number & 1
    ):
        return [("LOAD_ATTR", value), ("PUSH_NULL", None)]
    if name == "LOAD_SUPER_ATTR" and number & 1:
        return [(name, value), ("PUSH_NULL", None)]
    if name == "LOAD_GLOBAL" and number & 1:
        return [("PUSH_NULL", None), (name, value)]
    if name == "END_FOR":
        return [("POP_TOP", None)] * (2 if sys.version_info < (3, 13) else 1)
    if name in ("IS_OP", "CONTAINS_OP"):
        return [(name, None), *[("UNARY_NOT", None)] * number]
    if name == "END_SEND":
        return [("SWAP", 2), ("POP_TOP", None)]
    if name == "CALL_INTRINSIC_1":
        return [(_INTRINSICS.get(found.argrepr, found.argrepr), None)]
    if name == "BINARY_OP":
        return [("BINARY_SUBSCR", None) if found.argrepr == "[]" else (name, found.argrepr)]
    if name == "COMPARE_OP":  # From 3.13 on, this bit asks for True or False.
        return [("BINARY_OP", value), *[("TO_BOOL", None)] * ("bool" in found.argrepr)]
    if name in ("LOAD_SPECIAL", "LOAD_COMMON_CONSTANT"):
        return [(name, re.findall(r"\w+", found.argrepr)[-1])]
    takes_number = name in ("KW_NAMES", "MAKE_FUNCTION", "FORMAT_VALUE", "CONVERT_VALUE")
    return [(name, number if takes_number else value)]


class DecodedCode:
    """A code object's instructions, and the order in which waiting paths should go on."""

    def __init__(self, code: types.CodeType) -> None:
        self.code, bytecode = code, dis.Bytecode(code)
        steps: list[tuple[dis.Instruction, tuple[str, Any]]] = []
        index: dict[int, int] = {}
        for found in bytecode:
            index[found.offset] = len(steps)
            steps += [(found, step) for step in _simplified(found)]
        self.far_jumps = {k for k, (found, _) in enumerate(steps) if (found.arg or 0) > 0xFF}
        entries = bytecode.exception_entries  # type: ignore[attr-defined]
        self.instructions: list[Instruction] = []
        self.jumps: dict[int, int] = {}
        for k, (found, (name, argument)) in enumerate(steps):
            if found.opcode in dis.hasjrel:
                argument = self.jumps[k] = index[argument]
            entry = next((e for e in entries if e.start <= found.offset < e.end), None)
            handler = entry and Handler(index[entry.target], entry.depth, entry.lasti)
            line = found.positions.lineno if found.positions else None
            self.instructions.append(Instruction(name, argument, line, handler))
        self.names = {instruction.name for instruction in self.instructions}
        self.meeting_points = set(self.jumps.values())

        # From 3.12 on, handlers stand at the end and jump back. They go first, to catch up.
        targets = [index[entry.target] for entry in entries if sys.version_info >= (3, 12)]
        self._first_handler = min(targets, default=len(steps))
        self.loop_ends: dict[int, int] = {}
        for source, target in self.jumps.items():
            if target <= source and not target < self._first_handler <= source:
                self.loop_ends[target] = source
        # A `while` loop has its test above it and again at its end. A `continue` goes to the first
        # test, and the end to the line below it. So that line is the head, and this finds the test.
        whiles = {
            k: end for k, end in self.loop_ends.items() if self.instructions[k].name not in _DRAWING
        }
        self.tests_above = {
            head: test
            for head, end in whiles.items()
            for test, its_end in whiles.items()
            if test < head <= its_end < end
        }
        self.while_heads = whiles.keys() - self.tests_above.values()

    def body_of(self, head: int) -> frozenset[int]:
        """Returns the places of a loop, with those of the handlers that lead back into it."""
        if head in self.while_heads:
            body = set(range(self.tests_above.get(head, head), self.loop_ends[head] + 1))
        else:
            body = set(range(head, self.instructions[head].argument))
        handlers = range(self._first_handler, len(self.instructions))
        while more := [
            k for k in handlers if k not in body and not body.isdisjoint(self._after(k))
        ]:
            body.update(more)
        return frozenset(body)

    def has_one_way_out(self, head: int) -> bool:
        """Whether a `while` loop ends by one test alone, which may stand above it as well."""
        body = self.body_of(head)
        ways_out = [k for k in body if not (after := self._after(k)) or not body.issuperset(after)]
        return len(ways_out) <= 1 + (head in self.tests_above)

    def _after(self, place: int) -> list[int]:
        name = self.instructions[place].name
        following = [] if name in _ENDS else [place + 1]
        return [*following, self.jumps[place]] if place in self.jumps else following

    def rank(self, place: int, looping: bool) -> float:
        """Ranks a waiting path: the least goes on. One that starts a new round waits at its end."""
        rank = self.loop_ends[place] + 0.5 if looping and place in self.loop_ends else place
        return rank - len(self.instructions) if place >= self._first_handler else rank

    def _handlers(self, place: int) -> Iterator[str]:
        """Yields "with" or "try" for each such statement around an instruction."""
        while handler := self.instructions[place].handler:
            place = handler.target
            first, *second = (step.name for step in self.instructions[place : place + 2])
            if first == "PUSH_EXC_INFO":
                yield "with" if second == ["WITH_EXCEPT_START"] else "try"

    def is_caught(self, place: int) -> bool:
        """Whether a `try` surrounds the instruction. A `with` alone does not count."""
        return "try" in self._handlers(place)

    def is_guarded(self, place: int) -> bool:
        """Whether a `try` or a `with` surrounds the instruction."""
        return any(self._handlers(place))

    @functools.cached_property
    def live(self) -> list[frozenset[str]]:
        """The variables whose values may still be read, for each instruction."""
        count, code = len(self.instructions), self.code
        if _SEE_EVERY_LOCAL & set(code.co_names):
            return [frozenset(code.co_varnames + code.co_cellvars + code.co_freevars)] * count
        live, changed = [frozenset[str]()] * (count + 1), True
        while changed:
            changed = False
            for k, (name, argument, _, handler) in reversed(list(enumerate(self.instructions))):
                after = frozenset[str]() if name in _ENDS else live[k + 1]
                after |= live[self.jumps.get(k, count)]
                if name == "STORE_FAST":
                    after -= {argument}
                elif name in _READS:
                    after |= {argument}
                after |= live[handler.target if handler else count]
                changed, live[k] = changed or after != live[k], after
        return live


# Code objects that differ only in their file are equal, so the file is part of the key.
@functools.lru_cache(maxsize=_REMEMBERED_FUNCTIONS)
def decoded_code(code: types.CodeType, file: str) -> DecodedCode:
    return DecodedCode(code)
