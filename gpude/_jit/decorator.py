"""The decorator `gpude.jit`. It only marks a function, which each call then traces anew."""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gpude._base.checks import shown
from gpude._base.public import public

_Function = TypeVar("_Function", bound=Callable[..., object])


class Jit:
    """A function that is marked for compiling. Calling it calls the function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function
        self.has_warned = False  # That a kernel leaves out the function's side effects.

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.function(*args, **options)

    def __get__(self, instance: object, owner: type | None = None) -> "Jit":
        return self if instance is None else Jit(types.MethodType(self.function, instance))

    def __reduce__(self) -> str | tuple[type, tuple[object, ...]]:
        # A decorated function's name leads to this wrapper, so pickle cannot find the function.
        name = getattr(self.function, "__qualname__", "")
        module = sys.modules.get(getattr(self.function, "__module__", ""))
        return name if getattr(module, name, None) is self else (Jit, (self.function,))

    def __repr__(self) -> str:
        return f"gpude.jit({self.function!r})"


class Adapted(Jit):
    """A function of ours around one of the user's, which is the one that messages speak of."""

    def __init__(self, function: Callable[..., Any], users: Callable[..., Any]) -> None:
        super().__init__(function)
        self.users, self.__name__ = users, getattr(users, "__name__", "the model")

    def __reduce__(self) -> str | tuple[type, tuple[object, ...]]:
        return Adapted, (self.function, self.users)


class BuiltIn(Jit):
    """A built-in problem's function: tested, so not checked, and perhaps taking a normal draw."""

    def __init__(self, function: Callable[..., Any], noisy: bool = False) -> None:
        super().__init__(function)
        self.noisy = noisy
        self.traces: dict[int, Any] = {}  # By dim. Its data never changes, unlike a user's.

    def __reduce__(self) -> str | tuple[type, tuple[object, ...]]:
        return BuiltIn, (self.function, self.noisy)


@public
def jit(function: _Function) -> _Function:
    """Marks a NumPy function, an objective or a constraint, to be compiled into the kernel.

    Only a function that is marked can run on a card. It is traced anew in every call that uses it,
    so the data that it captures is always current.

    Parameters
    ----------
    function : callable
        A function of one point, and of any `args`. It may hold NumPy, `math`, branches, loops,
        ODEs, and parts of SciPy and pandas: see docs/objectives.md.

    Returns
    -------
    callable
        The marked function, which can be called as before.

    Notes
    -----
    A call that uses it raises `TraceError` if it holds something that cannot be compiled.

    Examples
    --------
    >>> @gpude.jit
    ... def bowl(x):
    ...     return np.sum((x - 1) ** 2)
    >>> gpude.minimize(bowl, [(-5, 5)] * 3, seed=1).x.round(6).tolist()
    [1.0, 1.0, 1.0]
    """
    if not callable(function):
        raise TypeError(f"function={shown(function)}: give a function of one point.")
    return function if isinstance(function, Jit) else cast(_Function, Jit(function))
