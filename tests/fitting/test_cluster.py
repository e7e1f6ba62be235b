"""A real Dask cluster of worker processes on loopback."""

import os
import signal
import socket
import warnings
from contextlib import contextmanager

import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from samples import draw, gompertz

import jaxmort as jm
from jaxmort.cli import main

DATA = draw(gompertz, "exposure", 20_000, 0)


@contextmanager
def cluster_of(timeout=30, **size):
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(**size, threads_per_worker=1, **loopback, **http) as cluster,
        Client(cluster, set_as_default=False, timeout=timeout) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(n_workers=2) as client:
        yield client


def test_the_command_gives_the_local_results(client, tmp_path):
    command = ["fit", "example:denmark", "--model", "gompertz", "--ages", "40-90", "--out"]
    remote = ["--scheduler", client.scheduler.address]
    CliRunner().invoke(main, [*command, str(tmp_path / "here.csv")])
    CliRunner().invoke(main, [*command, str(tmp_path / "there.csv"), *remote])
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 1


@pytest.mark.slow
def test_streaming_on_the_cluster(client, tmp_path):
    jm.fit_to_file(DATA, "gompertz", out=tmp_path / "fits.parquet", client=client)
    local = jm.fit(DATA, "gompertz").to_frame()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "fits.parquet"), local)


def test_a_worker_with_another_jaxmort_is_refused(client):
    def pretend(number):
        from jaxmort import version

        version.__version__ = number
        version.code_digest.cache_clear()

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(jm.InputError, match=r"has another jaxmort \(0.0.1"):
            jm.fit(DATA, "gompertz", client=client)
    finally:
        client.run(pretend, jm.__version__)


@pytest.mark.slow
def test_having_no_worker_and_then_no_scheduler_are_both_said():
    said = []
    with cluster_of(timeout=4, n_workers=0) as client, warnings.catch_warnings():

        def stop_the_scheduler(message, *_):
            said.append(str(message))
            if len(said) == 1:
                client.cluster.sync(client.cluster.scheduler.close)

        warnings.simplefilter("always")
        warnings.showwarning = stop_the_scheduler
        with pytest.raises(ConnectionError, match=r"scheduler was lost.*resume"):
            jm.fit(DATA, "gompertz", client=client)
    assert "has no worker" in said[0]


@pytest.mark.slow
def test_killing_a_worker_loses_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done < total / 2:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = jm.fit(DATA, "gompertz", client=client, progress=kill_one)
    assert not victims
    local = jm.fit(DATA, "gompertz")
    pd.testing.assert_frame_equal(remote.to_frame(), local.to_frame(), check_exact=True)


@pytest.mark.slow
def test_an_absent_scheduler_is_reported():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        result = CliRunner().invoke(main, ["fit", "example:denmark", "--scheduler", address])
    assert result.exit_code == 2
    assert "No Dask scheduler answers" in result.stderr
