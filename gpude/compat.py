"""SciPy's `differential_evolution`, on this engine. docs/objectives.md lists what differs."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gpude._base.numpy_errors import quiet
from gpude._base.per_run import PerRun
from gpude._base.typing import (
    BoundsLike,
    ConstraintsLike,
    Function,
    WorkersLike,
)
from gpude._compat import arguments
from gpude._compat.arguments import DEFAULT_MAXITER, Seed
from gpude._compat.search import Polish, Search
from gpude._search.options import Options

__all__ = ["differential_evolution"]


@quiet
def differential_evolution(
    func: Function,
    bounds: BoundsLike,
    args: Iterable[object] | None = (),
    strategy: str | Callable[..., ArrayLike] = "best1bin",
    maxiter: int | None = DEFAULT_MAXITER,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | Sequence[float] = (0.5, 1),
    recombination: float = 0.7,
    rng: Seed = None,
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    polish: Polish = True,
    init: str | ArrayLike = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: WorkersLike = 1,
    constraints: ConstraintsLike = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: Seed = None,
) -> optimize.OptimizeResult:
    """Does what `scipy.optimize.differential_evolution` does, on gpude's engine.

    The random numbers are gpude's, so a seed gives other points than in SciPy. docs/objectives.md
    lists the other small differences.

    Parameters
    ----------
    func : callable
        The objective. If it is marked `@gpude.jit`, it runs in the kernel.
    bounds, args, strategy, maxiter, popsize, tol, mutation, recombination, rng, callback
        As in SciPy.
    disp, polish, init, atol, updating, workers, constraints, x0, integrality, vectorized, seed
        As in SciPy.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As in SciPy, except that `population` is sorted by value.

    Examples
    --------
    >>> result = gpude.compat.differential_evolution(lambda x: x @ x + 1, [(-5, 5)] * 2, rng=1)
    >>> result.success, round(float(result.fun), 6)
    (True, 1.0)
    """
    if rng is not None and seed is not None:
        raise TypeError(f"rng={rng!r} and seed={seed!r}: give one of the two.")
    if callable(strategy):  # It works on whole populations, in Python, so there is nothing to gain.
        return optimize.differential_evolution(
            func,
            bounds,
            args=args,
            strategy=strategy,
            maxiter=maxiter,
            popsize=popsize,
            tol=tol,
            mutation=mutation,
            recombination=recombination,
            callback=callback,
            disp=disp,
            polish=polish,
            init=init,
            atol=atol,
            updating=updating,
            workers=workers,
            constraints=constraints,
            x0=x0,
            integrality=integrality,
            vectorized=vectorized,
            # SciPy before 1.15 has no `rng`, and later ones treat `seed` as another argument.
            **{k: v for k, v in (("rng", rng), ("seed", seed)) if v is not None},
        )

    updating, vectorized = arguments.overridden(updating, workers, vectorized)
    box = arguments.checked_box(bounds)
    if any(isinstance(arg, PerRun) for arg in (() if args is None else args)):
        raise TypeError("args has a PerRun: for a fit to each data set, call gpude.minimize.")
    generator = arguments.generator_of(seed if rng is None else rng)
    size, init = arguments.first_population(init, popsize, box, integrality, generator)
    search = Search(func, args, constraints, len(box), vectorized, callback, disp, tol, atol)
    options = Options.checked(
        algorithm=arguments.algorithm_of(size, strategy, mutation, recombination, updating),
        max_generations=arguments.generations(maxiter),
        init=init,
        x0=None if x0 is None else arguments.checked_x0(x0, box, integrality),
    )
    flags = (
        None if integrality is None else np.asarray(integrality, bool) | np.zeros(len(box), bool)
    )
    result = search.run(box, flags, options, generator, workers)
    if polish and not np.all(integrality):
        is_integer = np.broadcast_to(False if integrality is None else integrality, len(box))
        search.polish(
            result, polish, np.where(is_integer[:, None], result.x[:, None], box), constraints
        )
    return search.judged(result, final=True)


def __dir__() -> list[str]:
    return __all__
