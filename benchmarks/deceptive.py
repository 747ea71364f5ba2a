"""Textbook functions of few variables whose widest basin is not the lowest.

`solve` was tuned on TUNING. HELD_OUT was written before that, and run only afterwards. The least
values are the published ones, as collected by Jamil and Yang (2013) and by Gavana.
"""

from typing import NamedTuple

import numpy as np
from numpy import abs, cos, exp, pi, sin, sqrt


class Deceptive(NamedTuple):
    function: object
    bounds: list
    least: float

    def is_solved_by(self, value):
        return value - self.least <= 1e-4 * max(1, abs(self.least))


def branin_2(x):
    a, b = x
    valley = (b - 5.1 / (4 * pi**2) * a * a + 5 / pi * a - 6) ** 2
    return valley + 10 * (1 - 1 / (8 * pi)) * cos(a) * cos(b) + np.log(a * a + b * b + 1) + 10


def corrugated_spring(x):
    squared = (x - 5) @ (x - 5)
    return 0.1 * squared - cos(5 * sqrt(squared))


def drop_wave(x):
    squared = (x - 1.1) @ (x - 1.1)
    return -(1 + cos(12 * sqrt(squared))) / (0.5 * squared + 2)


def bukin_6(x):
    return 100 * sqrt(abs(x[1] - 0.01 * x[0] ** 2)) + 0.01 * abs(x[0] + 10)


def damavandi(x):
    dip = abs(np.sinc(x[0] - 2) * np.sinc(x[1] - 2)) ** 5
    return (1 - dip) * (2 + (x[0] - 7) ** 2 + 2 * (x[1] - 7) ** 2)


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * sin(sqrt(abs(a / 2 + b))) - a * sin(sqrt(abs(a - b)))


def trefethen(x):
    a, b = x
    waves = exp(sin(50 * a)) + sin(60 * exp(b)) + sin(70 * sin(a)) + sin(sin(80 * b))
    return waves - sin(10 * (a + b)) + (a * a + b * b) / 4


def griewank(x):
    z = x - 23
    return z @ z / 4000 - np.prod(cos(z / sqrt(np.arange(1, len(x) + 1)))) + 1


def salomon(x):
    radius = sqrt((x - 17) @ (x - 17))
    return 1 - cos(2 * pi * radius) + 0.1 * radius


def schwefel(x):
    return 418.9828872724338 * len(x) - x @ sin(sqrt(abs(x)))


def easom(x):
    return -cos(x[0]) * cos(x[1]) * exp(-(x - pi) @ (x - pi))


def price_2(x):
    z = x - 2.3
    return 1 + sin(z) @ sin(z) - 0.1 * exp(-z @ z)


_LANGERMANN = np.array([[3, 5], [5, 2], [2, 1], [1, 4], [7, 9]])


def langermann(x):
    squared = ((x - _LANGERMANN) ** 2).sum(axis=1)
    return -(exp(-squared / pi) * cos(pi * squared)) @ [1, 2, 5, 2, 3]


_SHEKEL = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]])


def shekel_5(x):
    return -np.sum(1 / (((x - _SHEKEL) ** 2).sum(axis=1) + np.array([0.1, 0.2, 0.2, 0.4, 0.4])))


def schaffer_6(x):
    squared = (x - 31) @ (x - 31)
    return 0.5 + (sin(sqrt(squared)) ** 2 - 0.5) / (1 + 0.001 * squared) ** 2


def whitley(x):
    inner = 100 * (x[:, None] ** 2 - x) ** 2 + (1 - x) ** 2
    return np.sum(inner**2 / 4000 - cos(inner) + 1)


def michalewicz(x):
    return -sin(x) @ sin(np.arange(1, len(x) + 1) * x * x / pi) ** 20


def rana(x):
    plus, minus = sqrt(abs(x[1] + x[0] + 1)), sqrt(abs(x[1] - x[0] + 1))
    return x[0] * sin(minus) * cos(plus) + (x[1] + 1) * cos(minus) * sin(plus)


