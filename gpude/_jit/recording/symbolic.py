"""The base of all values that depend on x, whose operations NumPy hands to a table of rules."""

import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.nodes import Shape
from gpude._jit.recording.session import current

if TYPE_CHECKING:
    Operators: Any
else:
    Operators = np.lib.mixins.NDArrayOperatorsMixin

Rule = TypeVar("Rule", bound=Callable[..., Any])

# What each function does to real traced arrays. The files in rules/ fill it. A key is NumPy's
# function or ufunc; or a name, for a ufunc's method or a ufunc of a library that is not imported.
RULES: dict[Any, Callable[..., Any]] = {}

# A traced value that is turned into text shows this, so that no number is read back from it.
TEXT_MARK = "<traced"

UNTRACEABLE = "{} cannot be traced. Write it with the operations that docs/objectives.md lists."

_METHODS = {
    *("sum", "prod", "mean", "std", "var", "min", "max", "any", "all", "cumsum", "cumprod"),
    *("dot", "clip", "round", "ravel", "squeeze", "swapaxes", "repeat", "take", "diagonal"),
    *("trace", "copy", "argmin", "argmax", "argsort", "searchsorted"),
}
# They choose how NumPy sorts or uses memory. The traced sorts are stable.
_KEYWORDS_OF_NO_EFFECT = ("stable", "overwrite_input")
_MEANING_OF_NO_VALUE = {"keepdims": False, "where": True}  # NumPy's default for them is a marker.
_ORDINARY = {float, int, bool, np.float64}
_ITEMS_INSPECTED = 256  # Of a list, for its family, so that long data does not slow each operation.


def rule_of(*functions: Any, table: dict[Any, Any] = RULES) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        table.update(dict.fromkeys(functions, rule))
        return rule

    return register


def untraceable(what: str) -> TraceError:
    return TraceError(UNTRACEABLE.format(what))


class Symbolic(Operators):  # type: ignore[misc]
    """A value that depends on x. Each subclass is a family, such as complex numbers, with rules."""

    __pandas_priority__ = 10_000  # So that `series - traced` is left to this class.
    # An operation goes to the first family that claims an operand, or else to the real arrays.
    families: ClassVar[list[type["Symbolic"]]] = []
    real_arrays: ClassVar[type["Symbolic"]]
    taken_by: Any = None  # The index that depends on x, if this is a copy where NumPy has a view.

    @property
    def shape(self) -> Shape:
        raise NotImplementedError

    @classmethod
    def claims(cls, value: Any) -> bool:
        return isinstance(value, cls)

    @classmethod
    def adopted(cls, value: Any, is_needed: bool) -> Any:
        """Returns a library's container of traced objects as this family's, and others as they are.

        One that does more as it is, such as a frame, is converted only if that `is_needed`.
        """
        return value

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        """Applies a ufunc, a ufunc's method, or one of NumPy's functions."""
        raise NotImplementedError

    def for_pandas(self) -> Any:
        """Returns it in the form in which pandas itself can store it."""
        return self

    def plain(self) -> Any:
        """Returns the real array that NumPy's conversion would give."""
        raise NotImplementedError

    def example(self) -> Any:
        """Returns a value of the type and shape that the plain function would have here."""
        raise NotImplementedError

    def overwrite(self, value: Any) -> Any:
        """Takes the result of `+=` or `out=`, and returns what the name is then bound to."""
        raise untraceable("Changing this value in place")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __bool__(self) -> bool:
        return bool(self.plain())

    def __repr__(self) -> str:
        current().has_text = True
        return f"{TEXT_MARK} value {id(self):x} of shape {self.shape}>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if len(options.get("out", ())) == 1:
            (options["out"],) = options["out"]
        return dispatch(ufunc if method == "__call__" else getattr(ufunc, method), args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return dispatch(function, args, dict(options))

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling the method of that name.
        if name in _METHODS or isinstance(getattr(np, name, None), np.ufunc):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        raise AttributeError(f"a traced array has no .{name}")


def dispatch(function: Any, args: Any, options: dict[str, Any]) -> Any:
    if isinstance(function, np.ufunc) and len(args) == function.nin + 1:
        *args, options["out"] = args
    out = options.pop("out", None)
    chosen = options.pop("where", True) if isinstance(function, np.ufunc) else True
    result = (_applied if options else _family_of(args).apply)(function, args, options)
    if chosen is not True:
        if out is None:
            raise TraceError("where= without out= leaves elements unset. Give out= too.")
        result = np.where(chosen, result, out)
    if out is None:
        return result
    if not isinstance(out, Symbolic):
        raise TraceError("out= cannot be this array. Use the function's result in its place.")
    return out.overwrite(result)


def _applied(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Applies the function's rule, which may lack some of NumPy's keywords."""
    try:
        return _family_of(args).apply(function, args, dict(options))
    except TypeError as error:
        lacking = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        if isinstance(error, TraceError) or not lacking or lacking[1] not in options:
            raise
    name, rest = lacking[1], dict(options)
    value = rest.pop(name)
    if _is_default(function, name, value) or name in _KEYWORDS_OF_NO_EFFECT:
        return _applied(function, args, rest)
    if name == "keepdims":  # The function itself shows the shape, on zeros in the place of x.
        result = _applied(function, args, rest)
        zeros = [np.zeros(arg.shape) if isinstance(arg, Symbolic) else arg for arg in args]
        if not holds_traced([*zeros, *rest.values()]):
            return np.reshape(result, np.shape(function(*zeros, **options)))
    raise TraceError(
        f"{function.__name__} is traced, but not with its keyword {name}=. Leave that out, and "
        "write what it does with other operations."
    )


def _is_default(function: Any, name: str, value: Any) -> bool:
    try:
        default = inspect.signature(function).parameters[name].default
    except (KeyError, TypeError, ValueError):  # A function in C may have no signature.
        default = None
    if name in _MEANING_OF_NO_VALUE:
        return value is _MEANING_OF_NO_VALUE[name] or value is default
    return value is default or (type(value) is type(default) and value == default)


def _family_of(args: Any) -> type[Symbolic]:
    real = Symbolic.real_arrays
    others = [arg for arg in args if type(arg) is not real and type(arg) not in _ORDINARY]
    others += [
        item for arg in others if type(arg) in (list, tuple) for item in arg[:_ITEMS_INSPECTED]
    ]
    for family in Symbolic.families if others else ():
        if any(map(family.claims, others)):
            return family
    return real


def holds_traced(value: Any) -> bool:
    if isinstance(value, Symbolic):
        return True
    if isinstance(value, np.ndarray):
        return value.dtype == object and holds_traced(list(value.flat))
    return isinstance(value, list | tuple) and any(map(holds_traced, value))
