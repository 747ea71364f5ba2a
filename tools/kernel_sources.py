"""Writes the kernel sources of a broad set of calls into a folder, without compiling any.

It has to work on other commits too, so it makes public calls, and replaces only the two things that
a source is handed to: the C++ compiler and CuPy. A call ends at its first launch.
"""

import contextlib
import functools
import itertools
import re
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from tests.cases.objectives import CASES, REFUSED

BOX = [(0.5, 5)] * 3
TIMES = np.linspace(0, 1, 20)
KINDS = ("DE", "MDEA", "IDE", "JDE", "SaCDEhaS", "SHADE", "LSHADE", "JADE", "JSO", "LSRTDE")
MUTATIONS = ("rand/1", "best/1", "rand/2", "best/2", "current-to-best/1", "rand-to-best/1")
REPAIRS = ("reflect", "random", "resample", "periodic", "midpoint", "clip", "none")


def bowl(x):
    return np.sum((x - 1) ** 2)


def limit(x):
    return x[0] + x[1] - 3


def misfit(x, y):
    return np.sum((x[0] * np.exp(-x[1] * TIMES) - np.abs(y) / np.abs(y).sum()) ** 2)


def mutation(x, best, a, b, F, uniform, normal, progress):
    return x + F * progress * (best - x) + uniform * (a - b) + normal


def variants():
    """The arguments of `minimize` that each algorithm is tried with."""
    guard = NonlinearConstraint(gpude.jit(limit), -np.inf, 0, keep_feasible=True)
    return {
        "jit": {},
        "plain": {"problem": bowl},
        "float32": {"dtype": "float32"},
        "constraints": {"constraints": [gpude.jit(limit), LinearConstraint([[0, 1, 1]], 1, 5)]},
        "plain constraint": {"constraints": limit},
        "keep_feasible": {"constraints": guard},
        "integers and logs": {"integrality": [1, 0, 0], "log_scale": [0, 1, 0]},
        "xtol": {"xtol": 1e-3},
        "ftol": {"ftol": 0.0, "target": 1.0, "patience": 5, "record_at": [50]},
        "callback_every": {"callback": print, "callback_every": 2},
        "dim 300": {"bounds": BOX * 100, "max_generations": 1},
        "PerRun": {"problem": gpude.jit(misfit), "args": gpude.PerRun(np.ones((2, 20)))},
    }


def searches():
    """A label, and the arguments of `minimize`, for each search."""
    for kind, (label, more) in itertools.product(KINDS, variants().items()):
        yield f"{kind} {label}", {"algorithm": getattr(gpude, kind)()} | more
    for name, crossover, updating in itertools.product(
        MUTATIONS, ("bin", "exp"), ("deferred", "immediate")
    ):
        strategy = f"{name}/{crossover}"
        yield (
            f"{strategy} {updating}",
            {"algorithm": gpude.DE(strategy=strategy, updating=updating)},
        )
    for repair in REPAIRS:
        yield f"repair {repair}", {"algorithm": gpude.DE(repair=repair)}
    yield "custom mutation", {"algorithm": gpude.DE(strategy=mutation, crossover="exp")}
    yield "whole vector", {"algorithm": gpude.SaCDEhaS(uniform_mutation="vector")}
    yield "large population", {"algorithm": gpude.DE(5000)}
    complex_data = gpude.PerRun(np.ones((2, 20), complex))
    yield "complex PerRun", {"problem": gpude.jit(misfit), "args": complex_data}
    data = {"a": TIMES, "b": 2.0, "c": gpude.PerRun(np.ones((2, 3)))}
    yield "CudaObjective", {"problem": gpude.CudaObjective("return x[0] * a[1] + b + c[2];", data)}
    long = np.linspace(0, 1, 5000)
    yield "long sums", {"problem": gpude.jit(lambda x: np.sum((x[0] * long - x[1]) ** 2))}
    for name, (function, bounds, args) in CASES.items():
        if name not in REFUSED:
            yield f"case {name}", {"problem": gpude.jit(function), "bounds": bounds, "args": args}


