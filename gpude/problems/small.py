"""Nine small problems of any dimension, each a plain NumPy function of one point."""

from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.problems.benchmark import Benchmark
from gpude.problems.typing import Formula, Numeric

_WELL_CENTRE, _WELL_DEPTH = 3.0, 144.0
_RIM_MARGIN = 1e-14  # Keeps a point on the well's rim inside the well, whatever the rounding.
_REFINEMENTS = 60  # Steps towards the well's bottom: more halvings than a float64 has bits.


def sphere(x: Array) -> Numeric:
    """The sphere function: the sum of squares."""
    return np.sum(x**2)


def rosenbrock(x: Array) -> Numeric:
    """Rosenbrock's function: a curved valley, with its minimum at (1, ..., 1)."""
    return np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)


def rastrigin(x: Array) -> Numeric:
    """Rastrigin's function: a bowl with a local minimum near each point of the integer grid."""
    return np.sum(x**2 + (10 - 10 * np.cos(2 * np.pi * x)))


def ackley(x: Array) -> Numeric:
    """Ackley's function: a rippled plateau with a funnel at the origin."""
    spread, ripple = np.sqrt(np.mean(x**2)), np.mean(np.cos(2 * np.pi * x))
    return 20 * (1 - np.exp(-0.2 * spread)) + np.e * (1 - np.exp(ripple - 1))


def griewank(x: Array) -> Numeric:
    """Griewank's function: a wide bowl, less a product of cosines."""
    scales = 1 / np.sqrt(np.arange(1, len(x) + 1))
    return np.sum(x**2) / 4000 + (1 - np.prod(np.cos(x * scales)))


def schwefel(x: Array) -> Numeric:
    """Schwefel's problem 2.26, whose minimum lies near a corner, far from the next best."""
    return 418.9828872724338 * len(x) - np.sum(x * np.sin(np.sqrt(abs(x))))


def exponential(x: Array) -> Numeric:
    """The exponential function: an inverted Gaussian, with a least value of -1."""
    return -np.exp(-0.5 * np.sum(x**2))


def levy_montalvo2(x: Array) -> Numeric:
    """Levy and Montalvo's second function, with its minimum at (1, ..., 1)."""
    first = np.sin(3 * np.pi * x[0]) ** 2
    middle = np.sum((x[:-1] - 1) ** 2 * (1 + np.sin(3 * np.pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * x[-1]) ** 2)
    return 0.1 * (first + middle + last)


def hidden_well(x: Array) -> Numeric:
    """A bowl, with a deep well of radius 1 far from its centre (Knobloch, Mlýnek and Srb)."""
    offset = x - _WELL_CENTRE
    well = _WELL_DEPTH * (np.sum(offset ** len(x)) - 1)
    return np.sum(x**2) + np.where(np.sum(offset**2) <= 1, well, 0)


class _Definition(NamedTuple):
    """A small problem's function, box and optimum. The solution is the same in each variable."""

    function: Formula
    reach: float  # The box is [-reach, reach].
    solution: float = 0.0
    optimum: float = 0.0


_DEFINITIONS = {
    definition.function.__name__: definition
    for definition in (
        _Definition(sphere, 100),
        _Definition(rosenbrock, 30, solution=1),
        _Definition(rastrigin, 5.12),
        _Definition(ackley, 30),
        _Definition(griewank, 600),
        _Definition(schwefel, 500, solution=420.96874635998205),
        _Definition(exponential, 1, optimum=-1),
        _Definition(levy_montalvo2, 5, solution=1),
        _Definition(hidden_well, 4),
    )
}
NAMES = list(_DEFINITIONS)


def make(name: str, dim: int | None) -> Benchmark:
    """Builds the small problem of this name."""
    function, reach, solution, optimum = _DEFINITIONS[name]
    dim = dim or (8 if function is hidden_well else 10)
    bounds = [(-reach, reach)] * dim
    if function is hidden_well:
        bottom = _bottom_of_well(dim)
        optimum, proven = float(hidden_well(bottom)), dim % 2 == 0
        return Benchmark(name, function, bounds, optimum, solution=bottom, optimum_is_proven=proven)
    return Benchmark(name, function, bounds, optimum, solution=solution)


def _bottom_of_well(dim: int) -> Array:
    """Finds the hidden well's lowest point, as the best of some candidates.

    In an even dim, convexity and symmetry prove it right.
    """
    rim = 1 - _RIM_MARGIN
    candidates = [np.zeros(dim)]
    # The slopes of bowl and well cancel at this depth along the diagonal, unless the rim is nearer.
    low, high = 0.0, rim / np.sqrt(dim)
    for _ in range(_REFINEMENTS):
        depth = (low + high) / 2
        falls = dim % 2 or _WELL_DEPTH * dim * depth ** (dim - 1) < 2 * (_WELL_CENTRE - depth)
        low, high = (depth, high) if falls else (low, depth)
    candidates.append(np.full(dim, _WELL_CENTRE - low))
    if dim % 2:  # An odd power rewards a long step along one axis, with a short one along the rest.
        rest = 0.0
        for _ in range(_REFINEMENTS):
            along = np.sqrt(rim**2 - (dim - 1) * rest**2)
            pull = _WELL_DEPTH * dim * along ** (dim - 1) + 2 * (_WELL_CENTRE - along)
            rest = (
                along * (_WELL_DEPTH * dim * rest ** (dim - 1) + 2 * (_WELL_CENTRE - rest)) / pull
            )
        along = np.sqrt(rim**2 - (dim - 1) * rest**2)
        candidates.append(_WELL_CENTRE - np.array([along, *[rest] * (dim - 1)]))
    return min(candidates, key=hidden_well)
