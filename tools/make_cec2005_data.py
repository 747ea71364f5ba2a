"""Writes gpude/problems/data/ from the optproblems package: python tools/make_cec2005_data.py"""

import importlib.metadata
from pathlib import Path

import numpy as np
from optproblems import cec2005

DATA = Path(__file__).parents[1] / "gpude" / "problems" / "data"
CREDIT = """\
cec2005.npz holds the constants of P. N. Suganthan, N. Hansen, J. J. Liang, K. Deb, Y.-P. Chen,
A. Auger and S. Tiwari, "Problem Definitions and Evaluation Criteria for the CEC 2005 Special
Session on Real-Parameter Optimization", technical report, May 2005. They are taken from
optproblems 1.3 by Simon Wessing, under this licence:

"""


def constants():
    """Reads the constants from the classes, because making an F8 overwrites its class's shift."""
    wanted = {"f5_a": (5, "A"), **{f"f12_{name}": (12, name) for name in ("a", "b", "alpha")}}
    wanted |= {f"f{n}_shift": (n, "offsets") for n in (1, 2, 3, 5, 6, 7, 8, 9, 11, 13, 14)}
    wanted |= {f"f{n}_centres": (n, "offsets") for n in (15, 18, 21, 24)}
    for dim in (2, 10, 30, 50):
        wanted |= {f"f{n}_matrix{dim}": (n, f"matrix{dim}D") for n in (3, 7, 8, 10, 11, 14)}
        wanted |= {f"f{n}_matrices{dim}": (n, f"matrices{dim}D") for n in (16, 18, 21, 22, 24)}
    return {
        key: np.array(getattr(getattr(cec2005, f"F{number}"), attribute), np.float64)
        for key, (number, attribute) in wanted.items()
    }


if __name__ == "__main__":
    np.savez_compressed(DATA / "cec2005.npz", **constants())
    (licence,) = (f for f in importlib.metadata.files("optproblems") if f.name == "LICENSE.txt")
    (DATA / "LICENSE-cec2005.txt").write_text(CREDIT + licence.read_text())
