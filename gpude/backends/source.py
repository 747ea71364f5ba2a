"""Joins cuda_kernels/ and the generated pieces into the one string that a compiler is given.

CuPy's compile cache ignores included files, so nothing is left to include.
"""

import functools
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gpude._base.status import Status
from gpude._jit.formula import Formula
from gpude.algorithms.shared.limits import COLLAPSED, PAUSED
from gpude.algorithms.shared.mutation import DONOR_NAMES, Base
from gpude.algorithms.shared.philox import Purpose
from gpude.algorithms.shared.repair import Repair
from gpude.backends.layout import Layout
from gpude.backends.scorer import Scorer
from gpude.backends.spec import KernelSpec

Platform = Literal["cpu", "gpu"]

_PACKAGE = Path(__file__).parents[1]
_INCLUDE = re.compile(r'#include "(.+\.cuh)"')
_ENUMERATIONS = [
    f"enum {{ {', '.join(f'{item.name} = {item.value}' for item in kind)} }};"
    # The statuses after these are those of `fit`, which no kernel gives.
    for kind in (list(Status)[: Status.CONVERGED + 1], Purpose, Base, Repair)
]


@functools.cache
def _read(name: str) -> str:
    # A wheel has the kernels inside the package, and a clone has them beside it.
    root = _PACKAGE if (_PACKAGE / "cuda_kernels").is_dir() else _PACKAGE.parent
    return (root / "cuda_kernels" / name).read_text(encoding="utf-8")


def join(entry: str, platform: Platform, generated: dict[str, str]) -> str:
    return _join(entry, platform, tuple(generated.items()))


@functools.lru_cache(maxsize=32)
def _join(entry: str, platform: Platform, pieces: tuple[tuple[str, str], ...]) -> str:
    generated = dict(pieces)
    lines: list[str] = []
    seen: set[str] = set()

    def include(name: str) -> None:
        name = name.replace("platform/", f"{platform}/")
        if name in seen:
            return
        seen.add(name)
        text = generated[name] if name in generated else _read(name)
        lines.append(f'#line 1 "{name}"')
        for number, line in enumerate(text.splitlines(), start=1):
            if match := _INCLUDE.match(line):
                include(match[1])
                lines.append(f'#line {number + 1} "{name}"')
            else:
                lines.append("" if line == "#pragma once" else line)

    include(entry)
    return "\n".join([*lines, ""])


def _configuration(
    dim: int, dtype: np.dtype[Any], scorer: Scorer, constants: dict[str, Any]
) -> str:
    shared = {"D": dim, "CONSTRAINTS": scorer.width - 1, "NOISY": scorer.noisy}
    shared |= {
        "LOCAL_TRIALS": False,
        "BLOCK_A_POINT": False,
        "PER_RUN_DATA": scorer.per_run_reals > 0,
    }
    return _config_text(dtype, tuple((shared | constants).items()))


@functools.lru_cache(maxsize=64)
def _config_text(dtype: np.dtype[Any], constants: tuple[tuple[str, Any], ...]) -> str:
    is_double = dtype == np.float64
    lines = [
        f"#define REAL_BYTES {dtype.itemsize}",
        f"typedef {'double' if is_double else 'float'} real;",
        f"typedef {'u64' if is_double else 'u32'} Bits;",
        *_ENUMERATIONS,
    ]
    for name, value in constants:
        kind_name = "bool" if isinstance(value, bool) else "int"
        lines.append(f"constexpr {kind_name} {name} = {int(value)};")
    return "\n".join(lines)


def _objective(scorer: Scorer) -> dict[str, str]:
    flag = f"#define USER_VALUE {int(scorer.user_code is not None)}"
    return {"generated/objective.cuh": f"{flag}\n{scorer.program.source}"}


def _custom_mutation(formula: Formula | None) -> str:
    if formula is None:
        return "#define CUSTOM_MUTATION 0"
    donors = [name for name in DONOR_NAMES if name in formula.names]
    given = {
        name: f"given.donor({donors.index(name)})" if name in donors else f"given.{name}()"
        for name in formula.names
    }
    opening = "template <class Given>\nINLINE Pack custom_mutation(const Given& given) {"
    return "\n".join(["#define CUSTOM_MUTATION 1", opening, *formula.statements(given), "}"])


def _batch(
    spec: KernelSpec,
    layout: Layout,
    in_shared: bool = False,
    local_trials: bool = False,
    rows_stay: bool = False,
) -> dict[str, str]:
    config, method = spec.config, spec.method
    constants = {
        "PITCH": layout.pitch,
        "IN_SHARED": in_shared,
        "LOCAL_TRIALS": local_trials,
        "ROWS_STAY": rows_stay,
        "INTEGERS": config.box.has_integers,
        "SHARES_ROUNDS": spec.scorer.may_be_expensive,
        "LOGS": config.box.has_logs,
        "TOLERANCE": config.limits.has_tolerance,
        "PAUSED": PAUSED,
        "COLLAPSED": COLLAPSED,
        **method.constants(),
    }
    header = f"algorithms/{method.kernel_name.lower()}.cuh"
    return {
        "generated/config.cuh": _configuration(config.dim, config.dtype, spec.scorer, constants),
        "generated/mutation.cuh": _custom_mutation(method.formula),
        "generated/layout.cuh": layout.declarations,
        "generated/algorithm.cuh": f'#include "{header}"\ntypedef {method.kernel_name} Algorithm;',
    }


def persistent(
    spec: KernelSpec,
    layout: Layout,
    platform: Platform,
    in_shared: bool = False,
    local_trials: bool = False,
) -> str:
    rows_stay = platform == "cpu" and spec.method.sorts_always
    generated = _batch(spec, layout, in_shared, local_trials, rows_stay) | _objective(spec.scorer)
    if platform == "gpu":
        flag = str(spec.scorer.has_unknown_cost).lower()
        generated["generated/clock.cuh"] = f"constexpr bool WATCHES_CLOCK = {flag};\n"
    return join("platform/persistent.cuh", platform, generated)


def elementwise(spec: KernelSpec, layout: Layout, platform: Platform) -> str:
    entry = "cpu/exchange.cuh" if platform == "cpu" else "elementwise.cuh"
    return join(entry, platform, _batch(spec, layout))


def evaluation(
    scorer: Scorer, dim: int, dtype: np.dtype[Any], platform: Platform, block_a_point: bool = False
) -> str:
    config = _configuration(dim, dtype, scorer, {"BLOCK_A_POINT": block_a_point})
    generated = {"generated/config.cuh": config, **_objective(scorer)}
    return join("evaluate.cuh", platform, generated)


def local(
    entry: str,
    platform: Platform,
    dim: int,
    dtype: np.dtype[Any],
    constants: dict[str, Any],
    generated: dict[str, str],
) -> str:
    """A kernel of cuda_kernels/local, which has no population."""
    shared = {"D": dim, "CONSTRAINTS": 0, "LOCAL_TRIALS": False, "BLOCK_A_POINT": False}
    config = _config_text(dtype, tuple((shared | constants).items()))
    return join(entry, platform, {"generated/config.cuh": config, **generated})
