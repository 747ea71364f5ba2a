"""NIST's 27 nonlinear regressions (Statistical Reference Datasets), as problems in wide boxes.

The data files are not part of this project: they are read from a folder beside the clone.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

FOLDER = Path(__file__).parents[2] / "shared" / "reference" / "nist"
_NAMES = {"exp": np.exp, "cos": np.cos, "sin": np.sin, "arctan": np.arctan, "pi": np.pi}


class Regression(NamedTuple):
    name: str
    misfit: object
    bounds: np.ndarray
    certified: float
    model: object  # As for curve_fit, with the next two.
    xdata: np.ndarray
    y: np.ndarray
    errors: np.ndarray  # The certified standard errors.

    def is_solved_by(self, value):
        """To four digits."""
        return abs(value - self.certified) <= 1e-4 * self.certified


def regressions():
    return [read(path) for path in sorted(FOLDER.glob("*.dat"))]


def read(path):
    text = path.read_text()
    rows = re.findall(r"^\s*b\d+ = +(\S+) +(\S+) +(\S+) +(\S+)", text, re.MULTILINE)
    known, errors = np.hsplit(np.array(rows, float), [3])  # Two starts, and the certified value.
    reach = 10 * np.abs(known[:, :2]).max(axis=1)
    bounds = np.column_stack([-reach * (known < 0).any(axis=1), reach * (known > 0).any(axis=1)])

    y, *xs = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    left, model = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s*$", text, re.M | re.S).groups()
    model = " ".join(model.replace("[", "(").replace("]", ")").split())
    model = re.sub(r"b(\d+)", lambda match: f"b[{int(match[1]) - 1}]", model)
    data = {"y": y if left == "y" else np.log(y), "x": xs[0], "x1": xs[0], "x2": xs[-1]}
    residuals = eval(f"lambda b: y - ({model})", _NAMES | data)

    curve = eval(f"lambda xs, *b: (lambda x, x1, x2: {model})(xs[0], xs[0], xs[-1])", dict(_NAMES))

    def misfit(b):
        with np.errstate(all="ignore"):
            found = residuals(b)
            return found @ found

    certified = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return Regression(
        path.stem, misfit, bounds, certified, curve, np.array(xs), data["y"], errors[:, 0]
    )
