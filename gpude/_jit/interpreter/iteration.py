"""The things that `for` loops run over, in forms that several paths can share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpude._jit.graph import MAX_OPERATIONS, TraceError
from gpude._jit.interpreter.heap import MISSING
from gpude._jit.interpreter.paths import Cursor
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import Traced


class Maybe(NamedTuple):
    """An item that a generator yields only where `condition` holds."""

    condition: Traced
    item: Any


class Generator:
    """Stands in for a generator of the user's. `items` may hold `Maybe`s."""

    def __init__(self, items: Iterator[Any]) -> None:
        self.items = items

    def __iter__(self) -> "Generator":
        return self

    def __next__(self) -> Any:
        item = next(self.items)
        if isinstance(item, Maybe):
            raise TraceError(
                "How many items this yields depends on x. Pass it to sum, min, max, any or all, "
                "or run a `for` loop over it."
            )
        return item

    def __getattr__(self, name: str) -> Any:
        if name in ("send", "throw"):
            raise TraceError(f"A generator's .{name} cannot be traced. Use a plain function.")
        raise AttributeError(name)

    def close(self) -> None:
        self.items = iter(())


class Drawn:
    """The items that have been drawn from an iterator, for the paths that come later."""

    def __init__(self, source: Any) -> None:
        self.is_generator = isinstance(source, Generator)
        self.source = source.items if self.is_generator else source
        self.items: list[Any] = []

    def item(self, place: int) -> Any:
        if place == len(self.items):
            self.items.append(next(self.source, MISSING))
        elif self.is_generator and self.items[place] is not MISSING:
            raise TraceError(
                "Paths that cannot be merged would share this generator. Make it a list first."
            )
        return self.items[place]


def cursor_over(items: Any) -> Cursor:
    if isinstance(items, Cursor):
        return items
    if type(items) in (list, tuple, range, np.ndarray, Traced, Complex):
        if len(items) > MAX_OPERATIONS and isinstance(items, Symbolic):
            iter(items)  # It says why that is too long.
        return Cursor(items)
    return Cursor(Drawn(iter(items)))
