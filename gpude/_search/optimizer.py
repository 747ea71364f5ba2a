"""`Optimizer`: the engine as ask and tell."""

from __future__ import annotations  # So that help() shows the types by their names.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpude._base import checks
from gpude._base.interrupts import uninterrupted
from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import Array, BoundsLike, Columns, RunsLike, SeedLike
from gpude._problem.constraints import MAX_CONSTRAINTS, at_most_zero
from gpude._problem.prepared import prepare
from gpude._problem.problem import Problem
from gpude._result.records import Outcomes, RunRecords
from gpude._result.result import Result
from gpude._search.options import Options
from gpude._search.populations import populations_in
from gpude._search.runs import checked_seed
from gpude._search.spec import specify_batch
from gpude._search.start_checks import require_movable
from gpude.algorithms.shared.arrays import Proposal
from gpude.algorithms.shared.ranking import best_place
from gpude.algorithms.shared.settings import Algorithm
from gpude.backends import memory
from gpude.backends.choice import Hardware, open_stepped_engine
from gpude.backends.scorer import Scorer

_AT_MOST_ZERO = at_most_zero("constraints", np.positive)
_STATE_COPIES = 3  # In the engine, from the start of the generation, and in a pickle.

# The arguments, the state at the start of the generation, the scores told since, and `_asked`.
_Pickled = tuple[dict[str, Any], Columns, list[Array], bool]


