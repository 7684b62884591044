"""``tpm-sim init``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def init(
        folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the study.")],
        new_zealand: Annotated[
            bool,
            typer.Option("--new-zealand", help="Copy the bundled New Zealand system, in place of a small example."),
        ] = False,
    ) -> None:
        """Write a study to edit. No file is overwritten."""
        from tpm_sim.workflows.init import init

        path = init(folder, new_zealand=new_zealand)
        study, results = shlex.quote(str(path)), shlex.quote(str(folder / "results"))
        typer.echo(f"Wrote {path} and its tables. Edit them, then:")
        typer.echo(f"  tpm-sim check {study}\n  tpm-sim run {study} --out {results}")
