"""The choice of a device: who follows it, and what is said when it cannot be had."""

import importlib.metadata
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from samples import draw, gompertz

import jaxmort as jm
from jaxmort.runtime import devices, store
from jaxmort.runtime.kernel import Kernel

DANES = jm.read("example:denmark").sel(sex="female").between(40, 90)


class Reached(Exception):
    pass


@pytest.fixture
def card(monkeypatch):
    """The CPU stands in for a card, with a card's settings."""
    cpu = tuple(jax.devices("cpu"))
    monkeypatch.setattr(
        devices, "_on", lambda backend: devices.Placement(cpu, 1 if backend == "cpu" else 2)
    )


def runs_on_a_card(name, work, monkeypatch):
    """Whether the first call of the kernel so named would."""
    original = Kernel.later

    def stopping(self, rows, block, **options):
        if self.function.__name__ == name:
            raise Reached(devices.placement().wide)
        return original(self, rows, block, **options)

    with monkeypatch.context() as patch, pytest.raises(Reached) as reached:
        patch.setattr(Kernel, "later", stopping)
        work()
    return reached.value.args[0]


USES = {
    "bootstrap": ("solve", lambda fits: fits.intervals(method="bootstrap", samples=50)),
    "posterior": ("_round", lambda fits: fits.posterior()),
    "prediction": ("_measure", lambda fits: fits.predict(60)),
    "life table": ("_measure", lambda fits: fits.life_table()),
    "forecast": ("_drawn", lambda fits: fits.forecast(5).life_expectancy(65)),
}


@pytest.mark.parametrize("use", USES)
def test_work_on_a_fit_follows_its_device(use, card, monkeypatch):
    name, work = USES[use]
    fits = jm.fit(DANES, "gompertz", device="gpu")
    assert runs_on_a_card(name, lambda: work(fits), monkeypatch)
    # Now `auto` would take the card for anything.
    placed = devices.placement_for
    monkeypatch.setattr(devices, "placement_for", lambda device, large: placed(device, True))
    fits = jm.fit(DANES, "gompertz", device="cpu")
    assert not runs_on_a_card(name, lambda: work(fits), monkeypatch)


@pytest.mark.parametrize(("curves", "expected"), [(78, False), (100_000, True)])
def test_auto_takes_a_card_for_a_large_job(curves, expected, card, monkeypatch):
    data = DANES.between(60, 64).take(np.arange(curves) % len(DANES))
    assert runs_on_a_card("guess", lambda: jm.fit(data, "gompertz"), monkeypatch) == expected


@pytest.mark.parametrize("model", ["spline", "p-spline"])
def test_auto_keeps_splines_on_the_cpu(model, card, monkeypatch):
    def stopping(self, rows, block, **options):
        raise Reached(devices.placement().wide)

    monkeypatch.setattr(Kernel, "later", stopping)
    data = DANES.take(np.arange(2_000) % len(DANES))
    for device, on_card in (("auto", False), ("gpu", True)):
        with pytest.raises(Reached) as reached:
            jm.fit(data, model, device=device)
        assert reached.value.args == (on_card,)


@pytest.mark.parametrize(("model", "on_card"), [("weibull", True), ("spline", False)])
def test_auto_takes_a_large_regression_where_it_takes_its_base(model, on_card, card, monkeypatch):
    def stopping(self, rows, block, **options):
        raise Reached(devices.placement().wide)

    monkeypatch.setattr(Kernel, "later", stopping)
    index = np.arange(100_000)
    lives = jm.from_arrays(exit=50.0 + index % 40, covariates={"arm": index % 3})
    with pytest.raises(Reached) as reached:
        jm.fit(lives, model, covariates="arm")
    assert reached.value.args == (on_card,)


@pytest.mark.slow
def test_measures_on_a_card_are_the_cpus(card, monkeypatch):
    def values(fits):
        tables = fits.life_expectancy([0, 65.5]), fits.annuity(65, interest=0.03, term=20)
        return np.vstack([table[["estimate", "lower", "upper"]] for table in tables])

    some = jm.read("example:denmark").sel(year=2000)
    here, there = (jm.fit(some, "gompertz", device=device) for device in ("cpu", "gpu"))
    assert runs_on_a_card("_measure", lambda: values(there), monkeypatch)
    assert values(there) == pytest.approx(values(here), rel=1e-9)


def test_a_forecast_on_a_card_is_the_cpus(card, monkeypatch):
    def values(device):
        future = jm.fit_surface(DANES, "lee-carter", device=device).forecast(10)
        return future.life_expectancy(65, cohort=True)[["estimate", "lower", "upper"]].to_numpy()

    assert runs_on_a_card("_drawn", lambda: values("gpu"), monkeypatch)
    assert values("gpu") == pytest.approx(values("cpu"), rel=1e-9)


@pytest.mark.parametrize(("first", "then"), [("cpu", "gpu"), ("gpu", "cpu")])
@pytest.mark.slow
def test_a_stream_resumes_on_another_device(first, then, card, tmp_path):
    def stop(done, total):
        if done:
            raise Reached(done)

    data, out = draw(gompertz, "exposure", 5000, 0), tmp_path / "fits.parquet"
    with pytest.raises(Reached) as stopped:
        jm.fit_to_file(data, "gompertz", out=out, device=first, progress=stop)
    outcome = jm.fit_to_file(data, "gompertz", out=out, device=then)
    assert 0 < stopped.value.args[0] == outcome.resumed < 5000
    whole = jm.fit(data, "gompertz", device="cpu").to_frame()
    assert pd.read_parquet(out)["deviance"].tolist() == pytest.approx(whole["deviance"], rel=1e-9)


BROKEN_DRIVER = """
import json, warnings, jax.extend.backend, jaxmort as jm
from jaxmort.runtime.devices import placement_for

def start():
    raise RuntimeError("CUDA_ERROR_SYSTEM_DRIVER_MISMATCH")

jax.extend.backend.register_backend_factory("cuda", start, priority=200, fail_quietly=False)
jax._src.hardware_utils.has_visible_nvidia_gpu = lambda: True
with warnings.catch_warnings(record=True) as caught:
    small = placement_for("auto", large=False).wide, len(caught)
    large = placement_for("auto", large=True).wide, str(caught[0].message)
try:
    jm.fit("example:denmark", "gompertz", device="gpu")
except jm.InputError as error:
    print(json.dumps([small, large, str(error)]))
"""


def test_a_driver_that_does_not_start_is_not_called_a_missing_card():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    settings = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(
        [sys.executable, "-c", BROKEN_DRIVER], env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    small, (on_card, warning), error = json.loads(done.stdout)
    assert small == [False, 0] and not on_card
    assert warning.startswith("This runs on the CPU.")
    for text in (warning, error):
        assert "did not start" in text and "DRIVER_MISMATCH" in text and "pip install" not in text


@pytest.mark.parametrize("package", ["jax", "jaxlib", "equinox", "blackjax", "optax", "jaxopt"])
def test_kept_code_is_not_used_with_another_version_of(package, monkeypatch, tmp_path):
    def entry():
        store._installation.cache_clear()
        return store.entry_for("kernel", tuple(jax.devices()))

    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    before, version = entry(), importlib.metadata.version
    with monkeypatch.context() as patch:
        patch.setattr(store.metadata, "version", lambda n: "0" if n == package else version(n))
        other = entry()
    assert entry() == before != other
