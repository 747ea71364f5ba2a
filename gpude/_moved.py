"""Keeps the module paths and class names of released versions, since their pickles hold them."""

import functools
import importlib
import sys
import types
from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

# Each module that is gone, and the one that now has its classes and functions. Three more old
# paths are now packages, which export what they held: _problem, _result and problems.cec2011.
_MOVED = {
    # Of a433961.
    "_load": "studies.load",
    "_minimize": "_search.minimize",
    "_optimizer": "_search.optimizer",
    "_status": "_base.status",
    "_storage": "_result.files",
    "algorithms.settings": "algorithms.shared.settings",
    "backends.compiler": "backends.cpu.compiler",
    "jit": "_jit",
    **{f"jit.{name}": f"_jit.{name}" for name in ("cuda", "decorator", "graph")},
    **{
        f"problems.{name}": f"problems.cec2011.{name}"
        for name in ("clusters", "reactors", "signals", "trajectories")
    },
    # Of bde3435.
    "_base.quiet": "_base.numpy_errors",
    "_jit.consumers.keeping": "_jit.consumers.materialize",
    "_jit.interpreter.native": "_jit.interpreter.unfollowed",
    "_jit.consumers.own": "_jit.consumers.per_run",
    **{f"_search.{name}": f"_solve.{name}" for name in ("attempts", "solve", "verdict")},
    "_search.confirmation": "_problem.verification",
    "_search.local": "_local.surface",
    "_search.plan": "_search.spec",
    "_search.polish": "_local.polish",
    "_search.work": "_search.scheduler",
    "algorithms.shared.batch": "algorithms.shared.arrays",
    "algorithms.shared.rules": "algorithms.shared.config",
    "backends.own_data": "backends.per_run_data",
    "backends.python.ledger": "backends.python.score_cache",
    "backends.python.part": "backends.python.host_function",
    "studies.outside": "studies.io",
    **{
        f"studies.outside.{name}": f"studies.io.{name}"
        for name in ("exporting", "importing", "tables")
    },
    "studies.outside.text": "studies.io.formats",
}


def formerly(old_name: str) -> Callable[[_Class], _Class]:
    """Marks a class that was renamed, so that pickle finds it in its module by the old name too."""

    def keep(renamed: _Class) -> _Class:
        setattr(sys.modules[renamed.__module__], old_name, renamed)
        return renamed

    return keep


def _find(home: str, name: str) -> object:
    """Looks up a name in the module that now has it."""
    if name.startswith("__"):  # Tools that ask every module for its file should import nothing.
        raise AttributeError(name)
    return getattr(importlib.import_module(f"gpude.{home}"), name)


def register_old_paths() -> None:
    """Puts an alias for each old path into sys.modules.

    An import finds it there, and so does not replace the function `gpude.jit` by a module.
    """
    for old, home in _MOVED.items():
        alias = sys.modules[f"gpude.{old}"] = types.ModuleType(f"gpude.{old}")
        vars(alias)["__getattr__"] = functools.partial(_find, home)
