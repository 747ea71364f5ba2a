"""The building blocks of the suites that are not among the small problems. None scales its z."""

import numpy as np

from gpude._base.typing import Array
from gpude.problems.typing import Numeric

# Weierstrass's 21 cosines come in chains: one is computed, and each next by the triple-angle
# formula. That multiplies rounding errors by up to 9 a step, so chains are longer where the
# weights are smaller. The error stays below 1e-13.
_CHAINS = (range(5), range(5, 12), range(12, 21))


def double_sum(z: Array) -> Numeric:
    """Schwefel's problem 1.2: the sum of the squared partial sums."""
    return np.sum(np.cumsum(z) ** 2)


def elliptic(z: Array) -> Numeric:
    """The high-conditioned elliptic function, whose weights rise from 1 to 1e6."""
    return np.sum(np.logspace(0, 6, len(z)) * z**2)


def weierstrass(z: Array) -> Numeric:
    """Weierstrass's function with a = 0.5, b = 3 and 21 terms, shifted to a least value of 0."""
    total: Numeric = 0.0
    for chain in _CHAINS:
        # cos(2 pi 3^k (z + 1/2)) = -cos(2 pi 3^k z), and whole turns are dropped exactly.
        turns = 3.0 ** chain[0] * z
        doubled = 2 * np.cos(2 * np.pi * (turns - np.rint(turns)))
        for k in chain:
            total = total + 0.5 ** (k + 1) * doubled
            doubled = doubled * (doubled**2 - 3)
    return np.sum((2 - 0.5**20) - total)


def griewank_of_rosenbrock(z: Array) -> Numeric:
    """The expanded Griewank plus Rosenbrock function, over cyclic pairs of neighbours."""
    t = 100 * (z**2 - np.roll(z, -1)) ** 2 + (z - 1) ** 2
    return np.sum(t**2 / 4000 + (1 - np.cos(t)))


def schaffer(z: Array) -> Numeric:
    """The expanded Schaffer F6 function, over cyclic pairs of neighbours."""
    s = z**2 + np.roll(z, -1) ** 2
    return np.sum(0.5 + (np.sin(np.sqrt(s)) ** 2 - 0.5) / (1 + 0.001 * s) ** 2)


def half(t: Numeric) -> Numeric:
    """The nearest multiple of 0.5, ties away from zero."""
    return np.copysign(np.floor(abs(2 * t) + 0.5), t) / 2


def snap(t: Numeric) -> Numeric:
    """Rounds to a multiple of 0.5, except within 0.5 of zero, which makes a function stepped."""
    return np.where(abs(t) < 0.5, t, half(t))


def power(base: Numeric, exponent: Numeric) -> Numeric:
    """Raises a base that is not negative to a power. A CPU has exp and log in SIMD, but not pow."""
    return np.where(base > 0, np.exp(exponent * np.log(np.where(base > 0, base, 1))), 0)


def cigar(z: Array) -> Numeric:
    """The bent cigar function, which is steep in every variable but the first."""
    return z[0] ** 2 + 1e6 * np.sum(z[1:] ** 2)


def discus(z: Array) -> Numeric:
    """The discus function, which is steep in the first variable alone."""
    return 1e6 * z[0] ** 2 + np.sum(z[1:] ** 2)


def ripples(z: Array) -> Numeric:
    """The multimodal part of Rastrigin's function."""
    return 10 * np.sum(1 - np.cos(2 * np.pi * z))


def schaffer7(z: Array) -> Numeric:
    """Schaffer's F7 function, over pairs of neighbours."""
    s = z[:-1] ** 2 + z[1:] ** 2
    return np.mean(np.sqrt(np.sqrt(s)) * (1 + np.sin(50 * power(s, 0.1)) ** 2)) ** 2


def katsuura(z: Array) -> Numeric:
    """Katsuura's function, which is rugged at each of 32 binary scales."""
    n, scales = len(z), 2.0 ** np.arange(1, 33)
    scaled = z[:, None] * scales
    roughness = np.sum(abs(scaled - np.rint(scaled)) * (1 / scales), axis=1)
    logarithm = np.sum(np.log(1 + np.arange(1, n + 1) * roughness))
    return 10 / n**2 * (np.exp(10 / n**1.2 * logarithm) - 1)


def lunacek(t: Numeric, rippled: Array) -> Numeric:
    """Lunacek's bi-Rastrigin function: the lower of two funnels in `t`, plus ripples."""
    n = len(t)
    s = 1 - 1 / (2 * np.sqrt(n + 20) - 8.2)
    other_funnel = n + s * np.sum((t + (2.5 + np.sqrt(5.25 / s))) ** 2)
    return np.minimum(np.sum(t**2), other_funnel) + ripples(rippled)
