"""The constants of an instance, all of which come from COCO's own random generator."""

import functools

import numpy as np

from gpude._base.typing import Array

_MODULUS = 2**31 - 1
_IN_PLACE_OF_ZERO = -1e-5  # As in COCO, so that each coordinate of a solution has a sign.


def uniform(count: int, seed: int) -> Array:
    """Draws from Park and Miller's generator, shuffled through a table. Each call starts afresh."""
    state, table = seed, list[int]()
    for _ in range(40):
        state = 16807 * state % _MODULUS
        table.insert(0, state)
    picked, numbers = table[0], []
    for _ in range(count):
        state, slot = 16807 * state % _MODULUS, picked // 67108865
        picked, table[slot] = table[slot], state
        numbers.append(picked)
    return np.array(numbers) / _MODULUS


def normal(count: int, seed: int) -> Array:
    """Draws standard normal numbers, by the Box-Muller transform of `uniform`."""
    first, second = uniform(2 * count, seed).reshape(2, count)
    return np.asarray(np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second))


def rotation(dim: int, seed: int) -> Array:
    """Draws an orthogonal matrix, by orthonormalising normal draws."""
    q, r = np.linalg.qr(normal(dim * dim, seed).reshape(dim, dim).T)
    return np.asarray(q * np.sign(np.diag(r)))


def point(dim: int, seed: int) -> Array:
    """Draws a solution from a grid in [-4, 4], with no coordinate at 0."""
    found = 8 * np.floor(10000 * uniform(dim, seed)) / 10000 - 4
    return np.where(found == 0, _IN_PLACE_OF_ZERO, found)


class Instance:
    """The optimum, solution and transformations of one instance of a function, at one dim."""

    def __init__(self, function: int, number: int, dim: int) -> None:
        self.dim, self.seed = dim, {4: 3, 18: 17}.get(function, function) + 10000 * number
        self.ramp = np.arange(dim) / (dim - 1)  # From 0 to 1 along the variables.
        ratio = normal(1, self.seed)[0] / normal(1, self.seed + 1)[0]
        self.optimum = float(np.clip(np.floor(10000 * ratio + 0.5) / 100, -1000, 1000))
        self.solution = point(dim, self.seed + 1_000_000 * (function == 12))

    @functools.cached_property
    def R(self) -> Array:
        """The rotation that COCO calls R."""
        return rotation(self.dim, self.seed + 1_000_000)

    @functools.cached_property
    def Q(self) -> Array:
        """The rotation that COCO calls Q."""
        return rotation(self.dim, self.seed)

    def stretch(self, condition: float) -> Array:
        """The diagonal of COCO's Lambda."""
        return np.asarray(condition ** (self.ramp / 2))

    def warp(self, condition: float) -> Array:
        """The matrix R Lambda Q, which rotates, stretches to this condition, and rotates again."""
        return np.asarray(self.R * self.stretch(condition) @ self.Q)
