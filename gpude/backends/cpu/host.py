"""The CPU as a device, whose kernels are the functions of a compiled library."""

import contextlib
import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude.backends import source
from gpude.backends.cpu import compiler

CACHE_LINE = 64  # Bytes. No pack is wider.


def address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # Quicker than array.ctypes.
    except (TypeError, ValueError):  # It is empty, or cannot be written to.
        return int(array.ctypes.data)


def _as_c(argument: Any) -> Any:
    """ctypes takes bytes as a pointer and an int as a C int, and both far quicker than an array."""
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(address_of(argument))
    if isinstance(argument, np.generic):
        return ctypes.c_int64(int(argument)) if argument.itemsize == 8 else int(argument)
    return argument


class HostKernel:
    """One function of a library. A call gives the int that it returns, if it returns one."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, runs: int, items: int, args: Sequence[Any]) -> None:
        self._function(*map(_as_c, args))

    def bound(self, args: Sequence[Any]) -> Callable[[], int]:
        """Converts the arguments once, for many calls. The caller keeps the arrays alive."""
        return functools.partial(self._function, *map(_as_c, args))


class Host:
    """Its arrays are NumPy's."""

    platform: source.Platform = "cpu"

    def compile(self, text: str, *names: str) -> Sequence[HostKernel]:
        library = compiler.load(text)
        return [HostKernel(getattr(library, name)) for name in names]

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Any) -> Any:
        return array

    def empty(self, count: int, dtype: Any) -> Array:
        return np.empty(count, dtype)

    def context(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def slab(self, rows: int, first_row: Array) -> Array:
        """Allocates a slab on a cache line. At NumPy's 16 bytes, half the vector loads span two."""
        spare = np.empty(rows * first_row.size + CACHE_LINE, np.uint8)
        slab: Array = np.ndarray(
            (rows, first_row.size), np.uint8, spare, -address_of(spare) % CACHE_LINE
        )
        slab[...] = first_row
        return slab

    def write(self, slab: Array, offset: int, content: Array) -> None:
        slab[:, offset : offset + content.shape[1]].view(np.uint32)[...] = content.view(np.uint32)

    def read(self, slab: Array, offset: int, count: int) -> Array:
        return slab[:, offset : offset + count].view(np.uint32).copy().view(np.uint8)
