import logging
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress

import pytest
from distributed import LocalCluster

from tests.ensemble.support import digest, lake_study, start, wait_until
from tpm_sim.workflows.simulate import simulate


@contextmanager
def cluster_in_this_process(workers=1):
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as cluster:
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


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The folder of the lake study, run by one worker process. Tests must not change it."""
    folder = tmp_path_factory.mktemp("undisturbed")
    simulate(lake_study(), folder, workers=1)
    assert len(digest(folder)) > 12 * 13
    return folder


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


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """The URL of an empty bucket on an S3 server of its own, on loopback."""
    s3fs = pytest.importorskip("s3fs")
    pytest.importorskip("moto.server")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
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

    def make_bucket():
        assert server.poll() is None
        with suppress(OSError):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return direct.open(urllib.request.Request(f"{endpoint}/results", method="PUT")).status == 200

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(make_bucket, "the S3 server")
            s3fs.S3FileSystem.clear_instance_cache()
            yield "s3://results"
        finally:
            server.kill()
            s3fs.S3FileSystem.clear_instance_cache()
