"""The script that checks a device, on jobs that go wrong in each way."""

import json
import os

import check_device
import jax
import numpy as np
import pytest
from click.testing import CliRunner
from device_jobs import Job


def crashing(curves, chosen, device):
    os._exit(7)


def refusing(curves, chosen, device):
    raise MemoryError("out of memory")


def depending_on_the_batch(curves, chosen, device):
    return lambda: np.where(chosen == 0, len(chosen) / 100, 0.5)[:, None]


def sound(curves, chosen, device):
    return lambda: 1.0 * chosen[:, None]


def checked(tmp_path, *arguments):
    out = tmp_path / "report.json"
    done = CliRunner().invoke(check_device.main, ["--out", out, *arguments])
    return done, json.loads(out.read_text())


@pytest.mark.slow
def test_it_carries_on_past_failures_and_reports_each(tmp_path, monkeypatch):
    jobs = [
        Job(work.__name__, work, curves=10, most_on_cpu=4)
        for work in (crashing, refusing, depending_on_the_batch, sound)
    ]
    written, write = [], check_device._write
    monkeypatch.setattr(check_device, "all_jobs", lambda quick: jobs)
    monkeypatch.setattr(
        check_device,
        "_write",
        lambda report, out: (written.append(len(report["jobs"])), write(report, out)),
    )
    done, report = checked(tmp_path, "--device", "cpu")
    crashed, refused, differs, fine = report["jobs"]
    assert done.exit_code == 1 and report["finished"] and written == [0, 1, 2, 3, 4]
    assert report["device"] and report["versions"]["jax"] == jax.__version__
    assert [job["status"] for job in report["jobs"]] == ["failed", "failed", "differs", "ok"]
    assert "code 7" in crashed["error"] and "out of memory" in refused["error"]
    assert (differs["largest_difference"], differs["curves_differing"]) == (pytest.approx(0.06), 1)
    assert (fine["name"], fine["curves"], fine["largest_difference"]) == ("sound", 10, 0)
    assert all(fine[name] > 0 for name in ("seconds", "cpu_seconds", "first_seconds"))


def test_a_missing_value_is_a_difference():
    found, expected = np.array([[np.nan, 1], [200, 0.5]]), np.array([[1, 1], [100, 0.25]])
    assert check_device.differences(found, expected).tolist() == [np.inf, 1]


def test_a_missing_card_fails_the_check(tmp_path):
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    done, report = checked(tmp_path, "--device", "gpu")
    assert done.exit_code == 1 and "GPU" in report["error"] and report["jobs"] == []


@pytest.mark.parametrize("name", ["bootstrap", pytest.param("", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_real_jobs_pass(name, tmp_path):
    done, report = checked(tmp_path, "--device", "cpu", "--quick", "--job", name)
    assert done.exit_code == 0, done.output
    assert {job["status"] for job in report["jobs"]} == {"ok"}
