"""``tpm-sim export``."""

from typing import Annotated

import typer

from tpm_sim.cli.options import OutOption


def sddp(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run.")], out: OutOption
) -> None:
    """Write a run as SDDP's CSV result files, in a folder for each scenario and case."""
    from tpm_sim.workflows.export_sddp import export_sddp

    folders = export_sddp(folder, out)
    typer.echo(f"Wrote {len(folders)} folders of results in {out}, with the sddp.yaml that imports them again")


def register(app: typer.Typer) -> None:
    """Add the command, with a subcommand for each format."""
    group = typer.Typer(no_args_is_help=True, help="Write a run in another tool's form.")
    group.command()(sddp)
    app.add_typer(group, name="export")
