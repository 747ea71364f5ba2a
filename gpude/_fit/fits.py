"""`Fits`: what `fit` returns, and its form in a file."""

import contextlib
import dataclasses
import math
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import Array, Columns, FilePath
from gpude._fit.data import as_in_scipy
from gpude._fit.rows import Rows
from gpude._result import files

if TYPE_CHECKING:
    import pandas as pd

_SUCCESSES = Status.CONVERGED, Status.EVOLVED


class StoredFits(TypedDict):
    """What a file holds of some fits. The columns have a row for each data set."""

    columns: Columns
    batch: list[int]
    names: list[str]
    seed: int
    backend: str


def blank_columns(mask: Array, dim: int) -> Columns:
    """The columns before any data set is fitted."""
    count = len(mask)
    return {
        "x": np.full((count, dim), np.nan),
        "covariance": np.full((count, dim, dim), np.nan),
        "chi2": np.full(count, np.nan),
        "dof": np.zeros(count, np.int64),
        "status": np.where(mask, Status.RUNNING.value, Status.MASKED.value).astype(np.uint8),
        "at_bound": np.zeros((count, dim), np.bool_),
        "agreed": np.zeros(count, np.int32),
    }


@public
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """What `fit` returns: a fit for each data set.

    The arrays have the shape of the batch, followed by any axes for the parameters.

    Attributes
    ----------
    x : ndarray
        The fitted parameters. They are NaN where there is no fit.
    covariance : ndarray
        Their covariance. It is 0 for a fixed parameter, and infinite for those that the data cannot
        tell apart.
    chi2 : ndarray
        The loss at `x`: the weighted sum of squares, the robust loss, or Poisson's deviance.
    dof : ndarray
        The degrees of freedom, which are the points used less the free parameters.
    status : ndarray
        A `Status` for each fit.
    at_bound : ndarray of bool
        Which parameters lie on a bound, where no symmetric error is right.
    agreed : ndarray
        How many searches ended at this minimum.
    names : tuple of str
        The names of the parameters in the model's signature.
    seed : int
        The seed that repeats the call.
    backend : str
        The backend that did the work.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> fits = gpude.fit(lambda t, slope: slope * t, t, [2 * t, 3 * t], [(0, 9)], backend="numpy")
    >>> fits.x.shape, fits.names, fits.success.tolist()
    ((2, 1), ('slope',), [True, True])
    """

    x: Array
    covariance: Array
    chi2: Array
    dof: Array
    status: Array
    at_bound: Array
    agreed: Array
    names: tuple[str, ...]
    seed: int
    backend: str
    _model: Callable[..., Any] | None = None

    @property
    def stderr(self) -> Array:
        """The standard errors of the parameters."""
        return np.asarray(np.sqrt(self.covariance.diagonal(axis1=-2, axis2=-1)))

    @property
    def success(self) -> Array:
        """Whether enough searches agreed on each fit."""
        return np.isin(self.status, _SUCCESSES)[()]

    def predict(self, xdata: object, model: Callable[..., Any] | None = None) -> Array:
        """Evaluates the fitted curves.

        Parameters
        ----------
        xdata : object or PerRun
            Where to evaluate them.
        model : callable, optional
            The model. A file holds no code, so fits that were loaded need it again.

        Returns
        -------
        ndarray
            A curve for each data set, which is NaN where there is no fit.

        Examples
        --------
        >>> t = np.arange(5.0)
        >>> fits = gpude.fit(lambda t, slope: slope * t, t, [2 * t, 3 * t], [(0, 9)], seed=1)
        >>> fits.predict([10, 20]).round(6).tolist()
        [[20.0, 40.0], [30.0, 60.0]]
        """
        if (model := model or self._model) is None:
            raise ValueError(
                "These fits were saved without their model: call predict(xdata, model)."
            )
        batch, points = self.x.shape[:-1], self.x.reshape(-1, len(self.names))
        own = Rows.per_run("xdata", xdata, batch) if isinstance(xdata, PerRun) else None
        shared: Any = None if own else as_in_scipy(xdata)

        def curve(k: int) -> Array:
            return checks.unmasked(model(own.take(np.array([k]))[0] if own else shared, *points[k]))

        fitted = np.flatnonzero(~np.isnan(points).any(axis=1)).tolist()
        with np.errstate(all="ignore"):
            shape = curve(fitted[0] if fitted else 0).shape
        if not shape:  # A constant.
            shape = own.shape[-1:] if own else np.shape(shared)[-1:]
        curves = np.full((len(points), *shape), np.nan)
        for k in fitted:
            curves[k] = curve(k)
        return curves.reshape((*batch, *shape))

    def to_frame(self) -> "pd.DataFrame":
        """Tabulates the fits.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, indexed by its place in the batch.

        Examples
        --------
        >>> t = np.arange(5.0)
        >>> fits = gpude.fit(lambda t, slope: slope * t, t, [2 * t, 3 * t], [(0, 9)], seed=1)
        >>> fits.to_frame()["slope"].round(6).tolist()
        [2.0, 3.0]
        """
        import pandas as pd

        batch, dim = self.x.shape[:-1], len(self.names)
        index = pd.MultiIndex.from_product(list(map(range, batch))) if len(batch) > 1 else None
        statuses = np.array([status.name for status in Status])[np.reshape(self.status, -1)]
        facts = {name: getattr(self, name) for name in ("chi2", "dof", "success", "agreed")}
        parts = {"": self.x, "_stderr": self.stderr, "_at_bound": self.at_bound}
        taken = {"status", *facts}
        names = [f"{name}_" if name in taken else name for name in self.names]
        columns = {
            name + suffix: column
            for suffix, array in parts.items()
            for name, column in zip(names, array.reshape(-1, dim).T)
        }
        columns |= {name: np.reshape(array, -1) for name, array in facts.items()}
        return pd.DataFrame(columns | {"status": statuses}, index=index)

    def save(self, path: FilePath) -> None:
        """Writes a file that `load` opens. It holds neither the data nor the model.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> t = np.arange(5.0)
        >>> fits = gpude.fit(lambda t, slope: slope * t, t, [2 * t, 3 * t], [(0, 9)], seed=1)
        >>> fits.save("slopes.npz")
        >>> gpude.load("slopes.npz").x.round(6).tolist()
        [[2.0], [3.0]]
        """
        batch = self.x.shape[:-1]
        arrays = {name: np.asarray(getattr(self, name)) for name in blank_columns(np.ones(0), 0)}
        columns = {
            k: v.reshape(math.prod(batch), *v.shape[len(batch) :]) for k, v in arrays.items()
        }
        content = StoredFits(
            columns=columns,
            batch=list(batch),
            names=list(self.names),
            seed=self.seed,
            backend=self.backend,
        )
        files.write(files.checked_path("path", path), "fit", content)

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(Exception):
            pickle.dumps(self._model)
            return vars(self)
        return vars(self) | {"_model": None}  # A lambda, for one.

    def __repr__(self) -> str:
        batch, origin = self.x.shape[:-1], f"backend {self.backend}, seed {self.seed}"
        if batch:
            lines = [f"Fits of {', '.join(self.names)}: shape {batch}, {origin}"]
        else:
            lines = [f"A fit: chi2 {self.chi2:.6g}, dof {self.dof}, {origin}"]
            for name, value, error, is_on in zip(self.names, self.x, self.stderr, self.at_bound):
                lines.append(f"  {name}: {value:.7g} +/- {error:.3g}{' (on a bound)' * int(is_on)}")
        for number, count in zip(*np.unique(self.status, return_counts=True)):
            status = Status(number)
            lead = f"{count:,} {status.name}: " if batch else ""
            lines.append(f"  {lead}{_MESSAGES.get(status, status.message)}")
        if batch and (count := self.at_bound.any(axis=-1).sum()):
            lines.append(f"  {count:,} have a parameter on a bound: see at_bound.")
        return "\n".join(lines)


_MESSAGES = {
    Status.CONVERGED: "Enough descents came to rest at this minimum.",
    Status.ALL_NAN: "The model gave no finite loss; check it, xdata and the bounds.",
    Status.RUNNING: "Not fitted yet.",
}


def fits_of(stored: StoredFits, model: Callable[..., Any] | None = None) -> Fits:
    arrays: dict[str, Any] = {
        name: column.reshape((*stored["batch"], *column.shape[1:]))[()]
        for name, column in stored["columns"].items()
    }
    names, seed, backend = tuple(stored["names"]), stored["seed"], stored["backend"]
    return Fits(**arrays, names=names, seed=seed, backend=backend, _model=model)