def double_rastrigin(x):
    """After Lunacek. The wider funnel is the higher."""
    funnels = min((x - 2.5) @ (x - 2.5), len(x) + 0.3 * (x + 2) @ (x + 2))
    return funnels + 10 * np.sum(1 - cos(2 * pi * (x - 2.5)))


def windowed_needle(x):
    """After Yang's third function: a plateau with one hole."""
    z = x - 4
    return exp(-np.sum((x / 15) ** 10)) - 2 * exp(-z @ z) * np.prod(cos(z) ** 2)


_FOXHOLES = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])


def foxholes(x):
    return 1 / (0.002 + np.sum(1 / (np.arange(1, 26) + ((x - _FOXHOLES) ** 6).sum(axis=1))))


_TIMES = 0.1 * np.arange(24)


def _ringing(x):
    return x[0] * x[1] ** _TIMES * sin(x[2] * _TIMES + x[3])


_RUNG = _ringing([60.137, 1.371, 3.112, 1.761])


def de_villiers_glasser(x):
    return np.sum((_ringing(x) - _RUNG) ** 2)


def zimmerman(x):
    circle, product = (x[0] - 3) ** 2 + (x[1] - 2) ** 2 - 16, x[0] * x[1] - 14
    return max(9 - x[0] - x[1], *(100 * (1 + g) * np.sign(g) for g in (circle, product)))


def ripple(x):
    envelope = exp(-2 * np.log(2) * ((x - 0.1) / 0.8) ** 2)
    return -envelope @ (sin(5 * pi * x) ** 6 + 0.1 * cos(500 * pi * x) ** 2)


TUNING = {
    "Branin 2": Deceptive(branin_2, [(-5, 15)] * 2, 5.5589144),
    "corrugated spring": Deceptive(corrugated_spring, [(0, 10)] * 3, -1),
    "drop-wave": Deceptive(drop_wave, [(-5.12, 5.12)] * 2, -1),
    "Bukin 6": Deceptive(bukin_6, [(-15, -5), (-3, 3)], 0),
    "Damavandi": Deceptive(damavandi, [(0, 14)] * 2, 0),
    "eggholder": Deceptive(eggholder, [(-512, 512)] * 2, -959.6406627),
    "Trefethen": Deceptive(trefethen, [(-10, 10)] * 2, -3.3068686),
    "Griewank": Deceptive(griewank, [(-100, 100)] * 3, 0),
    "Salomon": Deceptive(salomon, [(-100, 100)] * 3, 0),
    "Schwefel": Deceptive(schwefel, [(-500, 500)] * 5, 0),
    "Easom": Deceptive(easom, [(-100, 100)] * 2, -1),
    "Price 2": Deceptive(price_2, [(-10, 10)] * 2, 0.9),
}
HELD_OUT = {
    "Langermann": Deceptive(langermann, [(0, 10)] * 2, -5.1621259),
    "Shekel 5": Deceptive(shekel_5, [(0, 10)] * 4, -10.1531997),
    "Schaffer 6": Deceptive(schaffer_6, [(-100, 100)] * 2, 0),
    "Whitley": Deceptive(whitley, [(-10.24, 10.24)] * 3, 0),
    "Michalewicz": Deceptive(michalewicz, [(0, pi)] * 5, -4.687658),
    "Rana": Deceptive(rana, [(-500, 500)] * 2, -500.8021603),
    "double Rastrigin": Deceptive(double_rastrigin, [(-5.12, 5.12)] * 3, 0),
    "windowed needle": Deceptive(windowed_needle, [(-20, 20)] * 2, -1.0000036),
    "foxholes": Deceptive(foxholes, [(-65.536, 65.536)] * 2, 0.9980038),
    "de Villiers and Glasser": Deceptive(de_villiers_glasser, [(1, 100)] * 4, 0),
    "Zimmerman": Deceptive(zimmerman, [(0, 100)] * 2, 0),
    "ripple": Deceptive(ripple, [(0, 1)] * 2, -2.2),
}
