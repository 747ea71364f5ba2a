"""Where a run's fields lie in a compiled backend's memory, for NumPy and for C++ alike.

Single numbers form the struct State. Arrays lie in two slabs for each run, hot and cold, at
offsets that are kernel arguments, so that a new population size never causes a compile.
"""

import functools
import math
import operator
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.fields import Fields
from gpude.algorithms.shared.limits import Limits
from gpude.algorithms.shared.philox import ROUNDS, round_keys
from gpude.backends.spec import KernelSpec

_C_TYPES = {"i4": "int", "u4": "u32", "i8": "i64", "u8": "u64", "f4": "real", "f8": "real"}
_LIMITS = {
    kind: [name for name, annotation in Limits.__annotations__.items() if annotation is kind]
    for kind in (int, float)
}
_WHOLE_LIMITS_OF, _REAL_LIMITS_OF = (operator.attrgetter(*names) for names in _LIMITS.values())


class FieldLocation(NamedTuple):
    """Where a field of a run lies within its slab."""

    slab: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_points: bool

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class _Arrangement(NamedTuple):
    """The part of a layout that depends only on the fields, and so can be cached."""

    places: dict[str, FieldLocation]  # Of arrays and single numbers alike.
    bytes: dict[str, int]  # Of each slab, for one run.
    state: np.dtype[Any]
    settings: np.dtype[Any]
    known: tuple[int, ...]  # The settings that are offsets and sizes.
    first_state: memoryview  # The single numbers at their declared starts.
    filled: list[tuple[str, Any]]  # The arrays that do not start at zero, and their starts.
    declarations: str


