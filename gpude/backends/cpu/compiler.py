"""Builds shared libraries with a C++ compiler: the system's, or Zig's from the `compiler` extra.

Libraries for Windows and macOS are tested by cross-compiling, and never on those systems.
"""

import ctypes
import functools
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from gpude._base.checks import callers_level
from gpude.backends.cpu import cache
from gpude.backends.engine import IF_IT_DOES_NOT_COMPILE, BackendError
from gpude.backends.source import join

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
# At -O2, GCC puts a loop into SIMD only if it knows its length. clang does so unasked.
_GCC_FLAGS = ("-fvect-cost-model=dynamic",)
# Zig would otherwise build a C++ library that the kernels do not use, and debugging information.
_ZIG_FLAGS = ("-nostdlib++", "-g0", "-fno-sanitize=undefined")
# On Windows, GCC leaves the stack aligned to 16 bytes and yet stores 32-byte packs there as if it
# were not (its bug 54412). From binutils 2.38 on, the assembler can make those stores unaligned.
_UNALIGNED_STORES, _NARROW_PACKS = "-Wa,-muse-unaligned-vector-move", "-mno-avx"
HOW_TO_GET_ONE = (
    "Run `pip install ziglang`, which is gpude's `compiler` extra, or install g++ or clang++ "
    "(`apt install g++`, `xcode-select --install`), or name one in the CXX environment variable."
)
_SLOW_FIRST_LINK = (
    "Zig now builds its C library for Windows, which takes a few minutes and happens once. "
    "backend='numpy' starts at once."
)
_PROBE = '#define REAL_BYTES 8\n#include "platform/width.cuh"\n'
_PROBE += "KERNEL int gpude_probe() { return VECTOR_BYTES; }"

Command = tuple[str, ...]


class CompileError(BackendError):
    """The compiler refused a source."""


def command() -> Command:
    """The compiler, with any launcher before it and any options that CXX gives it."""
    return _command(os.environ.get("CXX", ""), os.environ.get("PATH"))


@functools.cache
def _command(variable: str, search_path: str | None) -> Command:
    named = [variable] if shutil.which(variable, path=search_path) else _words(variable)
    for name, *rest in [named] if named else [["c++"], ["g++"], ["clang++"]]:
        # macOS has a `c++` that does nothing but fail until its developer tools are installed.
        if (path := shutil.which(name, path=search_path)) and (named or _version((path,))):
            return (path, *rest)
    if not named and (package := importlib.util.find_spec("ziglang")) and package.origin:
        return str(
            Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
        ), "c++"
    missing = f"CXX={named[0]} was not found" if named else "none was found"
    raise BackendError(
        f"backend='native' needs a C++ compiler, and {missing}. {HOW_TO_GET_ONE} backend='numpy' "
        "needs none."
    )


def _words(text: str) -> list[str]:
    """Splits as a shell does, except that a backslash is part of a path unless a space follows."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = "\\" if "\\ " in text and os.name == "posix" else ""
    return list(lexer)


def _split(words: Sequence[str]) -> tuple[Command, Command]:
    """The words that start the compiler, as in `nice -n 5 g++` or `zig c++`, and its options."""
    is_program = [word[:1] != "-" and (word.endswith("++") or shutil.which(word)) for word in words]
    end = 1 + max((k for k, found in enumerate(is_program) if found), default=0)
    return tuple(words[:end]), tuple(words[end:])


def load(source: str) -> ctypes.CDLL:
    return _load(source, command())


def with_flags(compiler: Command, system: str) -> Command:
    """The command that compiles for a system, which is named as `sys.platform` does."""
    program, options = _split(compiler)
    is_gcc = "Free Software Foundation" in _version(program)
    flags = FLAGS + _GCC_FLAGS * is_gcc + _ZIG_FLAGS * _is_zig(program)
    if is_gcc and system == "win32":
        flags += (_UNALIGNED_STORES if _accepts(program, _UNALIGNED_STORES) else _NARROW_PACKS,)
    return *program, *flags, *options  # Options from CXX come last, so that they override ours.


def _library_flags(program: Command, system: str) -> Command:
    if system != "win32":
        return ("-dynamiclib",) if system == "darwin" else ("-shared", "-fPIC")
    # Python would not find MinGW's own DLLs. But Zig takes -static as a request for an archive.
    return ("-shared",) if _is_zig(program) else ("-shared", "-static")


def _is_zig(program: Command) -> bool:
    return any(Path(word).stem in ("zig", "ziglang") for word in program)


@functools.cache
def _accepts(program: Command, flag: str) -> bool:
    with tempfile.TemporaryDirectory(prefix="build-", dir=cache.directory()) as work:
        arguments = [*program, flag, "-c", "-x", "c++", "-", "-o", str(Path(work, "empty.o"))]
        return not subprocess.run(arguments, input=b"", capture_output=True, check=False).returncode


@functools.lru_cache(maxsize=64)
def _load(source: str, compiler: Command) -> ctypes.CDLL:
    arguments = with_flags(compiler, sys.platform)
    try:
        return ctypes.CDLL(str(build(source, arguments)))
    except OSError:  # Another process may just have pruned it.
        return ctypes.CDLL(str(build(source, arguments)))


def build(source: str, arguments: Sequence[str], system: str = sys.platform) -> Path:
    """The library of `source`, compiled unless a sound one is cached."""
    program, options = _split(arguments)
    real = shutil.which(program[-1]) or program[-1]  # A launcher changes nothing in a library.
    key = cache.digest(
        "\0".join([source, real, *options, _version(program), _processor()]).encode()
    )
    if path := cache.find(key):
        return path
    with tempfile.TemporaryDirectory(prefix="build-", dir=cache.directory()) as work:
        text, library = Path(work, "kernel.cpp"), Path(work, f"kernel{cache.SUFFIX}")
        text.write_text(source, encoding="utf-8")
        zigs_own = Path(work).with_name("zig")
        zigs_caches = {"ZIG_LOCAL_CACHE_DIR": work, "ZIG_GLOBAL_CACHE_DIR": str(zigs_own)}
        if system == "win32" and _is_zig(program) and not any(zigs_own.glob("o/*/*mingw32.lib")):
            warnings.warn(_SLOW_FIRST_LINK, stacklevel=callers_level())
        done = subprocess.run(
            [*arguments, *_library_flags(program, system), str(text), "-o", str(library)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | zigs_caches,
            check=False,
        )
        if done.returncode:
            raise CompileError(
                f"{' '.join(program)} could not compile the kernel:\n{done.stderr}\n"
                + IF_IT_DOES_NOT_COMPILE
            )
        return cache.add(key, library)


@functools.cache
def _version(program: Command) -> str:
    """What the program prints for --version, or nothing if it does not run."""
    try:
        done = subprocess.run(
            [*program, "--version"], stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return ""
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
    return _version(_split(command())[0]).partition("\n")[0]


def widest_pack() -> int:
    """The bytes of a pack of float64. It raises unless there is a compiler whose libraries load."""
    return _widest_pack(command())


@functools.cache
def _widest_pack(compiler: Command) -> int:
    try:
        return int(_load(join("probe", "cpu", {"probe": _PROBE}), compiler).gpude_probe())
    except (CompileError, OSError) as error:
        raise BackendError(
            f"backend='native' needs a working C++ compiler. {HOW_TO_GET_ONE}\n{error}"
        ) from error
