"""The GPU path without a card: the real compiler, real threads and the real launch code."""

import ast
import functools
import math
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpude
from gpude.backends import pacer, source
from gpude.backends.gpu import card as gpu
from gpude.backends.gpu.paths import gpu_pitch, has_local_trials
from gpude.backends.layout import Layout
from tests import support
from tests.emulator import arrays, nvrtc
from tests.emulator.exercise import VARIANTS
from tests.emulator.kernels import LaunchError
from tests.support import assert_same, sphere

pytestmark = pytest.mark.gpu

ARCHITECTURES = [75, 80, 90, 120]


def sources(problem, **options):
    spec = support.spec_of(problem, **options).kernel_spec
    layout = Layout(spec, gpu_pitch(problem.dim))
    return {
        "shared": source.persistent(spec, layout, "gpu", True, has_local_trials(spec)),
        "global": source.persistent(spec, layout, "gpu"),
        "elementwise": source.elementwise(spec, layout, "gpu"),
        "evaluation": source.evaluation(spec.scorer, problem.dim, spec.config.dtype, "gpu"),
    }


@pytest.mark.parametrize(
    ("name", "architecture"),
    [
        (name, number)
        for name in support.ALGORITHMS
        for number in ARCHITECTURES
        if number != 90 or name == "LSHADE"
    ],
)
def test_every_kernel_compiles(name, architecture):
    algorithm = support.ALGORITHMS[name]
    support.need_nvrtc()
    compiled = [
        nvrtc.compile_for(text, architecture)
        for text in sources(sphere(), algorithm=algorithm).values()
    ]
    entries = {name for ptx, _ in compiled for name in re.findall(r"\.entry gpude_(\w+)", ptx)}
    assert entries == {"evolve", "plan", "propose", "select", "evaluate"}
    assert [log for _, log in compiled if "warning" in log] == []


CUDA_12 = """
import ctypes, pathlib, sys
nvrtc, program = ctypes.CDLL("libnvrtc.so.12"), ctypes.c_void_p()
text, log = pathlib.Path(sys.argv[1]).read_bytes(), ctypes.create_string_buffer(10**7)
nvrtc.nvrtcCreateProgram(ctypes.byref(program), text, b"k.cu", 0, None, None)
options = [option.encode() for option in sys.argv[2:]]
if nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options)):
    nvrtc.nvrtcGetProgramLog(program, log)
    sys.exit(log.value.decode())
"""


def test_the_kernels_compile_with_cuda_12_too(algorithm, tmp_path):
    """In a process of its own, because CuPy here is built for CUDA 13."""
    libraries = Path(sysconfig.get_path("purelib"), "nvidia", "cuda_nvrtc", "lib")
    support.need(libraries.is_dir(), "NVRTC 12 is not installed")
    texts = sources(gpude.problems.get("ackley", 3), algorithm=algorithm)
    for name in ("shared", "elementwise"):
        (tmp_path / name).write_text(texts[name])
        arguments = tmp_path / name, *gpu.OPTIONS, "-arch=sm_75"
        done = support.python("-c", CUDA_12, *arguments, env={"LD_LIBRARY_PATH": str(libraries)})
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["cec2005/f24", "cec2011/t04", "cec2011/t12"])
def test_the_heaviest_problems_compile_into_the_persistent_kernel(name):
    support.need_nvrtc()
    problem = gpude.problems.get(name, 50 if "2005" in name else None)
    _, log = nvrtc.compile_for(sources(problem)["global"], 120)
    # A card reserves a stack for each of some 200,000 threads, so this is 3 GB.
    assert nvrtc.usage(log, "gpude_evolve").stack_bytes < 16_384


@pytest.mark.parametrize("dim", [2, 10, 30])
@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin"])
def test_classic_de_spills_no_registers(name, dim):
    support.need_nvrtc()
    _, log = nvrtc.compile_for(
        sources(gpude.problems.get(name, dim), algorithm=gpude.DE())["shared"], 80
    )
    assert nvrtc.usage(log, "gpude_evolve").spill_bytes == 0


@pytest.mark.parametrize(("dtype", "expected"), [("float32", False), ("float64", True)])
def test_only_the_float64_kernel_has_float64_arithmetic(dtype, expected):
    support.need_nvrtc()
    texts = sources(gpude.problems.get("rosenbrock", 30), algorithm=gpude.DE(), dtype=dtype)
    assert (".f64" in nvrtc.compile_for(texts["shared"], 80)[0]) == expected


def test_the_shared_memory_in_the_ptx_is_what_the_assembler_reports():
    support.need_nvrtc()
    text = sources(sphere(), algorithm=support.ALGORITHMS["LSHADE"])["shared"]
    reported = nvrtc.usage(nvrtc.compile_for(text, 80)[1], "gpude_evolve").static_shared_bytes
    assumed = nvrtc.assumed_usage(nvrtc.quick_ptx(text)).static_shared_bytes
    assert 0 < assumed == pytest.approx(reported, abs=16)  # The assembler adds padding.


