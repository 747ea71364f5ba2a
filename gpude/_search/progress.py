"""The progress bar."""

import sys
import time
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

_PATIENCE_SECONDS = 1.0


class ProgressBar:
    """A bar that is shown at once if `wanted`, never if not, and for None after a second."""

    def __init__(self, wanted: bool | None) -> None:
        self._bar: tqdm[NoReturn] | None = None
        self._opened = time.monotonic()
        if wanted is None:
            watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
            self._delay = _PATIENCE_SECONDS if watched else float("inf")
        else:
            self._delay = 0 if wanted else float("inf")

    @property
    def may_show(self) -> bool:
        return self._delay < float("inf")

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._opened >= self._delay

    def show(self, fraction: float, activity: str = "") -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(total=1.0, initial=fraction, bar_format=layout, leave=not self._delay)
        if activity != (self._bar.postfix or ""):
            self._bar.set_postfix_str(activity)
        self._bar.update(max(0.0, min(fraction, 1.0) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
