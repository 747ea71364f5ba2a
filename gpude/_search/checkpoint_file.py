"""What all checkpoints share: their file, when it is saved, and how other work is refused."""

import itertools
import math
import shutil
import time
import warnings
from typing import Generic, TypeVar

from gpude._base.checks import callers_level
from gpude._base.interrupts import uninterrupted
from gpude._base.typing import FilePath
from gpude._result import files
from gpude._result.files import FileError

LONGEST_INTERVAL = 60.0  # Seconds between saves.
_SHARE_AT_RISK = 1 / 10  # Of the work so far, which a crash may lose.
_SHARE_SPENT_SAVING = 1 / 20  # Of the time, at most. This outweighs the other two.

Content = TypeVar("Content")


class CheckpointFile(Generic[Content]):
    """The `checkpoint=` of a call. A subclass compares `_stored` with its work, and restores it."""

    kind = "checkpoint"

    def __init__(self, path: FilePath) -> None:
        self._path = files.checked_path("checkpoint", path)
        self._stored: Content | None = None
        if self._path.exists():
            kind, self._stored = files.read(self._path)
            if kind != self.kind:
                raise self._refusal(f"it is a saved {kind}, not a {self.kind}")
        self._doubts: list[str] = []
        self._opened, self._due = time.monotonic(), -math.inf

    def _content(self) -> Content:
        raise NotImplementedError

    def _go_on(self) -> None:
        """Ends a restoring. A copy is kept if the work may not be the same after all."""
        if self._doubts:
            names = (f"{self._path.name}.before{number or ''}" for number in itertools.count())
            copy = next(path for path in map(self._path.with_name, names) if not path.exists())
            shutil.copy(self._path, copy)
            warnings.warn(
                f"checkpoint={str(self._path)!r} {self._doubts[0]}, so the work goes on. If you "
                "have edited something, choose another path. The file as it was is kept as "
                f"{copy.name}.",
                stacklevel=callers_level(),
            )
        files.remove_leftovers(self._path)

    def _refusal(self, difference: str) -> FileError:
        return FileError(
            f"checkpoint={str(self._path)!r} holds different work: {difference}. It was left as "
            "it is. Repeat the call that wrote it, or choose another path."
        )

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        started = time.monotonic()
        with uninterrupted():
            files.write(self._path, self.kind, self._content())
        now = time.monotonic()
        interval = min((now - self._opened) * _SHARE_AT_RISK, LONGEST_INTERVAL)
        self._due = now + max(interval, (now - started) / _SHARE_SPENT_SAVING)
