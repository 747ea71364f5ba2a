"""Attributes: what is read goes through the user's descriptors, and what is set into the heap."""

import functools
import operator
import types
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter import protocols
from gpude._jit.interpreter.calls import STAND_INS, Instead, followed, is_users_function
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.locations import MISSING
from gpude._jit.interpreter.raising import blamed, call_classifying_errors
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.symbolic import Symbolic, rule_of
from gpude._jit.rules.masked_arrays import Selection
from gpude._jit.rules.pandas_objects import attribute_of_pandas, is_pandas
from gpude._jit.rules.python_types import asking

stands_in_for = functools.partial(rule_of, table=STAND_INS)


def _class_attribute(owner: Any, name: str) -> Any:
    bases = type(owner).__mro__
    if isinstance(owner, super):
        bases = owner.__self_class__.__mro__  # type: ignore[attr-defined]
        bases = bases[bases.index(owner.__thisclass__) + 1 :]  # type: ignore[attr-defined]
    return next((vars(base)[name] for base in bases if name in vars(base)), MISSING)


@stands_in_for(getattr)
def _getattr(owner: Any, name: str, default: Any = MISSING) -> Any:
    if default is not MISSING:
        return Instead(_attribute_or, [owner, name, default])
    if name == "__class__" and isinstance(owner, Symbolic):
        return asking(type, owner)
    if name == "shape" and isinstance(owner, Prefix | Selection):
        return np.shape(owner) if isinstance(owner, Prefix) else (owner.size,)
    if type(owner) is types.ModuleType or isinstance(owner, Symbolic | np.ndarray):
        return _stored(owner, name)
    find = protocols.users_method(owner, "__getattribute__")
    if fallback := protocols.users_method(owner, "__getattr__"):
        if find is None and _class_attribute(owner, name) is MISSING:
            is_stored = type(owner).__dictoffset__ and name in object.__getattribute__(
                owner, "__dict__"
            )
            return _found(owner, name) if is_stored else Instead(fallback, [owner, name])
        find = find or object.__getattribute__  # type: ignore[assignment]
        return Instead(protocols.attribute_or_fallback, [owner, name, find, fallback])
    return Instead(find, [owner, name]) if find else _found(owner, name, getattr)


@stands_in_for(object.__getattribute__)
def _found(owner: Any, name: str, read: Any = object.__getattribute__) -> Any:
    found = _class_attribute(owner, name)
    instance = owner.__self__ if isinstance(owner, super) else owner  # type: ignore[attr-defined]
    if isinstance(found, property) and is_users_function(found.fget):
        return Instead(found.fget, [instance])
    if isinstance(found, functools.cached_property) and name not in vars(instance):
        return Instead(protocols.cached_property, [instance, name, found.func])
    get = protocols.users_method(found, "__get__")
    if get and (hasattr(found, "__set__") or name not in getattr(instance, "__dict__", ())):
        return Instead(get, [found, instance, type(instance)])
    if is_pandas(owner):
        Reach([owner]).require_current(current_interpreter().heap)
        return current_interpreter().fetched(attribute_of_pandas(owner, name))
    return _stored(owner, name, read)


def _stored(owner: Any, name: str, read: Any = getattr) -> Any:
    return current_interpreter().fetched(call_classifying_errors(read, [owner, name], {}))


@followed
def _attribute_or(owner: Any, name: str, default: Any) -> Any:
    return getattr(owner, name) if hasattr(owner, name) else default


@followed
def _has_attribute(owner: Any, name: str) -> bool:
    try:
        getattr(owner, name)
    except AttributeError:
        return False
    return True


@stands_in_for(hasattr)
def _hasattr(owner: Any, name: str) -> Any:
    answer = asking(hasattr, owner, name)
    return Instead(_has_attribute, [owner, name]) if answer is NotImplemented else answer


def _announce(owner: Any, name: str) -> None:
    heap = current_interpreter().heap
    if isinstance(owner, Symbolic) or type(owner).__module__.startswith(("pandas", "numpy")):
        raise TraceError(
            f"Setting .{name} of this object cannot be traced. Make a new one, and bind that to "
            "the name, as in `a = a.reshape(2, 3)` or `table = table.assign(name=values)`."
        )
    has_dict = type(owner).__dictoffset__ and not isinstance(owner, type)
    if isinstance(owner, types.ModuleType):
        heap.writing(vars(owner), name)
    elif has_dict and not hasattr(_class_attribute(owner, name), "__set__"):
        attributes = object.__getattribute__(owner, "__dict__")
        heap.born_with(attributes, owner)
        heap.writing(attributes)
    else:
        heap.writing(owner, name)


def _changed(change: Any, verb: str, owner: Any, name: str, *value: Any) -> Any:
    """Sets or deletes an attribute. `verb` is the descriptor's method for that."""
    found, session = _class_attribute(owner, name), current_interpreter()
    own = _class_attribute(owner, f"__{change.__name__}__")
    if change in (setattr, delattr) and getattr(own, "__name__", "").endswith("item__"):
        return Instead(operator.setitem if value else operator.delitem, [owner, name, *value])
    is_old = session.heap.birth_of(owner) < session.start
    if is_old and type(owner).__module__.startswith(("multiprocessing", "ctypes")):
        return session.outside.skip_write(owner)
    if isinstance(found, property):
        method = found.fset if value else found.fdel
        if is_users_function(method):
            return Instead(method, [owner, *value])
    elif method := protocols.users_method(found, verb):
        return Instead(method, [found, owner, *value])
    if name == "shape" and isinstance(owner, np.ndarray) and not session.is_forked:
        return change(owner, name, *value)
    _announce(owner, name)
    try:
        return change(owner, name, *value)
    except AttributeError as error:
        raise blamed(error) from None


STAND_INS.update(
    {f: functools.partial(_changed, f, "__set__") for f in (setattr, object.__setattr__)}
)
STAND_INS.update(
    {f: functools.partial(_changed, f, "__delete__") for f in (delattr, object.__delattr__)}
)


@stands_in_for(object.__new__)
def _new(kind: type, *args: Any, **options: Any) -> Any:
    heap = current_interpreter().heap
    made: Any = heap.created(object.__new__(kind))
    if kind.__dictoffset__:
        heap.created(object.__getattribute__(made, "__dict__"))
    return made
