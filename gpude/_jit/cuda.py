"""`CudaObjective`: an objective written in CUDA C++."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.public import public
from gpude._jit.consumers.emit import Program

FILE_NAME = "CudaObjective"  # What compilers call the body in their messages.
_IN_SCOPE = ("x", "D", "real")


@public
class CudaObjective:
    """An objective that is written in CUDA C++. It runs on the backends "cupy" and "native".

    Parameters
    ----------
    body : str
        The body of a function that returns the value at one point. In scope are the point `x`, its
        length `D`, the type `real` (float or double), CUDA's maths functions, and the entries of
        `data`.
    data : dict of str to array_like or PerRun, optional
        An array arrives as a flat `const real*`, with its length in `<name>_size`, and a number as
        a `real`. The data is read anew in each call that uses it.

    Examples
    --------
    >>> objective = gpude.CudaObjective("return (x[0] - c) * (x[0] - c);", {"c": 2})
    >>> gpude.Problem(objective, [(0, 5)]).evaluate([5])
    9.0
    """

    def __init__(self, body: str, data: Mapping[str, ArrayLike | PerRun] | None = None) -> None:
        if not isinstance(body, str) or not re.search(r"\breturn\b", body):
            raise ValueError(f"body={checks.shown(body)}: give C++ that returns the value.")
        if not isinstance(data, Mapping | None):
            raise TypeError(f"data={checks.shown(data)}: give a dict of names and arrays.")
        self.body, self.data = body, dict(data or {})
        for name, value in self.data.items():
            if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII) or name in _IN_SCOPE:
                raise ValueError(f"data has the name {name!r}: use a C name, not x, D or real.")
            checks.real_array(
                f"data[{name!r}]", value.array[:1] if isinstance(value, PerRun) else value
            )


def with_user_value(program: Program, objective: CudaObjective, per_run_offset: int = 0) -> Program:
    """Returns `program` with the body added as `user::value`, and its data after the graph's.

    Its per-run data lies from `per_run_offset` on.
    """
    data, places, lines = [program.data], list(program.tables), []
    for name, value in objective.data.items():
        is_per_run = isinstance(value, PerRun)
        of_one_run = value.array[0] if isinstance(value, PerRun) else value
        array = checks.real_array(f"data[{name!r}]", of_one_run)
        start = f"{'gpude_own' if is_per_run else 'gpude_data'} + gpude_tables[{len(places)}]"
        if array.ndim:
            lines.append(f"    const real* {name} = {start};")
            lines.append(f"    const int {name}_size = gpude_tables[{len(places) + 1}];")
        else:
            lines.append(f"    const real {name} = *({start});")
        places += [per_run_offset if is_per_run else sum(map(len, data)), array.size]
        if is_per_run:
            per_run_offset += array.size
        else:
            data.append(array.reshape(-1))
    source = [
        program.source,
        '#include "platform/user.cuh"',
        "namespace user {",
        "INLINE real value(const real* x, const real* gpude_data, const int* gpude_tables,",
        "                  const real* gpude_own) {",
        *lines,
        "    {",
        f'#line 1 "{FILE_NAME}"',
        objective.body,
        "}}}",
    ]
    return Program("\n".join(source), np.concatenate(data), np.array(places, np.int32))
