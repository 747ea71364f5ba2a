"""The builtins that would see the interpreter's frame in place of the function's."""

import functools
import types
from typing import Any

from gpude._jit.interpreter.calls import STAND_INS, Instead
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.recording.symbolic import rule_of

stands_in_for = functools.partial(rule_of, table=STAND_INS)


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
        return Instead(eval(f"lambda: ({source.strip()}\n)", names), [])
    return eval(source, names)


@stands_in_for(super)
def _super(*args: Any) -> Any:
    variables = _variables()
    first = current_interpreter().frames[-1].decoded.code.co_varnames[:1]
    return super(*args or (variables["__class__"], variables[first[0]]))


STAND_INS.update({locals: _variables, globals: _globals})
STAND_INS[vars] = lambda *owner: NotImplemented if owner else _variables()
