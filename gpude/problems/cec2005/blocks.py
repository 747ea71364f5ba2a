"""The building blocks of CEC 2005 that are not among the small problems."""

from typing import Any

import numpy as np

# Weierstrass's 21 cosines come in chains: one is computed, and each next by the triple-angle
# formula. That multiplies rounding errors by up to 9 a step, so chains are longer where the
# weights are smaller. The error stays below 1e-13.
_CHAINS = (range(5), range(5, 12), range(12, 21))


def double_sum(z: Any) -> Any:
    return np.sum(np.cumsum(z) ** 2)


def elliptic(z: Any) -> Any:
    return np.sum(np.logspace(0, 6, len(z)) * z**2)


def weierstrass(z: Any) -> Any:
    total = 0.0
    for chain in _CHAINS:
        # cos(2 pi 3^k (z + 1/2)) = -cos(2 pi 3^k z), and whole turns are dropped exactly.
        turns = 3.0 ** chain[0] * z
        doubled = 2 * np.cos(2 * np.pi * (turns - np.rint(turns)))
        for k in chain:
            total = total + 0.5 ** (k + 1) * doubled
            doubled = doubled * (doubled**2 - 3)
    return np.sum((2 - 0.5**20) - total)


def griewank_of_rosenbrock(z: Any) -> Any:
    t = 100 * (z**2 - np.roll(z, -1)) ** 2 + (z - 1) ** 2
    return np.sum(t**2 / 4000 + (1 - np.cos(t)))


def schaffer(z: Any) -> Any:
    s = z**2 + np.roll(z, -1) ** 2
    return np.sum(0.5 + (np.sin(np.sqrt(s)) ** 2 - 0.5) / (1 + 0.001 * s) ** 2)


def half(t: Any) -> Any:
    """The nearest multiple of 0.5, ties away from zero."""
    return np.copysign(np.floor(abs(2 * t) + 0.5), t) / 2


def snap(t: Any) -> Any:
    return np.where(abs(t) < 0.5, t, half(t))
