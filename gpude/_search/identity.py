"""Tells whether a checkpoint's work is the work that a call asks for."""

import collections
import functools
import hashlib
import random
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base.checks import shown
from gpude._base.typing import Array
from gpude._jit.interpreter.calls import is_users
from gpude._jit.interpreter.direct import global_names
from gpude._search.plan import Plan
from gpude.algorithms.shared.batch import Owners, Proposal
from gpude.algorithms.shared.ranking import total_violation
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer

_NOT_COMPARED = ("versions", "problem.name", "problem.optimum")
_BEST_POINTS = 3
_DEEPEST = 6


def differences(stored: Any, wanted: Any, path: str = "") -> Iterator[str]:
    if path in _NOT_COMPARED:
        return
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored.keys() & wanted.keys():
            yield from differences(stored[name], wanted[name], f"{path}.{name}".lstrip("."))
    elif not np.array_equal(stored, wanted):
        if np.shape(stored) != np.shape(wanted) and np.ndim(stored) and np.ndim(wanted):
            yield f"{path} has {len(stored):,} entries there and {len(wanted):,} here"
        elif np.ndim(stored) and np.shape(stored) == np.shape(wanted):
            place = np.argwhere(np.not_equal(stored, wanted))[0].tolist()
            there, here = (np.asarray(side)[tuple(place)] for side in (stored, wanted))
            yield f"{path}{place} is {there} there and {here} here"
        else:
            yield f"{path} is {shown(stored)} there and {shown(wanted)} here"


def fingerprint(scorer: Scorer) -> str:
    """A digest of the objective and the constraints, as far as they can be seen into."""
    digest = hashlib.sha256(scorer.graph.structure if scorer.graph else b"")
    for constant in scorer.graph.constants if scorer.graph else ():
        digest.update(constant.detail.tobytes())
    seen: dict[int, Any] = {}
    for part in (scorer.user_code, *scorer.python_parts):
        for piece in _pieces(part, seen, _DEEPEST):
            digest.update(piece)
    return digest.hexdigest()


def data_digest(plan: Plan) -> str | None:
    own = plan.job.scorer.own
    return own.digest(plan.data_sets) if own and plan.data_sets is not None else None


def captured_generator(scorer: Scorer) -> str | None:
    """The kind of a random generator that the plain functions hold, if they hold one."""
    kinds = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
    seen: dict[int, Any] = {}
    collections.deque(_pieces(list(scorer.python_parts), seen, _DEEPEST + 1), maxlen=0)
    owners = (
        getattr(value, "__self__", value) if callable(value) else value for value in seen.values()
    )
    return next((type(value).__name__ for value in owners if isinstance(value, kinds)), None)


def _pieces(value: Any, seen: dict[int, Any], depth: int) -> Iterator[bytes]:
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif isinstance(value, types.CodeType):
        yield value.co_code
        yield from _pieces((value.co_consts, value.co_names), seen, _DEEPEST)
    elif isinstance(value, list | tuple):
        for item in value if depth else ():
            yield from _pieces(item, seen, depth - 1)
    elif id(value) not in seen and depth:
        seen[id(value)] = value
        yield getattr(value, "__name__", type(value).__name__).encode()
        yield from _pieces(_contents(value), seen, depth)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        if not is_users(value.__module__):
            return []
        named = [value.__globals__.get(name) for name in global_names(value.__code__)]
        cells = [c.cell_contents for c in value.__closure__ or () if c != types.CellType()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *named, *cells]
    if hasattr(value, "to_numpy"):  # A pandas object.
        return [value.to_numpy()]
    if is_users(type(value).__module__):
        return [type(value).__call__, *getattr(value, "__dict__", {}).values()]
    return []


def scoring_difference(plan: Plan, hardware: Hardware, stored: dict[str, Any]) -> str | None:
    """Evaluates some of the checkpoint's points again, for when the fingerprints differ.

    That happens to the same function too: after an edit that changes no value, when it keeps a
    counter, or on another version of Python.
    """
    rules, outcomes, witnesses = plan.job.rules, stored["outcomes"], stored["witnesses"]
    started = np.flatnonzero(outcomes["evaluations"] > 0)[:_BEST_POINTS]
    points = np.concatenate([outcomes["best_x"][started], rules.box.from_logs(witnesses["points"])])
    probes, early = rules.box.round_integers(points), witnesses["scores"]
    if not len(probes):
        return None
    values = np.concatenate([outcomes["best_value"][started], early[:, 0]])
    violations = np.concatenate([outcomes["best_violation"][started], total_violation(early)])

    score = open_scorer(
        plan.job.scorer, hardware.for_a_few_points(plan.job.scorer), rules.dim, rules.dtype
    )
    owners = None
    if plan.data_sets is not None:
        rows = np.concatenate([started, witnesses.get("row", started[:0])])
        owners = Owners(np.arange(len(rows)), plan.own_data(rows))
    scores = score(Proposal(probes, np.zeros(len(probes), rules.dtype), owners))
    for name, there, here in (
        ("the objective", values, scores[:, 0]),
        ("the constraints' violation", violations, total_violation(scores)),
    ):
        if not (same := _close(there, here)).all():
            k = int(np.argmin(same))
            return f"{name} at x={shown(probes[k])} is {there[k]} there and {here[k]} here"
    return None


def _close(a: Array, b: Array) -> Array:
    return np.isclose(a, b, rtol=1e-9 if a.dtype == np.float64 else 1e-4, atol=0, equal_nan=True)
