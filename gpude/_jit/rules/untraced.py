"""The base of the objects that stand in for a library's, with only some of their methods."""

from typing import Any, NoReturn

from gpude._jit.errors import TraceError


class Untraced:
    """Refuses whatever a subclass does not define. `what` names the library's object."""

    what = ""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise TraceError(f"The .{name} of {self.what} that depends on x is not traced. Call it.")

    def _refuse(self, *_: Any) -> NoReturn:
        raise TraceError(
            f"Arithmetic on {self.what} that depends on x is not traced. Compute with its values."
        )

    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __neg__ = __iter__ = __len__ = _refuse
    __radd__ = __rsub__ = __rmul__ = _refuse

    def __bool__(self) -> bool:
        return True
