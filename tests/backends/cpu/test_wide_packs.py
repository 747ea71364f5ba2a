"""Packs of 64 bytes. With GPUDE_WIDE_PACKS they run on any processor that has AVX2."""

import platform
import shutil
import subprocess

import numpy as np
import pytest

import gpude
from gpude.backends.cpu import compiler
from tests import support
from tests.fit import support as fits
from tools.kernel_sources import Launched, collecting_sources

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has such packs"),
]
NARROW, WIDE = "g++ -mno-avx512f", "g++ -DGPUDE_WIDE_PACKS"


@pytest.fixture
def on(monkeypatch):
    support.need(shutil.which("g++"), "there is no g++")

    def call(command, function, *arguments, **options):
        monkeypatch.setenv("CXX", command)
        if compiler.widest_pack() == 16:
            pytest.skip("this processor has no AVX2")
        assert compiler.widest_pack() == {NARROW: 32, WIDE: 64}[command]
        return function(*arguments, backend="native", seed=1, **options)

    return call


@pytest.mark.parametrize(
    ("name", "dim", "algorithm"),
    [
        ("ackley", 11, gpude.LSHADE(21)),
        ("sphere", 3, gpude.DE(13, strategy="best/1/exp", updating="immediate")),
    ],
)
def test_both_widths_give_the_same_runs(name, dim, algorithm, on):
    problem, options = gpude.problems.get(name, dim), {"algorithm": algorithm, "runs": 2}
    support.assert_same(
        *(on(c, gpude.minimize, problem, max_generations=30, **options) for c in (NARROW, WIDE))
    )


def test_both_widths_give_the_same_fits(on):
    arguments = fits.decay, fits.T, fits.Y, fits.BOX
    fits.assert_same(*(on(command, gpude.fit, *arguments) for command in (NARROW, WIDE)))


@pytest.mark.parametrize(("first", "second"), [(NARROW, WIDE), (WIDE, NARROW)])
def test_a_checkpoint_goes_on_at_the_other_width(first, second, on, path):
    problem = gpude.problems.get("ackley", 11)
    options = {"algorithm": gpude.LSHADE(21), "max_generations": 30, "runs": 2}
    stopped = on(
        first, gpude.minimize, problem, checkpoint=path, callback=lambda _: True, **options
    )
    assert (stopped.runs.nit < 30).all()
    resumed = on(second, gpude.minimize, problem, checkpoint=path, **options)
    support.assert_same(resumed, on(first, gpude.minimize, problem, **options))


def test_the_builtins_compile_for_avx512(tmp_path):
    support.need(shutil.which("g++"), "there is no g++")
    rounds = gpude.jit(lambda x: np.sum(np.floor(x) + np.sqrt(x)))
    with collecting_sources() as sources, pytest.raises(Launched):
        gpude.minimize(rounds, [(0, 1)] * 8, backend="native")
    command = [*compiler.with_flags(("g++", "-march=skylake-avx512"), "linux"), "-Werror"]
    command += ["-S", "-x", "c++", "-", "-o", "-"]
    assembly = subprocess.check_output(command, input=sources[0], text=True).splitlines()
    used = {line.split()[0] for line in assembly if "%zmm" in line}
    assert {"vpmuludq", "vpmovsxwq", "vpmovzxdq", "vsqrtpd", "vrndscalepd"} <= used