@public
class Optimizer:
    """Proposes points for you to evaluate yourself, and gives the same results as `minimize`.

    It can be pickled at any moment, and then goes on as it would have.

    Parameters
    ----------
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        The limits of each variable.
    constraints : int, default 0
        How many values g(x) <= 0 each point has.
    algorithm, runs, seed, backend, dtype, max_evaluations, max_generations, target
        As in `minimize`.
    patience, xtol, ftol, record_at, record_levels, init, x0, integrality, log_scale, init_bounds
        As in `minimize`.

    Examples
    --------
    >>> optimizer = gpude.Optimizer([(-5, 5)] * 2, max_evaluations=2000, seed=1)
    >>> while not optimizer.done:
    ...     optimizer.tell([x @ x for x in optimizer.ask()])
    >>> optimizer.result.fun < 1e-6
    True
    """

    @quiet
    def __init__(
        self,
        bounds: BoundsLike,
        *,
        algorithm: Algorithm | None = None,
        runs: RunsLike = 1,
        seed: SeedLike | None = None,
        backend: str = "auto",
        dtype: DTypeLike = "float64",
        max_evaluations: float | None = None,
        max_generations: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        xtol: float | None = None,
        ftol: float | None = None,
        record_at: ArrayLike = (),
        record_levels: ArrayLike = (),
        init: str | ArrayLike = "uniform",
        x0: ArrayLike | None = None,
        constraints: int = 0,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike = False,
        init_bounds: BoundsLike | None = None,
    ) -> None:
        seed = checked_seed(seed)
        options = Options.checked(
            algorithm=algorithm,
            runs=runs,
            dtype=dtype,
            max_evaluations=max_evaluations,
            max_generations=max_generations,
            target=target,
            patience=patience,
            xtol=xtol,
            ftol=ftol,
            record_at=record_at,
            record_levels=record_levels,
            init=init,
            x0=x0,
        )
        self._constraints = checks.whole_number("constraints", constraints, 0, MAX_CONSTRAINTS)
        problem = Problem(
            self.tell,
            bounds,
            integrality=integrality,
            log_scale=log_scale,
            init_bounds=init_bounds,
            name="ask and tell",
        )
        prepared = prepare(problem, options.dtype, scorer=Scorer(1 + self._constraints, None))
        spec = self._spec = specify_batch(prepared, seed, options)
        require_movable(spec)
        needed = _STATE_COPIES * spec.runs * spec.method.fields.bytes
        memory.require(needed, f"An Optimizer with runs={spec.runs:,}", "Make the runs in parts.")

        # What a pickle is opened with. They are the checked values, which cannot change later.
        self._arguments = dict(vars(options))
        del self._arguments["polish"], self._arguments["guesses"]
        self._arguments |= {
            "bounds": problem.bounds,
            "runs": spec.selection.numbers if spec.selection.is_listed else spec.runs,
            "seed": seed,
            "backend": backend,
            "constraints": self._constraints,
            "integrality": problem.integrality,
            "log_scale": problem.log_scale,
            "init_bounds": problem.init_bounds,
        }
        self._engine = open_stepped_engine(spec.kernel_spec, Hardware.checked(backend), spec.runs)
        self._engine.load(spec.starting(np.arange(spec.runs)))
        self._begin_generation()
        self._asked = False

    def _begin_generation(self) -> None:
        # A generation under way cannot be pickled, so it is made again from these two.
        self._state = self._engine.read(["row", *self._spec.kernel_spec.changing_fields])
        self._told: list[Array] = []
        self._rounds = self._engine.rounds()
        self._proposal: Proposal | None = next(self._rounds, None)

    def __getstate__(self) -> _Pickled:
        return self._arguments, self._state, self._told, self._asked

    @quiet
    def __setstate__(self, pickled: _Pickled) -> None:
        arguments, state, told, asked = pickled
        Optimizer.__init__(self, **arguments)
        self._engine.load(state)
        self._begin_generation()
        for scores in told:
            self._take_in(scores)
        self._asked = asked

    @property
    def done(self) -> bool:
        """Whether every run has stopped."""
        return self._proposal is None

    @property
    @quiet
    def result(self) -> Result:
        """The result so far."""
        engine, outcomes = self._engine, Outcomes(**self._engine.read(Outcomes._fields))
        best = best_place(outcomes.best_value, outcomes.best_violation)
        populations = {best: populations_in(engine, [best], self._spec.config.box)[0]}
        records = RunRecords(
            self._spec.settings, outcomes, self._spec.groups, engine.name, populations
        )
        return records.result(Status.RUNNING)

    def ask(self) -> Array:
        """Gives the points to evaluate next. It gives the same ones until `tell` is called.

        Returns
        -------
        ndarray
            A row for each point. `asked_runs` says which run each belongs to.

        Examples
        --------
        >>> optimizer = gpude.Optimizer([(-5, 5)] * 2, algorithm=gpude.DE(10), runs=3, seed=1)
        >>> optimizer.ask().shape
        (30, 2)
        """
        if self._proposal is None:
            raise RuntimeError("Every run has stopped: test `done` before `ask`, and see `result`.")
        self._asked = True
        return np.array(self._proposal.points)

    @property
    def asked_runs(self) -> Array:
        """The number of the run that each point of `ask` belongs to. A run that stops drops out."""
        owners = self._proposal and self._proposal.owners
        return self._spec.selection.numbers[owners.runs if owners else []]

    @quiet
    def tell(self, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Takes the values at the points of `ask`.

        Parameters
        ----------
        values : array_like
            The objective's value at each point.
        constraints : array_like, optional
            A row with the values g(x) of each point, if there are constraints.

        Examples
        --------
        >>> optimizer = gpude.Optimizer([(-5, 5)] * 2, algorithm=gpude.DE(10), seed=1)
        >>> optimizer.tell([x @ x for x in optimizer.ask()])
        >>> optimizer.result.nfev
        10
        """
        if self._proposal is None or not self._asked:
            raise RuntimeError("No points are waiting for values: call `ask` before each `tell`.")
        count = len(self._proposal.points)
        given = np.empty((count, 0)) if constraints is None else constraints
        columns = [
            _columns("values", values, count, 1),
            _AT_MOST_ZERO.violations(_columns("constraints", given, count, self._constraints)),
        ]
        _AT_MOST_ZERO.check(np.asarray(given))
        with np.errstate(over="ignore"):
            scores = np.hstack(columns).astype(self._spec.config.dtype)
        self._take_in(scores)

    @quiet
    def _take_in(self, scores: Array) -> None:
        with uninterrupted():
            self._asked = False
            self._told.append(scores)
            try:
                self._proposal = self._rounds.send(scores)
            except StopIteration:
                self._begin_generation()


def _columns(name: str, given: ArrayLike, count: int, width: int) -> Array:
    array = checks.real_array(name, given)
    wanted = (count,) if width == 1 else (count, width)
    if array.shape not in (wanted, (count, width)):
        raise ValueError(f"{name} has shape {array.shape}: give {wanted}, a row for each point.")
    return array.reshape(count, width)
