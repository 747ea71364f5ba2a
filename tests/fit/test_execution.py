"""Threads, cards, executors, files and checkpoints change no fit."""

import concurrent.futures
import pickle

import numpy as np
import pytest

import gpude
from gpude import Status
from gpude._fit import fitter, spreading
from tests.fit.support import BOX, T, Y, assert_same, decay, fit
from tests.fit.test_minima import step


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(spreading, "_CHUNK_BYTES", dict.fromkeys(spreading._CHUNK_BYTES, 4000))


def test_threads_and_processes(native):
    expected = fit(backend=native, threads=1)
    assert_same(fit(backend=native, threads=3), expected)
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        found = fit(model=lambda t, *p: decay(t, *p), backend=native, executor=pool)
    assert_same(found, expected)
    assert found.backend == native


def test_several_cards(machine):
    found = fit(backend="auto", devices=[0, 1])
    assert {launch.device for launch in machine.launches_of("descend")} == {0, 1}
    assert_same(found, fit(backend="cupy"))


def test_auto_takes_the_card_for_a_batch_only(machine):
    assert [fit(y, backend="auto").backend for y in (Y, Y[0])] == ["cupy", "native"]


def test_a_file_and_a_pickle_hold_all_but_the_code(path):
    fits = fit(Y.reshape(3, 4, -1), model=lambda t, a, b, c: decay(t, a, b, c))
    fits.save(path)
    for copy in (gpude.load(path), pickle.loads(pickle.dumps(fits))):
        assert_same(copy, fits)
        assert (copy.names, copy.seed, copy.backend) == (("a", "b", "c"), 1, "numpy")
        np.testing.assert_array_equal(copy.predict(T, decay), fits.predict(T))
        with pytest.raises(ValueError, match="without their model"):
            copy.predict(T)


@pytest.mark.parametrize("stage", ["fit_chunk", "evolved"])
def test_a_call_goes_on_from_its_checkpoint(stage, path, monkeypatch):
    options = {"bounds": [(0, 4), (-9, 9), (-9, 9)], "model": step, "ydata": Y[:6]}
    calls, work = [], getattr(fitter, stage)

    def interrupted(*arguments):
        calls.append(len(arguments[2 if stage == "fit_chunk" else 1].y))
        if len(calls) == 2:
            raise KeyboardInterrupt
        return work(*arguments)

    monkeypatch.setattr(fitter, "_EVOLVED_AT_ONCE", 4)
    monkeypatch.setattr(fitter, stage, interrupted)
    with pytest.raises(KeyboardInterrupt) as raised:
        fit(checkpoint=path, seed=None, **options)
    so_far = raised.value.partial_result
    unfinished = Status.INTERRUPTED if stage == "fit_chunk" else Status.UNCONFIRMED
    assert so_far.status[-2:].tolist() == [unfinished] * 2
    np.testing.assert_array_equal(gpude.load(path).x, so_far.x)
    resumed = fit(checkpoint=path, seed=None, **options)
    assert calls[:3] == [4, 2, 2]
    assert_same(resumed, fit(seed=so_far.seed, **options))


@pytest.mark.parametrize(
    "change",
    [
        {"ydata": Y + 1e-9 * (Y[5, 5] == Y)},
        {"xdata": T * 1.001},
        {"bounds": BOX * 2},
        {"model": lambda t, a, b, c: decay(t, a, b, -c)},
        {"sigma": 2},
        {"loss": "huber"},
        {"mask": np.arange(12) > 0},
        {"seed": 2},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_refuses_other_work(change, path):
    fit(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(gpude.FileError, match=f"different work: .*{next(iter(change))}"):
        fit(checkpoint=path, **change)
    assert path.read_bytes() == before
