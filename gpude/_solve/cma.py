"""CMA-ES with negative weights, after Hansen's tutorial (arXiv:1604.00772).

It learns the shape of a valley from ranks alone, and so follows one that is rotated and has kinks.
docs/architecture.md says why it is not taken from a library.
"""

import math

import numpy as np

from gpude._base.typing import Array

_WIDEST = 0.5  # The longest axis of the distribution, as a share of the box.
_SHARE_BETWEEN_DECOMPOSITIONS = 0.1  # Of the covariance, which updates replace in that time.


class Cma:
    """The distribution of one run. The short names are those of the tutorial."""

    def __init__(
        self, mean: Array, sigma: float, size: int, generator: np.random.Generator
    ) -> None:
        self.mean, self.sigma, self.size, self._generator = mean.copy(), sigma, size, generator
        dim, half = len(mean), size // 2
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        mass, negative_mass = (part.sum() ** 2 / (part @ part) for part in (raw[:half], raw[half:]))
        self._c1 = c1 = 2 / ((dim + 1.3) ** 2 + mass)
        self._cm = cm = min(1 - c1, 2 * (mass - 1.75 + 1 / mass) / ((dim + 2) ** 2 + mass))
        self._cc = (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
        self._cs = (mass + 2) / (dim + mass + 5)
        self._damping = 1 + self._cs + 2 * max(0, math.sqrt((mass - 1) / (dim + 1)) - 1)
        self._chi = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        negative = min(1 + c1 / cm, 1 + 2 * negative_mass / (mass + 2), (1 - c1 - cm) / (dim * cm))
        self._positive = raw[:half] / raw[:half].sum()
        self._negative = raw[half:] / -raw[half:].sum() * negative
        self._mass, self._weight_sum = mass, 1 - negative
        self._period = max(1, int(_SHARE_BETWEEN_DECOMPOSITIONS / (c1 + cm)))

        self._covariance, self._rotation, self._axes = np.eye(dim), np.eye(dim), np.eye(dim)
        self._sigma_path, self._path = np.zeros(dim), np.zeros(dim)
        self.generation, self._longest, self.condition = 0, 1.0, 1.0

    @property
    def extent(self) -> float:
        """The deviation along the longest axis."""
        return self.sigma * self._longest

    def ask(self) -> Array:
        self._z = self._generator.standard_normal((self.size, len(self.mean)))
        return np.asarray(self.mean + self._z @ (self.sigma * self._axes))

    def tell(self, order: Array) -> None:
        """`order` has the places of the last points that were asked for, best first."""
        dim, half, cs, cc = len(self.mean), len(self._positive), self._cs, self._cc
        z = self._z[order]
        y, z_mean = z @ self._axes, self._positive @ z[:half]
        y_mean = z_mean @ self._axes
        self.mean += self.sigma * y_mean
        self.generation += 1

        self._sigma_path *= 1 - cs
        self._sigma_path += math.sqrt(cs * (2 - cs) * self._mass) * (self._rotation @ z_mean)
        length = math.sqrt(self._sigma_path @ self._sigma_path)
        unbiased = length / math.sqrt(1 - (1 - cs) ** (2 * self.generation))
        is_steady = unbiased < (1.4 + 2 / (dim + 1)) * self._chi
        self._path *= 1 - cc
        self._path += is_steady * math.sqrt(cc * (2 - cc) * self._mass) * y_mean

        negative = dim * self._negative / np.einsum("ij,ij->i", z[half:], z[half:])
        weights = self._cm * np.concatenate([self._positive, negative])
        lost = self._c1 * (1 - (not is_steady) * cc * (2 - cc)) + self._cm * self._weight_sum
        self._covariance *= 1 - lost
        self._covariance += (y.T * weights) @ y + (self._c1 * self._path)[:, None] * self._path
        if not self.generation % self._period:
            self._decompose()
        self.sigma *= math.exp(min(1, cs / self._damping * (length / self._chi - 1)))
        self.sigma = min(self.sigma, _WIDEST / self._longest)

    def _decompose(self) -> None:
        variances, self._rotation = np.linalg.eigh(self._covariance)
        least, most = float(variances[0]), float(variances[-1])
        self.condition, self._longest = most / least if least > 0 else math.inf, math.sqrt(most)
        self._axes = (self._rotation * np.sqrt(np.abs(variances))).T
