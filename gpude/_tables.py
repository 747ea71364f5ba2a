"""Row operations on named arrays that have one row per run."""

from collections.abc import Sequence

import numpy as np

from gpude._typing import Array, Table


def take(table: Table, rows: Array | slice) -> Table:
    return {name: array[rows] for name, array in table.items()}


def put(table: Table, rows: Array, source: Table) -> None:
    for name in table.keys() & source.keys():
        table[name][rows] = source[name]


def concatenate(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
