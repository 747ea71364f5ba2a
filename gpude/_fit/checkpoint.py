"""The checkpoint of a fit: the fits so far, and digests by which it knows the same call."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np

from gpude._base.checksums import Agreement, agreement_of
from gpude._base.typing import Array
from gpude._fit.data import Data
from gpude._fit.fits import StoredFits
from gpude._fit.job import Job
from gpude._search.checkpoint_file import CheckpointFile
from gpude._search.fingerprint import Fingerprint, arrays_fingerprint


class Content(TypedDict):
    """What the file holds."""

    fits: StoredFits
    evolutions_left: Array  # For each data set.
    settings: dict[str, Any]
    digests: dict[str, dict[str, Any]]


class FitCheckpoint(CheckpointFile[Content]):
    """Restores a call's fits, and saves them now and then."""

    kind = "fit's checkpoint"

    @property
    def seed(self) -> int | None:
        """The stored seed, for a call that left the seed to chance."""
        return self._stored["fits"]["seed"] if self._stored else None

    def attach(self, job: Job, data: Data, fits: StoredFits, evolutions_left: Array) -> None:
        """Fills the last two from the file, or starts the file. It saves them as they change."""
        settings = {
            "the shape of ydata": [*data.batch, data.points],
            "seed": fits["seed"],
            "loss": job.loss.name,
            "f_scale": job.loss.scale,
            "absolute_sigma": job.absolute_sigma,
            "max_starts": job.max_starts,
            "dtype": job.real.name,
        }
        parts = {
            "the model or xdata": job.model.fingerprint(),
            "bounds or p0": arrays_fingerprint([*data.boxes, data.p0]),
            "ydata, sigma, mask or xdata": arrays_fingerprint(_arrays_of(data)),
        }
        digests = {name: part._asdict() for name, part in parts.items()}
        self._now = Content(
            fits=fits, evolutions_left=evolutions_left, settings=settings, digests=digests
        )
        stored, self._stored = self._stored, None
        if stored is None:
            self.save()  # A path that cannot be written should fail before the work starts.
            return
        for name, here in settings.items():
            if (there := stored["settings"][name]) != here:
                raise self._refusal(f"{name} is {there} there and {here} here")
        for name, part in parts.items():
            self._compare(name, Fingerprint(**stored["digests"][name]), part)
        fits["columns"], fits["backend"] = stored["fits"]["columns"], stored["fits"]["backend"]
        evolutions_left[:] = stored["evolutions_left"]
        self._go_on()

    def _compare(self, name: str, there: Fingerprint, here: Fingerprint) -> None:
        """Another processor may round a few last bits otherwise."""
        is_near = there.outline == here.outline
        is_near = is_near and agreement_of(there.checksums, here.checksums) is Agreement.SAME
        if not (there.exact == here.exact or is_near):
            raise self._refusal(f"{name} is not the same there and here")

    def _content(self) -> Content:
        return self._now


def _arrays_of(data: Data) -> Iterator[Array | None]:
    yield np.packbits(data.mask)
    for status, chunk in data.blocks():
        yield from (status.astype(np.uint8), chunk.y, chunk.weights, chunk.xdata)
