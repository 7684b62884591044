"""``tpm-sim cancel``."""

from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def cancel(folder: Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run.")]) -> None:
        """Stop a run and its workers. Finished tasks are kept."""
        from tpm_sim.workflows.status import cancel

        if cancel(folder):
            typer.echo("Cancelled. Finished tasks are kept; give the same command again to resume.")
        else:
            typer.echo(f"Nothing is running in {folder}.")