@functools.lru_cache(maxsize=256)
def _arranged(
    fields: Fields,
    pitch: int,
    without: frozenset[str],
    alignment: int,
) -> _Arrangement:
    arrays: dict[str, FieldLocation] = {}
    padded_bytes: dict[str, int] = {}
    numbers, sizes = [], {"hot": 0, "cold": 0}
    for name, field in fields.declared.items():
        shape, dtype = fields.form(name, pitch)
        if not shape:
            numbers.append((name, dtype))
            continue
        slab = "cold" if field.use in ("cold", "given") else "hot"
        arrays[name] = FieldLocation(slab, sizes[slab], shape, dtype, field.dtype == "point")
        padded_bytes[name] = -(-arrays[name].bytes // alignment) * alignment
        sizes[slab] += padded_bytes[name] * (name not in without)
    state = np.dtype(sorted(numbers, key=lambda item: -item[1].itemsize), align=True)
    members: Any = state.fields
    singles = {
        name: FieldLocation("states", offset, (), kind, False)
        for name, (kind, offset) in members.items()
    }

    copied = [name for name, field in fields.declared.items() if field.use == "hot" and field.shape]
    known = {f"{slab}_bytes": size for slab, size in sizes.items()}
    known |= {f"{name}_offset": place.offset for name, place in arrays.items()}
    known |= {f"{name}_bytes": padded_bytes[name] for name in copied}
    settings = np.dtype(
        [
            ("round_keys", "uint32", (2 * ROUNDS,)),
            *((name, "int64") for name in (*_LIMITS[int], *known)),
            *((name, fields.real) for name in _LIMITS[float]),
            *((name, "int32") for name in ("runs", "population", "given")),
        ],
        align=True,
    )
    starts = {name: field.start for name, field in fields.declared.items()}
    return _Arrangement(
        places=arrays | singles,
        bytes=sizes | {"states": state.itemsize},
        state=state,
        settings=settings,
        known=tuple(known.values()),
        first_state=memoryview(np.array(tuple(starts[name] for name in singles), state).tobytes()),
        filled=[(name, starts[name]) for name in arrays if starts[name] and arrays[name].bytes],
        declarations=_declarations(settings, state, arrays, copied),
    )


class Layout:
    """The places of a batch's fields, and the C++ declarations that match them."""

    def __init__(
        self,
        spec: KernelSpec,
        pitch: int,
        size: int | None = None,
        without: Collection[str] = (),
        alignment: int = 32,
    ) -> None:
        """Lays out a population that has shrunk to `size`. Arrays in `without` get no space."""
        method, self._spec, self.pitch = spec.method, spec, pitch
        fields = method.fields if size in (None, method.size) else method.fields_at(size or 0)
        self._arranged = _arranged(fields, pitch, frozenset(without), alignment)
        self.state = self._arranged.state  # The struct of a run's single numbers.
        self.bytes, self.declarations = self._arranged.bytes, self._arranged.declarations

    def settings(self, runs: int) -> Array:
        """The kernels' first argument."""
        config, arranged = self._spec.config, self._arranged
        counts = runs, self._spec.method.size, config.given
        wholes, reals = _WHOLE_LIMITS_OF(config.limits), _REAL_LIMITS_OF(config.limits)
        values = round_keys(config.seed).ravel(), *wholes, *arranged.known, *reals, *counts
        return np.array([values], arranged.settings)

    def box(self) -> Array:
        config = self._spec.config
        box = np.zeros((len(config.box) + 2, self.pitch), config.dtype)
        box[:-2, : config.dim] = config.box
        np.add(box[:2], box[:2], box[-2:])  # Twice the bounds, for reflection.
        return box

    def location_of(self, name: str) -> FieldLocation:
        return self._arranged.places[name]

    def first_rows(self, state: Columns) -> tuple[dict[str, Array], list[str]]:
        """A row of each slab with the first run's fields, and the fields in which runs differ."""
        arranged, differing = self._arranged, []
        rows = {slab: np.zeros((1, size), np.uint8) for slab, size in self.bytes.items()}
        rows["states"].data.cast("B")[:] = arranged.first_state
        firsts = dict(arranged.filled)
        for name, array in state.items():
            if name in arranged.places and array.size:
                firsts[name] = array[0]
                if len(array) > 1 and array.strides[0]:
                    differing.append(name)
        for name, first in firsts.items():
            slab, offset, shape, dtype, is_points = arranged.places[name]
            view = np.ndarray(shape, dtype, rows[slab], offset)
            (view[:, : self._spec.config.dim] if is_points else view)[...] = first
        return rows, differing

    def field(self, name: str, content: Array) -> Array:
        """A field of some runs, as a view of its bytes, which have a row for each run."""
        place = self.location_of(name)
        array = content.view(place.dtype).reshape(len(content), *place.shape)
        return array[..., : self._spec.config.dim] if place.is_points else array


def _declarations(
    settings: np.dtype[Any],
    state: np.dtype[Any],
    arrays: dict[str, FieldLocation],
    copied: list[str],
) -> str:
    pointers = {name: f"{_C_TYPES[place.dtype.str[1:]]}*" for name, place in arrays.items()}
    return "\n".join(
        [
            *_struct("Settings", settings),
            *_struct("State", state),
            "struct Arrays {",
            *(f"    {pointer} {name};" for name, pointer in pointers.items()),
            "};",
            f"#define FOR_EACH_KEPT_HOT_ARRAY(F) {' '.join(f'F({name})' for name in copied)}",
            "INLINE Arrays find_arrays(const Settings& hot_offsets, char* hot,",
            "                          const Settings& cold_offsets, char* cold) {",
            "    return {",
            *(
                f"        ({pointers[name]})({place.slab} + {place.slab}_offsets.{name}_offset),"
                for name, place in arrays.items()
            ),
            "    };",
            "}",
        ]
    )


def _struct(name: str, dtype: np.dtype[Any]) -> list[str]:
    """A struct, and assertions that the compiler lays it out as NumPy does."""
    members, checks = [], [f"static_assert(sizeof({name}) == {dtype.itemsize});"]
    for member, (kind, offset, *_) in (dtype.fields or {}).items():
        length = "".join(f"[{length}]" for length in kind.shape)
        members.append(f"    {_C_TYPES[kind.base.str[1:]]} {member}{length};")
        checks.append(f"static_assert(OFFSET_OF({name}, {member}) == {offset});")
    return [f"struct {name} {{", *members, "};", *checks]
