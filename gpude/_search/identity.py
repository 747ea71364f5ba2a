"""Tells whether a checkpoint's work is the work that a call asks for.

The same script gives slightly different numbers on another processor, since BLAS and NumPy's SIMD
functions round by the instruction set. So nothing here takes a difference in rounding for an edit.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import shown
from gpude._base.checksums import checksums_agree
from gpude._base.typing import Array
from gpude._search.execution import Execution
from gpude._search.fingerprint import Fingerprint, data_fingerprint, fingerprint
from gpude._search.rescoring import Rescorer
from gpude._search.spec import BatchSpec
from gpude._search.storing import StoredBatch, StoredIdentity, StoredOutline

_NOT_COMPARED = ("versions", "problem.name", "problem.optimum")
_EPSILON = float(np.finfo(np.float64).eps)
# By how many rounding errors a setting may differ. np.geomspace can be out by about 20. A target
# gets few, since it is often a large optimum plus a small accuracy.
_ROUNDING_ERRORS, _ROUNDING_ERRORS_OF_A_TARGET = 64, 4
_OTHER_DATA = "the PerRun data is not the same there and here"


def setting_differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    problem = wanted["problem"]
    widths = np.ptp(problem["init_bounds"], axis=1)
    widths[problem["log_scale"]] = 0
    return sorted(_differences(stored, wanted, "", widths))


def _differences(stored: Any, wanted: Any, path: str, widths: Array) -> Iterator[str]:
    if path in _NOT_COMPARED:
        return
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored.keys() & wanted.keys():
            yield from _differences(
                stored[name], wanted[name], f"{path}.{name}".lstrip("."), widths
            )
        return
    there, here = np.asarray(stored), np.asarray(wanted)
    if there.shape != here.shape and there.ndim and here.ndim:
        yield f"{path} has {len(there):,} entries there and {len(here):,} here"
    elif there.shape != here.shape or not (same := _are_same(there, here, path, widths)).all():
        if there.ndim and here.ndim:
            place = tuple(np.argwhere(~same)[0].tolist())
            yield f"{path}{list(place)} is {there[place]} there and {here[place]} here"
        else:
            yield f"{path} is {shown(stored)} there and {shown(wanted)} here"


def _are_same(there: Array, here: Array, path: str, widths: Array) -> Array:
    if not there.dtype.kind == here.dtype.kind == "f":
        return np.asarray(there == here)
    share = _EPSILON * (_ROUNDING_ERRORS_OF_A_TARGET if path == "target" else _ROUNDING_ERRORS)
    return np.isclose(
        there, here, share, share * widths if path in ("x0", "guesses", "init") else 0
    )


class Comparison(NamedTuple):
    """What a checkpoint's functions and data turned out to be, in words. Neither: the same."""

    difference: str | None = None
    doubt: str | None = None  # They agree wherever they were tried, but the file cannot prove it.


class Identity(NamedTuple):
    """The fingerprints of a batch's functions, and of its `PerRun` data if it has any."""

    functions: Fingerprint
    data: Fingerprint | None

    @classmethod
    def of(cls, spec: BatchSpec) -> "Identity":
        scorer, which = spec.scorer, spec.data_sets
        data = (
            data_fingerprint(scorer.per_run, which)
            if scorer.per_run and which is not None
            else None
        )
        return cls(fingerprint(scorer), data)

    def stored(self) -> StoredIdentity:
        parts = {"fingerprint": self.functions, "data": self.data}
        return StoredIdentity(
            fingerprint=self.functions.exact,
            data=self.data and self.data.exact,
            outlines={
                key: StoredOutline(digest=part.outline, checksums=part.checksums)
                for key, part in parts.items()
                if part
            },
        )

    def compare(self, stored: StoredBatch, spec: BatchSpec, execution: Execution) -> Comparison:
        exact = self.functions.exact, self.data and self.data.exact
        if (stored["fingerprint"], stored.get("data")) == exact:
            return Comparison() if spec.scorer.fused else _unseen_edit(stored, spec, execution)
        functions = _agrees_to_rounding(self.functions, stored, "fingerprint")
        data = _agrees_to_rounding(self.data, stored, "data")
        if data is False:
            return Comparison(_OTHER_DATA)

        # The same functions look different after an edit that changes no value, when they keep a
        # counter, on another version of Python, and on another processor. Their scores decide.
        has_float32 = functions is not False and any(part and part.has_float32 for part in self)
        rescorer = Rescorer(spec, execution.local_hardware, stored, has_float32)
        if spec.scorer.noisy:
            return Comparison(_built_in_difference(rescorer, stored, spec))
        if rescorer.is_random():  # Noise hides a small edit, so only rounding may differ.
            if functions and data:
                return Comparison()
            if functions is False or rescorer.difference() or rescorer.is_shifted():
                return Comparison(rescorer.exact_difference())
            return _doubt("a random objective, but its values agree within their noise")
        if difference := rescorer.difference(in_every_run=data is None):
            return Comparison(difference if data else f"{_OTHER_DATA}, and {difference}")
        if data is None:
            return _doubt("the PerRun data, but each run's best point has the same value")
        if functions is None and has_float32:
            return _doubt("the objective, but its values agree to the digits of float32")
        return Comparison()


def _doubt(what: str) -> Comparison:
    return Comparison(
        doubt=f"has another digest of {what}. That happens when another processor has rounded the "
        "numbers, so the work goes on. If you have edited them, stop and choose another path."
    )


def _unseen_edit(stored: StoredBatch, spec: BatchSpec, execution: Execution) -> Comparison:
    """Tries plain functions at a few points, since no digest covers what they call or read."""
    rescorer = Rescorer(spec, execution.local_hardware, stored, has_float32=False)
    try:
        return Comparison(rescorer.spot_difference())
    except Exception as error:
        if execution.executor is None:
            raise
        return Comparison(
            doubt=f"could not be compared with the objective, which runs only on the executor's "
            f"workers ({error!r}). If you have edited it, stop and choose another path."
        )


def _agrees_to_rounding(now: Fingerprint | None, stored: StoredBatch, key: str) -> bool | None:
    """Whether the fingerprint is the stored one to rounding. None if an old file cannot tell."""
    if stored.get(key) == (now and now.exact):
        return True
    if now is None or stored.get(key) is None or not len(now.checksums):
        return False
    if "outlines" not in stored:
        return None
    outline = stored["outlines"][key]
    return outline["digest"] == now.outline and checksums_agree(outline["checksums"], now.checksums)


def _built_in_difference(rescorer: Rescorer, stored: StoredBatch, spec: BatchSpec) -> str | None:
    """Compares a noisy built-in problem, by its name above all, since noise blurs its scores."""
    there, here = stored["settings"]["problem"]["name"], spec.settings["problem"]["name"]
    if there != here:
        return f"the problem is {there} there and {here} here"
    if rescorer.lacks_noise():
        return "the problem has noise=False there and noise=True here"
    return rescorer.difference()
