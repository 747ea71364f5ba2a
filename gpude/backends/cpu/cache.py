"""A private disk cache of compiled libraries, which processes share without a lock.

A library's name holds the digest of what made it and that of its own bytes. It appears by an atomic
rename, and a damaged one is never loaded.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

MAX_BYTES = 200 * 10**6
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_ABANDONED_SECONDS = 24 * 3600  # After which a folder of a build belongs to a killed process.


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def find(key: str) -> Path | None:
    for path in directory().glob(f"{key}-*{SUFFIX}"):
        with contextlib.suppress(OSError):
            if path.stem == f"{key}-{digest(path.read_bytes())}":
                with contextlib.suppress(OSError):
                    os.utime(path)  # What was used last is pruned last.
                return path
            path.unlink()
    return None


def add(key: str, library: Path) -> Path:
    """Moves in a library that was built in a folder of the cache."""
    library.chmod(0o700)
    path = library.parents[1] / f"{key}-{digest(library.read_bytes())}{SUFFIX}"
    try:
        library.replace(path)
    except PermissionError:  # On Windows, where another process has loaded the same one.
        if not path.exists():
            raise
    _prune(path)
    return path


def _prune(newest: Path) -> None:
    """Deletes the entries that were used longest ago, until the cache is within its size.

    A process that has loaded a library keeps it, and one that is about to builds it again.
    """
    entries = []
    for path in newest.parent.iterdir():
        with contextlib.suppress(OSError):
            status = path.stat()
            if path.is_file():
                entries.append((path == newest, status.st_mtime, status.st_size, path))
            elif (
                path.name.startswith("build-")
                and time.time() - status.st_mtime > _ABANDONED_SECONDS
            ):
                shutil.rmtree(path)
    total = 0
    for is_newest, _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES and not is_newest:
            with contextlib.suppress(OSError):
                path.unlink()


def directory() -> Path:
    """The user's cache if only they can write to it, and otherwise a temporary one."""
    with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: there is no home.
        if named := os.environ.get("GPUDE_CACHE_DIR"):
            root = Path(named)
        else:
            root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gpude")
        root.mkdir(0o700, parents=True, exist_ok=True)
        folder = root.absolute() / "kernels"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        # Whoever can write here can run code as this user.
        is_private = os.name != "posix" or (
            status.st_uid == os.getuid() and not status.st_mode & 0o077
        )
        if is_private and os.access(folder, os.W_OK):
            return folder
    return _temporary_directory(os.getpid())


@functools.cache
def _temporary_directory(process: int) -> Path:
    folder = tempfile.mkdtemp(prefix="gpude-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
