"""A file from which the same call goes on."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from gpude._search import storing
from gpude._search.checkpoint_file import CheckpointFile
from gpude._search.execution import Execution
from gpude._search.identity import Comparison, Identity, compare_settings
from gpude._search.options import DEFAULTS
from gpude._search.scheduler import Scheduler
from gpude._search.spec import BatchSpec
from gpude._search.storing import Cell, StoredBatch
from gpude.algorithms.shared.limits import UNLIMITED
from gpude.backends import memory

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


class Checkpoint(CheckpointFile[_Content]):
    """The `checkpoint=` of a search: it restores its batches, and saves them now and then."""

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
        self._go_on()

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

    def save_if_due(self) -> None:
        for number, batch in enumerate(self._batches):
            if batch.loaded and not len(self._probe_points[number]["points"]):
                self._probe_points[number] = storing.probe_points_of(*batch.loaded)
        super().save_if_due()

    def _content(self) -> _Content:
        identities = (identity.stored() for identity in self._identities)
        batches = list(map(storing.stored, self._batches, identities, self._probe_points))
        return _Content(batches=batches, cells=self._cells)
