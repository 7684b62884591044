"""How Dask is set up for this work, wherever it runs."""

from collections.abc import Mapping

LOOPBACK = "127.0.0.1"

SCHEDULER_SETTINGS = {
    # Tasks take seconds and pass on almost nothing, so an idle worker should take one from a busy worker at once.
    "distributed.scheduler.work-stealing-interval": "100ms",
    # Dask blames a worker's death on every task in its queue, not only on the one that was running.
    "distributed.scheduler.allowed-failures": 10,
}
WORKER_SETTINGS = {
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
LOCAL_SETTINGS = {**SCHEDULER_SETTINGS, **WORKER_SETTINGS, "distributed.scheduler.http.routes": []}

# A worker holds no results, so Dask has nothing to spill: its memory limit could only stall the worker.
WORKER_OPTIONS = ("--memory-limit", "0", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")


def as_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Return settings as the environment variables from which Dask reads them."""
    return {f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": str(value) for key, value in settings.items()}
