"""The fields that make up a run's state, which every backend keeps alike."""

import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.ranking import NO_KEY

GROUP_PADDING = 8  # A CPU reads targets a whole group at a time.


class Field(NamedTuple):
    """One number or array that every run has."""

    dtype: str  # A NumPy type name, "real", or "point" for rows of `dim` reals.
    shape: tuple[int, ...] = ()
    start: float | np.uint64 = 0
    # "hot" arrays are in a GPU's shared memory if they fit, and "cold" ones never. "scratch" is
    # hot, but lasts only within a generation, so neither NumPy nor a checkpoint has it. "given" is
    # cold, and comes from the call and never changes, so a checkpoint does not have it either.
    use: Literal["hot", "cold", "scratch", "given"] = "hot"


@functools.lru_cache(maxsize=256)
def scratch(dtype: str, *shape: int) -> Field:
    return Field(dtype, shape, use="scratch")


class Sizes(NamedTuple):
    """All that the fields which every algorithm has depend on."""

    real: np.dtype[Any]
    dim: int
    population: int
    constraints: int
    counts: int  # Of record_at.
    levels: int  # Of record_levels.
    per_run_reals: int
    ranks: bool  # Whether the kernel sorts, or finds members by rank.


class Fields:
    """A run's fields by name. Batches of one shape share this object, so it must not be changed."""

    def __init__(self, declared: dict[str, Field], real: np.dtype[Any], dim: int) -> None:
        self.declared, self.real, self.dim = declared, real, dim
        # A run's state between generations, and the part of that which a checkpoint stores.
        self.kept = tuple(name for name, field in declared.items() if field.use != "scratch")
        self.changing = tuple(name for name in self.kept if declared[name].use != "given")
        forms = {name: self.form(name, dim) for name in declared}
        sizes = {name: math.prod(shape) * dtype.itemsize for name, (shape, dtype) in forms.items()}
        self.bytes, self.kept_bytes = sum(sizes.values()), sum(sizes[name] for name in self.kept)

    def form(self, name: str, pitch: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """One run's shape and type for a field. A point takes `pitch` reals."""
        field = self.declared[name]
        shape = (*field.shape, pitch) if field.dtype == "point" else field.shape
        return shape, self.real if field.dtype in ("real", "point") else np.dtype(field.dtype)

    def at_start(self, runs: int) -> Columns:
        """The kept fields of so many runs, each at its declared start. They are read-only."""
        return dict(_at_start(self, runs))


@functools.lru_cache(maxsize=64)
def _at_start(fields: Fields, runs: int) -> Columns:
    return {name: alike(fields, name, fields.declared[name].start, runs) for name in fields.kept}


@functools.lru_cache(maxsize=256)
def alike(fields: Fields, name: str, number: float | np.uint64, runs: int) -> Array:
    """A field of so many runs that holds one number throughout, and so takes no memory."""
    shape, dtype = fields.form(name, fields.dim)
    content = np.array(number, dtype).tobytes()  # Bytes, so that the view cannot be written to.
    return np.ndarray((runs, *shape), dtype, content, 0, (0,) * (1 + len(shape)))


@functools.lru_cache(maxsize=256)
def fields_of(sizes: Sizes, extra: tuple[tuple[str, Field], ...]) -> Fields:
    """The common fields, and an algorithm's `extra` ones."""
    size, width = sizes.population, 1 + sizes.constraints
    common = {
        "number": Field("uint32"),
        "status": Field("int32", start=Status.RUNNING),
        "size": Field("int32", start=size),
        "evaluations": Field("int64"),
        "generation": Field("int64"),
        "last_gain": Field("int64"),
        "best_key": Field("uint64", start=NO_KEY),
        "best_value": Field("real", start=np.nan),
        "best_violation": Field("real"),
        "best_member": Field("int32"),
        "next_at": Field("int32"),
        "next_level": Field("int32"),
        "best_x": Field("real", (sizes.dim,), np.nan, "cold"),
        "best_at": Field("real", (sizes.counts,), np.nan, "cold"),
        "evaluations_to": Field("int64", (sizes.levels,), 0, "cold"),
        "per_run_data": Field("real", (sizes.per_run_reals,), use="given"),
        "population": Field("point", (size,)),
        "scores": Field("real", (size, width), np.nan),
        "count": scratch("int32"),
        "sampling": scratch("int32"),
        "trials": scratch("point", size),
        "trial_scores": scratch("real", size, width),
        "targets": scratch("int32", size + GROUP_PADDING),
        "outcomes": scratch("int32", size + 1),
        "picks": scratch("int32", size),
        "places": scratch("uint64", 0),  # Of rows, for an algorithm that always sorts.
        "keys": scratch("uint64", size * sizes.ranks),
        "order": scratch("int32", (size + GROUP_PADDING) * sizes.ranks),
    }
    return Fields(common | dict(extra), sizes.real, sizes.dim)
