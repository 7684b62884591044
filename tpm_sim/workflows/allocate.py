"""Allocate the investment in a run's folder."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.results import Allocation
from tpm_sim.files.folder import Folder
from tpm_sim.workflows.allocation_files import write_assessment
from tpm_sim.workflows.report import report_run
from tpm_sim.workflows.run_folder import holds_report, run_folder


def allocate(
    folder: str | Path, overrides: Sequence[str] | Mapping[str, Any] = (), *, progress: bool = False
) -> Allocation:
    """Read the cube in a folder, and write its benefits, groups and allocations beside it.

    ``overrides`` are ``KEY=VALUE`` changes to the cube's study, for this allocation only. They may not touch
    anything that the simulation depends on. If no group benefits, the result's ``allocations`` has no rows.
    A report in the folder is written again, so that it never shows an earlier allocation.
    """
    return allocate_with_spread(folder, overrides, progress=progress).result


def allocate_with_spread(
    folder: str | Path, overrides: Sequence[str] | Mapping[str, Any] = (), *, progress: bool = False
) -> Assessment:
    """Allocate, and also return the resamples, which comparisons between studies need."""
    folder = run_folder(folder)
    Folder.at(folder).finish_replacing()
    return write_assessment(folder, overrides, progress, partial(report_run, folder) if holds_report(folder) else None)
