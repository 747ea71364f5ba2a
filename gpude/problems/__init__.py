"""The built-in problems, which docs/problems.md lists."""

from gpude._base import checks
from gpude._problem.box import MAX_DIM as _MAX_DIM
from gpude.problems import cec2005, cec2011, small
from gpude.problems.benchmark import Benchmark as _Benchmark

__all__ = ["get", "names"]


def names() -> list[str]:
    """The names that `get` knows."""
    return [*small.NAMES, *cec2005.NAMES, *cec2011.NAMES]


def get(name: str, dim: int | None = None, noise: bool = True) -> _Benchmark:
    """A built-in problem. `dim` is 10 by default, unless the problem has a size of its own.

    `noise=False` turns off the noise of the CEC 2005 functions that have it.
    """
    checks.one_of("name", name, names(), listed_by="gpude.problems.names() or `gpude problems`")
    dim = None if dim is None else checks.whole_number("dim", dim, 1, _MAX_DIM)
    noise = checks.flag("noise", noise)
    if name in cec2005.NAMES:
        return cec2005.make(name, dim, noise)
    return cec2011.make(name, dim) if name in cec2011.NAMES else small.make(name, dim)


def __dir__() -> list[str]:
    return __all__
