"""A run's folder: finding it, and keeping its allocation and report in step with its cube."""

import hashlib
import json
import shlex
from pathlib import Path

from tpm_sim.allocation.results import Allocation, load_allocation
from tpm_sim.cube.header import MANIFEST, DamagedHeaderError
from tpm_sim.cube.pieces import HOW_TO_RESUME, CubeWriter
from tpm_sim.cube.store import CUBE, reopen_cube
from tpm_sim.errors import InputError
from tpm_sim.files.output import claim_folder, exists, join
from tpm_sim.study.schema.study import Study

PAGE, WORKBOOK = REPORT_FILES = ("report.html", "report.xlsx")


def cube_fingerprint(cube: CubeWriter) -> str:
    """Return a hash of the checksums of a cube's study, axes and results. A copy of the cube has the same one."""
    results = json.dumps([record.chunks for record in cube.finished().values()], sort_keys=True)
    return hashlib.sha256((cube.store.read(MANIFEST) or b"") + results.encode()).hexdigest()[:16]


def open_header(folder: str) -> tuple[CubeWriter, Study]:
    """Return the axes and study of a folder's cube, without reading its results."""
    if not exists(join(folder, CUBE)):
        raise InputError(f"{folder} holds no {CUBE}; give the --out folder of tpm-sim run")
    try:
        return reopen_cube(folder)
    except DamagedHeaderError as error:
        raise InputError(f"{error}; {HOW_TO_RESUME}") from None


def current_allocation(folder: str, saved_in: str | None = None) -> Allocation:
    """Return a run's allocation. One that came from another cube is refused; one whose cube is gone still stands."""
    allocation = load_allocation(saved_in or folder)
    made_from = allocation.summary.get("cube_fingerprint")
    if exists(join(folder, CUBE)) and made_from != cube_fingerprint(open_header(folder)[0]):
        raise InputError(
            f"{folder}: {CUBE} has changed since it was allocated; run: tpm-sim allocate {shlex.quote(folder)}"
        )
    return allocation


def holds_report(folder: str | Path) -> bool:
    """Return whether a folder holds a report that this program wrote, and so may write again."""
    if not any(exists(join(folder, name)) for name in REPORT_FILES):
        return False
    try:
        claim_folder(folder, "report", REPORT_FILES)
    except InputError:
        return False
    return True


def run_folder(path: str | Path) -> str:
    """Return the folder of a run, given that folder or the cube in it."""
    folder, _, name = str(path).rstrip("/").rpartition("/")
    return (folder or ".") if name == CUBE else str(path)
