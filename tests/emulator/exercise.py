"""Runs kernels on the emulator in a process that has a sanitizer loaded.

python -m tests.emulator.exercise ALGORITHM [OLD NEW] replaces OLD by NEW in the source first.
"""

import dataclasses
import os
import sys

import numpy as np

import gpude
from tests.emulator.machine import Machine
from tests.support import ALGORITHMS

VARIANTS = ALGORITHMS | {
    "best": gpude.DE(12, 1.5, 0.9, "rand-to-best/1/exp", "resample", "immediate")
}


def exercise(name, old="", new=""):
    """Through shared memory, global memory and the elementwise kernels."""
    machine = Machine(edit=lambda text: text.replace(old, new))
    sys.modules["cupy"] = machine.as_cupy()
    # More than one warp, and a budget that ends within a generation.
    options = {
        "algorithm": dataclasses.replace(VARIANTS[name], population=45),
        "seed": 1,
        "runs": 2,
    }
    options |= {"max_evaluations": 100 if name == "best" else 400, "backend": "cupy"}
    options |= {"record_at": [50, 95], "record_levels": [3.0, 1.0], "integrality": [0, 0, 1]}
    objective, bounds = gpude.jit(lambda x: np.sum(x**2)), [(-5, 5)] * 3

    def limit(x):
        return x[0] + x[1]

    gpude.minimize(objective, bounds, constraints=gpude.jit(limit), **options)
    if old:
        assert all(old not in text for text in machine.sources)
        return
    gpude.minimize(objective, bounds, constraints=limit, **options)
    if name in ("DE", "LSHADE"):
        machine.shared_bytes = 1024
        gpude.minimize(objective, bounds, constraints=gpude.jit(limit), **options)


if __name__ == "__main__":
    del os.environ["LD_PRELOAD"]  # The compilers should not run under it.
    exercise(*sys.argv[1:])
    print("exercised")
