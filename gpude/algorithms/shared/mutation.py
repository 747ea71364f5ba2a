"""The classic mutants, the twin of cuda_kernels/mutation.cuh."""

import enum

import numpy as np

from gpude._base.typing import Array
from gpude._jit.formula import Formula
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.philox import Purpose, below, coordinate_units

DONOR_NAMES = "abcde"  # In a mutation that the user writes.


class Base(enum.IntEnum):
    """The point that a mutant steps away from."""

    RAND = 0
    BEST = 1
    CURRENT_TO_BEST = 2
    RAND_TO_BEST = 3


def donor_count(base: Base, differences: int) -> int:
    return 2 * differences + (base in (Base.RAND, Base.RAND_TO_BEST))


def make_distinct(picks: list[Array]) -> None:
    """Makes the picks distinct: picks[k] counts among the numbers that earlier picks have left."""
    for earlier in reversed(range(len(picks) - 1)):
        for later in picks[earlier + 1 :]:
            later += later >= picks[earlier]


def donors(
    arrays: PopulationArrays, members: Members, words: Array, count: int, stride: int
) -> list[Array]:
    """Flat rows of distinct donors from each target's sub-population: every `stride`-th row."""
    place, size = members.individual, arrays.state.size[members.run]
    if stride > 1:
        place, first = divmod(place, stride)
        size = (size - first + stride - 1) // stride
    picks = [place, *(below(words[:, k], size - k) for k in range(1, count + 1))]
    make_distinct(picks)
    origin = members.flat - stride * place
    return [origin + (pick if stride == 1 else stride * pick) for pick in picks[1:]]


def mutate(
    arrays: PopulationArrays, members: Members, base: Base, rows: list[Array], F: Array
) -> Array:
    """Mutants from the donors' `rows`, which this overwrites. `F` is a column or one number."""
    origin = rows.pop(0) if base in (Base.RAND, Base.RAND_TO_BEST) else None
    step = rows[0]
    step -= rows[1]
    if len(rows) == 4:
        step += rows[2] - rows[3]
    if base != Base.RAND:
        best_rows = members.flat - members.individual + arrays.state.best_member[members.run]
        best = arrays.population.take(best_rows, axis=0)
        if origin is None:
            origin = best if base == Base.BEST else arrays.rows(members)
        if base != Base.BEST:
            step += best - origin
    step *= F
    step += origin
    return step


def mutate_by(
    formula: Formula, arrays: PopulationArrays, members: Members, rows: list[Array], F: Array
) -> Array:
    """Mutants by the user's formula.

    Where that has no finite value, the target's coordinate stays.
    """
    dtype, names = arrays.config.dtype, formula.names

    def uniform(purpose: Purpose) -> Array:
        words = arrays.words(members, purpose, arrays.dim * dtype.itemsize // 4)
        return coordinate_units(words, dtype)[:, : arrays.dim]

    given = dict(zip((name for name in DONOR_NAMES if name in names), rows))
    given |= {
        "x": arrays.rows(members),
        "F": F,
        "progress": arrays.progress_at_start[members.run, None],
    }
    if "best" in names:
        given["best"] = arrays.state.population[members.run, arrays.state.best_member[members.run]]
    if "uniform" in names:
        given["uniform"] = uniform(Purpose.CUSTOM_UNIFORM)
    if "normal" in names:
        radius = np.sqrt(-2 * np.log(1 - uniform(Purpose.CUSTOM_RADIUS)))
        given["normal"] = radius * np.cos(2 * np.pi * uniform(Purpose.CUSTOM_ANGLE))
    mutants = formula(given, dtype)
    return np.where(np.isfinite(mutants), mutants, given["x"])
