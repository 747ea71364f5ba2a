"""A built-in problem, and what is known about its optimum."""

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.typing import BoundsLike, Function
from gpude._jit.decorator import BuiltIn
from gpude._problem.problem import Problem, Resolution


class Benchmark(Problem):
    """A built-in problem: a `Problem` with these attributes too.

    accuracy: the error at which its suite calls a run a success, or None.
    solution: a point with the optimum's value, or None.
    optimum_is_proven: False if `optimum` is only the best value known.
    needs_float64: whether rounding in float32 changes its values noticeably.
    """

    def __init__(
        self,
        name: str,
        function: Function,
        bounds: BoundsLike,
        optimum: float,
        *,
        solution: ArrayLike | None = None,
        accuracy: float | None = None,
        init_bounds: BoundsLike | None = None,
        noisy: bool = False,
        optimum_is_proven: bool = True,
        needs_float64: bool = False,
    ) -> None:
        objective = BuiltIn(function, noisy)
        super().__init__(objective, bounds, init_bounds=init_bounds, optimum=optimum, name=name)
        self.solution = None if solution is None else np.broadcast_to(solution, self.dim) + 0.0
        self.accuracy, self.optimum_is_proven = accuracy, optimum_is_proven
        self.needs_float64 = needs_float64

    def _resolution(self) -> Resolution:
        return Resolution(self.accuracy, self.needs_float64)