def sanitized(sanitizer, *arguments):
    support.need_emulator()
    name = {"thread": "libtsan.so", "address": "libasan.so"}[sanitizer]
    library = subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
    support.need(library != name, f"g++ has no {name}")
    # The sanitizers' memory maps clash with the wider address randomisation of newer kernels.
    fixed = ["setarch", "-R"]
    can_fix = (
        shutil.which("setarch")
        and subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
    )
    env = {"EMULATOR_SANITIZER": sanitizer, "OPENBLAS_NUM_THREADS": "1"}
    # They guess the size of a library's thread-local block from its address, and crash if wrong.
    both = "intercept_tls_get_addr=0"
    env |= {"ASAN_OPTIONS": f"detect_leaks=0 {both}", "TSAN_OPTIONS": f"halt_on_error=1 {both}"}
    # A sanitizer takes over dlopen, and NVRTC then no longer finds its other half beside it.
    loaded = re.search(r"(/\S+)/libnvrtc", Path("/proc/self/maps").read_text())
    env["LD_LIBRARY_PATH"] = loaded[1]
    prefix = [*(fixed if can_fix else []), "env", f"LD_PRELOAD={library}"]
    return support.python("-m", "tests.emulator.exercise", *arguments, env=env, prefix=prefix)


@pytest.mark.parametrize("sanitizer", ["thread", "address"])
@pytest.mark.parametrize(
    "names", [[*VARIANTS, "descents"][first::2] for first in range(2)], ids=",".join
)
def test_the_kernels_are_clean_under_the_sanitizers(names, sanitizer):
    """Several share a process, since Python takes seconds to start under a sanitizer."""
    done = sanitized(sanitizer, ",".join(names))
    assert (done.returncode, done.stdout.split()) == (0, names), done.stderr
    assert "Sanitizer" not in done.stderr


def test_a_removed_barrier_is_caught():
    done = sanitized("thread", "DE", "barrier();  // No member may change", "//")
    assert done.returncode
    assert "ThreadSanitizer: data race" in done.stderr


def test_a_stray_index_is_caught():
    done = sanitized("address", "DE", ": point[j];", ": point[j + 9000];")
    assert done.returncode
    assert "AddressSanitizer" in done.stderr


KERNEL = """
extern "C" __global__ void fill(double* out, int count) {
    if (threadIdx.x < count) out[threadIdx.x] = 7;
}
"""


@pytest.fixture
def fill(machine):
    kernel = sys.modules["cupy"].RawModule(code=KERNEL, options=gpu.OPTIONS).get_function("fill")
    return functools.partial(kernel, (1,), (32,))


def test_the_stand_in_runs_a_sound_launch(fill):
    out = arrays.empty(3, np.float64)
    fill((out, np.int32(2)))
    assert (out.get() == 7).tolist() == [True, True, False]
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda out: (out, 2), "not a sized value"),
        (lambda out: (out, np.int64(2)), "has type int64"),
        (lambda out: (out, np.float32(2)), "has type float32"),
        (lambda out: (out,), "takes 2 arguments"),
        (lambda out: (np.zeros(1), np.int32(1)), "not a device array"),
        (lambda out: (out[::2], np.int32(1)), "strided"),
        (lambda out: (arrays.empty(8, np.float32), np.int32(1)), "has type float32"),
    ],
)
def test_a_wrongly_typed_argument_is_caught(fill, arguments, message):
    with pytest.raises(LaunchError, match=message):
        fill(arguments(arrays.empty(4, np.float64)))


def test_too_much_shared_memory_is_caught(fill):
    with pytest.raises(LaunchError, match="max_dynamic_shared_size_bytes"):
        fill((arrays.empty(4, np.float64), np.int32(1)), shared_mem=50_000)


def test_a_struct_that_differs_from_its_dtype_does_not_compile(machine):
    machine.edit = lambda text: text.replace("struct State {", "struct State { int extra;")
    with pytest.raises(gpude.BackendError, match="static assertion failed"):
        gpude.minimize(sphere(), algorithm=gpude.DE(12), backend="cupy")


def test_every_cupy_name_that_is_used_exists():
    support.need_nvrtc()
    import cupy

    text = (support.ROOT / "gpude/backends/gpu/card.py").read_text()
    names = set(re.findall(r"\b_?cupy\.([\w.]+)", text) + re.findall(r" (cuda\.\w+)", text))
    assert {"RawModule", "cuda.Device", "cuda.runtime.getDeviceCount"} <= names
    for name in names:
        functools.reduce(getattr, name.split("."), cupy)

    used = {node.attr for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)}
    for owner, attributes in {
        cupy.RawKernel: "max_threads_per_block shared_size_bytes max_dynamic_shared_size_bytes "
        "local_size_bytes",
        cupy.RawModule: "get_function",
        cupy.cuda.Device: "attributes mem_info use compute_capability",
        cupy.cuda.Stream: "use",
        cupy.cuda.Event: "record done synchronize",
        cupy.cuda.MemoryPool: "free_bytes free_all_blocks",
        cupy.ndarray: "get flags",
    }.items():
        assert set(attributes.split()) <= used & set(dir(owner))
    for key in re.findall(r'attributes\["(\w+)"\]', text):
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{key}")


