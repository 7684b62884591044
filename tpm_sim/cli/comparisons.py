"""``sweep``, ``sensitivity`` and ``verify``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tpm_sim
from tpm_sim.cli.options import (
    BaselineOption,
    BothWaysOption,
    CustomerOption,
    OnlyOption,
    OptionalOutOption,
    OutOption,
    ReuseOption,
    SetOption,
    StudyArgument,
    VariantsOption,
    VaryOption,
    printed_warnings,
    resumable,
    with_cluster_options,
    work_done,
)
from tpm_sim.errors import TpmSimError

if TYPE_CHECKING:
    from tpm_sim.workflows.comparisons import Comparison

DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="List the variants, with their CPU time and disk, and stop.")
]
RESULT_HELP = "The folder of a run or an SDDP import, or a published record such as hvdc-2026."
GRID_HELP = "Try each value of a key. Repeat it for a grid of several keys."


@with_cluster_options
def sweep(
    out: OutOption,
    study: StudyArgument = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help=GRID_HELP)] = None,
    variants: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of named variants, or a grid.")] = None,
    overrides: SetOption = None,
    baseline: BaselineOption = None,
    customers: CustomerOption = None,
    dry_run: DryRunOption = False,
    reuse: ReuseOption = None,
    **where: Any,
) -> None:
    """Compare allocations across variants of a study, solving only what each one changes.

    For a quick look on load blocks, add --set dispatch.resolution=blocks.
    """
    options = given(vary=vary, variants=variants, overrides=overrides, customers=customers, reuse=reuse, **where)
    with resumable(), printed_warnings():
        result = tpm_sim.sweep(study, out, baseline=baseline, dry_run=dry_run, progress=True, **options)
    print_comparison(result, out)


@with_cluster_options
def sensitivity(
    out: OutOption,
    study: StudyArgument = None,
    overrides: SetOption = None,
    vary: VaryOption = None,
    variants: VariantsOption = None,
    only: OnlyOption = None,
    both_ways: BothWaysOption = False,
    baseline: BaselineOption = None,
    customers: CustomerOption = None,
    dry_run: DryRunOption = False,
    reuse: ReuseOption = None,
    **where: Any,
) -> None:
    """Find which assumptions decide each customer's allocation, by changing one at a time.

    Give the --out folder of a finished run to reuse it, and to add the ranges to its report.
    """
    options = given(
        vary=vary, variants=variants, only=only, overrides=overrides, customers=customers, reuse=reuse, **where
    )
    with resumable(), printed_warnings():
        result = tpm_sim.sensitivity(
            study, out, both_ways=both_ways, baseline=baseline, dry_run=dry_run, progress=True, **options
        )
    print_comparison(result, out)


@with_cluster_options
def verify(
    out: OutOption,
    study: StudyArgument = None,
    overrides: SetOption = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=0, help="How many other water-value seeds to try.")] = 2,
    budget: Annotated[bool, typer.Option(help="Also rerun with finer settings, for the error budget.")] = True,
    reuse: ReuseOption = None,
    **where: Any,
) -> None:
    """Rerun a study with identical cases, a placebo, other seeds and finer settings; say what can be relied on."""
    from tpm_sim.report.text import sentence

    options = given(overrides=overrides, reuse=reuse, **where)
    with resumable(), printed_warnings():
        result = tpm_sim.verify(study, out, seeds=seeds, budget=budget, progress=True, **options)
    typer.echo("\n\n".join(map(sentence, result.summary["findings"])))
    typer.echo(f"\nverification.json, verification.csv and report.html are in {out}")
    if result.summary["identical_cases_benefit"]:
        raise TpmSimError("Identical cases gave different results. This is a fault in tpm-sim; please report it.")


def compare(
    before: Annotated[str, typer.Argument(metavar="A", help=RESULT_HELP)],
    after: Annotated[str, typer.Argument(metavar="B", help="Another of them.")],
    out: OptionalOutOption = None,
    customers: CustomerOption = None,
) -> None:
    """Split the difference between two allocations into group benefits, grouping and IRAs."""
    with printed_warnings():
        typer.echo(tpm_sim.compare(before, after, out, customers=customers or ()).describe())
    typer.echo(f"\ncompare.html, compare.xlsx and compare.csv are in {out}" if out else "\nFor the page, add --out DIR")


def given(**options: Any) -> dict[str, Any]:
    """Return the options that the user gave, so that the others take the function's own defaults."""
    return {name: value for name, value in options.items() if value is not None}


def print_comparison(result: "Comparison", out: str) -> None:
    """Print what each variant moves, and where the files are. After a dry run there is nothing to print."""
    if result.simulation and result.report:
        typer.echo(f"{result.describe()}\n{work_done(result.simulation)}")
        files = "sweep.csv" if result.found.base else "sensitivity.csv, sensitivity.html with every customer's chart,"
        typer.echo(f"{files} and each variant's folder are in {out}\nThe report is {result.report.page}")
