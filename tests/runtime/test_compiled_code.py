"""Compiled code is reused, kept between runs, portable to CUDA and shared over devices."""

import gc
import json
import os
import subprocess
import sys
import weakref
from collections import OrderedDict
from unittest.mock import Mock

import jax
import numpy as np
import platformdirs
import pytest
from samples import draw, gompertz

import jaxmort as jm
from jaxmort.runtime import executables, store
from jaxmort.runtime.kernel import TRACES, Kernel

FIT = """
import json, jax, jaxmort as jm
from jaxmort.runtime.kernel import TRACES
fits = jm.fit("example:denmark", "gompertz", ages=(40, 90))
many = jm.fit(fits.data.take(jax.numpy.arange(700).__array__() % 78), "gompertz")
print(json.dumps([TRACES.total(), jax.device_count(), many.params["c"].tolist()]))
"""


def fit_in_a_new_process(**environment):
    settings = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", FIT], env=settings | environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.mark.parametrize("model", ["gompertz", pytest.param("spline", marks=pytest.mark.slow)])
def test_other_batches_ages_and_populations_reuse_the_code(model, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", "")
    danish = jm.read("example:denmark")
    jm.fit(danish.sel(year=1980), model, ages=(40, 90))
    before = TRACES.copy()
    jm.fit(danish.sel(year=2000, sex="male"), model, ages=(30, 80))
    jm.fit(danish.sel(year="1990-2000"), model, ages=(55, 95))
    jm.fit(draw(gompertz, "exposure", 300, 0), model)
    assert before == TRACES


def test_a_second_run_compiles_nothing_and_a_damaged_cache_is_rebuilt(tmp_path):
    traces, _, values = fit_in_a_new_process(JAXMORT_CACHE=str(tmp_path))
    assert traces > 0
    assert fit_in_a_new_process(JAXMORT_CACHE=str(tmp_path)) == [0, 1, values]
    smallest = min(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    smallest.write_bytes(smallest.read_bytes()[:-100])
    assert fit_in_a_new_process(JAXMORT_CACHE=str(tmp_path)) == [1, 1, values]


def test_a_user_s_code_is_never_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    devices = tuple(jax.devices())
    assert store.entry_for(jax.tree.structure(jm.Gompertz()), devices)
    assert store.entry_for(jax.tree.structure(jm.Gompertz() + OwnLaw()), devices) is None
    assert store.entry_for(("function", gompertz), devices) is None


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    rows = np.ones(2)

    def compiles():
        before = TRACES["doubled"]
        assert Kernel(doubled)(rows, 2).tolist() == [2, 2]
        return TRACES["doubled"] > before

    assert compiles() and not compiles()
    next(tmp_path.iterdir()).chmod(0o666)
    assert compiles() and not compiles()
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="others can write"):
        assert compiles()


def test_a_failed_cache_write_leaves_nothing(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "replace", refuse)
    assert Kernel(doubled)(np.ones(2), 2).tolist() == [2, 2]
    assert not list(tmp_path.iterdir())


def doubled(rows, count):
    return 2 * rows


class OwnLaw(jm.Gompertz):
    name = "own"


def test_several_devices_share_a_batch():
    _, devices, values = fit_in_a_new_process(XLA_FLAGS="--xla_force_host_platform_device_count=2")
    alone = jm.fit("example:denmark", "gompertz", ages=(40, 90)).params["c"]
    assert devices == 2
    assert values == pytest.approx(alone[np.arange(700) % 78], rel=1e-12)


def test_a_missing_device_is_named():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(jm.InputError, match=r"no GPU.*\[cuda\]"):
        jm.fit("example:denmark", "gompertz", device="gpu")


def test_python_keeps_code_in_the_users_cache_unless_told_not_to(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXMORT_CACHE")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / name)
    Kernel(doubled)(np.ones(2), 2)
    assert len(list((tmp_path / "jaxmort").iterdir())) == 1
    monkeypatch.setenv("JAXMORT_CACHE", "")
    Kernel(doubled)(np.ones(2), 4)
    assert len(list((tmp_path / "jaxmort").iterdir())) == 1


def test_code_that_cannot_be_loaded_is_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    Kernel(doubled)(np.ones(2), 2)
    monkeypatch.setattr(store.Stored, "loaded", lambda *_: 1 / 0)
    assert Kernel(doubled)(np.ones(2), 2).tolist() == [2, 2]


def test_quick_code_gives_way_to_full_code(monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", "")
    monkeypatch.setenv("JAXMORT_COMPILE", "auto")

    def is_quick(kernel):
        return kernel.later(np.ones(2), 2).source.executable.quick

    large, busy = Kernel(doubled), Kernel(doubled)
    assert is_quick(large)
    with executables.job_of(executables.SMALL_JOB + 1):
        assert not is_quick(large)
    assert not is_quick(large)
    busy(np.ones(2), 2)
    assert is_quick(busy)
    monkeypatch.setattr(executables, "_PATIENCE", 0)
    assert not is_quick(busy)


def test_only_so_much_code_stays_in_memory(monkeypatch):
    monkeypatch.setattr(executables, "_kept", OrderedDict())
    monkeypatch.setattr(executables, "_MOST_KEPT", 2)
    first = weakref.ref(Kernel(doubled).later(np.ones(2), 2).source.executable.compiled.result())
    for _ in range(2):
        Kernel(doubled)(np.ones(2), 2)
    gc.collect()
    assert first() is None


def test_a_notebook_shows_compiling_in_one_output_that_ends_empty(monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", "")
    ipython = Mock()
    for name in ("ipykernel", "IPython", "IPython.display"):
        monkeypatch.setitem(sys.modules, name, ipython)
    Kernel(doubled)(np.ones(2), 2)
    shown = [call.args[0]["text/plain"] for call in ipython.display.return_value.update.mock_calls]
    assert "compiling" in shown[0] and shown[-1] == "" and ipython.display.call_count == 1


@pytest.mark.parametrize("where", ["terminal", "file"])
def test_compiling_is_shown_to_a_person(where, monkeypatch, capsys):
    monkeypatch.setenv("JAXMORT_CACHE", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: where == "terminal")
    Kernel(doubled)(np.ones(2), 2)
    out, err = capsys.readouterr()
    assert ("compiling" in out, "compiling" in err) == (False, where == "terminal")
    assert where == "file" or (out + err).endswith(" \r")
