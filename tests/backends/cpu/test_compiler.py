"""The host's compiler: its absence, its varieties, and the disk cache."""

import concurrent.futures
import importlib.util
import os
import platform
import shutil
import sys

import pytest

import gpude
from gpude.backends import choice
from gpude.backends.cpu import cache, compiler, threads
from tests import support
from tests.support import assert_same, sphere

RUN = (
    "import gpude; print(gpude.minimize(gpude.problems.get('sphere', 3), algorithm=gpude.DE(12), "
    "seed=1, max_generations=5, backend='native').fun)"
)


@pytest.fixture
def expected(native):
    options = {"algorithm": gpude.DE(12), "seed": 1, "max_generations": 5, "backend": "numpy"}
    return f"{gpude.minimize(sphere(), **options).fun}\n"


@pytest.mark.parametrize("broken", [False, True])
def test_without_a_compiler_or_a_card_auto_is_numpy(broken, monkeypatch, tmp_path):
    if broken:
        monkeypatch.setenv("CXX", shutil.which("false"))
    else:
        monkeypatch.delenv("CXX", raising=False)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setitem(sys.modules, "ziglang", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert gpude.available_backends() == ["numpy"]
    assert gpude.minimize(sphere(), max_generations=2).backend == "numpy"
    choice._recommend_a_compiler.cache_clear()
    with pytest.warns(UserWarning, match="pip install ziglang") as caught:
        for _ in range(2):
            gpude.minimize(sphere(), max_evaluations=10**8, callback=lambda so_far: True)
    assert len(caught) == 1
    with pytest.raises(gpude.BackendError, match=r"C\+\+ compiler.*apt install g\+\+"):
        gpude.minimize(sphere(), backend="native")
    with pytest.raises(gpude.BackendError, match=r"needs CuPy.*cuda13"):
        gpude.minimize(sphere(), backend="cupy")


def test_cupy_without_a_driver_says_so():
    support.need_nvrtc()
    if "cupy" in gpude.available_backends():
        pytest.skip("this machine has a card")
    with pytest.raises(gpude.BackendError, match="NVIDIA card and its driver"):
        gpude.minimize(sphere(), backend="cupy")


OLD_PROCESSORS = ["g++ -march=x86-64", "clang++ -march=x86-64"] * (platform.machine() == "x86_64")


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("command", ["clang++", *OLD_PROCESSORS])
def test_other_compilers_and_processors_give_the_same_runs(command, dtype, monkeypatch):
    support.need(shutil.which(command.split()[0]), f"there is no {command}")
    monkeypatch.setenv("CXX", f"{command} -Wall -Werror -Wno-unused")
    for name, algorithm, rtol in [
        ("sphere", gpude.SaCDEhaS(21, p=0.1), 0),
        ("sphere", gpude.MDEA(21), 0),
        ("ackley", gpude.LSHADE(21), 1e-9 if dtype == "float64" else 1e-3),
    ]:
        options = {"algorithm": algorithm, "seed": 1, "max_generations": 5, "dtype": dtype}
        pair = (
            gpude.minimize(gpude.problems.get(name, 11), backend=b, **options)
            for b in ("native", "numpy")
        )
        assert_same(*pair, rtol)


def test_numbers_never_cause_a_compile(native, monkeypatch):
    gpude.minimize(sphere(), algorithm=gpude.MDEA(12), max_generations=1, backend=native)
    monkeypatch.setattr(compiler, "build", None)
    options = {
        "seed": 5,
        "runs": 3,
        "max_evaluations": 99,
        "target": 1,
        "record_at": [5, 9],
        "x0": [0, 1, 2],
    }
    result = gpude.minimize(
        sphere().objective,
        [(0, 7)] * 3,
        algorithm=gpude.MDEA(50, 0.3, 0.2, 0.5),
        backend=native,
        **options,
    )
    assert result.nfev > 0


@pytest.mark.slow
def test_eight_processes_start_together_on_an_empty_cache(expected, tmp_path):
    env = {"GPUDE_CACHE_DIR": str(tmp_path / "new" / "cache")}
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        outputs = list(pool.map(lambda _: support.python("-c", RUN, env=env).stdout, range(8)))
    assert outputs == [expected] * 8
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "new" / "cache").rglob("*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:4096] + bytes(len(b) - 4096)]
)
def test_a_corrupt_entry_is_built_again(damage, expected, tmp_path):
    env = {"GPUDE_CACHE_DIR": str(tmp_path)}
    support.python("-c", RUN, env=env)
    libraries = list(tmp_path.rglob("*.so"))
    for library in libraries:
        library.write_bytes(damage(library.read_bytes()))
    assert libraries
    assert support.python("-c", RUN, env=env).stdout == expected


