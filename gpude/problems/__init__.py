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
    """Lists the built-in problems.

    Returns
    -------
    list of str
        The names that `get` knows.

    Examples
    --------
    >>> "cec2017/f5" in gpude.problems.names()
    True
    """
    return [*small.NAMES, *(name for one in suites.SUITES.values() for name in one.names)]


@_quiet
def get(
    name: str, dim: int | None = None, noise: bool = True, *, instance: int | None = None
) -> _Benchmark:
    """Builds a built-in problem.

    Parameters
    ----------
    name : str
        One of `names()`, such as "rastrigin" or "cec2017/f5".
    dim : int, optional
        The number of variables. By default 10, unless the problem has a number of its own.
    noise : bool, default True
        False turns off the noise of the CEC 2005 functions that have it.
    instance : int, optional
        Which instance of a BBOB function. By default 1.

    Returns
    -------
    Problem
        A compiled problem, which also has its `optimum`, a `solution` with that value, and the
        `accuracy` at which its suite counts a success.

    Examples
    --------
    >>> problem = gpude.problems.get("sphere", dim=3)
    >>> problem.evaluate([1, 2, 2]), problem.optimum
    (9.0, 0.0)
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
    """Builds the problems of a suite, as its competition used them.

    Parameters
    ----------
    name : {"cec2005", "cec2011", "cec2017", "cec2022", "bbob"}
        The suite. CEC 2017 is without its withdrawn f2.
    dim : int, optional
        The number of variables, as in `get`.
    instances : sequence of int, optional
        The instances of each BBOB function. By default 1 to 15.

    Returns
    -------
    list of Problem
        Each brings its competition's budget, record counts and number of runs as defaults for
        `study`.

    Examples
    --------
    >>> len(gpude.problems.suite("cec2022", dim=10))
    12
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
