"""`load`: opens what `save` and `checkpoint=` write."""

import os
from pathlib import Path

from gpude._base.checks import shown
from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import FilePath
from gpude._fit.checkpoint import FitCheckpoint
from gpude._fit.fits import Fits, fits_of
from gpude._result import files
from gpude._result.parts import parts_in
from gpude._result.result import Result
from gpude._search.storing import records_in
from gpude.studies.cells import study_of
from gpude.studies.collection import Study, restored_study


@public
@quiet
def load(path: FilePath) -> Result | Study | Fits:
    """Opens a saved `Result`, `Study` or `Fits`, or the one so far in a checkpoint.

    No code is run.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)}: give a file's path.")
    kind, content = files.read(Path(path).expanduser())
    if kind == "result":
        return Result(*parts_in(content))
    if kind == "study":
        return restored_study(content)
    if kind in ("fit", FitCheckpoint.kind):
        return fits_of(content if kind == "fit" else content["fits"])
    cells, results = content["cells"] or [], []
    for number, batch in enumerate(content["batches"]):
        groups = [range(*cell["rows"]) for cell in cells if cell["batch"] == number]
        records = records_in(batch, groups or [range(len(batch["settings"]["runs"]))])
        results.append(records.result(Status.RUNNING))
    return study_of(cells, results) if cells else results[0]
