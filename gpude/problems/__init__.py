"""The built-in problems, which docs/problems.md lists."""

from collections.abc import Iterable as _Iterable

from gpude._base import checks
from gpude._base.numpy_errors import quiet as _quiet
from gpude._problem.box import MAX_DIM as _MAX_DIM
from gpude._problem.protocol import SuiteMembership as _SuiteMembership
from gpude.problems import small, suites
from gpude.problems.benchmark import Benchmark as _Benchmark

__all__ = ["get", "names", "suite"]

_MAX_INSTANCE = 65_535


def names() -> list[str]:
    """The names that `get` knows."""
    return [*small.NAMES, *(name for one in suites.SUITES.values() for name in one.names)]


@_quiet
def get(
    name: str, dim: int | None = None, noise: bool = True, *, instance: int | None = None
) -> _Benchmark:
    """Builds a built-in problem. `dim` is 10 by default, unless the problem has a fixed one.

    `noise=False` turns off the noise of the CEC 2005 functions that have it. `instance` is for
    BBOB, where it is 1 by default.
    """
    checks.one_of("name", name, names(), listed_by="gpude.problems.names() or `gpude problems`")
    dim = None if dim is None else checks.whole_number("dim", dim, 1, _MAX_DIM)
    noise = checks.flag("noise", noise)
    owner = suites.suite_of(name)
    if instance is not None:
        if not owner.instances:
            raise ValueError(f"instance={instance!r}: {name} has no instances, so leave it out.")
        instance = checks.whole_number("instance", instance, 1, _MAX_INSTANCE)
    return small.make(name, dim) if name in small.NAMES else owner.make(name, dim, noise, instance)


def suite(
    name: str, dim: int | None = None, *, instances: _Iterable[int] | None = None
) -> list[_Benchmark]:
    """Builds the problems of "cec2005", "cec2011", "cec2017", "cec2022" or "bbob", as the
    competition used them. Each brings its budget, record counts and number of runs as defaults.

    CEC 2017 is without its withdrawn f2. BBOB has each function in `instances`, by default 1 to 15.
    """
    chosen = suites.SUITES[checks.one_of("name", name, suites.SUITES)]
    if not isinstance(instances, _Iterable | None):
        raise TypeError(f"instances={instances!r}: give their numbers, such as range(1, 6).")
    numbers: list[int | None] = list(chosen.instances if instances is None else instances)
    if instances is None and not numbers:
        numbers = [None]
    found = [get(member, dim, instance=n) for member in chosen.members(dim) for n in numbers]
    for problem in found:
        problem._protocol = _SuiteMembership(name, problem.dim)
    return found


def __dir__() -> list[str]:
    return __all__
