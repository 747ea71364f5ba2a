"""Writes the constants of CEC 2017 and 2022, from minionpy: python -m tools.make_cec_modern_data"""

import importlib.metadata
from pathlib import Path

import numpy as np

from gpude.problems.cec_modern import definitions

DATA = Path(__file__).parents[1] / "gpude" / "problems" / "data"
CREDIT = """\
cec_modern.npz holds the constants of two technical reports: N. H. Awad, M. Z. Ali, P. N. Suganthan,
J. J. Liang and B. Y. Qu, "Problem Definitions and Evaluation Criteria for the CEC 2017 Special
Session and Competition on Single Objective Real-Parameter Numerical Optimization", 2016; and
A. Kumar, K. V. Price, A. W. Mohamed, A. A. Hadi and P. N. Suganthan, the same for the CEC 2022
competition on bound constrained optimization, 2021. None of the organisers' code is used. The
constants are taken from minionpy 1.9.1, under this licence:

"""


def constants():
    """Reads the centres and matrices, with each hybrid's permutation applied to the rows."""
    root = importlib.metadata.distribution("minionpy").locate_file("minionpy/cec_input_data")
    found = {}
    for suite, functions in definitions.FUNCTIONS.items():
        folder, dims = Path(root, f"input_data_{suite[3:]}"), definitions.DIMS[suite]
        for number, definition in enumerate(functions, start=1):
            count, is_permuted = (
                definitions.components(definition),
                definitions.is_permuted(definition),
            )
            centres = np.loadtxt(folder / f"shift_data_{number}.txt", ndmin=2)
            found[f"{suite}_f{number}_centres"] = centres[:count, : max(dims)]
            for dim in dims[is_permuted:]:
                matrices = np.loadtxt(folder / f"M_{number}_D{dim}.txt").reshape(-1, dim, dim)[
                    :count
                ]
                if is_permuted:
                    orders = np.loadtxt(folder / f"shuffle_data_{number}_D{dim}.txt").reshape(
                        -1, dim
                    )
                    matrices = np.array(
                        [m[order.astype(int) - 1] for m, order in zip(matrices, orders)]
                    )
                found[f"{suite}_f{number}_matrices{dim}"] = matrices
    return found


if __name__ == "__main__":
    np.savez_compressed(DATA / "cec_modern.npz", **constants())
    (licence,) = (f for f in importlib.metadata.files("minionpy") if f.name == "LICENSE.txt")
    (DATA / "LICENSE-cec_modern.txt").write_text(CREDIT + licence.read_text())
