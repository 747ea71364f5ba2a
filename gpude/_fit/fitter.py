"""Takes the data sets of one call through their descents, and then some through evolution."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base import columns
from gpude._base.interrupts import uninterrupted
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._fit.checkpoint import FitCheckpoint
from gpude._fit.data import Data
from gpude._fit.engines import Engine
from gpude._fit.evolution import evolved
from gpude._fit.fits import Fits, StoredFits, fits_of
from gpude._fit.job import Chunk, Job
from gpude._fit.schedule import are_level, fit_chunk, floors_of
from gpude._fit.spreading import Done, Spreader
from gpude._search.driver import giving_partial_result
from gpude._search.execution import Execution
from gpude._search.last_check import fits_to_verify
from gpude._search.progress import ProgressBar

_EVOLUTIONS = 3  # At most, for one data set. They end once one finds the best value again.
_EVOLVED_AT_ONCE, _EVOLVED_NUMBERS = 4096, 1 << 22


class Fitter:
    """One call of `fit`. It fills in the columns of `fits`."""

    def __init__(
        self,
        job: Job,
        data: Data,
        fits: StoredFits,
        execution: Execution,
        checkpoint: FitCheckpoint | None,
    ) -> None:
        self._job, self._data, self._fits, self._execution = job, data, fits, execution
        self._checkpoint, self._bar = checkpoint, ProgressBar(execution.progress)
        self._evolutions_left = np.zeros(data.count, np.uint8)

    def run(self, model: Callable[..., Any]) -> Fits:
        spreader = Spreader(self._job, self._execution, self._data.numbers_each)
        if self._checkpoint:
            self._checkpoint.attach(self._job, self._data, self._fits, self._evolutions_left)

        def so_far(unfinished: Status) -> Fits:
            status = self._fits["columns"]["status"]
            status[status == Status.RUNNING.value] = unfinished
            return fits_of(self._fits, model)

        with giving_partial_result(so_far):
            try:
                with contextlib.closing(spreader), contextlib.closing(self._bar):
                    self._descend(spreader)
                    self._evolve(spreader)
            finally:
                if self._checkpoint:
                    self._checkpoint.save()
            self._make_last_check()
        return fits_of(self._fits, model)

    def _read(self, which: Array) -> tuple[Array, Chunk]:
        status, chunk = self._data.read(which)
        self._fits["columns"]["status"][which] = status
        return which[status == Status.RUNNING.value], chunk

    def _descend(self, spreader: Spreader) -> None:
        job, found = self._job, self._fits["columns"]
        due = np.flatnonzero(found["status"] == Status.RUNNING.value)
        total, left = self._data.mask.sum(), len(due)
        for which, done in spreader.run(fit_chunk, due, self._read):
            status = done.columns["status"]
            evolves = (status == Status.UNCONFIRMED.value) & (job.max_starts > 1)
            with uninterrupted():
                columns.put(found, which, done.columns)
                self._evolutions_left[which] = _EVOLUTIONS * evolves
            left -= len(which)
            self._report(done, 1 - left / total, "")

    def _evolve(self, spreader: Spreader) -> None:
        """Each run of DE ends with a descent, which gives its digits and its covariance."""
        most = min(_EVOLVED_AT_ONCE, max(1, _EVOLVED_NUMBERS // self._data.numbers_each))
        job, found, left = self._job, self._fits["columns"], self._evolutions_left
        total = np.count_nonzero(left)
        while runs_left := int(left.max()):
            which = np.flatnonzero(left == runs_left)[:most]
            chunk, seed = self._data.read(which)[1], self._fits["seed"]
            ends = evolved(job, chunk, found["chi2"][which], self._execution, seed, runs_left)
            chunk = chunk._replace(p0=ends)
            for places, done in spreader.run(_descend_once, np.arange(len(which)), _reader(chunk)):
                with uninterrupted():
                    self._merge(which[places], floors_of(job, chunk.take(places)), done)
                self._report(done, 1 - np.count_nonzero(left) / total, "evolving")

    def _merge(self, which: Array, floors: Array, done: Done) -> None:
        found, new = self._fits["columns"], done.columns
        agrees = are_level(new["chi2"], found["chi2"][which], floors)
        is_lower = new["chi2"] < found["chi2"][which]
        new["agreed"] = np.where(agrees, found["agreed"][which] + 1, 1)
        columns.put(found, which[is_lower], columns.take(new, is_lower))
        found["agreed"][which[agrees]] = new["agreed"][agrees]
        found["status"][which] = np.where(agrees, Status.EVOLVED.value, Status.UNCONFIRMED.value)
        self._evolutions_left[which] = np.where(agrees, 0, self._evolutions_left[which] - 1)

    def _report(self, done: Done, share: float, activity: str) -> None:
        names = {done.backend, *self._fits["backend"].split("+")} - {"none"}
        self._fits["backend"] = "+".join(sorted(names))
        if self._bar.is_due:
            self._bar.show(share, activity)
        if self._checkpoint:
            self._checkpoint.save_if_due()

    def _make_last_check(self) -> None:
        """Compares the trace with the model at the best fit, the worst, and a few between."""
        found, own = self._fits["columns"], self._data.own_xdata
        for k in fits_to_verify(found["chi2"], np.zeros(len(found["chi2"]))):
            self._job.model.verify(found["x"][k], own.take(k[None])[0] if own else None)


def _reader(chunk: Chunk) -> Callable[[Array], tuple[Array, Chunk]]:
    return lambda places: (places, chunk.take(places))


def _descend_once(job: Job, engine: Engine, chunk: Chunk) -> Columns:
    return fit_chunk(job._replace(max_starts=1), engine, chunk)
