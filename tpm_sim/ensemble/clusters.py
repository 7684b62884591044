"""Where tasks run: worker processes on this machine, or a Dask scheduler that is already running."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.versions import VersionMismatchWarning

from tpm_sim.errors import InputError, TpmSimError

LOOPBACK = "127.0.0.1"

LOCAL_SETTINGS = {
    # Tasks take seconds and pass on almost nothing, so an idle worker should take one from a busy worker at once.
    "distributed.scheduler.work-stealing-interval": "100ms",
    # Dask blames a worker's death on every task in its queue, not only on the one that was running.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.nanny.pre-spawn-environ": {
        "OMP_NUM_THREADS": 1,
        "MKL_NUM_THREADS": 1,
        "OPENBLAS_NUM_THREADS": 1,
        "VECLIB_MAXIMUM_THREADS": 1,
        "MALLOC_TRIM_THRESHOLD_": None,  # Dask's setting makes the solver fetch fresh pages for every solve
    },
}


def check_choice(workers: int | None, scheduler: str | None, cluster: str | Path | None) -> None:
    """Refuse options that name more than one place to run, or no worker."""
    if sum(choice is not None for choice in (workers, scheduler, cluster)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")


@contextmanager
def connect(workers: int | None, scheduler: str | None, cluster: str | Path | None) -> Iterator[Client]:
    """Yield a client of the chosen cluster, by default a worker for each core. What is started here is stopped here."""
    if cluster is not None:
        raise InputError("--cluster is not available; use --workers or --scheduler")
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(_local_cluster(workers or CPU_COUNT))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the driver's own check is stricter
            try:
                client = Client(target, set_as_default=False)
            except ValueError as error:
                raise InputError(f"--scheduler {scheduler}: {error}; give an address like tcp://host:8786") from None
            except OSError as error:
                raise TpmSimError(f"could not reach the Dask scheduler: {error}; check that it is running") from None
        stack.callback(client.close)
        yield client


@contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    with dask.config.set(LOCAL_SETTINGS), _main_script_hidden(), ExitStack() as stack:
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},  # its web server starts even with no pages
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.callback(cluster.close)
        yield cluster


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Stop new processes from importing the user's script, which would run it again if it has no ``__main__`` guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Make the threads and processes started here deaf to Ctrl-C, so that the driver alone stops them, in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
