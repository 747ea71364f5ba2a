"""A study's later kernels are compiled while its earlier problems run."""

import threading
import time

import pytest

import gpude
from gpude.backends.cpu.host import Host
from gpude.backends.gpu.card import Gpu
from tests.support import assert_same, sphere

PROBLEMS = [sphere(), sphere(2)]
OPTIONS = {"algorithms": {"DE": gpude.DE(12)}, "runs": 2, "max_generations": 1, "seed": 1}


@pytest.fixture(params=["native", "cupy"])
def compiled(request):
    request.getfixturevalue("native" if request.param == "native" else "machine")
    return request.param


@pytest.fixture
def before_compiling(monkeypatch):
    """Sets a function that is called with the source of each search's kernel."""

    def install(hook):
        for device in (Host, Gpu):

            def compile_(self, text, *names, original=device.compile):
                if names == ("gpude_evolve",):
                    hook(text)
                return original(self, text, *names)

            monkeypatch.setattr(device, "compile", compile_)

    return install


def is_ahead():
    return threading.current_thread() is not threading.main_thread()


def test_kernels_are_compiled_side_by_side_and_are_the_ones_used(compiled, before_compiling):
    both, sources = threading.Barrier(2), {True: set(), False: set()}

    def meet(text):
        sources[is_ahead()].add(text)
        if is_ahead():
            both.wait(timeout=60)

    before_compiling(meet)
    found = gpude.study(PROBLEMS, backend=compiled, threads=2, **OPTIONS)
    assert not both.broken
    assert len(sources[True]) == 2
    assert sources[True] == sources[False]
    alone = gpude.study(PROBLEMS[1:], backend=compiled, **OPTIONS)
    assert_same(found["sphere, dim 2", "DE"], alone[next(iter(alone)), "DE"])


@pytest.mark.parametrize("count", [1, 2])
def test_the_bar_says_that_it_is_compiling(count, native, before_compiling, capsys):
    before_compiling(lambda text: time.sleep(0.3 * is_ahead()))
    gpude.study(PROBLEMS[:count], backend=native, progress=True, **OPTIONS)
    first, _, last = capsys.readouterr().err.rpartition("compiling")
    assert "0%" in first
    assert "100%" in last


def test_a_source_that_does_not_compile_fails_in_its_turn(native):
    broken = gpude.Problem(gpude.CudaObjective("return missing;"), [(0, 1)] * 2, name="broken")
    with pytest.raises(gpude.BackendError, match="missing") as caught:
        gpude.study([sphere(), broken], backend=native, **OPTIONS)
    assert caught.value.partial_result["sphere", "DE"].nfev > 0
