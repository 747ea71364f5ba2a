"""Compiles a source with NVRTC and for the emulator, and checks every launch."""

import contextlib
import ctypes
import functools
import os
import re
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpude.backends.cpu import cache, compiler
from tests.emulator import arrays, nvrtc
from tests.emulator.streams import current

_PRELUDE = Path(__file__).with_name("cuda.hpp").read_text()
_ONE_LAUNCH_AT_A_TIME = threading.Lock()  # A library has one block's worth of shared memory.


class LaunchError(Exception):
    pass


class Launch(NamedTuple):
    kernel: str
    device: int
    grid: tuple
    threads: int
    shared_bytes: int
    stream: object
    beside: int  # The other streams of its card that were busy.
    args: tuple  # Those that are not device arrays.


class _Request(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_uint) for name in ("grid_x", "grid_y", "threads", "shared_bytes")),
        ("arguments", ctypes.c_void_p),
    ]


@functools.cache
def _precompiled_prelude(flags):
    """The path of a copy of cuda.hpp that g++ has parsed. That saves a third of each compile."""
    version = subprocess.check_output(["g++", "--version"], text=True)
    folder = (
        cache.directory() / f"prelude-{cache.digest(repr((_PRELUDE, flags, version)).encode())}"
    )
    if not folder.exists():
        with tempfile.TemporaryDirectory(prefix="build-", dir=folder.parent) as work:
            header = Path(work, "prelude", "cuda.hpp")
            header.parent.mkdir()
            header.write_text(_PRELUDE)
            subprocess.run(["g++", *flags, "-fPIC", "-x", "c++-header", header], check=True)
            with contextlib.suppress(OSError):  # Another process has been quicker.
                header.parent.rename(folder)
    return folder / "cuda.hpp"


@functools.cache
def _library(text, names):
    sanitizer = os.environ.get("EMULATOR_SANITIZER")
    flags = ("-std=c++17", "-Og", "-ffp-contract=off", "-pthread", "-w", "-U_FORTIFY_SOURCE")
    flags += ("-g1", f"-fsanitize={sanitizer}") if sanitizer else ()
    source = "\n".join([text, *(f"EMULATE({name})" for name in names)])
    command = ["g++", *flags, f"-include{_precompiled_prelude(flags)}"]
    return ctypes.CDLL(str(compiler.build(source, command)))


class RawModule:
    def __init__(self, machine, *, code, options):
        assert "--fmad=false" in options, "The emulator does not contract, so a card may not either"
        assert code.isascii(), "CuPy writes the source to a file in the locale's encoding"
        assert not re.search(r"^\s*#include", code, re.MULTILINE), "CuPy's cache ignores includes"
        self.machine, self.code = machine, machine.edit(code)
        machine.sources.append(self.code)

    def get_function(self, name):
        """As in CuPy, all who compile the same source on a card share its kernels."""
        key = self.code, name, arrays.current_device()
        if key not in self.machine.kernels:
            self.machine.kernels[key] = RawKernel(self, name)
        return self.machine.kernels[key]


