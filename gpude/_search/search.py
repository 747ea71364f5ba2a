"""One search by one algorithm, from checked arguments to its result."""

from gpude._base.typing import SeedLike
from gpude._problem.prepared import prepare
from gpude._problem.problem import Problem
from gpude._result.result import Result
from gpude._search.defaults import by_protocol
from gpude._search.driver import Driver
from gpude._search.options import Options
from gpude._search.scheduler import Scheduler
from gpude._search.spec import specify_batch
from gpude._search.start_checks import require_movable


def run_search(
    problem: Problem,
    options: Options,
    driver: Driver,
    seed: SeedLike | None,
    takes_any_start: bool = False,
) -> Result:
    """Runs the batch. With `takes_any_start`, even a first population that cannot move will do."""
    with driver:
        prepared = prepare(problem, options.dtype, driver.local_hardware)
        spec = specify_batch(prepared, driver.seed(seed), by_protocol(options, problem))
        if not takes_any_start:
            require_movable(spec)
        batch = Scheduler(spec)
        return driver.run([batch], batch.result)
