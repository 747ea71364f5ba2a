"""What would trip on a real card, and the shapes that launches take."""

import concurrent.futures
import multiprocessing
import re
import sys
import threading
import tomllib

import numpy as np
import pytest

import gpude
from gpude import DE
from gpude._cli import main
from gpude.backends.gpu import card
from tests import support
from tests.backends.gpu.test_kernels import sources
from tests.emulator import arrays, nvrtc, streams
from tests.emulator.kernels import LaunchError
from tests.support import assert_same, sphere

pytestmark = pytest.mark.gpu

BOX = sphere().bounds
BRIEF = {"algorithm": DE(12, F=0.7), "seed": 1, "max_generations": 2, "runs": 2}
LONG = np.linspace(0, 1, 5000)


@gpude.jit
def large_stack(x):
    return np.sum(np.sort(np.sin(x[0] * LONG[:4000])) * LONG[:4000])


def test_a_kernels_stack_is_counted_and_what_cannot_fit_is_refused(machine):
    machine.assembles = True
    options = BRIEF | {"runs": 20, "max_evaluations": 1}
    machine.multiprocessors, machine.free_bytes = 1, 2048 * 30_000
    with pytest.raises(MemoryError, match=r"32,\d+ bytes for each of 2,048 threads.*the card has"):
        gpude.minimize(large_stack, BOX, backend="cupy", **options)
    with pytest.warns(UserWarning, match="so the CPU will.*2,048 threads"):
        assert gpude.minimize(large_stack, BOX, **options).backend == "native"
    stack = max(kernel.local_size_bytes for kernel in machine.kernels.values())
    machine.free_bytes = 2048 * stack + 4000 * 8 + 9000  # Beside the stacks and the data.
    gpude.minimize(large_stack, BOX, backend="cupy", **options)
    assert 1 < max(launch.grid[0] for launch in machine.launches) < 10


@pytest.mark.parametrize("constraints", [(), lambda x: x[0] - 9], ids=["fused", "elementwise"])
def test_a_stack_that_the_driver_has_kept_is_not_counted_again(constraints, machine):
    machine.assembles, machine.multiprocessors, machine.free_bytes = True, 1, 2048 * 40_000
    options = BRIEF | {"max_evaluations": 1, "backend": "cupy", "constraints": constraints}
    first, second = (gpude.minimize(large_stack, BOX, **options) for _ in range(2))
    assert machine.stacks[0] > machine.free_bytes / 2
    assert first.fun == second.fun


def forking_pool():
    return concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork"))


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_pool_is_forked_before_the_card_is_opened(machine):
    options = BRIEF | {"runs": 4, "backend": "cupy"}
    for _ in range(2):  # The first call has no need to open the card in this process.
        with forking_pool() as pool:
            found = gpude.minimize(sphere(), executor=pool, **options)
    assert found.backend == "cupy"
    np.testing.assert_array_equal(found.fun, gpude.minimize(sphere(), **options).fun)
    with forking_pool() as pool, pytest.raises(gpude.BackendError, match=r"forked.*'spawn'"):
        gpude.minimize(sphere(), executor=pool, **options)


@pytest.mark.parametrize(
    ("architecture", "cuda", "advice"),
    [
        (61, 12, r"capability 6\.1.*oldest that works is 7\.0"),
        (70, 13, r"CUDA 13 has dropped.*\[cuda12\]"),
    ],
)
def test_an_old_card_is_named_and_auto_falls_back_with_one_warning(
    architecture, cuda, advice, machine
):
    machine.architecture, machine.nvrtc = architecture, (cuda, 0)
    with pytest.raises(gpude.BackendError, match=advice):
        gpude.minimize(sphere(), backend="cupy", **BRIEF)
    with pytest.warns(UserWarning, match=advice) as caught:
        found = gpude.study([sphere(), sphere(2)], {"DE": DE(12)}, runs=2, max_generations=1)
    assert (len(caught), found["sphere, dim 2", "DE"].backend) == (1, "native")
    machine.architecture, machine.nvrtc = 70, (12, 0)
    assert gpude.minimize(sphere(), **BRIEF).backend == "cupy"


@pytest.mark.parametrize("fault", ["compile", "launch"])
def test_auto_falls_back_after_the_probe_has_passed(fault, machine):
    def refuse(launch):
        if launch.kernel == "gpude_evolve":
            raise LaunchError("out of resources")

    if fault == "compile":
        machine.edit = lambda text: text.replace("struct State {", "struct State { broken;")
    else:
        machine.on_launch = refuse
    with pytest.warns(UserWarning, match=f"so the CPU will.*could not {fault}"):
        assert gpude.minimize(sphere(), **BRIEF).backend == "native"


