"""``tpm-sim sensitivity``."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tpm_sim.cli.messages import printed_warnings
from tpm_sim.cli.options import OutOption, ReuseOption, SetOption, StudyArgument, with_cluster_options
from tpm_sim.cli.progress import resumable, work_done
from tpm_sim.cli.sensitivity_options import BothWaysOption, OnlyOption, VariantsOption, VaryOption

if TYPE_CHECKING:
    from tpm_sim.workflows.sensitivity import Sensitivity

CUSTOMERS_SHOWN = 12


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    @with_cluster_options
    def sensitivity(
        out: OutOption,
        study: StudyArgument = None,
        overrides: SetOption = None,
        vary: VaryOption = None,
        variants: VariantsOption = None,
        only: OnlyOption = None,
        both_ways: BothWaysOption = False,
        dry_run: Annotated[bool, typer.Option("--dry-run", help="List the variants and their cost, and stop.")] = False,
        reuse: ReuseOption = None,
        **where: Any,
    ) -> None:
        """Find which assumptions decide each customer's allocation, by changing one at a time.

        Give the --out folder of a finished run to reuse it, and to add the ranges to its report.
        """
        with resumable(), printed_warnings():
            from tpm_sim.workflows.sensitivity import sensitivity

            chosen: dict[str, Any] = {
                "vary": vary or (),
                "variants": variants,
                "only": only or (),
                "both_ways": both_ways,
            }
            result = sensitivity(
                study,
                out,
                overrides=overrides or (),
                dry_run=dry_run,
                reuse=reuse or (),
                progress=True,
                **chosen,
                **where,
            )
        print_sensitivity(result, out)


def print_sensitivity(result: "Sensitivity", out: str) -> None:
    """Print what each variant moves, the widest ranges, and where the files are."""
    from tpm_sim.files.output import join
    from tpm_sim.workflows.report import SENSITIVITY_PAGE
    from tpm_sim.workflows.run_folder import PAGE
    from tpm_sim.workflows.sensitivity import TABLE

    if result.simulation:
        typer.echo("\n".join([*_lines(result), work_done(result.simulation)]))
        typer.echo(f"Every customer's chart is in {join(out, SENSITIVITY_PAGE)}, and the figures are in {TABLE}.")
        typer.echo(f"The study's own report is {join(out, PAGE)}")


def _lines(result: "Sensitivity") -> Iterator[str]:
    from pandas import isna

    from tpm_sim.allocation.terminal_text import columns, dollars, percent

    rows = [
        [label, dollars(benefit), *("-" if isna(share) else f"{share:.1%}" for share in shares)]
        for label, benefit, *shares in result.variants[["label", "pv_total", "moved", "clear"]].values
    ]
    yield from ("", *columns(["Variant", "Market benefit", "Changes hands", "Beyond noise"], rows), "")
    if result.variants["moved"].isna().any():
        yield from ("Where nothing is shown as changing hands, nobody benefits in the variant or in the study.", "")
    if len(ranges := result.ranges):
        widest = ranges.iloc[(ranges["lowest"] - ranges["highest"]).argsort(kind="stable")[:CUSTOMERS_SHOWN]]
        rows = [
            [row["customer"], row["decided_by"], *(percent(row[name]) for name in ("allocation", "lowest", "highest"))]
            for row in widest.to_dict("records")
        ]
        yield from (*columns(["Customer", "Moved most by", "Allocation", "Lowest", "Highest"], rows, 2), "")
