"""The 24 functions. Each takes an instance, may move its solution, and gives the error at x."""

import functools
from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude.problems import blocks
from gpude.problems.bbob.instance import Instance, normal, uniform
from gpude.problems.benchmark import Benchmark
from gpude.problems.small import rastrigin, rosenbrock, sphere
from gpude.problems.typing import Formula, Numeric

NAMES = [f"bbob/f{number}" for number in range(1, 25)]
_MAX_DIM = 1000
_SCHWEFEL = 4.2096874637


def _turned(matrix: Array, v: Array) -> Numeric:
    return np.dot(v, matrix.T)


def _oscillated(t: Numeric) -> Numeric:
    h = np.log(np.where(t == 0, 1, abs(t)))
    waves = np.sin(np.where(t > 0, 10, 5.5) * h) + np.sin(np.where(t > 0, 7.9, 3.1) * h)
    return t * np.exp(0.049 * waves)


def _skewed(strength: float, v: Array) -> Numeric:
    exponents = 1 + strength * np.linspace(0, 1, len(v)) * np.sqrt(np.maximum(v, 0))
    return np.where(v > 0, blocks.power(v, exponents), v)


def _penalty(x: Array) -> Numeric:
    return np.sum(np.maximum(abs(x) - 5, 0) ** 2)


def _bueche(it: Instance) -> Formula:
    is_odd = np.arange(it.dim) % 2 == 0  # COCO counts from 1.
    it.solution = np.where(is_odd, abs(it.solution), it.solution)

    def error(x: Array) -> Numeric:
        z = it.stretch(10) * _oscillated(x - it.solution)
        return rastrigin(np.where(is_odd & (z > 0), 10 * z, z)) + 100 * _penalty(x)

    return error


def _slope(it: Instance) -> Formula:
    it.solution = 5 * np.sign(it.solution)
    return lambda x: np.sum(10**it.ramp * np.maximum(0, 5 - np.sign(it.solution) * x))


def _sector(it: Instance) -> Formula:
    def error(x: Array) -> Numeric:
        z = _turned(it.warp(10), x - it.solution)
        return blocks.power(_oscillated(sphere(np.where(z * it.solution > 0, 100 * z, z))), 0.9)

    return error


def _steps(it: Instance) -> Formula:
    def error(x: Array) -> Numeric:
        v = _turned(it.stretch(10)[:, None] * it.Q, x - it.solution)
        z = _turned(it.R, np.where(abs(v) > 0.5, np.floor(v + 0.5), np.floor(10 * v + 0.5) / 10))
        return 0.1 * np.maximum(abs(v[0]) / 10000, np.sum(100**it.ramp * z**2)) + _penalty(x)

    return error


def _rosenbrock(it: Instance) -> Formula:
    it.solution = 0.75 * it.solution
    return lambda x: rosenbrock(max(1, it.dim**0.5 / 8) * (x - it.solution) + 1)


def _in_turned_valley(function: Formula, it: Instance) -> Formula:
    scale = max(1, it.dim**0.5 / 8)
    it.solution = it.Q.sum(axis=0) / (2 * scale)
    return lambda x: function(_turned(scale * it.Q, x) + 0.5)


def _griewank_of_rosenbrock(z: Array) -> Numeric:
    terms = 100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2
    return 10 * np.mean(terms / 4000 + (1 - np.cos(terms)))


def _ridge(z: Array) -> Numeric:
    return z[0] ** 2 + 100 * np.sqrt(sphere(z[1:]))


def _weierstrass(it: Instance, x: Array) -> Numeric:
    z = _turned(it.warp(0.01), _oscillated(_turned(it.R, x - it.solution)))
    turns, weights = z[:, None] * 3.0 ** np.arange(12), 0.5 ** np.arange(12)
    waves = np.sum(weights * (1 - np.cos(2 * np.pi * (turns - np.rint(turns))))) / it.dim
    return 10 * waves**3 + 10 / it.dim * _penalty(x)


def _schaffer(condition: float, it: Instance, x: Array) -> Numeric:
    z = _turned(it.stretch(condition)[:, None] * it.Q, _skewed(0.5, _turned(it.R, x - it.solution)))
    return blocks.schaffer7(z) + 10 * _penalty(x)


def _schwefel(it: Instance) -> Formula:
    signs = np.where(uniform(it.dim, it.seed) < 0.5, -1, 1)
    it.solution = signs * _SCHWEFEL / 2

    def error(x: Array) -> Numeric:
        v = 2 * signs * x - _SCHWEFEL
        z = 100 * (it.stretch(10) * (v + 0.25 * np.concatenate([[0], v[:-1]])) + _SCHWEFEL)
        depth = np.mean(z * np.sin(np.sqrt(abs(z))))
        return 0.01 * (418.9828872724339 - depth + np.sum(np.maximum(abs(z) - 500, 0) ** 2))

    return error


