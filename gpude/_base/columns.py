"""Row operations on named arrays that have one row per run."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array, Columns


def as_slice(rows: Array) -> Array | slice:
    """Rows that follow each other are copied several times as fast by a slice."""
    if len(rows) == 1:
        return slice(int(rows[0]), int(rows[0]) + 1)
    is_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


def has_true(flags: Array) -> bool:
    """`flags.any()` for booleans, in a twentieth of its time if they are few."""
    return 1 in flags.tobytes()


def take(columns: Columns, rows: Array | slice) -> Columns:
    return {name: array[rows] for name, array in columns.items()}


def picked(columns: Columns, names: Sequence[str]) -> Columns:
    return {name: columns[name] for name in names}


def put(columns: Columns, rows: Array, source: Columns) -> None:
    place = as_slice(rows)
    for name in columns.keys() & source.keys():
        columns[name][place] = source[name]


def concatenate(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def writable(columns: Columns) -> Columns:
    """The columns, with a copy in place of each array that is a read-only view of one number."""
    return {
        name: array if array.flags.writeable else array.copy() for name, array in columns.items()
    }


def by_row(state: Columns) -> dict[int, Columns]:
    """Each run's own columns, by the entry that it has under "row"."""
    return {row: take(state, slice(k, k + 1)) for k, row in enumerate(state["row"].tolist())}
