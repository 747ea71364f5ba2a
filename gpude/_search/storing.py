"""A batch in the form that a checkpoint holds it in. docs/file-format.md describes the entries."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np

from gpude._base import columns
from gpude._base.result_settings import ResultSettings
from gpude._base.typing import Array, Columns
from gpude._result.collapse import has_collapsed
from gpude._result.parts import Population
from gpude._result.records import Outcomes, RunRecords, Source
from gpude._search.scheduler import Scheduler
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.limits import COLLAPSED
from gpude.algorithms.shared.stopping import LIMIT_STATUSES
from gpude.backends.engine import Engine
from gpude.backends.python.errors import ErrorLog

_PROBE_POINTS = 32


class StoredOutline(TypedDict):
    """The parts of a `Fingerprint` that rounding leaves alone, or nearly."""

    digest: str
    checksums: Array


class StoredIdentity(TypedDict):
    """The digests of a batch's functions and of its `PerRun` data."""

    fingerprint: str
    data: NotRequired[str | None]  # Since format version 2.
    outlines: NotRequired[dict[str, StoredOutline]]  # Since version 3. By the keys above.
    arithmetic: NotRequired[str]  # Since version 3. A digest of how the writer's machine rounds.


class StoredBatch(StoredIdentity):
    """The keys are those of released files, so some differ from today's names."""

    settings: ResultSettings
    backend: str
    outcomes: Columns
    parked: Columns  # The suspended states.
    witnesses: Columns  # The probe points.
    # Format version 1 lacks the rest.
    resting: NotRequired[Columns]  # The pre-limit states.
    populations: NotRequired[list[Population]]
    cut_short: NotRequired[Columns | None]
    polished: NotRequired[Columns | None]
    settled: NotRequired[Array]  # Since version 3. The rows whose polish has converged.
    errors: NotRequired[dict[str, Any]]  # Since version 3. The fields of an `ErrorLog`.


class Cell(TypedDict):
    """Where a study has the runs of one algorithm on one problem."""

    problem: str
    algorithm: str
    batch: int
    rows: list[int]  # The first, and one past the last.


def no_probe_points(spec: BatchSpec) -> Columns:
    return {
        "points": np.empty((0, spec.config.dim), spec.config.dtype),
        "scores": np.empty((0, spec.scorer.width), spec.config.dtype),
    }


def probe_points_of(engine: Engine, rows: Array) -> Columns:
    """Points from all over the box with their scores, at which a changed objective shows.

    They come from the populations of the first launch, and so cost no evaluation.
    """
    state = engine.read(["population", "scores", "size", "evaluations"])
    counts = np.minimum(state["size"], state["evaluations"])
    known = np.nonzero(np.arange(state["scores"].shape[1]) < counts[:, None])
    first = tuple(index[:_PROBE_POINTS] for index in known)
    points, scores = state["population"][first], state["scores"][first]
    return {"row": rows[first[0]], "points": points, "scores": scores}


def stored(scheduler: Scheduler, identity: StoredIdentity, probe_points: Columns) -> StoredBatch:
    scheduler.collect()
    records, (suspended, pre_limit_states) = scheduler.records, scheduler.states()
    fields = scheduler.spec.method.fields
    none = {"row": np.arange(0), **columns.picked(fields.at_start(0), fields.changing)}
    return {
        **identity,
        "settings": records.settings,
        "backend": records.backend,
        "outcomes": records.outcomes._asdict(),
        "parked": columns.concatenate([none, *suspended]),
        "witnesses": probe_points,
        "resting": columns.concatenate([none, *pre_limit_states.values()]),
        "populations": list(records.populations.values()),
        "cut_short": _as_columns(records.recorded(Source.CUT_SHORT)),
        "polished": _as_columns(records.recorded(Source.POLISH)),
        "settled": np.array(sorted(records.settled), np.int64),
        "errors": vars(records.errors or ErrorLog()),
    }


def _as_columns(evaluations: Evaluations | None) -> Columns | None:
    return evaluations and dict(zip(("row", "points", "scores", "evaluations"), evaluations))


def records_in(batch: StoredBatch, groups: Sequence[range]) -> RunRecords:
    """What the stored runs had found."""
    populations = {kept["row"]: kept for kept in batch.get("populations", ())}
    outcomes = Outcomes(**batch["outcomes"])
    records = RunRecords(batch["settings"], outcomes, groups, batch["backend"], populations)
    records.errors = ErrorLog(**batch.get("errors", {}))
    if "settled" in batch:
        records.settled = set(batch["settled"].tolist())
    else:  # Before version 3, no status said that a population had collapsed.
        for row, population in populations.items():
            if outcomes.status[row] in LIMIT_STATUSES:
                outcomes.status[row] += COLLAPSED * has_collapsed(
                    population, batch["settings"]["problem"]
                )
    entries = {Source.CUT_SHORT: batch.get("cut_short"), Source.POLISH: batch.get("polished")}
    for source, entry in entries.items():
        if entry:
            each = Evaluations.single(entry["row"], entry["points"], entry["scores"])
            records.record(source, each._replace(costs=entry.get("evaluations", each.costs)))
    return records


def restore(scheduler: Scheduler, batch: StoredBatch) -> None:
    """Puts a new scheduler where the stored one was. It keeps its own call's settings."""
    scheduler.records = records_in(batch, scheduler.spec.groups)
    scheduler.records.settings = scheduler.spec.settings
    if errors := scheduler.spec.scorer.errors:
        vars(errors).update(vars(scheduler.records.errors))
        scheduler.records.errors = errors
    scheduler.suspended = [batch["parked"]]
    scheduler.pre_limit_states = columns.by_row(batch["resting"]) if "resting" in batch else {}
    if cut_short := scheduler.records.recorded(Source.CUT_SHORT):
        scheduler.spec.kernel_spec.score_cache.add(cut_short)
