"""The parts of each function. Where the organisers' code and reports differ, the code counts."""

from typing import NamedTuple

from gpude._moved import formerly


class Hybrid(NamedTuple):
    """A function that splits the permuted variables into groups, and sums a block of each."""

    blocks: str
    tenths: tuple[int, ...]  # Of the variables, for each block.


@formerly("Composition")
class CompositionSpec(NamedTuple):
    """The components of a function that mixes them by the nearness to their centres."""

    blocks: str  # One marked * has no matrix, and a number is that hybrid of 2017.
    widths: tuple[int, ...]
    factors: tuple[float, ...]
    hundreds: tuple[int, ...] = (0, 1, 2, 3, 4, 5)  # Each component's offset.


_RISING = (10, 20, 30, 40, 50, 60)
_FIVE = "schaffer6 schwefel griewank rosenbrock rastrigin", (5e-4, 1, 10, 1, 10)
_SIX = "hgbat rastrigin schwefel cigar elliptic schaffer6", (10, 10, 2.5, 1e-26, 1e-6, 5e-4)

FUNCTIONS: dict[str, list[str | Hybrid | CompositionSpec]] = {
    "cec2017": [
        *("cigar", "powers", "zakharov", "rosenbrock", "rastrigin"),
        *("schaffer7*", "lunacek", "rastrigin", "levy", "schwefel"),
        Hybrid("zakharov rosenbrock rastrigin", (2, 4, 4)),
        Hybrid("elliptic schwefel cigar", (3, 3, 4)),
        Hybrid("cigar rosenbrock lunacek", (3, 3, 4)),
        Hybrid("elliptic ackley schaffer7 rastrigin", (2, 2, 2, 4)),
        Hybrid("cigar hgbat rastrigin rosenbrock", (2, 2, 3, 3)),
        Hybrid("schaffer6 hgbat rosenbrock schwefel", (2, 2, 3, 3)),
        Hybrid("katsuura ackley grierosen schwefel rastrigin", (1, 2, 2, 2, 3)),
        Hybrid("elliptic ackley rastrigin hgbat discus", (2, 2, 2, 2, 2)),
        Hybrid("cigar rastrigin grierosen weierstrass schaffer6", (2, 2, 2, 2, 2)),
        Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer7", (1, 1, 2, 2, 2, 2)),
        CompositionSpec("rosenbrock elliptic rastrigin", _RISING, (1, 1e-6, 1)),
        CompositionSpec("rastrigin griewank schwefel", _RISING, (1, 10, 1)),
        CompositionSpec("rosenbrock ackley schwefel rastrigin", _RISING, (1, 10, 1, 1)),
        CompositionSpec("ackley elliptic griewank rastrigin", _RISING, (10, 1e-6, 10, 1)),
        CompositionSpec(
            "rastrigin happycat ackley discus rosenbrock", _RISING, (10, 1, 10, 1e-6, 1)
        ),
        CompositionSpec(_FIVE[0], (10, 20, 20, 30, 40), _FIVE[1]),
        CompositionSpec(_SIX[0], _RISING, _SIX[1]),
        CompositionSpec(
            "ackley griewank discus rosenbrock happycat schaffer6",
            _RISING,
            (10, 10, 1e-6, 1, 1, 5e-4),
        ),
        CompositionSpec("15 16 17", (10, 30, 50), (1, 1, 1)),
        CompositionSpec("15 18 19", (10, 30, 50), (1, 1, 1)),
    ],
    "cec2022": [
        *("zakharov", "rosenbrock", "schaffer7*", "rastrigin", "levy"),
        Hybrid("cigar hgbat rastrigin", (4, 4, 2)),
        Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer7", (1, 2, 2, 2, 1, 2)),
        Hybrid("katsuura happycat grierosen schwefel ackley", (3, 2, 2, 1, 2)),
        CompositionSpec(
            "rosenbrock elliptic cigar discus elliptic*",
            _RISING,
            (1, 1e-6, 1e-26, 1e-6, 1e-6),
            (0, 2, 3, 1, 4),
        ),
        CompositionSpec("schwefel* rastrigin hgbat", (20, 10, 10), (1, 1, 1), (0, 2, 1)),
        CompositionSpec(_FIVE[0], (20, 20, 30, 30, 20), _FIVE[1], (0, 2, 3, 4, 2)),
        CompositionSpec(_SIX[0], _RISING, _SIX[1], (0, 3, 5, 1, 4, 2)),
    ],
}
BIASES = {
    "cec2017": list(range(100, 3001, 100)),
    "cec2022": [300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700],
}
DIMS = {"cec2017": (2, 10, 30, 50, 100), "cec2022": (2, 10, 20)}


def is_permuted(definition: str | Hybrid | CompositionSpec) -> bool:
    """Whether a function permutes its variables. Such a function has no data at dim 2."""
    return isinstance(definition, Hybrid) or (
        isinstance(definition, CompositionSpec) and definition.blocks[0].isdigit()
    )


def components(definition: str | Hybrid | CompositionSpec) -> int:
    """The number of centres and matrices that a function has."""
    return len(definition.factors) if isinstance(definition, CompositionSpec) else 1
