"""CEC 2011's ten bound-constrained problems (Das and Suganthan, 2010), as its code has them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.problems.benchmark import Benchmark
from gpude.problems.cec2011 import clusters, reactors, signals, trajectories
from gpude.problems.typing import Formula, Numeric


class _Definition(NamedTuple):
    """A problem's function, its bounds, and what is known of its optimum."""

    function: Formula
    bounds: Sequence[tuple[float, float]]
    best_known: float
    is_proven: bool = False
    needs_float64: bool = False


_DEFINITIONS = {
    "t01": _Definition(signals.fm_sound, [(-6.4, 6.35)] * 6, 0, is_proven=True),
    "t02": _Definition(clusters.lennard_jones, clusters.BOUNDS, -28.422532),
    "t03": _Definition(reactors.catalyst, [(0.6, 0.9)], 1.151489058e-5, needs_float64=True),
    "t04": _Definition(reactors.stirred_tank, [(0, 5)], 13.7707622367, needs_float64=True),
    "t05": _Definition(
        functools.partial(clusters.tersoff, clusters.SI_B), clusters.BOUNDS, -36.90667
    ),
    "t06": _Definition(
        functools.partial(clusters.tersoff, clusters.SI_C), clusters.BOUNDS, -29.16612
    ),
    "t07": _Definition(signals.radar_code, [(0, 2 * np.pi)] * 20, 0.5, is_proven=True),
    "t10": _Definition(
        signals.antenna, [(0.2, 1)] * 6 + [(-180, 180)] * 6, -21.84254, needs_float64=True
    ),
    "t12": _Definition(
        trajectories.messenger, trajectories.MESSENGER_BOUNDS, 1.958, needs_float64=True
    ),
    "t13": _Definition(
        trajectories.cassini, trajectories.CASSINI_BOUNDS, 8.383, needs_float64=True
    ),
}
NAMES = [f"cec2011/{key}" for key in _DEFINITIONS]


def make(name: str, dim: int | None) -> Benchmark:
    """Builds a CEC 2011 problem. `dim` has to be the problem's, or None."""
    function, bounds, best, is_proven, needs_float64 = _DEFINITIONS[name.removeprefix("cec2011/")]
    if dim not in (None, len(bounds)):
        raise ValueError(f"dim={dim}: {name} has dim {len(bounds)}, so leave dim out.")
    objective = functools.partial(_infinite_if_failed, function)
    return Benchmark(
        name, objective, bounds, best, optimum_is_proven=is_proven, needs_float64=needs_float64
    )


def _infinite_if_failed(function: Formula, x: Array) -> Numeric:
    with np.errstate(all="ignore"):
        value = function(x)
    return np.where(np.isfinite(value), value, np.inf)[()]
