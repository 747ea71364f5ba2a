"""Builds shared libraries with the host's C++ compiler, and keeps them in a private disk cache."""

import atexit
import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from gpude.backends.engine import BackendError

FLAGS = (
    "-std=c++17",
    "-O2",
    "-ffp-contract=off",  # The same rounding as NumPy and the GPU.
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-exceptions",
    "-fvisibility=hidden",
    "-Werror=return-type",
    "-mcpu=native"
    if platform.machine().lower().startswith(("arm", "aarch", "ppc"))
    else "-march=native",
)
# Interleaves Philox's chains of multiplies, as clang does unasked. It gains a tenth in float32.
_GCC_FLAGS = ("-fschedule-insns", "-fsched-pressure")
_HOW_TO_GET_ONE = (
    "Install g++ or clang++ (`apt install g++`, `xcode-select --install`), or name one in the "
    "CXX environment variable. backend='numpy' needs none."
)


class CompileError(BackendError):
    """The compiler refused a source."""


def command() -> tuple[str, ...]:
    """The compiler and any options that CXX gives it."""
    return _command(os.environ.get("CXX", ""), os.environ.get("PATH"))


@functools.cache
def _command(variable: str, search_path: str | None) -> tuple[str, ...]:
    named = shlex.split(variable)
    for name, *options in [named] if named else [["c++"], ["g++"], ["clang++"]]:
        if path := shutil.which(name, path=search_path):
            return (path, *options)
    missing = f"CXX={named[0]!r} was not found" if named else "none was found"
    raise BackendError(f"backend='native' needs a C++ compiler, and {missing}. {_HOW_TO_GET_ONE}")


def load(source: str) -> ctypes.CDLL:
    return _load(source, command())


@functools.lru_cache(maxsize=64)
def _load(source: str, compiler: tuple[str, ...]) -> ctypes.CDLL:
    flags = FLAGS + _GCC_FLAGS * ("Free Software Foundation" in _version(compiler[0]))
    # Options from CXX come last, so that they override ours.
    return ctypes.CDLL(str(build(source, (compiler[0], *flags, *compiler[1:]))))


def build(source: str, arguments: Sequence[str]) -> Path:
    """The library of `source`, compiled unless a sound one is cached.

    A library's name holds the digest of what made it and that of its own bytes. It appears by an
    atomic rename, so processes need no lock, and a damaged one is never loaded.
    """
    key = _digest("\0".join([source, *arguments, _version(arguments[0]), _processor()]).encode())
    directory = cache_directory()
    for path in directory.glob(f"{key}-*.so"):
        with contextlib.suppress(OSError):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return path
            path.unlink()

    with tempfile.TemporaryDirectory(prefix="build-", dir=directory) as work:
        library = Path(work, "kernel.so")
        done = subprocess.run(
            [*arguments, "-shared", "-fPIC", "-x", "c++", "-", "-o", str(library)],
            input=source,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
        if done.returncode:
            raise CompileError(f"{arguments[0]} could not compile the kernel:\n{done.stderr}")
        library.chmod(0o700)
        return library.replace(directory / f"{key}-{_digest(library.read_bytes())}.so")


def cache_directory() -> Path:
    """The user's cache if only they can write to it, and otherwise a temporary one."""
    with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: there is no home.
        if named := os.environ.get("GPUDE_CACHE_DIR"):
            root = Path(named)
        else:
            root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gpude")
        root.mkdir(0o700, parents=True, exist_ok=True)
        directory = root.absolute() / "kernels"
        directory.mkdir(0o700, exist_ok=True)
        status = directory.lstat()
        # Whoever can write here can run code as this user.
        is_private = os.name != "posix" or (
            status.st_uid == os.getuid() and not status.st_mode & 0o077
        )
        if is_private and os.access(directory, os.W_OK):
            return directory
    return _temporary_directory(os.getpid())


@functools.cache
def _temporary_directory(process: int) -> Path:
    directory = tempfile.mkdtemp(prefix="gpude-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return Path(directory)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@functools.cache
def _version(compiler: str) -> str:
    done = subprocess.run([compiler, "--version"], capture_output=True, check=False)
    return done.stdout.decode(errors="replace")


@functools.cache
def _processor() -> str:
    """What -march=native depends on. A shared home directory serves many kinds of machine."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            first = file.read(16384).partition("\n\n")[0]
    except OSError:
        return platform.machine() + platform.node()
    wanted = ("model", "flags", "Features", "CPU part", "cpu family")
    lines = [line for line in first.splitlines() if line.startswith(wanted)]
    return "\n".join([platform.machine(), *platform.libc_ver(), *lines])


def processor_name() -> str:
    named = re.search(r"model name\s*: (.*)", _processor())
    return named[1] if named else platform.processor() or platform.machine()


def description() -> str:
    return _version(command()[0]).partition("\n")[0]


def require_working() -> None:
    """Raises unless there is a compiler whose libraries load."""
    try:
        load('extern "C" int gpude_probe() { return 0; }')
    except (CompileError, OSError) as error:
        raise BackendError(
            f"backend='native' needs a working C++ compiler. {_HOW_TO_GET_ONE}\n{error}"
        ) from error
