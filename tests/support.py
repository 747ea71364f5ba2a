"""What many tests share."""

import ctypes
import functools
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpude
from gpude._problem.prepared import prepare
from gpude._search.options import Options
from gpude._search.spec import specify_batch
from gpude.backends.choice import Hardware, open_engine, require
from tests.emulator import nvrtc

ROOT = Path(__file__).parents[1]

ALGORITHMS = {
    "DE": gpude.DE(12, F=0.7),
    "DE1": gpude.DE(12, F=0.7, updating="immediate"),
    "MDEA": gpude.MDEA(12, R=0.25),
    "IDE": gpude.IDE(13, subpopulations=3, shuffle_every=3),
    "JDE": gpude.JDE(12),
    "SaCDEhaS": gpude.SaCDEhaS(12, p=0.1),
    "SHADE": gpude.SHADE(16),
    "LSHADE": gpude.LSHADE(24),
    "JADE": gpude.JADE(16),
    "JSO": gpude.JSO(24),
    "LSRTDE": gpude.LSRTDE(24),
}
OF_THE_FIRST_RELEASE = dict(list(ALGORITHMS.items())[:8])
# Their draws go through functions that each backend rounds in its own way.
ADAPTIVE = gpude.SHADE | gpude.LSHADE | gpude.JADE | gpude.JSO | gpude.LSRTDE


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def need_nvrtc():
    need(nvrtc.VERSION, "CuPy's bindings to NVRTC are not installed")


def need_emulator():
    need(sys.platform == "linux" and shutil.which("g++"), "the emulator needs Linux and g++")
    need_nvrtc()


@functools.cache
def count_cards():
    """Asks the driver itself, so that a broken CuPy cannot pass for a machine without a card."""
    try:
        driver, count = (
            ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1"),
            ctypes.c_int(),
        )
    except OSError:
        return 0
    return 0 if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) else count.value


def need_card():
    if not count_cards():
        pytest.skip("there is no physical card")
    require("cupy")
    return "cupy"


def official_values(suite):
    path = ROOT.parent / "shared" / "reference" / f"{suite}_values.npz"
    need(path.exists(), f"the official values of {suite} are not beside this clone")
    with np.load(path) as stored:
        return dict(stored)


def sphere(dim=3):
    return gpude.problems.get("sphere", dim)


def assert_same(a, b, rtol=0):
    for name, array in vars(a.runs).items():
        np.testing.assert_allclose(array, getattr(b.runs, name), rtol, rtol, err_msg=name)


def spec_of(problem, seed=1, **options):
    checked = Options.checked(**options)
    return specify_batch(prepare(problem, checked.dtype), seed, checked)


def final_state(problem, backend, seed=1, edit=None, **options):
    """Every run's whole state at the end, of which a result shows only a part."""
    spec = spec_of(problem, seed, **options)
    engine = open_engine(spec.kernel_spec, Hardware(backend), spec.runs)
    state = spec.method.fields.at_start(spec.runs) | spec.starting(np.arange(spec.runs))
    engine.load(edit(state) if edit else state)
    while (engine.read(["status"])["status"] == gpude.Status.RUNNING).any():
        engine.advance(math.inf)
    return engine.read(list(state))


class Recorder:
    """A plain objective that keeps the points and values of its calls."""

    def __init__(self, function=lambda x: float(np.sum(x**2))):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]


def python(*arguments, env=None, cwd=ROOT, prefix=()):
    command = [*prefix, sys.executable, *map(str, arguments)]
    environment = os.environ | (env or {})
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, cwd=cwd, timeout=600
    )
