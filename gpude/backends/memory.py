"""How much memory a run takes, and how much there is."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

# The state of one chunk on the host. More would not be faster, and a checkpoint holds it all.
CHUNK_BYTES = 64 << 20
_ALWAYS_THERE = 1 << 20  # Bytes that are not worth asking the system about.


def host_memory() -> float:
    """The bytes that this process may use, or infinity if the system does not say."""
    return min(_installed_memory(), _left_under_ulimit())


def _left_under_ulimit() -> float:
    """The bytes left under `ulimit -v` and `-d`, which count what is mapped already."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                limit -= (
                    int(Path("/proc/self/statm").read_text().split()[column])
                    * resource.getpagesize()
                )
            left = min(left, max(limit, 0))
    return left


@functools.cache
def _installed_memory() -> float:
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require(needed: int, what: str, fix: str, on_card: int | None = None) -> None:
    """Raises a MemoryError unless `needed` bytes fit in the host, or in a card's free `on_card`."""
    if on_card is None and needed < _ALWAYS_THERE:
        return
    available, where = (host_memory(), "this machine") if on_card is None else (on_card, "the card")
    if needed > available:
        where = (
            "this process's ulimit"
            if on_card is None and available < _installed_memory()
            else where
        )
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.2f} GB, and {where} has {available / 1e9:,.2f} GB. "
            + fix
        )
