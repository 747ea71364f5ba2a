"""Kernels for Windows and macOS, cross-compiled with the flags that those systems get."""

import importlib.util
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import gpude
from gpude.backends.cpu import compiler
from tests import support

pytestmark = pytest.mark.slow
OBJECTIVES = [
    gpude.CudaObjective("return abs(x[0] - M_PI / 4) + j0(x[1]) + M_E * sinpi(x[1]);"),
    gpude.jit(lambda x: special.j1(x[0]) + special.gammaln(x[1]) + np.sin(x) @ x ** x[0]),
]
TARGETS = {
    "win32": ("-target", "x86_64-windows-gnu", "-march=x86_64_v3"),
    "darwin": ("-target", "aarch64-macos", "-mcpu=apple_m1"),
}


def source_of(objective, monkeypatch):
    sources, load = [], compiler.load
    monkeypatch.setattr(compiler, "load", lambda text: sources.append(text) or load(text))
    gpude.minimize(objective, [(0, 1)] * 2, backend="native", max_generations=1)
    return next(text for text in sources if "gpude_evolve" in text)


def zig():
    package = importlib.util.find_spec("ziglang")
    support.need(package, "the compiler extra is not installed")
    return str(Path(package.origin).with_name("zig")), "c++"


@pytest.mark.parametrize("system", TARGETS)
def test_zig_makes_a_library_that_exports_the_kernel(system, native, monkeypatch):
    import lief

    command = compiler.with_flags(zig(), system)
    command = [*(word for word in command if not word.endswith("=native")), *TARGETS[system]]
    for objective in OBJECTIVES:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Zig now builds")
            library = lief.parse(compiler.build(source_of(objective, monkeypatch), command, system))
        if system == "win32":
            assert library.header.has_characteristic(lief.PE.Header.CHARACTERISTICS.DLL)
            assert all(name.startswith(("api-ms-win", "KERNEL32")) for name in library.libraries)
        else:
            assert library.header.file_type == lief.MachO.Header.FILE_TYPE.DYLIB
        assert "gpude_evolve" in [found.name.lstrip("_") for found in library.exported_functions]


def test_zigs_long_first_link_for_windows_is_announced_before_it_starts(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="few minutes"):
        compiler.build("int unused;", zig(), "win32")


@pytest.mark.parametrize("has_new_assembler", [True, False])
def test_gcc_makes_no_aligned_wide_store_for_windows(has_new_assembler, native, monkeypatch):
    """The stack there is aligned to 16 bytes only, so such a store could crash."""
    support.need(shutil.which("g++") and shutil.which("objdump"), "g++ or objdump is missing")
    if "avx2" not in compiler._processor():
        pytest.skip("this processor has no wide packs")
    if not has_new_assembler:
        monkeypatch.setattr(compiler, "_accepts", lambda program, flag: False)
    source = source_of(OBJECTIVES[1], monkeypatch)

    def aligned_stores(system):
        library = compiler.build(source, compiler.with_flags(("g++",), system))
        listing = subprocess.check_output(["objdump", "-d", library], text=True)
        return re.findall(r"vmov(?:ap[sd]|dqa\d*) +%ymm\d+,\S*\(", listing)

    assert aligned_stores("linux")
    assert not aligned_stores("win32")
