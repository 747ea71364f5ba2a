"""Asks NVIDIA's compiler about a kernel. This needs CuPy and NVRTC, but no card and no driver."""

import contextlib
import hashlib
import json
import os
import re
import threading
from typing import NamedTuple

from gpude.backends.cpu import cache
from gpude.backends.gpu.card import OPTIONS, quicker_options


class Usage(NamedTuple):
    registers: int
    spill_bytes: int
    stack_bytes: int
    static_shared_bytes: int


class CompileException(Exception):
    pass


# Imported here and now, because the stand-in later takes CuPy's place.
try:
    from cupy.cuda import nvrtc as bindings

    VERSION = bindings.getVersion()
except Exception:
    VERSION = None


def compile_for(text, architecture):
    """The PTX and the log, with the options that the backend uses and those that CuPy adds."""
    return _compiled(text, f"-arch=sm_{architecture}", "--ptxas-options=-v")


def quick_ptx(text):
    """The PTX alone, unoptimised. It takes a quarter of the time, and shows the same errors."""
    return _compiled(text, "-arch=compute_80", "--Ofast-compile=max")[0]


def _compiled(text, *more_options):
    options = [*OPTIONS, *quicker_options(text, VERSION), "-ftz=true", *more_options]
    key = hashlib.sha256(repr((text, options, VERSION)).encode()).hexdigest()
    cached = cache.directory() / f"{key}.json"
    with contextlib.suppress(OSError):
        os.utime(cached)  # What was used last is pruned last.
        return json.loads(cached.read_text())

    program = bindings.createProgram(text, "kernel.cu", [], [])
    try:
        bindings.compileProgram(program, options)
        assert more_options[0].startswith("-arch=compute") or bindings.getCUBIN(program)
        compiled = bindings.getPTX(program).decode(), bindings.getProgramLog(program)
    except bindings.NVRTCError as error:
        raise CompileException(bindings.getProgramLog(program)) from error
    finally:
        bindings.destroyProgram(program)
    partial = cached.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
    partial.write_text(json.dumps(compiled))
    partial.replace(cached)
    return compiled


def parameter_sizes(ptx, kernel):
    """The bytes of each of a kernel's parameters."""
    listed = re.search(rf"\.entry {kernel}\((.*?)\)", ptx, re.DOTALL)[1]
    found = re.findall(r"\.param.*?\.[bsuf](\d+) .*?_param_\d+(?:\[(\d+)\])?", listed)
    return [int(bits) // 8 * int(length or 1) for bits, length in found]


def usage(log, kernel):
    report = log.partition(f"entry function '{kernel}'")[2].partition("Compiling entry")[0]

    def number(unit):
        found = re.search(rf"(\d+) {unit}", report)
        return int(found[1]) if found else 0

    assert number("registers"), f"The compiler's log does not report on {kernel}:\n{log}"
    units = "registers", "bytes spill stores", "bytes stack frame", "bytes smem"
    return Usage(*map(number, units))


def assumed_usage(ptx):
    """In place of a report: the shared memory that the PTX declares, and 64 registers."""
    arrays = re.findall(r"^\s*\.shared .*?\.[bsuf](\d+) \w+(?:\[(\d+)\])?;", ptx, re.MULTILINE)
    shared_bytes = sum(int(bits) // 8 * int(length or 1) for bits, length in arrays)
    return Usage(registers=64, spill_bytes=0, stack_bytes=0, static_shared_bytes=shared_bytes)
