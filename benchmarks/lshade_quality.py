"""Final errors of three L-SHADEs over 51 runs: python -m benchmarks.lshade_quality"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import mannwhitneyu

import gpude
from benchmarks.contenders import lshade
from benchmarks.report import publish

PEERS = ("genoxide", "minionpy")


def row(name, dim, budget):
    samples = (lshade(library, name, dim, 51, budget) for library in ("native", *PEERS))
    ours, *theirs = (np.where(errors < 1e-8, 0, errors) for errors in samples)
    worse = [mannwhitneyu(ours, errors, alternative="greater").pvalue for errors in theirs]
    means = (errors.mean() for errors in (ours, *theirs))
    return name, dim, budget, *means, *np.nan_to_num(worse, nan=1)


if __name__ == "__main__":
    names = "rosenbrock", "rastrigin", "ackley", "griewank"
    # The full budget solves nearly everything. A tenth of it tells implementations apart.
    cases = [
        (name, dim, dim * share) for share in (10_000, 1000) for name in names for dim in (10, 30)
    ]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(row, *zip(*cases)))
    columns = ["function", "dim", "evaluations", "gpude", *PEERS]
    table = gpude.Table(
        "Mean final errors", [*columns, *(f"p, worse than {peer}" for peer in PEERS)], rows
    )
    print(table)
    publish("performance.md", "lshade-quality", table.to_markdown())
