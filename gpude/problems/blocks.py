"""The building blocks of the suites that are not among the small problems. None scales its z."""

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


def power(base: Any, exponent: Any) -> Any:
    """Of a base that is not negative. A CPU has exp and log in SIMD, but not pow."""
    return np.where(base > 0, np.exp(exponent * np.log(np.where(base > 0, base, 1))), 0)


def cigar(z: Any) -> Any:
    return z[0] ** 2 + 1e6 * np.sum(z[1:] ** 2)


def discus(z: Any) -> Any:
    return 1e6 * z[0] ** 2 + np.sum(z[1:] ** 2)


def ripples(z: Any) -> Any:
    """The multimodal part of Rastrigin's function."""
    return 10 * np.sum(1 - np.cos(2 * np.pi * z))


def schaffer7(z: Any) -> Any:
    s = z[:-1] ** 2 + z[1:] ** 2
    return np.mean(np.sqrt(np.sqrt(s)) * (1 + np.sin(50 * power(s, 0.1)) ** 2)) ** 2


def katsuura(z: Any) -> Any:
    n, scales = len(z), 2.0 ** np.arange(1, 33)
    scaled = z[:, None] * scales
    roughness = np.sum(abs(scaled - np.rint(scaled)) * (1 / scales), axis=1)
    logarithm = np.sum(np.log(1 + np.arange(1, n + 1) * roughness))
    return 10 / n**2 * (np.exp(10 / n**1.2 * logarithm) - 1)


def lunacek(t: Any, rippled: Any) -> Any:
    n = len(t)
    s = 1 - 1 / (2 * np.sqrt(n + 20) - 8.2)
    other_funnel = n + s * np.sum((t + (2.5 + np.sqrt(5.25 / s))) ** 2)
    return np.minimum(np.sum(t**2), other_funnel) + ripples(rippled)
