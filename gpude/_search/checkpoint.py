"""A file from which the same call goes on."""

import itertools
import math
import shutil
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from gpude._base.checks import callers_level
from gpude._base.interrupts import uninterrupted
from gpude._base.typing import FilePath
from gpude._result import files
from gpude._result.files import FileError
from gpude._search import storing
from gpude._search.execution import Execution
from gpude._search.identity import Comparison, Identity, compare_settings
from gpude._search.options import DEFAULTS
from gpude._search.scheduler import Scheduler
from gpude._search.spec import BatchSpec
from gpude._search.storing import Cell, StoredBatch
from gpude.algorithms.shared.limits import UNLIMITED
from gpude.backends import memory

LONGEST_INTERVAL = 60.0  # Seconds between saves.
_SHARE_AT_RISK = 1 / 10  # Of the work so far, which a crash may lose.
_SHARE_SPENT_SAVING = 1 / 20  # Of the time, at most. This outweighs the other two.
_PRE_LIMIT_BYTES = memory.CHUNK_BYTES // 8  # Larger states are not kept twice in the file.
_LIMITS = ("max_evaluations", "max_generations")  # Those that a later call may raise.


class _Content(TypedDict):
    """What a checkpoint's file holds."""

    batches: list[StoredBatch]
    cells: list[Cell] | None  # A study's.


def _limit(value: int | None) -> int:
    return UNLIMITED if value is None else value


def _raised_limits(there: Mapping[str, Any], here: Mapping[str, Any]) -> dict[str, int | None]:
    return {name: here[name] for name in _LIMITS if _limit(here[name]) > _limit(there[name])}


def _pausing_before_its_limits(spec: BatchSpec) -> BatchSpec:
    """Makes the runs pause in the states from which a larger budget goes on, if those are small."""
    if spec.method.follows_budget or spec.runs * spec.kernel_spec.bytes_per_run > _PRE_LIMIT_BYTES:
        return spec
    limits, longest_generation = spec.config.limits, 2 * spec.method.size
    return spec.with_limits(
        limits._replace(
            pause_evaluations=limits.max_evaluations - longest_generation,
            pause_generations=limits.max_generations - 1,
        )
    )


class Checkpoint:
    """The `checkpoint=` of a call: it restores the call's batches, and saves them now and then."""

    def __init__(self, path: FilePath) -> None:
        self._path = files.checked_path("checkpoint", path)
        self._stored: _Content | None = None
        if self._path.exists():
            kind, self._stored = files.read(self._path)
            if kind != "checkpoint":
                raise self._refusal(f"it is a saved {kind}, not a checkpoint")
        self._doubts: list[str] = []
        self._opened, self._due = time.monotonic(), -math.inf

    @property
    def seed(self) -> int | None:
        """The stored seed, for a call that left the seed to chance."""
        return int(self._stored["batches"][0]["settings"]["seed"]) if self._stored else None

    def attach(
        self, batches: Sequence[Scheduler], execution: Execution, cells: list[Cell] | None = None
    ) -> None:
        """Restores the batches from the file, or starts the file."""
        self._batches, self._cells = batches, cells
        for batch in batches:
            batch.spec = _pausing_before_its_limits(batch.spec)
        self._identities = [Identity.of(batch.spec) for batch in batches]
        stored, self._stored = self._stored, None
        if stored is None:
            self._probe_points = [storing.no_probe_points(batch.spec) for batch in batches]
            self.save()  # A path that cannot be written should fail before the work starts.
            return

        self._require_same_cells(stored["cells"])
        for batch, identity, kept in zip(batches, self._identities, stored["batches"]):
            old_limits = self._require_same_settings(batch.spec, kept)
            self._accept(identity.compare(kept, batch.spec, execution))
            storing.restore(batch, kept)
            if old_limits:
                batch.reopen(*old_limits)
        self._probe_points = [kept["witnesses"] for kept in stored["batches"]]
        if self._doubts:
            self._keep_a_copy_and_warn()
        files.remove_leftovers(self._path)

    def _require_same_cells(self, stored: list[Cell] | None) -> None:
        labels = [
            [[cell["problem"], cell["algorithm"], cell["batch"]] for cell in side or ()]
            for side in (stored, self._cells)
        ]
        if labels[0] != labels[1]:
            old, new = ([label[:2] for label in side] or "one minimize call" for side in labels)
            raise self._refusal(f"the problems and algorithms are {old} there and {new} here")

    def _require_same_settings(self, spec: BatchSpec, stored: StoredBatch) -> list[int]:
        """Refuses any difference but a larger budget. For that it gives the stored limits."""
        # An option that is newer than the file had its default when the file was written.
        there: dict[str, Any] = {**vars(DEFAULTS), **stored["settings"]}
        there["problem"] = {"log_scale": [], "keep_feasible": []} | there["problem"]
        raised = _raised_limits(there, spec.settings)
        if raised and spec.method.follows_budget:
            name, algorithm = next(iter(raised)), there["algorithm"]["name"]
            raise self._refusal(
                f"{name} is {there[name]} there and {raised[name]} here, and the course of "
                f"{algorithm} depends on its budget, so a run cannot go on with a larger one"
            )
        self._accept(compare_settings(there | raised, spec.settings, stored))
        return [_limit(there[name]) for name in _LIMITS] if raised else []

    def _accept(self, comparison: Comparison) -> None:
        if comparison.difference:
            raise self._refusal(comparison.difference)
        if comparison.doubt:
            self._doubts.append(comparison.doubt)

    def _keep_a_copy_and_warn(self) -> None:
        """The user may see only from the warning that the work was not the same after all."""
        names = (f"{self._path.name}.before{number or ''}" for number in itertools.count())
        copy = next(path for path in map(self._path.with_name, names) if not path.exists())
        shutil.copy(self._path, copy)
        warnings.warn(
            f"checkpoint={str(self._path)!r} {self._doubts[0]}, so the work goes on. If you have "
            f"edited something, choose another path. The file as it was is kept as {copy.name}.",
            stacklevel=callers_level(),
        )

    def _refusal(self, difference: str) -> FileError:
        return FileError(
            f"checkpoint={str(self._path)!r} holds different work: {difference}. It was left as "
            "it is. Repeat the call that wrote it, or choose another path."
        )

    def save_if_due(self) -> None:
        for number, batch in enumerate(self._batches):
            if batch.loaded and not len(self._probe_points[number]["points"]):
                self._probe_points[number] = storing.probe_points_of(*batch.loaded)
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        started = time.monotonic()
        with uninterrupted():
            identities = (identity.stored() for identity in self._identities)
            batches = list(map(storing.stored, self._batches, identities, self._probe_points))
            files.write(self._path, "checkpoint", _Content(batches=batches, cells=self._cells))
        now = time.monotonic()
        interval = min((now - self._opened) * _SHARE_AT_RISK, LONGEST_INTERVAL)
        self._due = now + max(interval, (now - started) / _SHARE_SPENT_SAVING)