class RawKernel:
    def __init__(self, module, name):
        self._machine, self._code, self._name = module.machine, module.code, name
        self._device = arrays.current_device()
        if self._machine.assembles:
            ptx, log = nvrtc.compile_for(module.code, 80)
            usage = nvrtc.usage(log, name)
        else:
            usage = nvrtc.assumed_usage(ptx := nvrtc.quick_ptx(module.code))
        self._sizes = nvrtc.parameter_sizes(ptx, name)
        if re.search(r"^[\w ]*__device__ [^(]*;", module.code, re.MULTILINE):
            raise LaunchError("A __device__ variable is shared by all blocks, which run together")
        self.local_size_bytes = usage.stack_bytes
        self._entries = tuple(re.findall(r"\.entry (\w+)", ptx))
        self.shared_size_bytes = usage.static_shared_bytes
        registers_a_warp = -(-usage.registers // 8) * 8 * 32
        fitting = self._machine.registers // registers_a_warp * 32
        self.max_threads_per_block = min(1024, fitting)
        self.max_dynamic_shared_size_bytes = (
            min(48 * 1024, self._machine.shared_bytes) - self.shared_size_bytes
        )

    def __call__(self, grid, block, args, *, shared_mem=0):
        grid, (threads,) = (*grid, 1)[:2], block
        self._machine.before_launch()
        self._check_shape(grid, threads, shared_mem)
        if len(args) != len(self._sizes) or sum(self._sizes) > 4096:
            raise LaunchError(f"{self._name} takes {len(self._sizes)} arguments, not {len(args)}")
        self._machine.reserve_stacks(self._device, self.local_size_bytes)
        stream = current.stream
        beside = sum(other is not stream for other in self._machine.busy_streams(self._device))
        plain = tuple(arg for arg in args if not isinstance(arg, arrays.ndarray))
        launch = Launch(self._name, self._device, grid, threads, shared_mem, stream, beside, plain)
        self._machine.launches.append(launch)
        self._machine.on_launch(launch)
        stream.give_work([arg.allocation for arg in args if isinstance(arg, arrays.ndarray)])
        if self._name == "gpude_evolve":
            stream.last_search = stream.given

        library = _library(self._code, self._entries)
        description = ctypes.create_string_buffer(1024)
        library[f"describe_{self._name}"](description)
        kinds = description.value.decode().split()
        values = [self._bytes(*item) for item in zip(range(len(args)), args, kinds, self._sizes)]
        pointers = np.array([value.ctypes.data for value in values], np.uintp)
        with _ONE_LAUNCH_AT_A_TIME:
            request = _Request(*grid, threads, shared_mem, pointers.ctypes.data)
            started = time.monotonic()
            if library[f"launch_{self._name}"](ctypes.byref(request)):
                raise LaunchError("A ballot's mask leaves out a lane that votes")
            seconds_of = self._machine.seconds_of
            stream.seconds += seconds_of(launch) if seconds_of else time.monotonic() - started

    def _check_shape(self, grid, threads, shared):
        if not all(type(number) is int for number in (*grid, threads, shared)):
            raise LaunchError("The launch's shape must be Python integers")
        if not (0 < grid[0] < 2**31 and 0 < grid[1] < 2**16):
            raise LaunchError(f"No card takes a grid of {grid}")
        if not 0 < threads <= self.max_threads_per_block or threads % 32:
            raise LaunchError(
                f"{threads} threads: whole warps, {self.max_threads_per_block} at most"
            )
        if self.max_dynamic_shared_size_bytes + self.shared_size_bytes > self._machine.shared_bytes:
            raise LaunchError("The kernel asks for more shared memory than the card has")
        if shared > self.max_dynamic_shared_size_bytes:
            raise LaunchError(f"{shared} bytes of shared memory need max_dynamic_shared_size_bytes")
        if arrays.current_device() != self._device:
            raise LaunchError(f"The kernel was loaded on card {self._device}")

    def _bytes(self, number, argument, kind, size):
        """What CuPy would pass, provided that it is what the kernel expects."""
        label = f"Argument {number} of {self._name}, which takes {kind}"
        if kind.startswith("*"):
            if not isinstance(argument, arrays.ndarray):
                raise LaunchError(f"{label}, is not a device array")
            if not argument.flags.c_contiguous or argument.device_id != self._device:
                raise LaunchError(f"{label}, is strided or on another card")
            value, dtype = np.array([argument.memory.ctypes.data], np.uint64), argument.dtype
        elif isinstance(argument, np.generic | np.ndarray) and argument.size == 1:
            value, dtype = np.array(argument).reshape(1), argument.dtype
        else:
            raise LaunchError(f"{label}, is a {type(argument).__name__}, not a sized value")
        expected = kind.lstrip("*")
        if value.nbytes != size or not (expected[0] == "V" or dtype == expected):
            raise LaunchError(f"{label}, has type {dtype}")
        return value
