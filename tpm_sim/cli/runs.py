"""The commands that simulate one study, allocate it and show the result."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import tpm_sim
from tpm_sim.cli.options import (
    CustomerOption,
    MaxSequencesOption,
    OptionalOutOption,
    OutOption,
    PrecisionOption,
    ReuseOption,
    SetOption,
    StudyArgument,
    printed_warnings,
    resumable,
    with_cluster_options,
    work_done,
)

if TYPE_CHECKING:
    from tpm_sim.report.headline import DescribedAllocation

SOURCE_HELP = "The folder or URL that holds cube.zarr, or a published record: hvdc-2026, or a file."
SET_HELP = "Change a key that the simulation does not depend on, such as discount.rate=0.05 or method=auto."
PRECISION_HELP = "Say how many sequences would narrow every interval to this half-width; 0.01 is one percentage point."


@with_cluster_options
def run(
    out: OutOption = "results",
    study: StudyArgument = None,
    overrides: SetOption = None,
    precision: PrecisionOption = None,
    max_sequences: MaxSequencesOption = None,
    reuse: ReuseOption = None,
    customers: CustomerOption = None,
    **where: Any,
) -> None:
    """Simulate a study, allocate its benefits and write the report. Run it again to resume."""
    target: dict[str, Any] = {"precision": precision, "max_sequences": max_sequences}
    with resumable(), printed_warnings():
        result = tpm_sim.run(study, out, overrides=overrides or (), reuse=reuse or (), progress=True, **target, **where)
    print_allocation(result, out, customers=customers or ())


@with_cluster_options
def simulate(
    out: OutOption, study: StudyArgument = None, overrides: SetOption = None, reuse: ReuseOption = None, **where: Any
) -> None:
    """Dispatch a study with and without the investment. Run it again to resume."""
    with resumable(), printed_warnings():
        from tpm_sim.cube.store import CUBE
        from tpm_sim.files.output import join

        done = tpm_sim.simulate(study, out, overrides=overrides or (), reuse=reuse or (), progress=True, **where)
    typer.echo(f"{work_done(done)}\nThe results are in {join(out, CUBE)}")


def allocate(
    folder: Annotated[str, typer.Argument(metavar="DIR", help=SOURCE_HELP)],
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=SET_HELP)] = None,
    out: OptionalOutOption = None,
    customers: CustomerOption = None,
    precision: Annotated[float | None, typer.Option(metavar="FRACTION", help=PRECISION_HELP)] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Also print clauses 51 and 52 side by side.")] = False,
) -> None:
    """Turn a cube, or a published record's tables, into groups and starting allocations.

    With --out, a run is left as it is.
    """
    from tpm_sim.report.record import RecordAllocation

    changes = [*(overrides or []), *([] if precision is None else [f"allocation.precision={precision}"])]
    with printed_warnings():
        result = tpm_sim.allocate(folder, changes, out=out, progress=True)
    if isinstance(result, RecordAllocation):
        typer.echo(result.describe(customers=customers or ()))
        typer.echo(f"\nallocations.csv and the other tables are in {out}" if out else "\nFor the tables, add --out DIR")
    else:
        print_allocation(result, out or folder, compare=compare, customers=customers or ())


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder or URL of a run or a sweep.")],
) -> None:
    """Write a run's or a sweep's report: one HTML file that works offline, and an Excel workbook."""
    from tpm_sim.report.text import sentence

    written = tpm_sim.write_report(folder)
    typer.echo(sentence(f"The report is {written.page}, and its tables are in {written.workbook}", wrap=False))


def explain(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of an allocated run.")],
    customer: Annotated[str, typer.Argument(metavar="CUSTOMER", help="The customer's name, or part of it.")],
) -> None:
    """Show one customer's allocation step by step, the reason for it, and its charge in each year."""
    typer.echo(tpm_sim.explain(folder, customer))


def foresight(
    out: OutOption,
    study: StudyArgument = None,
    overrides: SetOption = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the study's first.")] = None,
    case: Annotated[Literal["counterfactual", "factual"], typer.Option(help="The grid.")] = "counterfactual",
    sequence: Annotated[int, typer.Option(metavar="N", help="The inflow sequence.")] = 1,
) -> None:
    """Solve one inflow sequence with perfect foresight, for a lower bound on its cost."""
    with printed_warnings():
        summary = tpm_sim.foresight(
            study, out, overrides=overrides or (), scenario=scenario, case=case, sequence=sequence
        )
    typer.echo(f"Running cost   ${summary['running_cost']:>17,.0f}")
    typer.echo(f"Terminal cost  ${summary['terminal_cost']:>17,.0f}")
    typer.echo(f"Objective      ${summary['objective']:>17,.0f}")
    typer.echo(f"Wrote summary.json and weeks.csv in {out}")


def print_allocation(
    result: "DescribedAllocation", folder: str | Path, *, compare: bool = False, customers: Sequence[str] = ()
) -> None:
    """Print an allocation, where its files are, and what to do next."""
    from tpm_sim.files.output import join
    from tpm_sim.report.headline import how_to_add_a_cost
    from tpm_sim.report.text import sentence
    from tpm_sim.workflows.run_folder import PAGE, WORKBOOK, holds_report, run_folder

    folder = run_folder(folder)
    lines = [] if result.summary.investment or result.summary.message else [how_to_add_a_cost(folder)]
    lines += ["", f"allocations.csv, groups.csv, benefits.csv and summary.json are in {folder}"]
    if holds_report(folder):
        lines.append(f"The report is {join(folder, PAGE)}, and its tables are in {WORKBOOK}")
    else:
        lines.append(f"For the report, run: tpm-sim report {shlex.quote(folder)}")
    typer.echo(
        "\n".join(
            ["", result.describe(compare=compare, customers=customers), *(sentence(line, wrap=False) for line in lines)]
        )
    )
