"""Cuts the cells of a study out of the batches that they shared."""

from collections.abc import Sequence

import numpy as np

from gpude._result.parts import Runs
from gpude._result.result import Result
from gpude._search.storing import Cell
from gpude.studies.collection import Study


def study_of(cells: Sequence[Cell], batches: Sequence[Result]) -> Study:
    """Builds a study from batches, of whose runs each cell takes a range."""
    return Study(
        {
            (cell["problem"], cell["algorithm"]): _part(
                batches[cell["batch"]], slice(*cell["rows"])
            )
            for cell in cells
        }
    )


def _part(batch: Result, rows: slice) -> Result:
    """Makes a separate result of some consecutive runs of a batch."""
    runs = Runs(**{name: array[rows] for name, array in vars(batch.runs).items()})
    algorithm = {name: _setting(value, rows) for name, value in batch.settings["algorithm"].items()}
    populations = [
        kept | {"row": kept["row"] - rows.start}
        for kept in batch._details.get("populations", ())
        if rows.start <= kept["row"] < rows.stop
    ]
    settings = batch.settings | {"runs": runs.number, "algorithm": algorithm}
    return Result(runs, batch.backend, settings, {"populations": populations})


def _setting(value: object, rows: slice) -> object:
    """An algorithm's setting for these runs: one number again, if they all have the same."""
    if not isinstance(value, np.ndarray):
        return value
    return value[rows] if np.ptp(value[rows]) else float(value[rows][0])
