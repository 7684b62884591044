"""``tpm-sim bundle``."""

from pathlib import Path
from typing import Annotated

import typer


def bundle(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The folder of public JADE, EMI and EDGS files.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for system.yaml and its tables.")],
) -> None:
    """Rebuild the bundled New Zealand system from its public sources."""
    from tpm_sim.workflows.bundle import bundle as rebuild

    result = rebuild(data, out)
    typer.echo("Energy balance of the metered year, in GWh:")
    typer.echo(result.balance.rename_axis(index=None).to_string(float_format="{:,.0f}".format))
    typer.echo(f"Wrote {result.path} and its tables.")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(bundle)