def calls():
    """A label, and a function of the backend, for each call."""
    # With one thread the first launch is made by the calling thread, so `Launched` ends the call.
    minimize = functools.partial(gpude.minimize, runs=2, seed=1, threads=1)
    usual = {"problem": gpude.jit(bowl), "bounds": BOX}
    for label, arguments in searches():
        yield label, functools.partial(minimize, **usual | arguments)
    for name in gpude.problems.names():
        problem = gpude.problems.get(name)
        yield f"problem {name}", functools.partial(minimize, problem)
    problem = gpude.problems.get("cec2005/f24")
    yield "evaluate", functools.partial(problem.evaluate, np.zeros((3, problem.dim)))
    yield "Optimizer", functools.partial(gpude.Optimizer, BOX, constraints=1, seed=1)


class Launched(BaseException):
    """Ends a call. It is no Exception, so that nothing in the package catches it."""


class DeviceArray(np.ndarray):
    def get(self):
        return np.asarray(self)


def launch(*args, **options):
    raise Launched


def answer_probe(grid, block, args, shared_mem):
    args[0][:] = 42


def stand_ins(sources):
    """A `compiler.load` and a CuPy that add what they are given to `sources`."""

    def load(text):
        if "gpude_probe" not in text:
            sources.append(text)
        library = mock.Mock()
        for name in re.findall(r"gpude_\w+", text):
            getattr(library, name).side_effect = launch
        return library

    def raw_module(code, options):
        load(code)
        kernel = mock.Mock(max_threads_per_block=1024, local_size_bytes=0, shared_size_bytes=0)
        kernel.side_effect = answer_probe if "gpude_probe" in code else launch
        return mock.Mock(get_function=lambda name: kernel)

    card = mock.MagicMock(compute_capability="80", mem_info=(40 << 30, 40 << 30))
    card.__enter__.return_value, card.__exit__.return_value = card, False
    card.attributes = {
        "MultiProcessorCount": 108,
        "MaxThreadsPerMultiProcessor": 2048,
        "MaxSharedMemoryPerBlockOptin": 166_912,
    }
    cupy = mock.Mock(ndarray=DeviceArray, RawModule=raw_module)
    cupy.empty = lambda count, dtype: np.zeros(count, dtype).view(DeviceArray)
    cupy.asarray = lambda array: array.view(DeviceArray)
    cupy.get_default_memory_pool().free_bytes.return_value = 0
    cupy.cuda.Device.return_value = card
    cupy.cuda.nvrtc.getVersion.return_value = (13, 0)
    cupy.cuda.runtime.getDeviceCount.return_value = 1
    cupy.cuda.runtime.getDevice.return_value = 0
    return load, cupy


@contextlib.contextmanager
def collecting_sources():
    """Within it nothing is compiled or run, and each source goes into the list that it gives."""
    sources = []
    load, cupy = stand_ins(sources)
    before = sys.modules.get("cupy")
    sys.modules["cupy"] = cupy
    try:
        stand_in = {"load": load, "widest_pack": lambda: 32}
        with mock.patch.multiple("gpude.backends.cpu.compiler", create=True, **stand_in):
            yield sources
    finally:
        del sys.modules["cupy"]
        sys.modules.update({"cupy": before} if before else {})


def write(folder, chosen):
    """Writes a file for each source that the `chosen` calls generate, on each compiled backend."""
    folder.mkdir(parents=True)
    with collecting_sources() as sources:
        for (label, call), backend in itertools.product(chosen, ("native", "cupy")):
            sources.clear()
            with contextlib.suppress(Launched):
                call(backend=backend)
            if not sources:
                raise SystemExit(f"{label} generated no source on {backend}.")
            # A source that is compiled ahead is asked for twice, and by threads in any order.
            for number, text in enumerate(sorted(set(sources))):
                name = re.sub(r"\W+", "-", f"{label} {backend} {number}")
                (folder / f"{name}.cu").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]), calls())
