"""The ``tpm-sim`` program, its exit statuses, and the commands that come before a run."""

import atexit
import gc
import inspect
import json
import shlex
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import tpm_sim
from tpm_sim.cli import charges, comparisons, flows, formats, jobs, runs
from tpm_sim.cli.options import SetOption, StudyArgument
from tpm_sim.errors import InputError, TpmSimError
from tpm_sim.version import __version__


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tpm-sim {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Simulate New Zealand's power market with and without a grid investment, and find who pays for it."""


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the study.")],
    new_zealand: Annotated[
        bool, typer.Option("--new-zealand", help="Copy the bundled New Zealand system, in place of a small example.")
    ] = False,
) -> None:
    """Write a study to edit. No file is overwritten."""
    path = tpm_sim.init(folder, new_zealand=new_zealand)
    study, results = shlex.quote(str(path)), shlex.quote(str(folder / "results"))
    typer.echo(f"Wrote {path} and its tables. Edit them, then:")
    typer.echo(f"  tpm-sim check {study}\n  tpm-sim run {study} --out {results}")


def check(study: StudyArgument = None, overrides: SetOption = None) -> None:
    """Report every error in a study, and estimate the size of its run."""
    typer.echo(str(tpm_sim.check(study, overrides or ())))


def schema() -> None:
    """Print the JSON Schema of a study file, which gives an editor completion and checks."""
    typer.echo(json.dumps(tpm_sim.schema(), indent=1))


class _Command(TyperCommand):
    """Of an option that is given twice, the last usually wins. An input file must not be dropped in that way."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option in given:
            if option.metavar in ("FILE", "FOLDER") and option.param_type_name == "option" and given.count(option) > 1:
                raise InputError(f"{option.opts[0]} is given more than once; give one")
        return super().parse_args(ctx, args)


def create_app() -> typer.Typer:
    """Return the program. Its help lists the commands in the order in which an analyst meets them."""
    app = typer.Typer(no_args_is_help=True, add_completion=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    _add(app, [init, check, runs.run, runs.explain, charges.connect, runs.allocate])
    _add(app, [comparisons.compare, comparisons.sweep, comparisons.sensitivity, comparisons.verify])
    _add(app, [jobs.submit, jobs.status, jobs.cancel, flows.circuits, flows.overloads, runs.simulate, runs.report])
    _add(app, [charges.charges, flows.trace, flows.rentals, runs.foresight, schema, formats.bundle])
    app.command(hidden=True)(jobs.drive)
    importing = typer.Typer(no_args_is_help=True, help="Read other tools' files.")
    exporting = typer.Typer(no_args_is_help=True, help="Write a run in another tool's form.")
    _add(importing, [formats.sddp, formats.sddp_case, formats.jade, formats.emi, formats.edgs, formats.grid])
    _add(exporting, [formats.export_table, formats.export_sddp])
    app.add_typer(importing, name="import")
    app.add_typer(exporting, name="export")
    return app


def _add(group: typer.Typer, commands: Iterable[Callable[..., None]]) -> None:
    """Add commands, each listed with its whole first sentence, which Click would cut short."""
    for command in commands:
        name = command.__name__.removeprefix("export_").replace("_", "-")
        sentence = (inspect.getdoc(command) or "").replace("\n", " ").partition(". ")[0].rstrip(".")
        group.command(name, cls=_Command, short_help=f"{sentence}.")(command)


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Exit status is 0 for success, 2 for bad input and 1 for any other failure."""
    gc.set_threshold(100_000)  # at the default of a few hundred objects, collecting is a quarter of the start-up
    atexit.register(gc.freeze)  # or Python's last collection goes through every library's objects
    try:
        create_app()(args=arguments, prog_name="tpm-sim")
    except (TpmSimError, OSError) as error:
        typer.echo(str(error), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
