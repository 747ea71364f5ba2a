"""CEC 2011's T01, T07 and T10: an FM sound, a radar code and an antenna array."""

import numpy as np

from gpude._base.typing import Array
from gpude.problems.typing import Numeric

_PHASES = np.arange(101) * (2 * np.pi / 100)
_TARGET_SOUND = (1.0, 5.0, -1.5, 4.8, 2.0, 4.9)


def _sound(x: Array | tuple[float, ...]) -> Numeric:
    inner = x[4] * np.sin(x[5] * _PHASES)
    return x[0] * np.sin(x[1] * _PHASES + x[2] * np.sin(x[3] * _PHASES + inner))


def fm_sound(x: Array) -> Numeric:
    """The squared error between the FM sound with parameters x and the target sound (T01)."""
    return np.sum((_sound(x) - _sound(_TARGET_SOUND)) ** 2)


def radar_code(x: Array) -> Numeric:
    """The highest side lobe of the autocorrelation of a polyphase radar code (T07).

    Each term is cos(S_j - S_k), so 21 sines and cosines serve in place of 400 cosines.
    """
    n = len(x)
    sums = np.concatenate([[0.0], np.cumsum(x)])
    # Rows are padded with a zero at index -1, so that all have n terms.
    cosines, sines = np.append(np.cos(sums), 0), np.append(np.sin(sums), 0)
    m, j = np.arange(1, 2 * n), np.arange(1, n + 1)[:, None]
    k = np.where(j > m // 2, abs(m - j), -1)
    terms = cosines[1:-1, None] * cosines[k] + sines[1:-1, None] * sines[k]
    return np.maximum(0.5, np.max(np.sum(terms, axis=0) + 0.5 * (m % 2 == 0)))


_PI = 3.141592654  # The official code's. It decides which end of the grid is the higher.
_DEGREES = 360 * np.arange(300) / 299


def _element_phases(angles: Array) -> Numeric:
    places = 2 * _PI * np.arange(12)[:, None] / 12
    return 6 * (np.cos(angles - places) - np.cos(_PI - places))


def _array_factor(x: Array, angles: Array) -> Numeric:
    """The array's gain at these angles. Splitting off x's phases leaves two matrix products."""
    shifts = x[6:] * _PI / 180
    weights = np.concatenate([x[:6] * np.cos(shifts), x[:6] * np.sin(shifts)])
    near, far = np.split(np.exp(1j * _element_phases(angles)), 2)
    response = np.concatenate([near + far, 1j * (near - far)])
    return np.sqrt((weights @ response.real) ** 2 + (weights @ response.imag) ** 2)


def antenna(x: Array) -> Numeric:
    """A circular array's side-lobe level, plus penalties for its beam and its nulls (T10)."""
    pattern, k = _array_factor(x, _DEGREES * _PI / 180), np.arange(300.0)
    highest = np.max(pattern)
    main = np.min(np.where(pattern == highest, k, np.inf))

    before, after = np.roll(pattern, 1), np.roll(pattern, -1)
    peaks = np.where((pattern > before) & (pattern > after), pattern, -1)
    first = np.min(np.where(peaks == np.max(peaks), k, np.inf))
    # Its logarithm is NaN if there is no second peak.
    second_highest = np.max(np.where(k == first, -1, peaks))
    side_lobes = 20 * np.log10(second_highest / highest)

    inner = pattern[1:-1]
    dips = np.where((inner < pattern[:-2]) & (inner < pattern[2:]), k[1:-1] - main, 0)
    beam_width: Numeric = 0
    for steps in (dips, -dips):
        nearest = np.min(np.where(steps > 0, steps, np.inf))
        beam_width += np.where(nearest <= 150, nearest * 360 / 299, 180)

    nulls = np.sum(_array_factor(x, np.array([50.0, 120.0]))) / highest  # Radians, as in the code.
    squint = abs(main * 360 / 299 - 180)
    return side_lobes + np.maximum(0, beam_width - 80) + nulls + np.where(squint < 5, 0, squint)
