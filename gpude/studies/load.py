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
    """Opens a file that `save` wrote, or a checkpoint. No code in the file is run.

    Parameters
    ----------
    path : path
        The file, from this release or any earlier one.

    Returns
    -------
    Result, Study or Fits
        What was saved. For a checkpoint, the work so far.

    Raises
    ------
    FileError
        If the file is not one of gpude's, is damaged, or comes from a later release.

    Examples
    --------
    >>> gpude.minimize(gpude.problems.get("sphere", dim=3), seed=7).save("sphere.gpude")
    >>> gpude.load("sphere.gpude").seed
    7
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
