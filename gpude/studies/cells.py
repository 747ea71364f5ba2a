"""Cuts the cells of a study out of the batches that they shared."""

from collections.abc import Sequence

import numpy as np

from gpude._result.measures import part_of
from gpude._result.result import Result
from gpude._search.storing import Cell
from gpude.studies.collection import Study


def study_of(cells: Sequence[Cell], batches: Sequence[Result]) -> Study:
    return Study(
        {
            (cell["problem"], cell["algorithm"]): part_of(
                batches[cell["batch"]], np.arange(*cell["rows"])
            )
            for cell in cells
        }
    )