def test_auto_sends_one_run_to_the_card_only_if_it_is_much_work(machine):
    def chosen(**options):
        return gpude.minimize(sphere(), callback=lambda so_far: True, **options).backend

    assert (chosen(), chosen(algorithm=DE(12), max_evaluations=1e12)) == ("native", "native")
    assert not machine.sources
    assert chosen(algorithm=DE(5000), max_evaluations=1e9) == "cupy"
    assert chosen(algorithm=DE(12), runs=[0]) == chosen(algorithm=DE(12), runs=2) == "cupy"


def test_auto_sends_a_solve_to_the_card_only_if_it_is_much_work(machine, monkeypatch):
    assert gpude.solve(sphere(), seed=1).backend == "native"
    assert not machine.sources
    monkeypatch.setattr("gpude.backends.choice._LEAST_WORK_FOR_A_CARD", 100)
    monkeypatch.setattr("gpude.backends.choice._LEAST_WORK_A_GENERATION", 100)
    assert gpude.solve(sphere(), seed=1).backend == "cupy"


def test_a_vectorised_function_always_gets_the_cards_arrays(machine, path):
    seen = set()

    def call(shift):
        def function(points):
            seen.add((type(points), points.device_id, arrays.current_device()))
            return np.sum(points**2, axis=1) + 0 * shift

        options = {"vectorized": True, "constraints": function, "checkpoint": path, "devices": [1]}
        gpude.minimize(function, BOX, backend="cupy", **options, **BRIEF)

    call(1)
    call(2)  # The checkpoint's points are evaluated again, since the function looks different.
    assert seen == {(arrays.ndarray, 1, 1)}


@pytest.mark.parametrize("backend", ["auto", "cupy"])
def test_only_the_cards_named_are_touched(backend, machine):
    machine.cards = 3
    gpude.minimize(sphere(), devices=[1, 2], backend=backend, **BRIEF)
    assert machine.opened == {1, 2}


def test_a_card_that_the_thread_was_using_stays_its_current_one(machine):
    sys.modules["cupy"].cuda.Device(0).use()
    gpude.minimize(sphere(), devices=[1], **BRIEF)
    assert arrays.current_device() == 0


def test_threads_that_share_a_kernel_do_not_lower_its_shared_memory(machine):
    def call(size):
        options = {"algorithm": DE(size), "max_generations": 0, "backend": "cupy"}
        results.append(gpude.minimize(sphere(), **options).nfev)

    def come_between():
        """Another thread's whole call falls between this one's setting up and its launch."""
        if threading.current_thread() is threading.main_thread() and len(results) < 3:
            thread = threading.Thread(target=call, args=[700])
            thread.start()
            thread.join()

    results, machine.before_launch = [], come_between
    call(1500)
    assert results == [700] * 3 + [1500]


def test_a_cuda_body_may_hold_any_character(compiled):
    objective = gpude.CudaObjective("// Größe ≤ σ², 最小 🙂\nreturn x[0];")
    assert gpude.Problem(objective, BOX).evaluate([1, 2, 3], compiled) == 1


def test_with_a_card_present_a_backend_that_cannot_start_fails(monkeypatch):
    monkeypatch.setattr(support, "count_cards", lambda: 1)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gpude.BackendError):
        support.need_card()
    extras = tomllib.loads((support.ROOT / "pyproject.toml").read_text())["project"]
    assert any("nvidia-cuda-runtime" in line for line in extras["optional-dependencies"]["test"])


# Faults that no result on the emulator would show.


def test_a_launch_that_is_timed_before_it_has_ended_is_caught(machine, monkeypatch):
    monkeypatch.setattr(streams.Event, "synchronize", lambda self: None)
    with pytest.raises(gpude.BackendError, match="cudaErrorNotReady"):
        gpude.minimize(sphere(), backend="cupy", **BRIEF)


def test_the_quicker_options_change_no_code_and_spare_what_needs_more(monkeypatch):
    support.need_nvrtc()
    text = sources(sphere(), algorithm=DE())["shared"]
    assert nvrtc.quicker_options(text, nvrtc.VERSION)
    assert not nvrtc.quicker_options(text, (12, 1))
    nvrtc.quick_ptx("__global__ void own(cudaTextureObject_t t, cudaError_t* error) {}")
    quick, _ = nvrtc.compile_for(text, 80)
    monkeypatch.setattr(nvrtc, "quicker_options", lambda *_: ())
    assert quick == nvrtc.compile_for(text, 80)[0]


