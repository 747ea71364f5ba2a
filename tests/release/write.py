"""Writes tests/data/0.1.0. It was run once, with the release that the files stand for:

git worktree add ../release a433961
PYTHONPATH=../release:. python -P -m tests.release.write
"""

import json
import pickle

import numpy as np

import gpude
from tests.release import calls
from tests.release.calls import DATA
from tests.release.pins import arrays


def write_interface(folder, **parts):
    """Writes JSON with a line for each name, flag and command."""
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for part, entries in parts.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_checkpoint(name):
    seen, path = [], DATA / f"checkpoint-{name}.gpude"
    launches = 6 if name == "study" else 2  # A study's first batch is then finished.
    calls.resumable(
        name,
        backend="numpy",
        checkpoint=path,
        callback=lambda so_far: seen.append(so_far) or len(seen) == launches,
    )


if __name__ == "__main__":
    DATA.mkdir()  # A release's files are never written twice.
    write_interface(DATA, names=calls.surface(), flags=calls.flags(), exits=calls.exit_codes())

    pinned = arrays("defaults", calls.with_defaults("numpy"))
    for name in calls.ALGORITHMS:
        pinned |= arrays(name, calls.seeded(name, "numpy"))
    np.savez_compressed(DATA / "seeded.npz", **pinned)

    for name in calls.RESUMABLE:
        write_checkpoint(name)
    result, study = (calls.resumable(name, backend="numpy") for name in ("MDEA", "study"))
    result.save(DATA / "result.gpude")
    study.save(DATA / "study.gpude")
    objects = {
        "result": result,
        "study": study,
        "settings": calls.ALGORITHMS,
        "status": gpude.Status.PATIENCE,
        "table": study.summary(),
        "problems": [
            gpude.problems.get("rosenbrock", 2),
            *(gpude.problems.get(f"cec2011/t{n:02}") for n in (1, 3, 5, 12)),
            gpude.Problem(gpude.jit(calls.bowl), calls.BOX, constraints=calls.limit),
        ],
        "others": [
            gpude.CudaObjective("return a;", {"a": 1}),
            *(kind("why") for kind in (gpude.BackendError, gpude.TraceError, gpude.FileError)),
        ],
    }
    for name, value in objects.items():
        (DATA / f"{name}.pickle").write_bytes(pickle.dumps(value))
