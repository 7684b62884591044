"""PBS is not here. These stand-ins for its commands really run the scripts, but ignore their directives."""

import os

import pytest

from tests.clusters.support import assert_same_results, cluster_file, ended, program
from tpm_sim.workflows.submit import submit

COMMON = """
import os, pathlib, signal, subprocess, sys
spool = pathlib.Path(__file__).parent
"""
QSUB = """
script = spool / f"{os.getpid()}.sh"
script.write_bytes(sys.stdin.buffer.read())
quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
job = subprocess.Popen(["bash", script], cwd=spool, start_new_session=True, **quiet)
(spool / f"{sys.argv[2]}@{job.pid}.server").touch()
print(f"{job.pid}.server")
"""
QSELECT = """
import psutil
for job in spool.glob(f"{sys.argv[2]}@*") if "R" in sys.argv[4] else ():
    try:
        if psutil.Process(int(job.stem.partition("@")[2])).status() != psutil.STATUS_ZOMBIE:
            print(job.name.partition("@")[2])
    except psutil.NoSuchProcess:
        pass
"""
QDEL = """
for job in sys.argv[1:]:
    os.killpg(int(job.removesuffix(".server")), signal.SIGKILL)
"""


@pytest.fixture
def pbs(jobqueue, tmp_path, monkeypatch):
    spool = tmp_path / "pbs"
    spool.mkdir()
    for name, source in {"qsub": QSUB, "qselect": QSELECT, "qdel": QDEL}.items():
        program(spool, name, COMMON + source)
    monkeypatch.setenv("PATH", f"{spool}{os.pathsep}{os.environ['PATH']}")
    return spool


def test_the_pbs_scripts_run_a_study(tmp_path, dry, dry_run, pbs, watched, out):
    keys = {"workers": 1, "network": "loopback", "walltime": "90 min", "queue": "work", "account": "grid $(id)"}
    submit(dry, out, cluster=cluster_file(tmp_path, kind="pbs", **keys, driver={"walltime": "2 days"}))
    assert ended(out).state == "finished"
    assert_same_results(out, dry_run)

    driver, worker = sorted((path.read_text().splitlines() for path in pbs.glob("*.sh")), key=len)
    shared = {"#PBS -q work", '#PBS -A "grid $(id)"', "#PBS -V"}
    assert shared | {"#PBS -l walltime=48:00:00", "#PBS -l select=1:ncpus=1:mem=8192MB"} <= set(driver)
    assert shared | {"#PBS -l walltime=01:30:00", "#PBS -l select=1:ncpus=1:mem=2048MB"} <= set(worker)
    assert "export OPENBLAS_NUM_THREADS=1" in worker
    assert not any(str(tmp_path) in line for line in driver + worker if line.startswith("#PBS"))
