"""Allocate the investment in a run's folder."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress as ProgressBar

from tpm_sim.allocation.assess import assess
from tpm_sim.allocation.restate import restate
from tpm_sim.allocation.results import FILES, Allocation, save_allocation
from tpm_sim.benefits.scan import Progress
from tpm_sim.cube.store import CUBE, open_cube, reopen_cube
from tpm_sim.study.load import with_overrides
from tpm_sim.study.output import claim_folder
from tpm_sim.workflows.freshness import cube_fingerprint, holds_report


def allocate(
    folder: str | Path, overrides: Sequence[str] | Mapping[str, Any] = (), *, progress: bool = False
) -> Allocation:
    """Read the cube in a folder, and write its benefits, groups and allocations beside it.

    ``overrides`` are ``KEY=VALUE`` changes to the cube's study, for this allocation only. They may not touch
    anything that the simulation depends on. If no group benefits, the result's ``allocations`` has no rows.
    A report in the folder is written again, so that it never shows an earlier allocation.
    """
    folder = run_folder(folder)
    cube = open_cube(folder)
    if overrides:
        cube = restate(cube, with_overrides(cube.study, overrides))
    claim_folder(folder, "allocate", FILES)
    with _progress_bar(progress) as advance:
        result = assess(cube, advance)
    changes = [f"{key}={value}" for key, value in overrides.items()] if isinstance(overrides, Mapping) else overrides
    origin = {"overrides": list(changes), "cube_fingerprint": cube_fingerprint(reopen_cube(folder)[0])}
    result = replace(result, summary=result.summary | origin)
    save_allocation(result, folder)
    if holds_report(folder):
        from tpm_sim.workflows.report import write_report  # it imports this module

        write_report(folder)
    return result


def run_folder(path: str | Path) -> str:
    """Return the folder of a run, given that folder or the cube in it."""
    folder, _, name = str(path).rstrip("/").rpartition("/")
    return (folder or ".") if name == CUBE else str(path)


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Progress]:
    console = Console(stderr=True)
    with ProgressBar(console=console, transient=True, disable=not (wanted and console.is_terminal)) as bar:
        task = bar.add_task("Reading the cube", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
