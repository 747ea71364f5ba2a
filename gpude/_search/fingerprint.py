"""Digests of a problem's functions and data, by which a checkpoint recognises its work.

Released checkpoints hold `Fingerprint.exact`, so what goes into that digest must not change.
"""

import collections
import functools
import hashlib
import pickle
import random
import types
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checksums import checksums, looks_like_float32
from gpude._base.typing import Array
from gpude._jit.graph import Graph
from gpude._jit.interpreter.calls import global_names, is_users
from gpude.backends.per_run_data import PerRunData
from gpude.backends.scorer import Scorer

_DEEPEST = 6  # How many containers and objects deep the captured data is followed.

# Bytes that are the same on every processor, or floating-point numbers, which may not be.
_Piece = bytes | float | complex | np.inexact[Any] | Array


class Fingerprint(NamedTuple):
    """Digests of some functions with all that they capture, or of some data."""

    exact: str
    outline: str  # A digest that leaves out the values of floating-point numbers.
    checksums: Array  # Of those numbers, which another processor may round differently.
    has_float32: bool  # Whether some of them have only the digits of float32.


def fingerprint(scorer: Scorer) -> Fingerprint:
    """The fingerprint of the objective and the constraints, as far as they can be seen into."""
    return code_fingerprint(scorer.graph, [scorer.user_code, *scorer.host_functions])


def code_fingerprint(graph: Graph | None, parts: Iterable[object]) -> Fingerprint:
    """The fingerprint of a trace, and of some functions and values with all that they hold."""
    pieces: list[_Piece] = [graph.structure, *graph.constant_values] if graph else []
    seen: dict[int, Any] = {}
    for part in parts:
        pieces += _pieces(part, seen, _DEEPEST)
    return _fingerprint_of(pieces, by_rows=False)


def data_fingerprint(data: PerRunData, which: Array) -> Fingerprint:
    """The fingerprint of these data sets, with a checksum for each."""
    return _fingerprint_of(map(_piece_of, data.blocks(which)), by_rows=True)


def arrays_fingerprint(arrays: Iterable[Array | None]) -> Fingerprint:
    """The fingerprint of some arrays, with a checksum for each."""
    return _fingerprint_of(
        (b"" if one is None else _piece_of(one) for one in arrays), by_rows=False
    )


def _piece_of(rows: Array) -> _Piece:
    if rows.dtype.hasobject:
        return pickle.dumps(rows.tolist())
    return rows if rows.dtype.kind in "fc" else rows.tobytes()


def _fingerprint_of(pieces: Iterable[_Piece], by_rows: bool) -> Fingerprint:
    exact, outline, sums = hashlib.sha256(), hashlib.sha256(), [np.empty((0, 3))]
    has_float32 = False
    for piece in pieces:
        exact.update(_as_bytes(piece))
        if isinstance(piece, bytes):
            outline.update(piece)
        elif (numbers := np.asarray(piece)).size:
            outline.update(repr(numbers.shape).encode())
            sums.append(checksums(numbers.reshape(len(numbers) if by_rows else 1, -1)))
            has_float32 = has_float32 or looks_like_float32(numbers)
    return Fingerprint(exact.hexdigest(), outline.hexdigest(), np.concatenate(sums), has_float32)


def captured_generator(scorer: Scorer) -> str | None:
    """The kind of a random generator that the plain functions hold, if they hold one."""
    kinds = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
    seen: dict[int, Any] = {}
    collections.deque(_pieces(list(scorer.host_functions), seen, _DEEPEST + 1), maxlen=0)
    owners = (
        getattr(value, "__self__", value) if callable(value) else value for value in seen.values()
    )
    return next((type(value).__name__ for value in owners if isinstance(value, kinds)), None)


def _as_bytes(piece: _Piece) -> bytes:
    if isinstance(piece, bytes):
        return piece
    return piece.tobytes() if isinstance(piece, np.ndarray) else repr(piece).encode()


def _pieces(value: Any, seen: dict[int, Any], depth: int) -> Iterator[_Piece]:
    if isinstance(value, float | complex | np.inexact):
        yield value
    elif isinstance(value, str | bytes | int | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value if value.dtype.kind in "fc" else value.tobytes()
    elif isinstance(value, types.CodeType):
        yield value.co_code
        # A number that is written in the code is the same everywhere.
        yield from map(_as_bytes, _pieces((value.co_consts, value.co_names), seen, _DEEPEST))
    elif isinstance(value, list | tuple):
        for item in value if depth else ():
            yield from _pieces(item, seen, depth - 1)
    elif id(value) not in seen and depth:
        seen[id(value)] = value
        yield getattr(value, "__name__", type(value).__name__).encode()
        yield from _pieces(_contents(value), seen, depth)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        if not is_users(value.__module__):
            return []
        named = [value.__globals__.get(name) for name in global_names(value.__code__)]
        cells = [c.cell_contents for c in value.__closure__ or () if c != types.CellType()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *named, *cells]
    if hasattr(value, "to_numpy"):  # A pandas object.
        return [value.to_numpy()]
    if is_users(type(value).__module__):
        return [type(value).__call__, *getattr(value, "__dict__", {}).values()]
    return []
