"""`keep_feasible`: the constraints outside which the objective must not be called."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.recording.traced import Traced, choose
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import UserConstraint
from gpude.backends.constraint import Constraint


class KeptFeasible:
    """Collects such constraints, and gives them in the form that each kind of objective needs."""

    def __init__(self) -> None:
        self.columns: list[int] = []  # Of the score.
        self._constraints: list[tuple[UserConstraint, Array, Array]] = []
        self._breaches: list[Any] = []  # Traced truth values.
        self.needs_python = False  # Whether one of them is a plain function.

    def add(
        self, given: UserConstraint, scored: Constraint, columns: slice, violations: Traced | None
    ) -> None:
        """Adds a constraint, if it is kept feasible. `violations` are None for a plain function."""
        if not given.keep_feasible.any():
            return
        size = columns.stop - columns.start
        if given.keep_feasible.size not in (1, size):
            raise ValueError(
                f"{scored.label} gives {size} values but has {given.keep_feasible.size} "
                "flags in keep_feasible. Give one for all values, or one for each."
            )
        kept = np.broadcast_to(given.keep_feasible, size)
        lower, upper = np.where(kept, scored.lower, -np.inf), np.where(kept, scored.upper, np.inf)
        self._constraints.append((given, lower, upper))
        self.columns += (columns.start + np.flatnonzero(kept)).tolist()
        if violations is None:
            self.needs_python = True
        else:
            self._breaches.append(np.any(violations[np.flatnonzero(kept)] > 0))

    def guarded(self, value: Traced | Array) -> Traced | Array:
        """The objective's column of the graph, made infinite where a traced one is broken."""
        for breach in self._breaches:
            value = choose(breach, np.inf, value)
        return value

    def admission(self, calls: FunctionCalls) -> Callable[[Array], bool] | None:
        """Says at which points the objective may be called to check its trace, unless at all."""

        def admits(point: Array) -> bool:
            for constraint, lower, upper in self._constraints:
                values = calls.values(constraint, point).reshape(-1)
                if not ((values >= lower) & (values <= upper)).all():
                    return False
            return True

        return admits if self._constraints else None
