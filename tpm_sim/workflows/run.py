"""``run``: simulate, allocate and report."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from tpm_sim.allocation.results import EXACT_TABLES, FILES, Allocation
from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.driver import DRIVER_FILES, simulate_studies
from tpm_sim.ensemble.runs import made_with_other_versions
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.folder import Folder
from tpm_sim.files.output import check_files, exists, join
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate
from tpm_sim.workflows.precision import checked_target, run_to_precision
from tpm_sim.workflows.report import (
    SENSITIVITY,
    SENSITIVITY_PAGE,
    SWEEP_FILES_BESIDE_A_RUN,
    SWEEP_TABLE,
    VERIFICATION,
    write_report,
)
from tpm_sim.workflows.run_folder import REPORT_FILES, current_allocation, holds_report

OWN_FILES = {
    "run": (),
    "sweep": (SWEEP_TABLE,),
    "sensitivity": ("sensitivity.csv", SENSITIVITY),
    "verify": ("verification.csv", VERIFICATION),
}
"""What each command writes, beside the files of its runs and its report."""


def run(
    study: Study | str | Path | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    precision: float | None = None,
    max_sequences: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    progress: bool = False,
) -> Allocation:
    """Take a study to its cube, allocations and report in ``out``, a folder or a URL.

    With no study it is the bundled quick one. Calling it again resumes. A run that another release finished is
    left as it is. With ``precision``, sequences are added until no customer's interval has a larger half-width, or
    until there are ``max_sequences`` (1,000).
    """
    target, study = checked_target(precision, max_sequences), load_study(study, overrides)
    where = ClusterChoice(workers, scheduler, cluster)
    check_outputs(out)
    if target:
        result = run_to_precision(study, out, target, where, progress)
        write_report(out)
        return result
    simulate_studies({"": study}, out, where, progress=progress)
    if kept := _allocation_of_another_release(out):
        return kept
    rewrites_report = holds_report(out)
    result = allocate(out, progress=progress)
    if not rewrites_report:
        write_report(out)
    return result


def check_outputs(out: str | Path, command: str = "run", variants: Iterable[str] = ()) -> None:
    """Refuse at the start a folder in which a file of the user's would stop any step of a command.

    ``variants`` are the sub-folders in which it simulates and allocates.
    """
    run_files: dict[str, Sequence[str]] = {"simulate": [CUBE, *DRIVER_FILES], "allocate": FILES}
    # The report reads what these commands leave, so their files matter even if another command is run.
    read = {"sweep": SWEEP_TABLE, "sensitivity": SENSITIVITY, "verify": VERIFICATION}
    done = {command, *(other for other, name in read.items() if exists(join(out, name)))}
    is_run = command != "sweep" or exists(join(out, CUBE))
    pages = [*REPORT_FILES] if command != "sweep" or not is_run else []
    pages += SWEEP_FILES_BESIDE_A_RUN if "sweep" in done and is_run else ()
    pages += [SENSITIVITY_PAGE] if "sensitivity" in done and command != "sweep" else []
    files = {"simulate": DRIVER_FILES} if command == "sweep" else run_files | {c: [name] for c, name in read.items()}
    check_files(out, {**files, command: OWN_FILES[command], "report": pages})
    for variant in filter(None, variants):
        check_files(join(out, variant), run_files | {"simulate": [CUBE]})


def _allocation_of_another_release(out: str | Path) -> Allocation | None:
    """Return the folder's allocation if another release made the cube, and it is the study's own, with a report."""
    if not (made_with_other_versions(Folder.at(out)) and exists(join(out, EXACT_TABLES)) and holds_report(out)):
        return None
    try:
        kept = current_allocation(str(out))
    except InputError:
        return None
    return None if kept.summary["overrides"] else kept
