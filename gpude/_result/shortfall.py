"""What a statistic has to say about runs that never started, or were cut short."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, Self

from gpude._base.checks import callers_level

_IS_IN_CALLBACK = ContextVar("is_in_callback", default=False)


class Shortfall(NamedTuple):
    """Of so many runs, how many have no evaluation, and how many others have not run to the end."""

    runs: int
    unstarted: int
    cut_short: int

    @classmethod
    def total(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(sum, zip(*parts)))

    @property
    def notes(self) -> list[str]:
        """A sentence for each of the two counts that is not 0."""
        unstarted = f"{self.unstarted:,} of {self.runs:,} runs never started, and are left out."
        cut_short = (
            f"{self.cut_short:,} of {self.runs:,} runs were cut short by the clock, a callback or "
            "Ctrl-C, or are still under way, and count with what they had reached."
        )
        return [unstarted] * (self.unstarted > 0) + [cut_short] * (self.cut_short > 0)

    def warn(self) -> None:
        """Warns whoever asks for a statistic of these runs."""
        if self.notes:
            fix = "For the full figure, let the call finish, or resume it from a checkpoint."
            _warn(" ".join([*self.notes, fix]))

    def warn_of_rows(self) -> None:
        """Warns whoever asks for a frame, where a run that never started looks like a failure."""
        if self.unstarted:
            _warn(
                f"{self.unstarted:,} of {self.runs:,} runs never started. Their rows have nfev 0: "
                "leave them out of any statistic."
            )


def _warn(message: str) -> None:
    if not _IS_IN_CALLBACK.get():
        warnings.warn(message, stacklevel=callers_level())


@contextlib.contextmanager
def in_callback() -> Iterator[None]:
    """Turns the warning off, since a callback knows that it sees the work so far."""
    token = _IS_IN_CALLBACK.set(True)
    try:
        yield
    finally:
        _IS_IN_CALLBACK.reset(token)
