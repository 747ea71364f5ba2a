"""Runs kernels on the emulator in a process that has a sanitizer loaded.

python -m tests.emulator.exercise ALGORITHM[,...] [OLD NEW] replaces OLD by NEW in the source first.
"""

import dataclasses
import os
import sys
from unittest import mock

import numpy as np

import gpude
from gpude.backends.gpu import card
from tests.emulator.machine import Machine
from tests.support import ALGORITHMS

VARIANTS = ALGORITHMS | {
    "best": gpude.DE(12, 1.5, 0.9, "rand-to-best/1/exp", "resample", "immediate")
}
LONG = np.linspace(0, 1, 4100)


def exercise(name, old="", new=""):
    """Through shared memory, global memory and the elementwise kernels."""
    machine = Machine(edit=lambda text: text.replace(old, new))
    sys.modules["cupy"] = machine.as_cupy()
    # More than one warp, and a budget that ends within a generation.
    options = {
        "algorithm": dataclasses.replace(VARIANTS[name], population=45),
        "seed": 1,
        "runs": 2 if name == "DE" else 1,
    }
    options |= {"max_evaluations": 70 if name == "best" else 150, "backend": "cupy"}
    options |= {"record_at": [50, 95], "record_levels": [3.0, 1.0], "integrality": [0, 0, 1]}
    objective, bounds = gpude.jit(lambda x: np.sum(x**2)), [(-5, 5)] * 3

    def limit(x):
        return x[0] + x[1]

    gpude.minimize(objective, bounds, constraints=gpude.jit(limit), **options)
    if old:
        assert all(old not in text for text in machine.sources)
        return
    gpude.minimize(objective, bounds, constraints=limit, **options)
    if name in ("DE", "MDEA", "JDE"):  # A trial in its thread's registers, and a block of one warp.
        gpude.minimize(objective, bounds, **options | {"algorithm": VARIANTS[name]})
    if name == "DE":  # A block for each point, and the copies to and from slabs too large to fetch.
        long = gpude.jit(lambda x: np.sum((x[0] * LONG) ** 2) + LONG @ (x[1] + LONG))
        with mock.patch.object(card, "_SMALL_SLAB", 0):
            gpude.minimize(long, bounds, **options | {"max_evaluations": 3})
        assert machine.launches_of("evaluate")[-1].grid == (1, 6)
    if name == "LSHADE":  # Merges in the sort, and blocks that shrink down to one warp.
        larger = {"algorithm": gpude.LSHADE(70), "runs": 1}
        gpude.minimize(objective, bounds, constraints=gpude.jit(limit), **options | larger)
    if name in ("DE", "LSHADE"):
        machine.shared_bytes, machine.kernels = 1536, {}
        gpude.minimize(objective, bounds, constraints=gpude.jit(limit), **options)


def exercise_descents():
    """A fit with both kinds of screening, and a polish, with several tasks for each thread."""
    machine = Machine()
    machine.multiprocessors = 1
    sys.modules["cupy"] = machine.as_cupy()
    t = np.linspace(0, 1, 7)
    curves = np.exp(-np.linspace(1, 2, 150)[:, None] * t)
    curves[::3, 2] = np.nan
    options = {"seed": 1, "backend": "cupy"}
    fits = gpude.fit(
        lambda t, a, k: a * np.exp(-k * t), t, curves, [(0, 3)] * 2, max_starts=1, **options
    )
    assert fits.success.all()
    bowl = gpude.jit(lambda x, y: np.sum((x - y) ** 2))
    options |= {"args": (gpude.PerRun(curves[:40, 3:6]),), "integrality": [0, 1, 0], "polish": True}
    gpude.minimize(bowl, [(-5, 5)] * 3, algorithm=gpude.DE(4), max_evaluations=4, **options)
    names = "screen_by_bases", "screen_by_passes", "descend", "polish"
    assert all(machine.launches_of(name) for name in names)


if __name__ == "__main__":
    del os.environ["LD_PRELOAD"]  # The compilers should not run under it.
    for variant in sys.argv[1].split(","):
        if variant == "descents":
            exercise_descents()
        else:
            exercise(variant, *sys.argv[2:])
        print(variant, flush=True)
