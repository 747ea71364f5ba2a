"""What every generated program can use: helpers at the top of its module, and its variables."""

MODULE = """
import bisect, cmath, collections, contextlib, copy, dataclasses, enum, functools, heapq
import itertools, math, operator, random
import numpy as np
import pandas as pd
from scipy import interpolate, linalg, optimize, special, stats
from sklearn import metrics

T = np.array([0.5, -1.0, 2.0])
LONG = np.sin(np.arange(56.0))
CURVE = interpolate.CubicSpline(np.arange(-3, 4), LONG[:7])
LINE = interpolate.interp1d([-1.5, 0, 1.7], T)
PIXELS = np.array([200, 10, 90], np.uint8)
RECORDS = [{"cost": 3.0, "mass": 8.0}, {"mass": 2.0, "cost": 1}, {"cost": 0.5, "mass": 4.0}]
Pair = collections.namedtuple("Pair", "low high")
CALLS, HISTORY, SCRATCH, LEVEL = 0, [], np.zeros(3), 0.0


class Mode(enum.Enum):
    SLOW, FAST = 1, 2


class Rejected(ValueError):
    def __init__(self, amount):
        super().__init__("rejected")
        self.amount = amount


@dataclasses.dataclass
class Point:
    p: float
    q: float = 1.0

    def __add__(self, other):
        return Point(self.p + other.p, self.q + other.q)

    def __rmul__(self, factor):
        return Point(factor * self.p, self.q)

    def __abs__(self):
        return abs(self.p) + abs(self.q)

    def __lt__(self, other):
        return self.p < other.p


class Tank:
    def __init__(self):
        self.level, self.rows, self._cap, self.depth = 1.0, np.ones(3), 2.0, 0

    def __iadd__(self, amount):
        self.level += amount
        return self

    def __getitem__(self, k):
        return self.rows[k]

    def __setitem__(self, k, value):
        self.rows[k] = value

    def __iter__(self):
        yield from self.rows

    def __bool__(self):
        return bool(self.level > 1.2)

    def __enter__(self):
        self.depth += 1
        return self

    def __exit__(self, kind, error, traceback):
        self.level -= 0.25
        return kind is not None and issubclass(kind, ValueError)

    @property
    def cap(self):
        return self._cap

    @cap.setter
    def cap(self, value):
        self._cap = value if value > 0 else 0.5

    def drain(self, amount):
        taken = min(amount, self.level)
        self.level -= taken
        return taken


class Slotted:
    __slots__ = ("total",)

    def __init__(self):
        self.total = 0.5


class Countdown:
    def __init__(self, start):
        self.left = start

    def __iter__(self):
        return self

    def __next__(self):
        if self.left <= 0:
            raise StopIteration
        self.left -= 1
        return self.left


@contextlib.contextmanager
def raised(tank, amount):
    tank.level += amount
    try:
        yield tank.level
    finally:
        tank.level -= amount / 2


@contextlib.contextmanager
def forgiving(box):
    try:
        yield
    except ArithmeticError:
        box[0] = -1.0


def clipped(value, limit=1.0):
    if value > limit:
        return limit
    return -limit if value < -limit else value


def vetted(value):
    if value > 1.5:
        raise Rejected(value)
    if value < -1.8:
        raise OverflowError("too low")
    return value


def or_none(value):
    return None if value < 0 else Pair(-value, value)


def positives(values):
    for value in values:
        if value > 0:
            yield value


def running(values):
    total = 0.0
    for value in values:
        total += value
        yield total


def both_signs(values):
    for value in values:
        if value < 1:
            yield -value
        yield vetted(value)


def double_in_place(array, factor=2):
    array *= factor


@functools.lru_cache
def cached_square(value):
    return value * value


def reads_level():
    return max(LEVEL, 0.0)
"""

# Each variable's first value, and what it adds to the result. Only those in use are written out.
VARIABLES = {
    "a": ("x[0]", "a"),
    "b": ("0.5", "2 * b"),
    "c": ("float(x[1])", "3 * c"),
    "n": ("1", "0.7 * n"),
    "m": ("int(2 * x[2])", "0.3 * m"),
    "k": ("0", "0.11 * k"),
    "t": ("0.25", "0.13 * t"),
    "z": ("x[0] + 1j * x[3]", "z.real - 2 * z.imag"),
    "v": ("x[1:] * 1.0", "v @ T"),
    "w": ("np.zeros(3)", "w @ [1, 2, 3]"),
    "grid": ("np.arange(6.0).reshape(2, 3)", "np.sum(grid * [[1], [-2]] * T)"),
    "row": ("grid[1]", "row @ [3, 1, 2]"),
    "alias": ("w", "alias[0] - alias[2]"),
    "counts": ("np.array([1, 0, 2])", "counts @ [5, 1, 2]"),
    "sheet": ("np.ones((52, 2))", "sheet.sum() / 50"),
    "box": ("[0.5, x[2], 2]", "box[0] + 2 * box[1] - box[2]"),
    "same": ("box", "same[0]"),
    "log": ("[1.0]", "len(log) + sum(log) + log[-1]"),
    "queue": ("collections.deque([1.0, 2.0], maxlen=2)", "queue[0] - 3 * queue[-1]"),
    "table": ("{'p': 1.0, 'q': x[3]}", "table['p'] - 2 * table['q']"),
    "fees": ("collections.defaultdict(float, {0: 1.5, 1: 2.5})", "fees[0]"),
    "parts": ("{'u': np.ones(3), 's': np.zeros(3)}", "(parts['u'] - 2 * parts['s']) @ T"),
    "tank": ("Tank()", "tank.level + tank.cap + tank.rows @ T + tank.depth"),
    "slot": ("Slotted()", "slot.total"),
    "point": ("Point(x[0])", "point.p - 2 * point.q"),
    "out": ("np.zeros(70)", "out @ np.cos(np.arange(70))"),
    "series": ("[0.25] * 60", "np.dot(series, np.cos(np.arange(60)))"),
    "states": ("[T + 1]", "states[-1] @ T + states[0][1] + len(states)"),
    "grown": ("np.ones(1)", "grown.sum() + grown[-1]"),
    "first": ("None", "(3 if first is None else first)"),
    "mode": ("'slow'", "len(mode)"),
    "it": ("iter([0.5, 1.5, -1.0, 2.5] * 2)", "0"),
    "gen": ("running(x)", "0"),
    "rng": ("np.random.default_rng(3)", "0"),
}
# Functions that are defined inside the program, and so share its variables.
CLOSURES = {
    "bump": "def bump(step):\n    nonlocal b\n    b += step if step > 0 else 1\n    return b",
    "scaled": "def scaled(value):\n    return value * a if value > c else value",
    "watch": "def watch():\n    for _ in range(3):\n        yield b + w[0]",
}
