"""What a trace gets from a call that it skips, such as a write to a log or a file."""

import io
from typing import Any, NoReturn

from gpude._jit.errors import TraceError


class Discarded(io.TextIOBase):
    """The result of a skipped call. It takes any further call, as a file or a figure would."""

    def __getattr__(self, name: str) -> "Discarded":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *args: Any, **options: Any) -> "Discarded":
        return self

    def __getitem__(self, key: Any) -> "Discarded":
        return self

    def write(self, text: Any) -> int:
        return 0

    def close(self) -> None:
        """Does nothing, since another path may still write."""

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "This uses the result of a call that a kernel does not make, such as a write to a "
            "file. Compute the value from x and from fixed data alone."
        )

    __iter__ = __float__ = __index__ = __array__ = __bool__


def skipped(function: Any) -> Any:
    """Returns a harmless result. A manager's `__exit__` must not claim to handle an exception."""
    name = getattr(function, "__name__", "")
    if name in ("acquire", "__enter__"):
        return True
    return None if name in ("__exit__", "print", "warn") else Discarded()
