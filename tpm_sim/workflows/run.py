"""``run``: simulate, allocate and report."""

from pathlib import Path

from tpm_sim.allocation.results import Allocation
from tpm_sim.study.documents import Overrides
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate
from tpm_sim.workflows.freshness import holds_report
from tpm_sim.workflows.report import write_report
from tpm_sim.workflows.simulate import simulate


def run(
    study: Study | str | Path | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    progress: bool = False,
) -> Allocation:
    """Take a study to its cube, allocations and report in ``out``, a folder or a URL.

    With no study it is the bundled quick one. Calling it again resumes.
    """
    simulate(study, out, overrides=overrides, workers=workers, scheduler=scheduler, cluster=cluster, progress=progress)
    rewrites_report = holds_report(out)
    result = allocate(out, progress=progress)
    if not rewrites_report:
        write_report(out)
    return result
