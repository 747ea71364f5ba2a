"""Tells whether a checkpoint's work is the work that a call asks for.

The same script gives slightly different numbers on another processor, since BLAS and NumPy's SIMD
functions round by the instruction set. So nothing here takes a difference in rounding for an edit.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import shown
from gpude._base.checksums import AMPLIFIED_ROUNDING, Agreement, agreement_of, arithmetic_digest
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

# Which elements of a real-valued setting agree, given both arrays and the setting's name.
_Test = Callable[[Array, Array, str], Array]


class Comparison(NamedTuple):
    """What a checkpoint's work turned out to be, in words. With neither, it is the same."""

    difference: str | None = None
    doubt: str | None = None  # It agrees as far as it was tried, but the file cannot prove it.


def compare_settings(
    there: Mapping[str, Any], here: Mapping[str, Any], stored: StoredIdentity
) -> Comparison:
    problem = here["problem"]
    widths = np.ptp(problem["init_bounds"], axis=1)
    widths[problem["log_scale"]] = 0
    # What a setting's rounding is measured against, if that is not its own size.
    scales: dict[str, Any] = dict.fromkeys(("x0", "guesses", "init"), widths)
    found = sorted(_differences(there, here, "", functools.partial(_are_same, scales)))
    if not found or not _may_round_differently(stored):
        return Comparison("; ".join(found) or None)
    are_near = functools.partial(_are_near, scales, problem["optimum"] or 0)
    if beyond := sorted(_differences(there, here, "", are_near)):
        return Comparison("; ".join(beyond))
    return _doubt(f"slightly different settings: {'; '.join(found)}")


def _may_round_differently(stored: StoredIdentity) -> bool:
    return stored.get("arithmetic") != arithmetic_digest()


def _differences(stored: Any, wanted: Any, path: str, agree: _Test) -> Iterator[str]:
    if path in _NOT_COMPARED:
        return
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored.keys() & wanted.keys():
            yield from _differences(stored[name], wanted[name], f"{path}.{name}".lstrip("."), agree)
        return
    there, here = np.asarray(stored), np.asarray(wanted)
    if there.shape != here.shape and there.ndim and here.ndim:
        yield f"{path} has {len(there):,} entries there and {len(here):,} here"
        return
    same = np.asarray(False)
    if there.shape == here.shape:
        is_real = there.dtype.kind == here.dtype.kind == "f"
        same = agree(there, here, path) if is_real else np.asarray(there == here)
    if not same.all() and there.ndim and here.ndim:
        place = tuple(np.argwhere(~same)[0].tolist())
        yield f"{path}{list(place)} is {there[place]} there and {here[place]} here"
    elif (
        not same.all()
        and path == "algorithm.strategy"
        and str(stored)[:4] == "own " == str(wanted)[:4]
    ):
        yield "algorithm.strategy is another mutation there, or this one before an edit"
    elif not same.all():
        yield f"{path} is {shown(stored)} there and {shown(wanted)} here"


def _are_same(scales: Mapping[str, Any], there: Array, here: Array, path: str) -> Array:
    share = _EPSILON * (_ROUNDING_ERRORS_OF_A_TARGET if path == "target" else _ROUNDING_ERRORS)
    return np.isclose(there, here, share, share * scales.get(path, 0))


def _are_near(
    scales: Mapping[str, Any], optimum: float, there: Array, here: Array, path: str
) -> Array:
    origin = optimum if path in ("target", "record_levels") else 0  # These mean an accuracy.
    slack = AMPLIFIED_ROUNDING * scales.get(path, 0)
    is_near = np.isclose(there - origin, here - origin, AMPLIFIED_ROUNDING, slack)
    return np.asarray(is_near | _are_same(scales, there, here, path))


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
            arithmetic=arithmetic_digest(),
        )

    def compare(self, stored: StoredBatch, spec: BatchSpec, execution: Execution) -> Comparison:
        exact = self.functions.exact, self.data and self.data.exact
        if (stored["fingerprint"], stored.get("data")) == exact:
            return Comparison() if spec.scorer.fused else _unseen_edit(stored, spec, execution)
        functions = _agreement(self.functions, stored, "fingerprint")
        data = _agreement(self.data, stored, "data")
        if data is Agreement.DIFFERENT:
            return Comparison(_OTHER_DATA)

        # The same functions look different after an edit that changes no value, when they keep a
        # counter, on another version of Python, and on another processor. Their scores decide.
        is_data_same = data is Agreement.SAME
        has_float32 = max(functions, data) is Agreement.DOUBTFUL and any(
            part and part.has_float32 for part in self
        )
        rescorer = Rescorer(spec, execution.local_hardware, stored, has_float32)
        if spec.scorer.noisy:
            return Comparison(_built_in_difference(rescorer, stored, spec))
        if rescorer.is_random():  # Noise hides a small edit, so only rounding may differ.
            if max(functions, data) is Agreement.SAME:
                return Comparison()
            if functions is Agreement.DIFFERENT or rescorer.difference() or rescorer.is_shifted():
                return Comparison(rescorer.exact_difference())
            return _doubt("another digest of a random objective, whose values agree within noise")
        if difference := rescorer.difference(in_every_run=not is_data_same):
            return Comparison(difference if is_data_same else f"{_OTHER_DATA}, and {difference}")
        if not is_data_same:
            return _doubt(
                "another digest of the PerRun data, but the same value at each best point"
            )
        if has_float32:
            return _doubt("another digest of the objective, which agrees to the digits of float32")
        return Comparison()


def _doubt(what: str) -> Comparison:
    return Comparison(doubt=f"has {what}. Another processor's rounding can cause that")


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
            f"workers ({error!r})"
        )


def _agreement(now: Fingerprint | None, stored: StoredBatch, key: str) -> Agreement:
    if stored.get(key) == (now and now.exact):
        return Agreement.SAME
    if now is None or stored.get(key) is None or not len(now.checksums):
        return Agreement.DIFFERENT
    if "outlines" not in stored:  # A file from before version 3 cannot tell.
        return Agreement.DOUBTFUL
    outline = stored["outlines"][key]
    found = agreement_of(outline["checksums"], now.checksums)
    is_unexplained = found is Agreement.DOUBTFUL and not _may_round_differently(stored)
    return Agreement.DIFFERENT if is_unexplained or outline["digest"] != now.outline else found


def _built_in_difference(rescorer: Rescorer, stored: StoredBatch, spec: BatchSpec) -> str | None:
    """Compares a noisy built-in problem, by its name above all, since noise blurs its scores."""
    there, here = stored["settings"]["problem"]["name"], spec.settings["problem"]["name"]
    if there != here:
        return f"the problem is {there} there and {here} here"
    if rescorer.lacks_noise():
        return "the problem has noise=False there and noise=True here"
    return rescorer.difference()