def test_a_home_that_cannot_be_written(expected):
    env = {"HOME": "/proc", "XDG_CACHE_HOME": "", "GPUDE_CACHE_DIR": ""}  # Read-only even for root.
    assert support.python("-c", RUN, env=env).stdout == expected


def test_a_cache_that_others_can_write_to_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    private = cache.directory()
    assert private.parent == tmp_path
    private.chmod(0o777)
    assert cache.directory() != private
    private.chmod(0o700)
    monkeypatch.setattr(os, "getuid", lambda: private.stat().st_uid + 1)
    assert cache.directory() != private


def test_the_cache_key_has_the_source_flags_compiler_and_processor(native, monkeypatch, tmp_path):
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    command = compiler.command()
    built = [compiler.build("int a;", command), compiler.build("int b;", command)]
    built.append(compiler.build("int a;", [*command, "-O1"]))
    for part in ("_version", "_processor"):
        monkeypatch.setattr(compiler, part, lambda *_: "another")
        built.append(compiler.build("int a;", command))
    assert len(set(built)) == 5
    inode = built[-1].stat().st_ino
    assert compiler.build("int a;", command).stat().st_ino == inode


def test_only_brief_launches_of_one_run_cannot_be_stopped(native, monkeypatch):
    stoppable, start = [], threads.ThreadedLaunch.start
    monkeypatch.setattr(threads.ThreadedLaunch, "start", lambda *a: stoppable.append(start(*a)))
    gpude.minimize(sphere(), backend="native", max_generations=0)
    assert not stoppable
    gpude.minimize(sphere(), backend="native", max_generations=10**12, max_seconds=1)
    assert stoppable


@pytest.mark.slow
def test_the_compiler_extra_is_enough(tmp_path):
    support.need(importlib.util.find_spec("ziglang"), "the compiler extra is not installed")
    body = "return abs(x[0] - 0.25) + j0(0.0);"
    script = (
        "import gpude, gpude._cli, gpude.backends.cpu.compiler as c; assert 'zig' in "
        "c.command()[0]\n"
        f"assert abs(gpude.minimize(gpude.CudaObjective({body!r}), [(0, 1)]).fun - 1) < 1e-9\n"
        "raise SystemExit(gpude._cli.main(['doctor', '--backend', 'native']))"
    )
    done = support.python("-c", script, env={"PATH": str(tmp_path), "CXX": ""})
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["nice", "nice -n 5", "env LC_ALL=C"])
def test_a_launcher_works_and_shares_the_real_compilers_entries(launcher, monkeypatch, tmp_path):
    support.need(shutil.which("g++") and shutil.which("clang++"), "g++ or clang++ is missing")
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    names = []
    for variable in (f"{launcher} g++ -DN=3", "g++ -DN=3", f"{launcher} clang++ -DN=3"):
        monkeypatch.setenv("CXX", variable)
        library = compiler.load(
            f"// {launcher}\n"
            + 'extern "C" __attribute__((visibility("default"))) int n() { return N; }'
        )
        assert library.n() == 3
        names.append(library._name)
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"C:\tools\g++.exe -O1", [r"C:\tools\g++.exe", "-O1"]),
        (r'"C:\Program Files\LLVM\clang++.exe" -O1', [r"C:\Program Files\LLVM\clang++.exe", "-O1"]),
        (r"/my\ tools/g++", ["/my tools/g++"]),
    ],
)
def test_a_path_keeps_its_backslashes(text, words):
    assert compiler._words(text) == words


def test_the_cache_is_held_to_its_size(native, monkeypatch, tmp_path):
    monkeypatch.setenv("GPUDE_CACHE_DIR", str(tmp_path))
    used, unused = (compiler.build(f"int {name};", compiler.command()) for name in "ab")
    abandoned = cache.directory() / "build-killed"
    abandoned.mkdir()
    for age, path in enumerate((used, unused, abandoned)):
        os.utime(path, (age, age))
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * used.stat().st_size)
    compiler.build("int a;", compiler.command())
    newest = compiler.build("int c;", compiler.command())
    assert set(cache.directory().iterdir()) == {used, newest}
