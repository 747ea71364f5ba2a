"""`load`: opens what `save` and `checkpoint=` write."""

import os
from pathlib import Path

from gpude._base.checks import shown
from gpude._base.numpy_errors import quiet
from gpude._base.status import Status
from gpude._result import files
from gpude._result.result import Result, restored, result_of
from gpude.studies.collection import Study, restored_study, study_of


@quiet
def load(path: str | os.PathLike[str]) -> Result | Study:
    """A saved `Result` or `Study`, or the one so far in a checkpoint. No code is run."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)}: give a file's path.")
    kind, content = files.read(Path(path).expanduser())
    if kind == "result":
        return restored(content)
    if kind == "study":
        return restored_study(content)
    results = [result_of(batch, Status.RUNNING) for batch in content["batches"]]
    return study_of(content["cells"], results) if content["cells"] else results[0]
