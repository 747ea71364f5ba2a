"""Writes tests/data/0.1.0-bde3435. It was run once, with the release that the files stand for:

git worktree add ../release bde3435
PYTHONPATH=../release:. python -P -m tests.release.bde3435.write
"""

import pickle
import pkgutil

import numpy as np

import gpude
from tests.release import calls as earlier
from tests.release.bde3435 import calls
from tests.release.bde3435.calls import DATA
from tests.release.write import write_interface


def modules():
    """Each module of the package, with the public objects that it defines."""
    found = {module.name: [] for module in pkgutil.walk_packages(gpude.__path__, "gpude.")}
    for name in gpude.__all__:
        if home := getattr(getattr(gpude, name), "__module__", None):
            found[home].append(name)
    del found["gpude.__main__"]  # Importing it runs the command line.
    return found


if __name__ == "__main__":
    DATA.mkdir()  # A release's files are never written twice.
    write_interface(
        DATA,
        names=calls.surface(),
        flags=earlier.flags(),
        exits=calls.exit_codes(),
        modules=modules(),
    )
    pinned = {}
    for label in calls.ON_EACH_BACKEND + calls.ON_NUMPY:
        pinned |= calls.seeded(label, "numpy")
    np.savez_compressed(DATA / "seeded.npz", **pinned)

    for name in calls.RESUMABLE:
        calls.leave_half_done(name, DATA / f"checkpoint-{name}.gpude")
    outcomes = {
        "result": calls.resumable("PerRun", backend="numpy"),
        "polished": calls.resumable("polish", backend="numpy"),
        "solved": calls.solved(),
        "study": calls.compared(),
    }
    for name, outcome in outcomes.items():
        outcome.save(DATA / f"{name}.gpude")
    objects = outcomes | {
        "settings": calls.ALGORITHMS,
        "table": outcomes["study"].comparison(),
        "optimizer": calls.optimizer(rounds=3),
        "problems": [
            *list(calls.suite_problems().values())[1:],  # Those of CEC 2005 cannot be pickled.
            gpude.Problem(gpude.jit(earlier.bowl), calls.POSITIVE_BOX, log_scale=[1, 1, 0]),
        ],
        "compositions": [gpude.problems.get(f"cec2022/f{number}", 10) for number in (6, 9)],
        "per_run": gpude.Problem(calls.line_misfit, earlier.BOX, args=gpude.PerRun(calls.LINES)),
        "public": {
            name: value for name in gpude.__all__ if callable(value := getattr(gpude, name))
        },
        "statistics": [
            gpude.stats.order_statistics([1, 2, 3]),
            gpude.stats.rank_sum([1, 2], [3, 4]),
            gpude.stats.sign_test([1, 2], [3, 4]),
            gpude.stats.success_ratio([True, False]),
        ],
    }
    for name, value in objects.items():
        (DATA / f"{name}.pickle").write_bytes(pickle.dumps(value))
