"""What becomes of an exception in a plain function: a note of its point, or a count."""

import contextlib
import dataclasses
import traceback
from typing import Any

import numpy as np

_MOST_SHOWN = 200  # Coordinates. Of a longer point, only the ends are shown.


def _shown(point: Any) -> str:
    return np.array2string(
        np.asarray(point), 10**6, separator=", ", threshold=_MOST_SHOWN, formatter={"all": str}
    )


def _place(frame: traceback.FrameSummary) -> str:
    """A function that was sent to a worker has lost the name of its file."""
    return (
        f"{frame.name if frame.filename.startswith('<') else frame.filename}, line {frame.lineno}"
    )


def note_point(error: BaseException, label: str, point: Any) -> None:
    """Tells the reader of a traceback where the function was called."""
    advice = " To go on past such points, give on_error='nan' to gpude.minimize or gpude.solve."
    with contextlib.suppress(Exception):  # Nothing may hide the error itself.
        error.add_note(f"{label} raised this at x={_shown(point)}.{advice}")


@dataclasses.dataclass
class ErrorLog:
    """The exceptions that `on_error="nan"` has turned into points without a value."""

    count: int = 0
    first: str = ""

    def enter(self, error: Exception, label: str, point: Any) -> None:
        if not self.count:
            frames = traceback.extract_tb(error.__traceback__)
            where = f" ({_place(frames[-1])})" if frames else ""
            text = traceback.format_exception_only(error)[0].strip()
            self.first = f"{label} at x={_shown(point)} gave {text}{where}"
        self.count += 1

    def add(self, other: "ErrorLog") -> None:
        self.count, self.first = self.count + other.count, self.first or other.first

    def __str__(self) -> str:
        calls = "1 call" if self.count == 1 else f"{self.count:,} calls"
        return f"{calls} raised an exception, and so gave no value. The first: {self.first}."
