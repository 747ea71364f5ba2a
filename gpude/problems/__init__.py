"""The built-in problems, which docs/problems.md lists."""

from collections.abc import Iterable as _Iterable

from gpude._base import checks
from gpude._base.numpy_errors import quiet as _quiet
from gpude._problem.box import MAX_DIM as _MAX_DIM
from gpude._problem.protocol import SUITES as _SUITES
from gpude._problem.protocol import Protocol as _Protocol
from gpude.problems import bbob, cec2005, cec2011, cec_modern, small
from gpude.problems.benchmark import Benchmark as _Benchmark

__all__ = ["get", "names", "suite"]


def names() -> list[str]:
    """The names that `get` knows."""
    return [*small.NAMES, *cec2005.NAMES, *cec2011.NAMES, *cec_modern.NAMES, *bbob.NAMES]


@_quiet
def get(
    name: str, dim: int | None = None, noise: bool = True, *, instance: int | None = None
) -> _Benchmark:
    """A built-in problem. `dim` is 10 by default, unless the problem has a size of its own.

    `noise=False` turns off the noise of the CEC 2005 functions that have it. `instance` is for
    BBOB, where it is 1 by default.
    """
    checks.one_of("name", name, names(), listed_by="gpude.problems.names() or `gpude problems`")
    dim = None if dim is None else checks.whole_number("dim", dim, 1, _MAX_DIM)
    noise = checks.flag("noise", noise)
    if name in bbob.NAMES:
        return bbob.make(
            name,
            dim,
            None if instance is None else checks.whole_number("instance", instance, 1, 65_535),
        )
    if instance is not None:
        raise ValueError(f"instance={instance!r}: {name} has no instances, so leave it out.")
    if name in cec_modern.NAMES:
        return cec_modern.make(name, dim)
    if name in cec2005.NAMES:
        return cec2005.make(name, dim, noise)
    return cec2011.make(name, dim) if name in cec2011.NAMES else small.make(name, dim)


def suite(
    name: str, dim: int | None = None, *, instances: _Iterable[int] | None = None
) -> list[_Benchmark]:
    """The problems of "cec2005", "cec2011", "cec2017", "cec2022" or "bbob", as its competition
    used them. Each brings the competition's budget, checkpoints and number of runs as its defaults.

    CEC 2017 is without its withdrawn f2. BBOB has each function in `instances`, by default 1 to 15.
    """
    checks.one_of("name", name, _SUITES)
    members = [
        member for member in names() if member.startswith(f"{name}/") and member != "cec2017/f2"
    ]
    if dim == 2:
        members = [member for member in members if dim in cec_modern.DIMS.get(member, (dim,))]
    if not isinstance(instances, _Iterable | None):
        raise TypeError(f"instances={instances!r}: give their numbers, such as range(1, 6).")
    numbers = [*instances] if instances is not None else range(1, 16) if name == "bbob" else [None]
    found = [get(member, dim, instance=number) for member in members for number in numbers]
    for problem in found:
        problem._protocol = _Protocol(name, problem.dim)
    return found


def __dir__() -> list[str]:
    return __all__
