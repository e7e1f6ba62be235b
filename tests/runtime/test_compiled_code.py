"""Compiled code is reused, kept between runs, portable to CUDA and shared over devices."""

import json
import os
import re
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from samples import draw, gompertz

import jaxmort as jm
from jaxmort.runtime import store
from jaxmort.runtime.kernel import TRACES, Kernel, take_rows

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


@pytest.mark.parametrize("model", ["gompertz", "spline"])
def test_other_batches_ages_and_populations_reuse_the_code(model, monkeypatch):
    monkeypatch.setattr(store, "_folder", None)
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
    monkeypatch.setattr(store, "_folder", tmp_path)
    devices = tuple(jax.devices())
    assert store.entry_for(jax.tree.structure(jm.Gompertz()), devices)
    assert store.entry_for(jax.tree.structure(jm.Gompertz() + OwnLaw()), devices) is None
    assert store.entry_for(("function", gompertz), devices) is None


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_folder", tmp_path)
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

    monkeypatch.setattr(store, "_folder", tmp_path)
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


def test_every_kernel_lowers_for_cuda_with_no_host_callback(monkeypatch):
    calls, run = {}, Kernel.__call__

    def recorded(kernel, rows, block, **options):
        calls[kernel.function] = rows, options
        return run(kernel, rows, block, **options)

    monkeypatch.setattr(Kernel, "__call__", recorded)
    data = draw(gompertz, "exposure", 1, 0)
    law = jm.fit(data, "gompertz")
    law.predict([50]), law.hazard(50), law.residuals(), law.intervals(uncertainty="sandwich")
    law.intervals(method="profile")
    for model in ("p-spline", jm.Spline(knots=[60]), jm.Spline(knots=1)):
        jm.fit(data, model)
    assert {"solve", "assess", "breed", "guess"} < {function.__name__ for function in calls}
    for function, (rows, options) in calls.items():
        # An accelerator runs the whole block side by side.
        wide = options | {"lanes": 32} if "lanes" in options else options
        with jax.enable_x64(True):
            exported = jax.export.export(jax.jit(partial(function, **wide)), platforms=["cuda"])
            text = exported(take_rows(rows, np.zeros(32, int)), np.int64(1)).mlir_module()
        assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo.(send|recv)", text), (
            function.__name__
        )
