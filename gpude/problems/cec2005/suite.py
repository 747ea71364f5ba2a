"""The 25 functions of CEC 2005 (Suganthan et al., 2005), as the organisers' C code has them."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.problems import blocks, small
from gpude.problems.benchmark import Benchmark
from gpude.problems.cec2005.composition import FAMILIES, CompositionFunction
from gpude.problems.typing import Formula, Numeric

NAMES = [f"cec2005/f{number}" for number in range(1, 26)]
DIMS = (2, 10, 30, 50)

_BIASES = (
    *(-450, -450, -450, -450, -310, 390, -180, -140, -330, -330, 90, -460, -130, -300),
    *(120, 120, 120, 10, 10, 10, 360, 360, 360, 260, 260),
)
_RANGES = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6, 14), (-100, 100)),
    7: (0, 600),
    8: (-32, 32),
    11: (-0.5, 0.5),
    12: (-math.pi, math.pi),
    13: (-3, 1),
    25: (2, 5),
}
# The errors that the suite's report counts as a success, by the last function that has each.
_ACCURACIES = {5: 1e-6, 16: 1e-2, 25: 1e-1}
_UNBOUNDED = (7, 25)
_NOISE = {4: 0.4, 17: 0.2, 24: 0.1, 25: 0.1}

# The error at a point, given the factor by which noise scales it, or a part of it.
Error = Callable[[Numeric, Numeric], Numeric]


class _Shifted(NamedTuple):
    """A function that is one block, shifted and perhaps rotated."""

    block: Formula
    shift_of: int  # The function whose stored shift this one uses.
    rotated: bool = False


_SHIFTED = {
    1: _Shifted(small.sphere, 1),
    2: _Shifted(blocks.double_sum, 2),
    3: _Shifted(blocks.elliptic, 3, rotated=True),
    4: _Shifted(blocks.double_sum, 2),
    6: _Shifted(lambda z: small.rosenbrock(z + 1), 6),
    7: _Shifted(small.griewank, 7, rotated=True),
    8: _Shifted(small.ackley, 8, rotated=True),
    9: _Shifted(small.rastrigin, 9),
    10: _Shifted(small.rastrigin, 9, rotated=True),
    11: _Shifted(blocks.weierstrass, 11, rotated=True),
    13: _Shifted(lambda z: blocks.griewank_of_rosenbrock(z + 1), 13),
    14: _Shifted(blocks.schaffer, 14, rotated=True),
}
# The function whose family and centres a composition uses, and the one whose matrices it does.
_COMPOSED = {
    15: (15, None),
    **dict.fromkeys((16, 17), (15, 16)),
    **dict.fromkeys((18, 19, 20), (18, 18)),
    **dict.fromkeys((21, 23), (21, 21)),
    22: (21, 22),
    **dict.fromkeys((24, 25), (24, 24)),
}


def _data(name: str) -> Array:
    with np.load(Path(__file__).parents[1] / "data" / "cec2005.npz") as stored:
        return np.asarray(stored[name])


def make(name: str, dim: int | None, noise: bool) -> Benchmark:
    """Builds a CEC 2005 function, with or without its noise."""
    number, dim = NAMES.index(name) + 1, dim or 10
    if dim not in DIMS:
        raise ValueError(f"dim={dim}: {name} is defined for dim 2, 10, 30 and 50. Choose one.")
    special = {5: _largest_residual, 12: _trigonometric}
    build = special.get(number, _shifted if number in _SHIFTED else _composed)
    error, solution = build(number, dim)

    bias, strength = _BIASES[number - 1], _NOISE.get(number, 0) * noise
    first = [_RANGES.get(number, (-5, 5))] * dim
    return Benchmark(
        name,
        functools.partial(_value, error, bias, strength),
        [(-np.inf, np.inf)] * dim if number in _UNBOUNDED else first,
        bias,
        solution=solution,
        accuracy=next(level for last, level in _ACCURACIES.items() if number <= last),
        init_bounds=first,
        noisy=strength > 0,
        needs_float64=number == 22,  # Its matrices are ill-conditioned.
    )


def f13_on_wide_box(dim: int) -> Benchmark:
    """Builds f13 on [-5, 5], where Rönkkönen, Kukkonen and Price's results show they ran it."""
    f13 = make("cec2005/f13", dim, noise=False)
    function = functools.partial(_value, _shifted(13, dim)[0], _BIASES[12], 0)
    return Benchmark(
        f"{f13.name} as run", function, [(-5, 5)] * dim, _BIASES[12], accuracy=f13.accuracy
    )


def f25_with_shipped_seed(dim: int) -> Benchmark:
    """Builds f25 with the one noise draw that the organisers' Unix code puts on a normaliser."""
    f25, mixture = make("cec2005/f25", dim, noise=True), _composed(25, dim)[0]
    factor = 1 + _NOISE[25] * 0.856564  # Its fixed seed's first normal draw.
    function = functools.partial(
        _value, lambda x, noise: mixture(x, noise / factor), _BIASES[24], _NOISE[25]
    )
    return Benchmark(
        f"{f25.name} as run",
        function,
        f25.bounds,
        _BIASES[24],
        accuracy=f25.accuracy,
        init_bounds=f25.init_bounds,
        noisy=True,
    )


def _value(error: Error, bias: float, strength: float, x: Array, normal: Numeric = 0.0) -> Numeric:
    return error(x, 1 + strength * abs(normal)) + bias


def _shifted(number: int, dim: int) -> tuple[Error, Array]:
    block, shift_of, rotated = _SHIFTED[number]
    shift = _data(f"f{shift_of}_shift")[:dim]
    if number == 8:
        shift[::2] = -32
    if not rotated:
        return lambda x, noise: block(x - shift) * noise, shift
    matrix = _data(f"f{number}_matrix{dim}")
    return lambda x, noise: block((x - shift) @ matrix), shift


def _largest_residual(number: int, dim: int) -> tuple[Error, Array]:
    matrix, shift = _data("f5_a")[:dim, :dim], _data("f5_shift")[:dim]
    shift[: math.ceil(dim / 4)] = -100
    shift[max(3 * dim // 4, 1) - 1 :] = 100
    return lambda x, noise: np.max(abs(matrix @ (x - shift))), shift


def _trigonometric(number: int, dim: int) -> tuple[Error, Array]:
    a, b, alpha = _data("f12_a")[:dim, :dim], _data("f12_b")[:dim, :dim], _data("f12_alpha")[:dim]

    def mix(x: Array) -> Numeric:
        return a @ np.sin(x) + b @ np.cos(x)

    return lambda x, noise: np.sum((mix(alpha) - mix(x)) ** 2), alpha


def _composed(number: int, dim: int) -> tuple[Error, Array]:
    family_of, matrices_of = _COMPOSED[number]
    family, centres = FAMILIES[family_of], _data(f"f{family_of}_centres")[:, :dim]
    if number == 19:
        widths, stretches = (0.1, *family.widths[1:]), (1 / 64, *family.stretches[1:])
        family = family._replace(widths=widths, stretches=stretches)
    if number == 20:
        centres[0, 1::2] = 5
    matrices = _data(f"f{matrices_of}_matrices{dim}") if matrices_of else None
    mixture, best = CompositionFunction(family, centres, matrices), centres[0]

    if number == 23:
        return lambda x, noise: mixture(np.where(abs(x - best) < 0.5, x, blocks.half(x))), best
    if number in (24, 25):
        return mixture, best
    return lambda x, noise: mixture(x) * noise, best