def _gallagher(peaks: int, reach: float, first_condition: float, it: Instance) -> Formula:
    heights = np.append(10, np.linspace(1.1, 9.1, peaks - 1))
    orders = np.argsort(uniform(peaks - 1, it.seed))
    conditions = np.append(first_condition, 1000 ** (orders / (peaks - 2)))
    axes = np.array([np.argsort(uniform(it.dim, it.seed + 1000 * k)) for k in range(peaks)])
    decays = conditions[:, None] ** (axes / (it.dim - 1) - 0.5) / (2 * it.dim)
    centres = reach * (2 * uniform(peaks * it.dim, it.seed).reshape(peaks, it.dim) - 1)
    centres[0] *= 0.8
    it.solution, turned_centres = centres[0], centres @ it.Q.T

    def error(x: Array) -> Numeric:
        # The highest peak is found among the logarithms, which takes one exp and not one for each.
        falls = np.sum(decays * (_turned(it.Q, x) - turned_centres) ** 2, axis=1)
        highest = 10 * np.exp(np.max(np.log(heights / 10) - falls))
        return _oscillated(10 - highest) ** 2 + _penalty(x)

    return error


def _lunacek(it: Instance) -> Formula:
    signs = np.where(normal(it.dim, it.seed) < 0, -1, 1)
    it.solution = 1.25 * signs

    def error(x: Array) -> Numeric:
        t = 2 * signs * x - 2.5
        return blocks.lunacek(t, _turned(it.warp(100), t)) + 10000 * _penalty(x)

    return error


def _error_of(number: int, it: Instance) -> Formula:
    moving_the_solution: dict[int, Callable[[Instance], Formula]] = {
        4: _bueche,
        5: _slope,
        6: _sector,
        7: _steps,
        8: _rosenbrock,
        9: functools.partial(_in_turned_valley, rosenbrock),
        19: functools.partial(_in_turned_valley, _griewank_of_rosenbrock),
        20: _schwefel,
        21: functools.partial(_gallagher, 101, 5, 1000**0.5),
        22: functools.partial(_gallagher, 21, 4.9, 1000),
        24: _lunacek,
    }
    if number in moving_the_solution:
        return moving_the_solution[number](it)

    def turned(x: Array) -> Numeric:
        return _turned(it.R, x - it.solution)

    others: dict[int, Formula] = {
        1: lambda x: sphere(x - it.solution),
        2: lambda x: blocks.elliptic(_oscillated(x - it.solution)),
        3: lambda x: rastrigin(it.stretch(10) * _skewed(0.2, _oscillated(x - it.solution))),
        10: lambda x: blocks.elliptic(_oscillated(turned(x))),
        11: lambda x: blocks.discus(_oscillated(turned(x))),
        12: lambda x: blocks.cigar(_turned(it.R, _skewed(0.5, turned(x)))),
        13: lambda x: _ridge(_turned(it.warp(10), x - it.solution)),
        14: lambda x: np.sqrt(np.sum(blocks.power(abs(turned(x)), 2 + 4 * it.ramp))),
        15: lambda x: rastrigin(_turned(it.warp(10), _skewed(0.2, _oscillated(turned(x))))),
        16: functools.partial(_weierstrass, it),
        17: functools.partial(_schaffer, 10, it),
        18: functools.partial(_schaffer, 1000, it),
        23: lambda x: blocks.katsuura(_turned(it.warp(100), x - it.solution)) + _penalty(x),
    }
    return others[number]


class _Objective:
    """One instance of a function. It is pickled as its numbers, and built again from them."""

    def __init__(self, number: int, instance: int, dim: int) -> None:
        self._identity, self.instance = (number, instance, dim), Instance(number, instance, dim)
        self._error = _error_of(number, self.instance)

    def __call__(self, x: Array) -> Numeric:
        return self._error(x) + self.instance.optimum

    def __reduce__(self) -> tuple[type["_Objective"], tuple[int, int, int]]:
        return _Objective, self._identity


def make(name: str, dim: int | None, instance: int | None) -> Benchmark:
    """Builds a BBOB function. Its name shows the instance only if one was asked for."""
    dim, number = dim or 10, NAMES.index(name) + 1
    if not 2 <= dim <= _MAX_DIM:
        raise ValueError(f"dim={dim}: {name} takes a dim from 2 to {_MAX_DIM:,}.")
    objective = _Objective(number, instance or 1, dim)
    return Benchmark(
        name if instance is None else f"{name}/i{instance}",
        objective,
        [(-5, 5)] * dim,
        objective.instance.optimum,
        solution=objective.instance.solution,
        accuracy=FLOOR,
    )
