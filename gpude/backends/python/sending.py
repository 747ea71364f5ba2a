"""Sends the user's functions to other processes, and their exceptions back."""

import contextlib
import functools
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle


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


class Raised:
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


def caught(task: Callable[[], Any]) -> Raised | None:
    try:
        task()
    except (Exception, SystemExit) as error:
        return Raised(error)
    return None
