"""Keeps the module paths in a released version's pickles importable."""

import functools
import importlib
import sys
import types
from typing import Any

# Each module that is gone, and the one that now has its classes and functions. Three more old
# paths are now packages, which export what they held: _problem, _result and problems.cec2011.
_MOVED = {
    "_status": "_base.status",
    "_storage": "_result.files",
    "algorithms.settings": "algorithms.shared.settings",
    "backends.compiler": "backends.cpu.compiler",
    "jit": "_jit",
    "jit.cuda": "_jit.cuda",
    "jit.decorator": "_jit.decorator",
    "jit.graph": "_jit.graph",
    "problems.clusters": "problems.cec2011.clusters",
    "problems.reactors": "problems.cec2011.reactors",
    "problems.signals": "problems.cec2011.signals",
    "problems.trajectories": "problems.cec2011.trajectories",
}


def _find(home: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that ask every module for its file should import nothing.
        raise AttributeError(name)
    return getattr(importlib.import_module(f"gpude.{home}"), name)


def register_old_paths() -> None:
    """An import finds these in sys.modules, so it does not replace `gpude.jit` by a module."""
    for old, home in _MOVED.items():
        alias = sys.modules[f"gpude.{old}"] = types.ModuleType(f"gpude.{old}")
        vars(alias)["__getattr__"] = functools.partial(_find, home)
