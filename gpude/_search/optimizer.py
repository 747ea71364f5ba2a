"""`Optimizer`: the engine as ask and tell."""

import copy
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._problem.constraints import MAX_CONSTRAINTS, at_most_zero
from gpude._problem.problem import as_problem, prepare
from gpude._result.result import OUTCOME_FIELDS, Result, result_of
from gpude._search.options import Options
from gpude._search.populations import best_of, population_in
from gpude._search.runs import checked_seed
from gpude._search.spec import specify_batch
from gpude.algorithms.shared.arrays import Proposal
from gpude.algorithms.shared.settings import Algorithm
from gpude.backends import memory
from gpude.backends.choice import Hardware, open_stepped_engine
from gpude.backends.engine import uninterrupted
from gpude.backends.scorer import Scorer

_AT_MOST_ZERO = at_most_zero("constraints", np.positive)


class Optimizer:
    """For objectives that you evaluate yourself. It gives the same results as `minimize`.

        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell([f(x) for x in points])

    It can be pickled at any moment, and then goes on as it would have.

    constraints: how many values g(x) <= 0 each point has. The rest is as in `minimize`.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        algorithm: Algorithm | None = None,
        runs: Any = 1,
        seed: int | np.random.Generator | None = None,
        backend: str = "auto",
        dtype: Any = "float64",
        max_evaluations: float | None = None,
        max_generations: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        xtol: float | None = None,
        ftol: float | None = None,
        record_at: Any = (),
        record_levels: Any = (),
        init: Any = "uniform",
        x0: Any = None,
        constraints: int = 0,
        integrality: Any = None,
        log_scale: Any = False,
        init_bounds: Any = None,
    ) -> None:
        arguments = dict(locals())
        del arguments["self"]
        self._open(arguments | {"seed": checked_seed(seed)})

    @quiet
    def _open(self, arguments: dict[str, Any], state: Columns | None = None) -> None:
        options = Options.among(arguments)
        self._constraints = checks.whole_number(
            "constraints", arguments["constraints"], 0, MAX_CONSTRAINTS
        )
        told = {"problem": self.tell, "constraints": (), "name": "ask and tell"}
        scorer = Scorer(1 + self._constraints, None)
        prepared = prepare(as_problem(arguments | told), options.dtype, scorer=scorer)
        spec = specify_batch(prepared, arguments["seed"], options)
        kernel_spec, self._spec = spec.kernel_spec, spec
        # Copies, since the given values may be iterators, or change later.
        self._arguments = copy.deepcopy(
            arguments | {name: prepared.facts[name] for name in ("bounds", "init_bounds")}
        )
        needed = 3 * spec.runs * memory.bytes_per_run(kernel_spec.method.fields, kernel_spec.config)
        what, fix = f"An Optimizer with runs={spec.runs:,}", "Make the runs in parts."
        memory.require(needed, what, fix)

        self._dtype = kernel_spec.config.dtype
        self._engine = open_stepped_engine(
            kernel_spec, Hardware.checked(arguments["backend"]), spec.runs
        )
        self._engine.load(state or spec.fresh(np.arange(spec.runs)))
        self._begin_generation()
        self._asked = False

    def _begin_generation(self) -> None:
        # A generation under way cannot be pickled, so it is made again from these two.
        self._state = self._engine.read(["row", *self._spec.kernel_spec.changing_fields])
        self._told: list[Array] = []
        self._rounds = self._engine.rounds()
        self._proposal: Proposal | None = next(self._rounds, None)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._arguments, self._state, self._told, self._asked

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        arguments, state, told, asked = pickled
        self._open(arguments, state)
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
        engine, outcomes = self._engine, self._engine.read(OUTCOME_FIELDS)
        best = best_of(outcomes, np.arange(self._spec.runs))
        batch = {
            "settings": self._spec.settings,
            "backend": engine.name,
            "outcomes": outcomes,
            "populations": [population_in(engine, best, self._spec.kernel_spec.config.box)],
        }
        return result_of(batch, Status.RUNNING)

    def ask(self) -> Array:
        """The next points, as (n, dim), run after run. They stay the same until `tell`."""
        if self._proposal is None:
            raise RuntimeError("Every run has stopped: test `done` before `ask`, and see `result`.")
        self._asked = True
        return np.array(self._proposal.points)

    @quiet
    def tell(self, values: Any, constraints: Any = None) -> None:
        """Gives the value of each point asked for, and its g(x) if there are constraints."""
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
            scores = np.hstack(columns).astype(self._dtype)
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


def _columns(name: str, given: Any, count: int, width: int) -> Array:
    array = checks.real_array(name, given)
    wanted = (count,) if width == 1 else (count, width)
    if array.shape not in (wanted, (count, width)):
        raise ValueError(f"{name} has shape {array.shape}: give {wanted}, a row for each point.")
    return array.reshape(count, width)