def test_all_three_paths_give_the_same_result(algorithm, machine, monkeypatch):
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 1,
        "max_generations": 6,
        "backend": "cupy",
    }
    machine.assembles = True
    in_shared = gpude.minimize(sphere(), **options)
    assert machine.launches_of("evolve")[-1].shared_bytes > 0
    machine.shared_bytes, machine.kernels = 1536, {}
    assert_same(gpude.minimize(sphere(), **options), in_shared)
    assert machine.launches_of("evolve")[-1].shared_bytes == 0
    monkeypatch.setattr("gpude.backends.gpu.paths._LARGE_POPULATION", 4)
    assert_same(gpude.minimize(sphere(), **options), in_shared)
    assert machine.launches_of("evaluate")


def test_a_block_fits_the_registers_and_opts_in_to_shared_memory(machine):
    options = {"algorithm": gpude.DE(800), "seed": 1, "max_generations": 1}
    machine.registers, machine.assembles = 12_000, True
    result = gpude.minimize(sphere(10), backend="cupy", **options)
    assert_same(result, gpude.minimize(sphere(10), backend="numpy", **options))
    assert machine.launches_of("evolve")[-1].threads < 224
    assert machine.launches_of("evolve")[-1].shared_bytes > 48 * 1024


def test_slow_generations_are_launched_a_few_runs_at_a_time(machine, monkeypatch):
    options = {
        "algorithm": gpude.DE(12, F=0.7),
        "runs": 7,
        "seed": 1,
        "max_generations": 20,
        "target": 300,
    }
    monkeypatch.setattr("gpude.backends.pacer.LAUNCH_SECONDS", 0)
    machine.multiprocessors = 2
    result = gpude.minimize(sphere(), backend="cupy", **options)
    assert_same(result, gpude.minimize(sphere(), backend="numpy", **options))
    assert machine.launches_of("evolve")[1].grid == (2, 1)


def test_a_launch_stays_short_when_few_runs_are_left(monkeypatch):
    clock, sizer = [0.0], pacer.Pacer()
    monkeypatch.setattr(pacer, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    for runs in [10_000] * 6 + [3] * 6:
        with sizer.launch(runs, np.inf, min(runs, 100)) as (count, generations):
            seconds = generations * math.ceil(count / 1000) * 1e-3  # A thousand run side by side.
            clock[0] += seconds
        assert seconds < 2 * pacer.LAUNCH_SECONDS
    assert seconds > pacer.LAUNCH_SECONDS / 2


def test_a_batch_larger_than_the_card_runs_in_chunks(machine):
    options = {"algorithm": gpude.DE(12, F=0.7), "runs": 20, "seed": 1, "max_generations": 3}
    machine.free_bytes = 9_000
    result = gpude.minimize(sphere(), backend="cupy", **options)
    assert_same(result, gpude.minimize(sphere(), backend="numpy", **options))
    assert max(launch.grid[0] for launch in machine.launches) < 10
    with pytest.raises(MemoryError, match="the card has"):
        gpude.minimize(sphere(), algorithm=gpude.DE(4000), backend="cupy")


@pytest.mark.parametrize("objective", [sphere().objective, lambda x: x @ x], ids=["fused", "plain"])
def test_two_cards_give_the_result_of_one(objective, machine):
    options = {"algorithm": gpude.LSHADE(24), "runs": 5, "seed": 1, "max_generations": 6}
    one = gpude.minimize(objective, sphere().bounds, backend="cupy", **options)
    assert_same(gpude.minimize(objective, sphere().bounds, devices=[0, 1], **options), one)
    assert {launch.grid[0] for launch in machine.launches if launch.device == 1} == {1, 2}
    with pytest.raises(ValueError, match="cards are 0 to 1"):
        gpude.minimize(sphere(), devices=[2])


@pytest.mark.parametrize(("size", "dim"), [(100_000, 3), (40, 1000)])
def test_one_very_large_run(size, dim, compiled):
    options = {"algorithm": gpude.DE(size), "seed": 1, "max_generations": 1}
    result = gpude.minimize(sphere(dim), backend=compiled, **options)
    assert_same(result, gpude.minimize(sphere(dim), backend="numpy", **options))


def test_auto_takes_a_card_that_works_and_never_hides_one_that_does_not(machine):
    options = {"algorithm": gpude.DE(12, F=0.7), "max_generations": 1, "runs": 2}
    assert gpude.minimize(sphere(), **options).backend == "cupy"
    machine.edit = lambda text: text.replace("42", "41")
    with pytest.warns(UserWarning, match="so the CPU will.*could not run a kernel"):
        assert gpude.minimize(sphere(), **options).backend == "native"
    with pytest.raises(gpude.BackendError, match="could not run a kernel"):
        gpude.minimize(sphere(), backend="cupy", **options)
