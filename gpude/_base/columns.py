"""Row operations on named arrays that have one row per run."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array, Columns


def take(table: Columns, rows: Array | slice) -> Columns:
    return {name: array[rows] for name, array in table.items()}


def put(table: Columns, rows: Array, source: Columns) -> None:
    for name in table.keys() & source.keys():
        table[name][rows] = source[name]


def concatenate(tables: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
