"""The one file format, a zip of .npy arrays and a JSON tree. See docs/file-format.md."""

import contextlib
import json
import math
import os
import secrets
import stat
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gpude._base.checks import shown
from gpude._base.public import public
from gpude._base.typing import Array

VERSION = 3  # Each version has only added entries, so one reader serves them all.
_TREE = "gpude.json"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1)  # Seconds, between tries.


@public
class FileError(ValueError):
    """The error for a file that is not one of gpude's, is damaged, or belongs to other work.

    Examples
    --------
    >>> np.save("numbers.npy", [1, 2])
    >>> gpude.load("numbers.npy")
    Traceback (most recent call last):
    gpude.FileError: ... is not a gpude file, ...
    """


def checked_path(name: str, value: Any, may_be_a_stream: bool = False) -> Path:
    """A path that can be written."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={shown(value)}: give a file's path.")
    path = Path(os.path.realpath(Path(value).expanduser()))  # A link is written through.
    if path.is_dir():
        raise IsADirectoryError(f"{name}={str(value)!r} is a directory: give a file's path.")
    given = Path(value).expanduser()
    if given.exists() and not given.is_file():
        if may_be_a_stream:
            return given
        raise FileError(
            f"{name}={str(value)!r} is a pipe, a socket or a device: give a file's path."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{name}={str(value)!r}: its directory does not exist. Make it.")
    return path


def write(path: Path, kind: str, content: Any) -> None:
    """Replaces the file in one step, so that a crash or a full disk leaves the old one whole."""
    arrays: dict[str, Array] = {}
    tree = {"version": VERSION, "kind": kind, "content": _without_arrays(content, arrays)}
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            _inherit_access(temporary, path)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_TREE, json.dumps(tree, indent=1, allow_nan=False))
                for name, array in arrays.items():
                    with archive.open(name, "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path} ({error.strerror}). Any earlier version of it is unchanged. "
            "Free some space, close what has it open, or choose another path.",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _inherit_access(new: Path, old: Path) -> None:
    if not old.exists():
        return
    status = old.stat()
    if hasattr(os, "chown"):
        for owner in (status.st_uid, -1):  # Only root may keep the owner, but a member the group.
            with contextlib.suppress(OSError):
                os.chown(new, owner, status.st_gid)
                break
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        new.chmod(stat.S_IMODE(status.st_mode))


def _replace(new: Path, old: Path) -> None:
    """Renames with retries, since Windows refuses while a reader or a virus scanner has a file
    open.
    """
    for seconds in _PAUSES:
        try:
            new.replace(old)
            return
        except PermissionError:
            time.sleep(seconds)
    new.replace(old)


def remove_leftovers(path: Path) -> None:
    """Deletes what killed writers of `path` left behind."""
    for other in path.parent.glob(f".*.{'[0-9a-f]' * 8}.tmp"):
        if other.name.rsplit(".", 2)[0] == f".{path.name}":
            other.unlink(missing_ok=True)


def read(path: Path) -> tuple[str, Any]:
    """A file's kind and content."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                tree = json.loads(archive.read(_TREE))
                if tree["version"] in range(1, VERSION + 1):
                    return tree["kind"], _with_arrays(tree["content"], archive)
        except MemoryError:
            raise
        except Exception as error:  # A damaged zip can raise nearly anything.
            raise FileError(
                f"{path} is not a gpude file, or is truncated or damaged ({error}). It was left "
                "as it is: restore it from a copy, or choose another path."
            ) from error
    raise FileError(
        f"{path} has format version {tree['version']}, and this gpude reads up to {VERSION}. "
        "Upgrade gpude."
    )


def _without_arrays(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, dict):
        return {name: _without_arrays(part, arrays) for name, part in value.items()}
    if isinstance(value, list):
        return [_without_arrays(part, arrays) for part in value]
    if isinstance(value, np.ndarray):
        arrays[name := f"{len(arrays)}.npy"] = value
        return {"$array": name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value


def _with_arrays(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_with_arrays(part, archive) for part in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if "$array" in value:
        with archive.open(value["$array"]) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read():  # The zip's checksum is tested on reaching the end.
                raise ValueError("an array is longer than its header says")
            return array
    return {name: _with_arrays(part, archive) for name, part in value.items()}
