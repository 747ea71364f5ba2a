"""Batched Differential Evolution in fused kernels, for NVIDIA cards and CPUs.

The public names are those in `__all__`, and those that `problems`, `stats`, `plots` and `compat`
list in theirs. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpude._base.version import __version__
from gpude._moved import register_old_paths as _register_old_paths

if TYPE_CHECKING:
    from gpude import compat, plots, problems, stats
    from gpude._base.per_run import PerRun
    from gpude._base.status import Status
    from gpude._jit.cuda import CudaObjective
    from gpude._jit.decorator import jit
    from gpude._jit.graph import TraceError
    from gpude._jit.scan import scan
    from gpude._problem.problem import Problem
    from gpude._result.files import FileError
    from gpude._result.result import Result
    from gpude._search.minimize import minimize
    from gpude._search.optimizer import Optimizer
    from gpude._solve.solve import solve
    from gpude.algorithms.de import DE
    from gpude.algorithms.ide import IDE
    from gpude.algorithms.jade import JADE
    from gpude.algorithms.jde import JDE
    from gpude.algorithms.jso import JSO
    from gpude.algorithms.lshade import LSHADE
    from gpude.algorithms.lsrtde import LSRTDE
    from gpude.algorithms.mdea import MDEA
    from gpude.algorithms.sacdehas import SaCDEhaS
    from gpude.algorithms.shade import SHADE
    from gpude.backends.choice import available_backends
    from gpude.backends.engine import BackendError
    from gpude.studies.collection import Study
    from gpude.studies.load import load
    from gpude.studies.run import study
    from gpude.studies.table import Table

_HOMES = {
    "minimize": "_search.minimize",
    "solve": "_solve.solve",
    "Optimizer": "_search.optimizer",
    "Problem": "_problem",
    "PerRun": "_base.per_run",
    "Result": "_result",
    "Status": "_base.status",
    "load": "studies.load",
    "DE": "algorithms.de",
    "MDEA": "algorithms.mdea",
    "IDE": "algorithms.ide",
    "JDE": "algorithms.jde",
    "SaCDEhaS": "algorithms.sacdehas",
    "JADE": "algorithms.jade",
    "JSO": "algorithms.jso",
    "LSRTDE": "algorithms.lsrtde",
    "SHADE": "algorithms.shade",
    "LSHADE": "algorithms.lshade",
    "CudaObjective": "_jit.cuda",
    "jit": "_jit.decorator",
    "scan": "_jit.scan",
    "available_backends": "backends.choice",
    "BackendError": "backends.engine",
    "FileError": "_result.files",
    "TraceError": "_jit.graph",
    "study": "studies.run",
    "Study": "studies.collection",
    "Table": "studies.table",
}
_MODULES = ("problems", "stats", "plots", "compat")

__all__ = [
    "DE",
    "IDE",
    "JADE",
    "JDE",
    "JSO",
    "LSHADE",
    "LSRTDE",
    "MDEA",
    "SHADE",
    "BackendError",
    "CudaObjective",
    "FileError",
    "Optimizer",
    "PerRun",
    "Problem",
    "Result",
    "SaCDEhaS",
    "Status",
    "Study",
    "Table",
    "TraceError",
    "__version__",
    "available_backends",
    "compat",
    "jit",
    "load",
    "minimize",
    "plots",
    "problems",
    "scan",
    "solve",
    "stats",
    "study",
]

_register_old_paths()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"gpude.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpude' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"gpude.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
