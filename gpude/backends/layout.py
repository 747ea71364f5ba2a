"""Where a run's fields lie in a compiled backend's memory, for NumPy and for C++ alike.

Single numbers form the struct State. Arrays lie in two slabs for each run, hot and cold, at
offsets that are kernel arguments, so that a new population size never causes a compile.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.philox import ROUNDS, round_keys
from gpude.backends.engine import Job
from gpude.backends.memory import form

_C_TYPES = {"i4": "int", "u4": "u32", "i8": "i64", "u8": "u64", "f4": "real", "f8": "real"}
_ALIGNMENT = 32


class _Place(NamedTuple):
    slab: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_points: bool


class Layout:
    def __init__(self, job: Job, pitch: int) -> None:
        self._job, self.pitch = job, pitch
        self.bytes = {"hot": 0, "cold": 0}
        self._places: dict[str, _Place] = {}
        numbers = []
        for name, field in job.method.fields.items():
            shape, dtype = form(field, job.rules, pitch)
            if not shape:
                numbers.append((name, dtype))
                continue
            slab = "cold" if field.use == "cold" else "hot"
            self._places[name] = _Place(
                slab, self.bytes[slab], shape, dtype, field.dtype == "point"
            )
            self.bytes[slab] += -(-math.prod(shape) * dtype.itemsize // _ALIGNMENT) * _ALIGNMENT

        self.state = np.dtype(sorted(numbers, key=lambda item: -item[1].itemsize), align=True)
        self.bytes["states"] = self.state.itemsize
        wide = ("max_evaluations", "max_generations", "patience", "hot_bytes", "cold_bytes")
        self._settings = np.dtype(
            [
                ("round_keys", "uint32", (2 * ROUNDS,)),
                *((name, "int64") for name in wide),
                *((f"{name}_offset", "int64") for name in self._places),
                ("target", job.rules.dtype),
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

    def slab_of(self, name: str) -> str:
        return self._places[name].slab if name in self._places else "states"

    def view(self, name: str, slab: Array) -> Array:
        """A field of all runs, within the host's copy of its slab."""
        if name not in self._places:
            return slab.view(self.state)[name][:, 0]
        _, offset, shape, dtype, is_points = self._places[name]
        size = math.prod(shape) * dtype.itemsize
        array = slab[:, offset : offset + size].view(dtype).reshape(len(slab), *shape)
        return array[..., : self._job.rules.dim] if is_points else array

    def pack(self, state: Columns) -> Columns:
        """Slabs that hold `state`. Scratch fields and the padding of rows start at zero."""
        runs = len(state["number"])
        slabs = {slab: _aligned_zeros(runs, size) for slab, size in self.bytes.items()}
        for name, array in state.items():
            self.view(name, slabs[self.slab_of(name)])[...] = array
        return slabs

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
                "INLINE Arrays find_arrays(const Settings& settings, char* hot, char* cold) {",
                "    return {",
                *(
                    f"        ({pointer})({self.slab_of(name)} + settings.{name}_offset),"
                    for name, pointer in pointers.items()
                ),
                "    };",
                "}",
            ]
        )


def _aligned_zeros(rows: int, size: int) -> Array:
    """NumPy aligns to 16 bytes, at which half of a CPU's vector loads would span two lines."""
    spare = np.zeros(rows * size + 64, np.uint8)
    first = -spare.ctypes.data % 64
    return spare[first : first + rows * size].reshape(rows, size)


@functools.lru_cache(maxsize=64)
def _struct(name: str, dtype: np.dtype[Any]) -> list[str]:
    """A struct, and assertions that the compiler lays it out as NumPy does."""
    members, checks = [], [f"static_assert(sizeof({name}) == {dtype.itemsize});"]
    for member, (kind, offset, *_) in (dtype.fields or {}).items():
        length = "".join(f"[{length}]" for length in kind.shape)
        members.append(f"    {_C_TYPES[kind.base.str[1:]]} {member}{length};")
        checks.append(f"static_assert(OFFSET_OF({name}, {member}) == {offset});")
    return [f"struct {name} {{", *members, "};", *checks]
