"""CEC 2017 (Awad, Ali, Suganthan, Liang and Qu) and CEC 2022 (Kumar, Price, Mohamed, Hadi and
Suganthan). The matrices multiply columns, unlike those of CEC 2005, and most are not orthogonal."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._moved import formerly
from gpude._problem.protocol import FLOOR
from gpude.problems import blocks
from gpude.problems.benchmark import Benchmark
from gpude.problems.cec_modern import definitions
from gpude.problems.cec_modern.blocks import BLOCKS
from gpude.problems.cec_modern.definitions import BIASES, FUNCTIONS, CompositionSpec, Hybrid
from gpude.problems.typing import Formula, Numeric

NAMES = [
    f"{suite}/f{k + 1}" for suite, functions in FUNCTIONS.items() for k in range(len(functions))
]
DIMS = {
    f"{suite}/f{k + 1}": definitions.DIMS[suite][definitions.is_permuted(definition) :]
    for suite, functions in FUNCTIONS.items()
    for k, definition in enumerate(functions)
}
# A component's weight at its centre, which leaves the other components nothing.
_WEIGHT_AT_CENTRE = 1e30
# Added to every weight, so that far from all centres, where they underflow, all count equally.
_LEAST_WEIGHT = 1e-300


@formerly("_Place")
class _Transform(NamedTuple):
    """The shift and matrix of a function or component, with any permutation in the matrix."""

    centre: Array
    matrix: Array

    def turned(self, offset: Array, scale: float = 1) -> Numeric:
        """Scales an offset from the centre, and applies the matrix."""
        return np.dot(offset, (scale * self.matrix).T)

    def signs(self, count: int) -> Array:
        """Lunacek's factors: 0.2, with the sign of each coordinate of the centre."""
        return np.where(self.centre[:count] < 0, -0.2, 0.2)


def _simple(block: str, transform: _Transform, x: Array) -> Numeric:
    offset = x - transform.centre
    if block == "lunacek":
        t = transform.signs(len(x)) * offset
        return blocks.lunacek(t, transform.turned(t))
    scale, function = BLOCKS[block.rstrip("*")]
    return function(scale * offset if block.endswith("*") else transform.turned(offset, scale))


def _moved_levy(transform: _Transform, x: Array) -> Numeric:
    return BLOCKS["levy"][1](transform.turned(x - transform.centre) - 1)


def _hybrid(hybrid: Hybrid, transform: _Transform, x: Array) -> Numeric:
    y, total, first = transform.turned(x - transform.centre), 0.0, 0
    for block, tenths in zip(hybrid.blocks.split(), hybrid.tenths):
        size = tenths * len(x) // 10
        group, first = y[first : first + size], first + size
        if block == "lunacek":
            t = transform.signs(size) * group
            total = total + blocks.lunacek(t, t)
        else:
            scale, function = BLOCKS[block]
            # The organisers' code gives schaffer7 the start of y, and not its own group.
            total = total + function(y[:size] if block == "schaffer7" else scale * group)
    return total


def _composition(composition: CompositionSpec, transforms: list[_Transform], x: Array) -> Numeric:
    above = below = 0.0
    for block, width, factor, hundreds, transform in zip(
        composition.blocks.split(), *composition[1:], transforms
    ):
        hybrid = FUNCTIONS["cec2017"][int(block) - 1] if block.isdigit() else None
        value = (
            _hybrid(hybrid, transform, x)
            if isinstance(hybrid, Hybrid)
            else _simple(block, transform, x)
        )
        distance = np.sum((x - transform.centre) ** 2)
        closeness = np.where(
            distance > 0, 1 / np.sqrt(np.where(distance > 0, distance, 1)), _WEIGHT_AT_CENTRE
        )
        weight = np.exp(distance * (-0.5 / (len(x) * width**2))) * closeness + _LEAST_WEIGHT
        above, below = above + weight * (factor * value + 100 * hundreds), below + weight
    return above / below


def _biased(function: Formula, bias: float, x: Array) -> Numeric:
    return function(x) + bias


def make(name: str, dim: int | None) -> Benchmark:
    """Builds a function of CEC 2017 or CEC 2022."""
    dim = dim or 10
    if dim not in DIMS[name]:
        raise ValueError(
            f"dim={dim}: {name} has data for dim {', '.join(map(str, DIMS[name]))}. Choose one."
        )
    suite, _, number = name.partition("/f")
    definition, bias = FUNCTIONS[suite][int(number) - 1], BIASES[suite][int(number) - 1]
    with np.load(Path(__file__).parents[1] / "data" / "cec_modern.npz") as stored:
        key = f"{suite}_f{number}"
        centres, matrices = stored[f"{key}_centres"][:, :dim], stored[f"{key}_matrices{dim}"]
    transforms = [_Transform(*pair) for pair in zip(centres, matrices)]
    solution = centres[0]
    if isinstance(definition, CompositionSpec):
        function = functools.partial(_composition, definition, transforms)
    elif isinstance(definition, Hybrid):
        function = functools.partial(_hybrid, definition, transforms[0])
    elif name == "cec2017/f9":  # Its code leaves out a shift, which moves the optimum.
        function = functools.partial(_moved_levy, transforms[0])
        solution = solution + np.linalg.solve(matrices[0], np.ones(dim))
    else:
        function = functools.partial(_simple, definition, transforms[0])
    objective = functools.partial(_biased, function, bias)
    return Benchmark(name, objective, [(-100, 100)] * dim, bias, solution=solution, accuracy=FLOOR)
