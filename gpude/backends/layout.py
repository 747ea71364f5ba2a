"""Where a run's fields lie in a compiled backend's memory, for NumPy and for C++ alike.

Single numbers form the struct State. Arrays lie in two slabs for each run, hot and cold, at
offsets that are kernel arguments, so that a new population size never causes a compile.
"""

import functools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.philox import ROUNDS, round_keys
from gpude.algorithms.shared.rules import Limits
from gpude.backends.engine import Job
from gpude.backends.memory import form

_C_TYPES = {"i4": "int", "u4": "u32", "i8": "i64", "u8": "u64", "f4": "real", "f8": "real"}
_ALIGNMENT = 32


class Place(NamedTuple):
    slab: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_points: bool

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def padded_bytes(self) -> int:
        return -(-self.bytes // _ALIGNMENT) * _ALIGNMENT


class Layout:
    def __init__(
        self, job: Job, pitch: int, size: int | None = None, without: Collection[str] = ()
    ) -> None:
        """For a population that has shrunk to `size`. Arrays in `without` get no room."""
        self._job, self.pitch = job, pitch
        self.bytes = {"hot": 0, "cold": 0}
        self._places: dict[str, Place] = {}
        fields = (
            job.method.fields
            if size in (None, job.method.size)
            else job.method.fields_at(size or 0)
        )
        self._copied = [
            name for name, field in fields.items() if field.use == "hot" and field.shape
        ]
        numbers = []
        for name, field in fields.items():
            shape, dtype = form(field, job.rules, pitch)
            if not shape:
                numbers.append((name, dtype))
                continue
            slab = "cold" if field.use in ("cold", "given") else "hot"
            self._places[name] = Place(slab, self.bytes[slab], shape, dtype, field.dtype == "point")
            if name not in without:
                self.bytes[slab] += self._places[name].padded_bytes

        self.state = np.dtype(sorted(numbers, key=lambda item: -item[1].itemsize), align=True)
        self.bytes["states"] = self.state.itemsize
        real_limits = ("target", "xtol", "ftol")
        wide = [
            *(name for name in Limits._fields if name not in real_limits),
            "hot_bytes",
            "cold_bytes",
        ]
        self._settings = np.dtype(
            [
                ("round_keys", "uint32", (2 * ROUNDS,)),
                *((name, "int64") for name in wide),
                *((f"{name}_offset", "int64") for name in self._places),
                *((f"{name}_bytes", "int64") for name in self._copied),
                *((name, job.rules.dtype) for name in real_limits),
                *((name, "int32") for name in ("runs", "population", "given")),
            ],
            align=True,
        )

    def settings(self, runs: int) -> Array:
        """The kernels' first argument."""
        rules = self._job.rules
        values = {
            **rules.limits._asdict(),
            **{f"{slab}_bytes": size for slab, size in self.bytes.items()},
            **{f"{name}_offset": place.offset for name, place in self._places.items()},
            **{f"{name}_bytes": self._places[name].padded_bytes for name in self._copied},
            "round_keys": round_keys(rules.seed).ravel(),
            "runs": runs,
            "population": self._job.method.size,
            "given": rules.given,
        }
        settings = np.zeros(1, self._settings)
        for name in self._settings.names or ():
            settings[name] = values[name]
        return settings

    def box(self) -> Array:
        rules = self._job.rules
        box = np.zeros((len(rules.box), self.pitch), rules.dtype)
        box[:, : rules.dim] = rules.box
        return box

    def place_of(self, name: str) -> Place:
        if name in self._places:
            return self._places[name]
        members: Any = self.state.fields
        dtype, offset = members[name]
        return Place("states", offset, (), dtype, False)

    def field(self, name: str, content: Array) -> Array:
        """A field of some runs, as a view of its bytes, which have a row for each run."""
        place = self.place_of(name)
        array = content.view(place.dtype).reshape(len(content), *place.shape)
        return array[..., : self._job.rules.dim] if place.is_points else array

    def declarations(self) -> str:
        pointers = {
            name: f"{_C_TYPES[place.dtype.str[1:]]}*" for name, place in self._places.items()
        }
        return "\n".join(
            [
                *_struct("Settings", self._settings),
                *_struct("State", self.state),
                "struct Arrays {",
                *(f"    {pointer} {name};" for name, pointer in pointers.items()),
                "};",
                f"#define FOR_EACH_KEPT_HOT_ARRAY(F) {' '.join(f'F({n})' for n in self._copied)}",
                "INLINE Arrays find_arrays(const Settings& hot_offsets, char* hot,",
                "                          const Settings& cold_offsets, char* cold) {",
                "    return {",
                *(
                    f"        ({pointer})({place.slab} + {place.slab}_offsets.{name}_offset),"
                    for (name, pointer), place in zip(pointers.items(), self._places.values())
                ),
                "    };",
                "}",
            ]
        )


@functools.lru_cache(maxsize=64)
def _struct(name: str, dtype: np.dtype[Any]) -> list[str]:
    """A struct, and assertions that the compiler lays it out as NumPy does."""
    members, checks = [], [f"static_assert(sizeof({name}) == {dtype.itemsize});"]
    for member, (kind, offset, *_) in (dtype.fields or {}).items():
        length = "".join(f"[{length}]" for length in kind.shape)
        members.append(f"    {_C_TYPES[kind.base.str[1:]]} {member}{length};")
        checks.append(f"static_assert(OFFSET_OF({name}, {member}) == {offset});")
    return [f"struct {name} {{", *members, "};", *checks]
