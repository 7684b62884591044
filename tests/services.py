"""What tests run against, all on loopback: Dask clusters, other processes and an S3 server."""

import logging
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import dask
import pytest
from distributed import LocalCluster

from tests.ensemble.support import start, wait_until
from tpm_sim.clusters.dask_settings import LOCAL_SETTINGS


@contextmanager
def cluster_in_this_process(workers=1):
    with (
        dask.config.set(LOCAL_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture
def scheduler():
    """The address of a cluster whose one worker is a thread here, so it starts at once and sees monkeypatches."""
    with cluster_in_this_process() as address:
        yield address


@pytest.fixture
def empty_scheduler():
    with cluster_in_this_process(workers=0) as address:
        yield address


@pytest.fixture
def launch():
    """Start processes that are killed, with their children, when the test ends."""
    started = []

    def run(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    yield run
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def _request(url, method):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(urllib.request.Request(url, method=method)).status


@pytest.fixture(scope="session")
def s3_server():
    """The URL of an S3 server that these tests alone use."""
    if not find_spec("moto"):
        pytest.skip("needs moto")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"

    def answers():
        assert server.poll() is None
        with suppress(OSError):
            return _request(f"{endpoint}/moto-api/reset", "POST") == 200

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    environment["AWS_EC2_METADATA_DISABLED"] = "true"
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(answers, "the S3 server")
            yield endpoint
        finally:
            server.kill()


@pytest.fixture
def point_s3(monkeypatch, tmp_path):
    """Send all use of S3 to one URL, with none of the user's settings or credentials."""
    s3fs = pytest.importorskip("s3fs")

    def point(endpoint):
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            monkeypatch.delenv(name)
        settings = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": str(tmp_path / "none"),
            "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()

    yield point
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def bucket(point_s3, s3_server):
    """The URL of an empty bucket."""
    point_s3(s3_server)
    assert _request(f"{s3_server}/moto-api/reset", "POST") == _request(f"{s3_server}/results", "PUT") == 200
    return "s3://results"
