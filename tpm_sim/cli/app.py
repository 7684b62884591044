"""The ``tpm-sim`` program: its commands and exit statuses."""

import atexit
import gc
import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from tpm_sim import cli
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


def create_app() -> typer.Typer:
    """Return the program, with the command of every module in this package that has a ``register`` function."""
    app = typer.Typer(no_args_is_help=True, add_completion=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for found in pkgutil.iter_modules(cli.__path__):
        module = importlib.import_module(f"{cli.__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Exit status is 0 for success, 2 for bad input and 1 for any other failure."""
    gc.set_threshold(100_000)  # at the default of a few hundred objects, collecting is a quarter of the start-up
    atexit.register(gc.freeze)  # or Python's last collection goes through every library's objects
    try:
        create_app()(args=arguments, prog_name="tpm-sim")
    except (TpmSimError, OSError) as error:
        typer.echo(str(error), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
