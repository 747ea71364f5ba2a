"""CEC 2011's T02, T05 and T06: the energy of ten atoms."""

from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.problems.typing import Numeric

_ATOMS = 10
_LOG_GUARD = 1e-37  # Keeps the logarithm finite for an atom with no neighbour, in float32 too.
_REACHES = [4 + k // 3 / 4 for k in range(3 * _ATOMS - 3)]
BOUNDS = [(0, 4), (0, 4), (0, np.pi), *((-reach, reach) for reach in _REACHES)]

_FIRST, _SECOND = np.triu_indices(_ATOMS, 1)
_PAIR = np.zeros((_ATOMS, _ATOMS), np.int64)
_PAIR[_FIRST, _SECOND] = _PAIR[_SECOND, _FIRST] = np.arange(len(_FIRST))
# For each ordered pair (i, j), its eight third atoms k.
_I, _J = np.nonzero(~np.eye(_ATOMS, dtype=np.bool_))
_K = np.array([[k for k in range(_ATOMS) if k not in pair] for pair in zip(_I, _J)])


class Silicon(NamedTuple):
    """Tersoff's parameters, with his names."""

    R: float
    W: float
    A: float
    B: float
    lambda1: float
    lambda2: float
    c: float
    d: float
    n: float
    gamma: float
    h: float


SI_B = Silicon(3.0, 0.2, 3264.7, 95.373, 3.2394, 1.3258, 4.8381, 2.0417, 22.956, 0.33675, 0)
SI_C = Silicon(
    2.85, 0.15, 1830.8, 471.18, 2.4799, 1.7322, 100390, 16.218, 0.78734, 1.0999e-6, -0.59826
)


def _squared_distances(x: Array) -> Numeric:
    atoms = x.reshape(_ATOMS, 3)
    return np.sum((atoms[_FIRST] - atoms[_SECOND]) ** 2, axis=1)


def lennard_jones(x: Array) -> Numeric:
    """The Lennard-Jones energy of the atoms whose coordinates are x (T02)."""
    attraction = 1 / _squared_distances(x) ** 3
    return np.sum(attraction * (attraction - 2))


def tersoff(si: Silicon, x: Array) -> Numeric:
    """The Tersoff energy of the silicon atoms whose coordinates are x (T05 and T06)."""
    squared = _squared_distances(x)
    r = np.sqrt(squared)
    cutoff = 0.5 - 0.5 * np.sin(np.pi / 2 * np.clip((r - si.R) / si.W, -1, 1))
    ij, ik, jk = _PAIR[_I, _J], _PAIR[_I[:, None], _K], _PAIR[_J[:, None], _K]

    # The official code cubes r_jk where the law of cosines has a square.
    inverse = 1 / r
    sides = squared[ij, None] + squared[ik] - (squared * r)[jk]
    w = (si.h - sides * (0.5 * inverse[ij, None]) * inverse[ik]) ** 2
    angular = 1 + (si.c / si.d) ** 2 * w / (si.d**2 + w)  # This form does not cancel.
    # Beyond the cut-off a pair adds nothing, and its exponential must not overflow.
    radial = np.exp((si.lambda2 * (np.minimum(r, si.R + si.W)[ij, None] - r[ik])) ** 3)
    zeta = np.sum(cutoff[ik] * angular * radial, axis=1)

    # (1 + (gamma zeta)^n)^(-1 / 2n) in logarithms. It is 0 where the official code overflows.
    power = si.n * np.log(si.gamma * zeta + _LOG_GUARD)
    softened = np.maximum(power, 0) + np.log(1 + np.exp(-abs(power)))
    order = np.where(power > np.log(np.finfo(np.float64).max), 0, np.exp(softened / (-2 * si.n)))
    repulsion, attraction = si.A * np.exp(-si.lambda1 * r), si.B * np.exp(-si.lambda2 * r)
    return np.sum(cutoff * repulsion) - 0.5 * np.sum(order * (cutoff * attraction)[ij])
