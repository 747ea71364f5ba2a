"""What NVIDIA's compiler says of the persistent kernel: python -m benchmarks.gpu_report

Nothing here is timed on a card. Occupancy follows from the compiler's figures and the limits below.
"""

import os
import re
import tempfile
import time
from typing import NamedTuple

import gpude
from benchmarks.report import publish
from gpude.backends import source
from gpude.backends.gpu.card import USUAL_BLOCK, WARP, Card, block_size
from gpude.backends.gpu.paths import (
    choose_path,
    gpu_pitch,
    has_local_trials,
    shared_block,
    staged_layout,
)
from gpude.backends.layout import Layout
from tests.emulator import nvrtc
from tests.support import spec_of


class Multiprocessor(NamedTuple):
    warps: int
    blocks: int
    shared_bytes: int


ARCHITECTURES = {80: Multiprocessor(64, 32, 164 * 1024), 89: Multiprocessor(48, 24, 100 * 1024)}
RESERVED_SHARED_BYTES = 1024  # For each block.
CASES = [
    ("rosenbrock", 10, gpude.DE(30), "float64"),
    ("rosenbrock", 10, gpude.DE(30), "float32"),
    ("rosenbrock", 30, gpude.DE(30), "float64"),
    ("rosenbrock", 30, gpude.DE(100), "float32"),
    *(
        ("rastrigin", 30, kind(100), "float64")
        for kind in (gpude.DE, gpude.MDEA, gpude.IDE, gpude.JDE, gpude.SaCDEhaS, gpude.SHADE)
    ),
    ("rastrigin", 10, gpude.LSHADE(), "float64"),
    ("rastrigin", 30, gpude.LSHADE(), "float64"),
    ("hidden_well", 8, gpude.MDEA(800), "float64"),
    ("cec2005/f24", 50, gpude.DE(30), "float64"),
    ("cec2011/t12", 26, gpude.SaCDEhaS(150), "float64"),
]


def occupancy(limits, threads, registers, shared_bytes):
    """The share of a multiprocessor's warps that can be resident."""
    warps = threads // WARP
    # Each of four schedulers has 16,384 registers, given out 256 at a time.
    by_registers = 4 * (16_384 // (-(-registers // 8) * 256)) // warps
    by_memory = limits.shared_bytes // (-(-shared_bytes // 128) * 128 + RESERVED_SHARED_BYTES)
    return min(limits.blocks, limits.warps // warps, by_registers, by_memory) * warps / limits.warps


def row(name, dim, algorithm, dtype):
    spec = spec_of(gpude.problems.get(name, dim), algorithm=algorithm, dtype=dtype).kernel_spec
    layout = Layout(spec, gpu_pitch(dim))
    cells, occupancies = [], []
    for architecture, limits in ARCHITECTURES.items():
        card = Card(100, 0, limits.shared_bytes - RESERVED_SHARED_BYTES, 0)
        path = choose_path(spec, 10_000, card)
        in_shared, hot = path == "shared", staged_layout(spec, spec.method.size).bytes["hot"]
        started = time.perf_counter()
        ptx, log = nvrtc.compile_for(
            source.persistent(spec, layout, "gpu", in_shared, in_shared and has_local_trials(spec)),
            architecture,
        )
        seconds, usage = time.perf_counter() - started, nvrtc.usage(log, "gpude_evolve")
        shared = usage.static_shared_bytes + hot * in_shared
        most = min(
            shared_block(hot, card) if in_shared else USUAL_BLOCK,
            65_536 // (-(-usage.registers // 8) * 8),
        )
        threads = block_size(spec.method.size, most)
        occupancies.append(f"{occupancy(limits, threads, usage.registers, shared):.0%} {path}")
        doubles = len(re.findall(r"^\s+[a-z.]+\.f64", ptx, re.MULTILINE))
        cells = cells or [threads, *usage[:3], shared, doubles, round(seconds, 1)]
    label = f"{type(algorithm).__name__}({spec.method.size}), {name}, dim {dim}, {dtype}"
    return label, *cells, *occupancies


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["GPUDE_CACHE_DIR"]:  # So that all compile.
        rows = [row(*case) for case in CASES]
    columns = [
        "kernel",
        "threads",
        "registers",
        "spill B",
        "stack B",
        "shared B",
        "f64 instructions",
    ]
    table = gpude.Table(
        "NVRTC {}.{}".format(*nvrtc.VERSION), [*columns, "compile s", "sm_80", "sm_89"], rows
    )
    print(table)
    publish("architecture.md", "gpu-report", f"{table.to_markdown()}\nFrom {table.title}.\n")
