"""Batched Differential Evolution in fused kernels, for NVIDIA cards and CPUs.

The public names are those in `__all__`, and those that `problems`, `stats`, `plots` and `compat`
list in theirs. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

from gpude._base.exports import HOMES as _HOMES
from gpude._base.version import __version__ as __version__
from gpude._moved import register_old_paths as _register_old_paths

if TYPE_CHECKING:  # Type checkers and editors cannot follow the table of homes.
    from gpude import compat as compat
    from gpude import plots as plots
    from gpude import problems as problems
    from gpude import stats as stats
    from gpude._base.per_run import PerRun as PerRun
    from gpude._base.status import Status as Status
    from gpude._fit.fit import fit as fit
    from gpude._fit.fits import Fits as Fits
    from gpude._jit.cuda import CudaObjective as CudaObjective
    from gpude._jit.decorator import jit as jit
    from gpude._jit.graph import TraceError as TraceError
    from gpude._jit.scan import scan as scan
    from gpude._problem.problem import Problem as Problem
    from gpude._result.files import FileError as FileError
    from gpude._result.parts import Runs as Runs
    from gpude._result.result import Result as Result
    from gpude._search.minimize import minimize as minimize
    from gpude._search.optimizer import Optimizer as Optimizer
    from gpude._solve.solve import solve as solve
    from gpude.algorithms.de import DE as DE
    from gpude.algorithms.ide import IDE as IDE
    from gpude.algorithms.jade import JADE as JADE
    from gpude.algorithms.jde import JDE as JDE
    from gpude.algorithms.jso import JSO as JSO
    from gpude.algorithms.lshade import LSHADE as LSHADE
    from gpude.algorithms.lsrtde import LSRTDE as LSRTDE
    from gpude.algorithms.mdea import MDEA as MDEA
    from gpude.algorithms.sacdehas import SaCDEhaS as SaCDEhaS
    from gpude.algorithms.shade import SHADE as SHADE
    from gpude.algorithms.shared.settings import Algorithm as Algorithm
    from gpude.backends.choice import available_backends as available_backends
    from gpude.backends.engine import BackendError as BackendError
    from gpude.studies.collection import Study as Study
    from gpude.studies.load import load as load
    from gpude.studies.run import study as study
    from gpude.studies.table import Table as Table

_MODULES = ("problems", "stats", "plots", "compat")

__all__ = sorted([*_HOMES, *_MODULES, "__version__"])

_register_old_paths()


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module(f"gpude.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpude' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gpude.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
