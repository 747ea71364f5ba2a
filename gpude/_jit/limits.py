"""The time and the memory that tracing one function may take."""

import contextlib
import time
import weakref
from collections.abc import Iterator
from contextvars import ContextVar

from gpude._base.typing import Array
from gpude._jit.errors import TraceError

# Of the processor's time, so that a busy machine refuses no more than an idle one.
MAX_SECONDS = 30
MAX_BYTES = 2 << 30
_SMALLEST_COUNTED = 8192  # In bytes. The limit of operations bounds what smaller arrays can take.


class _Budget:
    """When a trace has to end, and how many bytes its large tables hold now."""

    def __init__(self) -> None:
        self.deadline, self.held = time.thread_time() + MAX_SECONDS, 0
        self.operations = 0

    def release(self, size: int) -> None:
        self.held -= size


_BUDGET = ContextVar[_Budget | None]("budget", default=None)


@contextlib.contextmanager
def limited() -> Iterator[None]:
    token = _BUDGET.set(_Budget())
    try:
        yield
    finally:
        _BUDGET.reset(token)


def count_operations(count: int) -> None:
    if budget := _BUDGET.get():
        budget.operations += count


def operations_so_far() -> int:
    """Counts the operations that the trace has recorded, whether or not its value needs them."""
    return budget.operations if (budget := _BUDGET.get()) else 0


def require_time() -> None:
    if (budget := _BUDGET.get()) and time.thread_time() > budget.deadline:
        raise TraceError(
            f"Tracing has taken {MAX_SECONDS} seconds, which is the limit. Compute what does not "
            "depend on x once, outside the function, and replace long Python loops by array "
            "operations or by gpude.scan."
        )


def require_memory(size: int) -> None:
    """Refuses a step that is about to take `size` more bytes, if they pass the limit."""
    if size < _SMALLEST_COUNTED or not (budget := _BUDGET.get()):
        return
    require_time()
    if budget.held + size > MAX_BYTES:
        raise TraceError(
            f"Tracing this would take {(budget.held + size) / 2**30:.1f} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:.0f} GiB, since a trace notes where each element comes from. "
            "Shorten the arrays, or go through them with gpude.scan."
        )


def counted(table: Array) -> Array:
    """Returns an array of a node, which counts towards the limit for as long as it exists."""
    if table.nbytes >= _SMALLEST_COUNTED and (budget := _BUDGET.get()):
        budget.held += table.nbytes
        weakref.finalize(table, budget.release, table.nbytes)
    return table
