"""The blocks of CEC 2017 and 2022 by name, each with the scale that its argument gets."""

import numpy as np

from gpude._base.typing import Array
from gpude.problems import blocks, small
from gpude.problems.typing import Formula, Numeric


def _zakharov(z: Array) -> Numeric:
    t = np.sum(0.5 * np.arange(1, len(z) + 1) * z)
    return np.sum(z**2) + t**2 + t**4


def _schwefel(z: Array) -> Numeric:
    """The modified Schwefel function, which beyond 500 is mirrored and pays a penalty."""
    t = z + 420.9687462275036
    size = abs(t)
    beyond = np.maximum(size - 500, 0)
    folded = np.where(beyond > 0, 500 - (size - 500 * np.floor(size * 0.002)), size)
    height = np.where(t < 0, -folded, folded) * np.sin(np.sqrt(abs(folded)))
    return np.sum((418.9828872724338 - height) + beyond**2 * (1e-4 / len(z)))


def _happycat(z: Array) -> Numeric:
    r, t, n = np.sum((z - 1) ** 2), np.sum(z - 1), len(z)
    return np.sqrt(np.sqrt(abs(r - n))) + (0.5 * r + t) / n + 0.5


def _hgbat(z: Array) -> Numeric:
    r, t = np.sum((z - 1) ** 2), np.sum(z - 1)
    return np.sqrt(abs(r**2 - t**2)) + (0.5 * r + t) / len(z) + 0.5


def _levy(z: Array) -> Numeric:
    w = 1 + z * 0.25
    ends = np.sin(np.pi * w[0]) ** 2 + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return ends + np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))


BLOCKS: dict[str, tuple[float, Formula]] = {
    "cigar": (1, blocks.cigar),
    "discus": (1, blocks.discus),
    "elliptic": (1, blocks.elliptic),
    "powers": (1, lambda z: np.sum(abs(z) ** np.arange(1, len(z) + 1))),
    "zakharov": (1, _zakharov),
    "rosenbrock": (0.02048, lambda z: small.rosenbrock(z + 1)),
    "rastrigin": (0.0512, small.rastrigin),
    "ackley": (1, small.ackley),
    "griewank": (6, small.griewank),
    "weierstrass": (0.005, blocks.weierstrass),
    "schwefel": (10, _schwefel),
    "katsuura": (0.05, blocks.katsuura),
    "happycat": (0.05, _happycat),
    "hgbat": (0.05, _hgbat),
    "grierosen": (0.05, lambda z: blocks.griewank_of_rosenbrock(z + 1)),
    "schaffer6": (1, blocks.schaffer),
    "schaffer7": (1, blocks.schaffer7),
    "levy": (1, _levy),
}
