"""Sends the user's functions to other processes, and their exceptions back."""

import concurrent.futures
import contextlib
import functools
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle

from gpude._base import checks
from gpude.backends.python.deadline import OutOfTime

_RESENDS = 3  # In a row, of what a Dask client has lost with its workers.


def packed(content: Any, argument: str) -> bytes:
    try:
        return bytes(cloudpickle.dumps(content))  # Unlike pickle, it can carry a closure.
    except Exception as error:
        raise TypeError(
            f"{argument}= has to send the objective to workers, and it cannot be pickled "
            f"({error}). Open files and locks inside the objective, or mark it @gpude.jit."
        ) from error


@functools.lru_cache(maxsize=2)
def unpacked(content: bytes) -> Any:
    return cloudpickle.loads(content)


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads") and hasattr(executor, "scatter")


def awaited(executor: Any, future: Any, deadline: float) -> Any:
    """A future's result. A Dask client that has no workers would wait for them in silence."""
    has_said_so = False
    while is_dask(executor) and not future.done():
        if not executor.nthreads():
            if not has_said_so:
                message = "Waiting for a worker to join the Dask client, which has none."
                warnings.warn(
                    f"{message} Start one, or scale the cluster.", stacklevel=checks.callers_level()
                )
                has_said_so = True
            if time.monotonic() >= deadline:
                raise OutOfTime
        with contextlib.suppress(Exception):  # Anything but a timeout is raised again below.
            future.result(timeout=0.5)
    return future.result()


def scattered(client: Any, content: bytes, deadline: float) -> Any:
    """Sends it to a Dask client's workers once, in place of inside every task."""
    if not client.nthreads():  # An adaptive cluster starts its workers when there is a task.
        awaited(client, client.submit(int, pure=False), deadline)
    return client.scatter(content, broadcast=True, hash=False)


def resending(executor: Any, attempt: Callable[[], None], forget: Callable[[], None]) -> None:
    """Makes an attempt that needs scattered data, and again if all who held the data have left."""
    for resends_left in reversed(range(1 + _RESENDS)):
        try:
            attempt()
            return
        except concurrent.futures.CancelledError:
            forget()
            if not (is_dask(executor) and resends_left):
                raise


class RemoteException:
    """An exception on its way back. A pool that cannot unpickle one breaks, or hangs."""

    def __init__(self, error: BaseException) -> None:
        self._text = "".join(traceback.format_exception(error))
        self._forms = []
        for form in (
            error,
            (type(error), error.args, vars(error)),
            (type(error), (str(error),), {}),
        ):
            with contextlib.suppress(Exception):
                self._forms.append(cloudpickle.dumps(form))

    def rebuilt(self) -> BaseException:
        error: BaseException = RuntimeError(self._text.splitlines()[-1])
        for content in self._forms:
            with contextlib.suppress(Exception):
                error = _exception_of(cloudpickle.loads(content))
                break
        error.add_note(f"In a worker:\n{self._text}")
        return error


def _exception_of(form: Any) -> BaseException:
    if isinstance(form, BaseException):
        return form
    kind, args, attributes = form  # Its __init__ takes other arguments than it stores.
    error: BaseException = kind.__new__(kind)
    error.args = args
    vars(error).update(attributes)
    return error


def caught(task: Callable[[], Any]) -> RemoteException | None:
    try:
        task()
    except (Exception, SystemExit) as error:
        return RemoteException(error)
    return None
