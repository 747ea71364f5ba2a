"""A file from which the same call goes on."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

from gpude._base.checks import callers_level
from gpude._result import files
from gpude._result.files import FileError
from gpude._search.identity import Identity, setting_differences
from gpude._search.options import DEFAULTS
from gpude._search.spec import BatchSpec
from gpude._search.work import Work
from gpude.algorithms.shared.config import UNLIMITED
from gpude.backends import memory
from gpude.backends.choice import Hardware
from gpude.backends.engine import uninterrupted

LONGEST_INTERVAL = 60.0
_LIMITS = ("max_evaluations", "max_generations")


def _limit(value: int | None) -> int:
    return UNLIMITED if value is None else value


def _raised_limits(there: dict[str, Any], here: dict[str, Any]) -> dict[str, Any]:
    return {name: here[name] for name in _LIMITS if _limit(here[name]) > _limit(there[name])}


def _pausing_before_its_limits(spec: BatchSpec) -> BatchSpec:
    """So that the file can hold states from which a larger budget goes on, if they are small."""
    kernel_spec, limits = spec.kernel_spec, spec.kernel_spec.config.limits
    if (
        kernel_spec.method.follows_budget
        or spec.runs * kernel_spec.bytes_per_run > memory.CHUNK_BYTES // 8
    ):
        return spec
    # No generation evaluates more than twice the population.
    return spec.with_limits(
        pause_evaluations=limits.max_evaluations - 2 * kernel_spec.method.size,
        pause_generations=limits.max_generations - 1,
    )


class Checkpoint:
    def __init__(self, path: Any) -> None:
        self._path = files.checked_path("checkpoint", path)
        self._stored: dict[str, Any] | None = None
        if self._path.exists():
            kind, self._stored = files.read(self._path)
            if kind != "checkpoint":
                raise self._refusal(f"it is a saved {kind}, not a checkpoint")
        self._opened, self._due = time.monotonic(), -math.inf

    @property
    def seed(self) -> int | None:
        """The stored seed, for a call that left the seed to chance."""
        return int(self._stored["batches"][0]["settings"]["seed"]) if self._stored else None

    def attach(
        self, works: Sequence[Work], hardware: Hardware, cells: list[dict[str, Any]] | None = None
    ) -> None:
        """Restores `works` from the file, or starts the file. `cells` are a study's labels."""
        self._works, self._cells = works, cells
        for work in works:
            work.spec = _pausing_before_its_limits(work.spec)
        self._identities = [Identity.of(work.spec) for work in works]
        stored, self._stored = self._stored, None
        if stored is None:
            self.save()  # A path that cannot be written should fail before the work starts.
            return

        labels = [
            [[cell["problem"], cell["algorithm"], cell["batch"]] for cell in side or ()]
            for side in (stored["cells"], cells)
        ]
        if labels[0] != labels[1]:
            old, new = ([label[:2] for label in side] or "one minimize call" for side in labels)
            raise self._refusal(f"the problems and algorithms are {old} there and {new} here")
        for work, batch, identity in zip(works, stored["batches"], self._identities):
            # An option that is newer than the file had its default when the file was written.
            there = DEFAULTS | batch["settings"]
            there["problem"] = {"log_scale": [], "keep_feasible": []} | there["problem"]
            raised = _raised_limits(there, work.spec.settings)
            if raised and work.spec.kernel_spec.method.follows_budget:
                name, algorithm = next(iter(raised)), there["algorithm"]["name"]
                raise self._refusal(
                    f"{name} is {there[name]} there and {raised[name]} here, and the course of "
                    f"{algorithm} depends on its budget, so a run cannot go on with a larger one"
                )
            if found := setting_differences(there | raised, work.spec.settings):
                raise self._refusal("; ".join(found))
            difference, doubt = identity.compare(batch, work.spec, hardware)
            if difference:
                raise self._refusal(difference)
            if doubt:
                warnings.warn(
                    f"checkpoint={str(self._path)!r} has another digest of {doubt}. That happens "
                    "when another processor has rounded the numbers, so the work goes on. If you "
                    "have edited them, stop and choose another path.",
                    stacklevel=callers_level(),
                )
            work.restore(batch)
            if raised:
                work.reopen(*(_limit(there[name]) for name in _LIMITS))
        files.remove_leftovers(self._path)

    def _refusal(self, difference: str) -> FileError:
        return FileError(
            f"checkpoint={str(self._path)!r} holds different work: {difference}. It was left as "
            "it is. Repeat the call that wrote it, or choose another path."
        )

    def save_if_due(self) -> None:
        for work in self._works:
            work.keep_probe_points()
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        started = time.monotonic()
        with uninterrupted():
            batches = [
                work.stored() | identity.stored()
                for work, identity in zip(self._works, self._identities)
            ]
            files.write(self._path, "checkpoint", {"batches": batches, "cells": self._cells})
        # A crash loses at most about a tenth of the work, and saving takes at most a twentieth.
        now = time.monotonic()
        self._due = now + max(
            min((now - self._opened) / 10, LONGEST_INTERVAL), 20 * (now - started)
        )
