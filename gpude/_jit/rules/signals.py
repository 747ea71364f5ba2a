"""Convolutions, and the transforms that are a product with a fixed matrix."""

import functools
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import require_gather
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.symbolic import RULES, holds_traced
from gpude._jit.rules.linear_algebra import real_or_complex

LONGEST_TRANSFORM = 512  # Its matrix has the square of this many elements.


def _window(a: Any, v: Any, first: int, count: int) -> Any:
    """Returns `count` elements of the full convolution, from `first` on."""
    a, v = (lift_any(part).reshape(-1) for part in sorted((a, v), key=np.size, reverse=True))
    require_gather(len(v) * count)
    zeros = np.zeros(len(v) - 1)
    padded = np.concatenate([zeros, a, zeros])
    return v[::-1] @ padded[np.arange(len(v))[:, None] + np.arange(first, first + count)]


@real_or_complex(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full", like_first: bool = False) -> Any:
    if np.ndim(a) > 1 or np.ndim(v) > 1:
        raise TraceError("Convolutions are traced in one dimension. Loop over the rows.")
    short, long = sorted((np.size(a), np.size(v)))
    full = short + long - 1
    count = {"full": full, "valid": long - short + 1, "same": np.size(a) if like_first else long}[
        mode
    ]
    return _window(a, v, (full - count) // 2, count)


@real_or_complex(np.correlate)
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    if np.size(a) < np.size(v):
        return np.conj(_correlate(v, a, mode))[::-1]
    return _convolve(a, np.conj(v)[::-1], mode)


def _scipys_convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return _convolve(in1, in2, mode, True) if holds_traced([in1, in2]) else NotImplemented


for _name in ("convolve", "fftconvolve", "oaconvolve"):
    STAND_INS[f"scipy.signal.{_name}"] = _scipys_convolve


def _linear(transform: Any, a: Any, axis: int) -> Any:
    """Applies a linear transform as a matrix, found by transforming each unit vector."""
    rows = np.moveaxis(lift_any(a), axis, -1)
    if rows.shape[-1] > LONGEST_TRANSFORM:
        raise TraceError(
            f"This transform is traced for up to {LONGEST_TRANSFORM} elements, not "
            f"{rows.shape[-1]:,}. If it is linear in x, transform the fixed parts outside."
        )
    units = np.eye(rows.shape[-1])
    result = rows.real @ transform(units)
    if isinstance(rows, Complex):
        result = result + rows.imag @ transform(1j * units)
    return np.moveaxis(result, -1, axis)


def _fourier(function: Any, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    return _linear(lambda units: function(units, n, -1, norm), a, axis)


def _scipys_fourier(function: Any, x: Any, *args: Any, **options: Any) -> Any:
    return _fourier(function, x, *args, **options) if holds_traced(x) else NotImplemented


for _name in ("fft", "ifft", "rfft", "irfft"):
    real_or_complex(getattr(np.fft, _name))(functools.partial(_fourier, getattr(np.fft, _name)))
    STAND_INS[f"scipy.fft.{_name}"] = functools.partial(_scipys_fourier, getattr(np.fft, _name))


def _shift(function: Any, x: Any, axes: Any = None) -> Any:
    return x.reshape(-1)[function(np.arange(x.size).reshape(x.shape), axes)]


for _function in (np.fft.fftshift, np.fft.ifftshift):
    real_or_complex(_function)(functools.partial(_shift, _function))


def _gradient(f: Any, spacing: Any = 1.0) -> Any:
    if np.ndim(f) != 1 or (np.ndim(spacing) and holds_traced(spacing)):
        raise TraceError("np.gradient is traced in one dimension, at fixed places. Use np.diff.")
    steps = np.diff(spacing) if np.ndim(spacing) else spacing * np.ones(len(f) - 1)
    slopes = np.diff(f.astype(float)) / steps
    inner = (slopes[:-1] * steps[1:] + slopes[1:] * steps[:-1]) / (steps[1:] + steps[:-1])
    return np.concatenate([slopes[:1], inner, slopes[-1:]])


RULES[np.gradient] = _gradient
