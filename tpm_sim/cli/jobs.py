"""``tpm-sim submit``, ``status`` and ``cancel``."""

import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tpm_sim
from tpm_sim.cli import options
from tpm_sim.cli.comparisons import print_comparison
from tpm_sim.cli.runs import print_allocation

if TYPE_CHECKING:
    from tpm_sim.workflows.status import Status

FolderArgument = Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run.")]
_RESUME = "Finished tasks are kept; give the same command again to resume."
_AS_IN = "with --sweep or --sensitivity."
_MEANINGS = {
    "queued": "the job has not started yet",
    "allocating": "the simulation is complete",
    "interrupted": "by Ctrl-C, or by the batch system, as at the driver's wall time",
    "dead": "the driver has gone without finishing; it was killed, ran out of memory, or never started",
}


def submit(
    cluster: Annotated[Path, typer.Option("--cluster", metavar="FILE", help="The cluster to run on.")],
    out: options.OutOption,
    study: options.StudyArgument = None,
    overrides: options.SetOption = None,
    precision: options.PrecisionOption = None,
    max_sequences: options.MaxSequencesOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check everything, and print the job script or manifest.")
    ] = False,
    reuse: options.ReuseOption = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Run tpm-sim sweep on the variants.")] = False,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Run tpm-sim sensitivity.")] = False,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help=f"Values to try, {_AS_IN}")] = None,
    variants: Annotated[Path | None, typer.Option(metavar="FILE", help=f"A file of variants, {_AS_IN}")] = None,
    baseline: options.BaselineOption = None,
    only: options.OnlyOption = None,
    both_ways: options.BothWaysOption = False,
) -> None:
    """Start a run, sweep or sensitivity study as a job that outlasts your login. Submit it again to resume."""
    submitted = tpm_sim.submit(
        study,
        out,
        cluster=cluster,
        overrides=overrides or (),
        precision=precision,
        max_sequences=max_sequences,
        dry_run=dry_run,
        reuse=reuse or (),
        sweep=sweep,
        sensitivity=sensitivity,
        vary=vary or (),
        variants=variants,
        baseline=baseline,
        only=only or (),
        both_ways=both_ways,
    )
    for warning in submitted.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    for line in submitted.cost:
        typer.echo(line, err=True)
    if dry_run:
        typer.echo(submitted.script, nl=False)
    else:
        typer.echo(f"Submitted job {submitted.job}.")
        typer.echo(f"Log:       {submitted.log}")
        typer.echo(f"Progress:  tpm-sim status {shlex.quote(out)}")
        typer.echo(f"To stop:   tpm-sim cancel {shlex.quote(out)}")


def drive(folder: str, scheduler: options.SchedulerOption = None) -> None:
    """Run the study that submit froze in a folder. Only the jobs that submit starts should use this."""
    with options.resumable():
        from tpm_sim.workflows.comparisons import Comparison
        from tpm_sim.workflows.submit import drive as drive_job

        result = drive_job(folder, scheduler)
    if isinstance(result, Comparison):
        print_comparison(result, folder)
    else:
        print_allocation(result, folder)


def status(
    folder: FolderArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Show a run's state, progress, time left, failures and log."""
    found = tpm_sim.status(folder)
    if as_json:
        typer.echo(json.dumps({**asdict(found), "active": found.active}, indent=2))
    else:
        typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f]", " ", "\n".join(_lines(found))))  # logs hold terminal codes


def cancel(folder: FolderArgument) -> None:
    """Stop a run and its workers. Finished tasks are kept."""
    if tpm_sim.cancel(folder):
        typer.echo(f"Cancelled. {_RESUME}")
    else:
        typer.echo(f"Nothing is running in {folder}.")


def _lines(found: "Status") -> Iterator[str]:
    from tpm_sim.clusters.schema import duration

    workers = f", on {found.workers:,} worker{'s' * (found.workers > 1)}" if found.workers else ""
    rows = {
        "State": found.state + (f" ({_MEANINGS[found.state]})" if found.state in _MEANINGS else ""),
        "Progress": found.tasks_total and f"{found.tasks_done:,} of {found.tasks_total:,} tasks{workers}",
        "Elapsed": found.seconds_elapsed is not None and duration(found.seconds_elapsed),
        "Time left": found.seconds_left and f"about {duration(found.seconds_left)}",
        "Job": found.job and f"{found.job} ({found.cluster})",
        "Driver": found.host,
        "Log": found.log or "none; the run was not submitted, so it prints to its terminal",
    }
    yield from (f"{label + ':':<11}{value}" for label, value in rows.items() if value)
    yield from (f"{'Failure:':<11}{failure}" for failure in found.failures)
    yield from found.notes
    if not found.active and found.state != "finished" and not any("resume" in line for line in found.failures):
        yield _RESUME