@pytest.mark.parametrize("planted", [False, True])
def test_the_cards_arithmetic_is_not_contracted(planted, monkeypatch):
    support.need_nvrtc()
    if planted:
        monkeypatch.setattr(nvrtc, "OPTIONS", ("--std=c++17",))
    ptx, _ = nvrtc.compile_for(sources(sphere(), algorithm=DE())["shared"], 80)
    assert ("fma.rn.f64" in ptx) == planted


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("__ballot_sync(~0u", "__ballot_sync(0xFFFFu", "ballot's mask"),
        ("__shared__ int kept", "__device__ int kept", "shared by all blocks"),
        ("__shared__ real strand", "__device__ real strand", "shared by all blocks"),
    ],
)
def test_a_planted_fault_in_the_kernels_is_caught(old, new, message, machine):
    machine.edit = lambda text: text.replace(old, new)
    with pytest.raises((LaunchError, gpude.BackendError), match=message):
        gpude.minimize(sphere(), backend="cupy", **BRIEF | {"algorithm": gpude.SHADE(40)})


# Shapes of launches


def test_lshades_block_shrinks_and_its_results_do_not_change(machine, monkeypatch):
    options = {"algorithm": gpude.LSHADE(150), "runs": 2, "seed": 1, "max_evaluations": 2000}
    shrinking = gpude.minimize(sphere(), backend="cupy", **options)
    launches = machine.launches_of("evolve")
    assert (launches[0].threads, launches[-1].threads) == (160, 32)
    assert launches[-1].shared_bytes < launches[0].shared_bytes / 3
    monkeypatch.setattr("gpude.backends.gpu.paths._LARGE_POPULATION", 4)
    assert_same(gpude.minimize(sphere(), backend="cupy", **options), shrinking)


def test_a_long_sum_has_the_same_bits_whether_or_not_a_block_shares_it(machine):
    fit = gpude.jit(lambda x: np.sum((x[0] * LONG - x[1]) ** 2) + (x[2] * LONG) @ LONG)
    shared = gpude.minimize(fit, BOX, backend="cupy", **BRIEF)
    assert machine.launches_of("evaluate")[-1][2:4] == ((1, 24), 256)
    machine.multiprocessors = 1
    assert_same(gpude.minimize(fit, BOX, backend="cupy", **BRIEF), shared)
    assert machine.launches_of("evolve")
    assert_same(gpude.minimize(fit, BOX, backend="numpy", **BRIEF), shared, rtol=1e-12)


def test_only_the_best_runs_population_crosses_the_bus(machine, monkeypatch):
    moved = []
    for transfer in (card.Gpu.upload, card.Gpu.download):

        def counted(gpu, array, original=transfer):
            moved.append(np.prod(array.shape) * array.dtype.itemsize)
            return original(gpu, array)

        monkeypatch.setattr(card.Gpu, transfer.__name__, counted)
    monkeypatch.setattr(card, "_SMALL_SLAB", 0)
    options = {"algorithm": DE(100), "runs": 50, "seed": 1, "max_generations": 1}
    result = gpude.minimize(sphere(10), backend="cupy", **options)
    assert sum(moved) < (50 / 20 + 1) * 100 * 11 * 8
    assert_same(result, gpude.minimize(sphere(10), backend="numpy", **options))


def test_doctor_times_each_backend_and_names_the_card(machine, capsys, monkeypatch):
    monkeypatch.setattr("gpude._cli.doctor._checks", list)
    monkeypatch.setattr("gpude._cli.speed.SECONDS", 1e-4)
    monkeypatch.setattr("gpude._cli.speed._EVALUATIONS", 200)
    monkeypatch.setattr("gpude._cli.speed._WORKLOADS", [("sphere", 3, "DE", 12, "float64")])
    assert main(["doctor", "--speed"]) == 0
    printed = capsys.readouterr().out
    assert "- Card: Emulated card, CuPy emulated, NVRTC 13.0, driver for CUDA 13.0" in printed
    assert "| cupy | native | numpy |" in printed
    assert re.search(r"\| DE\(12\), sphere, dim 3, float64( \| [\d.e-]+){3} \|", printed)
