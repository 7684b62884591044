"""``tpm-sim trace``, ``rentals``, ``overloads`` and ``circuits``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tpm_sim
from tpm_sim.cli.options import OutOption, SetOption, with_cluster_options

FLOWS_HELP = "A folder of vSPD results, of plain bus and branch tables, or of a run; or the YAML file in it."
PRICES_HELP = "A folder of vSPD results, or of plain bus and branch tables; or the YAML file in it."
NEAR_HELP = "A substation's name or code, such as Wairakei or WRK. May be repeated. Default: everywhere."
TRACE_HELP = "Thresholds, customers and asset revenues. Default: trace.yaml in DIR, if it is there."
RENTALS_HELP = "Hubs, patterns, reactances, loss blocks and weights. Default: rentals.yaml in DIR, if it is there."


def _set_option(example: str) -> Any:
    return typer.Option("--set", metavar="KEY=VALUE", help=f"Change one key, such as {example}. May be repeated.")


@with_cluster_options
def trace(
    folder: Annotated[str, typer.Argument(metavar="DIR", help=FLOWS_HELP)],
    out: OutOption,
    settings: Annotated[Path | None, typer.Option("--settings", metavar="FILE", help=TRACE_HELP)] = None,
    overrides: Annotated[list[str] | None, _set_option("flows=average or hhi.lower=3000")] = None,
    **where: Any,
) -> None:
    """Trace power flows to generators and loads, and find deeper connection charges."""
    result = tpm_sim.trace(folder, out, settings=settings, overrides=overrides or [], **where)
    typer.echo(f"{result}\nreport.html, deeper_connection.csv and the detailed tables are in {out}")


@with_cluster_options
def rentals(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help=PRICES_HELP)],
    out: OutOption,
    settings: Annotated[Path | None, typer.Option("--settings", metavar="FILE", help=RENTALS_HELP)] = None,
    overrides: Annotated[list[str] | None, _set_option("flow_decimals=5")] = None,
    **where: Any,
) -> None:
    """Find the loss and constraint excess that goes to financial transmission rights."""
    result = tpm_sim.rentals(folder, out, settings=settings, overrides=overrides or [], **where)
    typer.echo(f"{result}\nrentals.csv, rentals_by_asset.csv and summary.json are in {out}")


def overloads(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A finished run of a study that has a grid.")],
    out: OutOption,
    hours: Annotated[int, typer.Option(metavar="N", help="How many hours to sample.")] = 500,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="Sample only this scenario.")] = None,
    year: Annotated[int | None, typer.Option("--year", metavar="YEAR", help="Sample only this year.")] = None,
    min_kv: Annotated[float, typer.Option(metavar="KV", help="Leave out circuits of a lower voltage.")] = 0,
) -> None:
    """List the circuits that a run would overload, with any one branch out, and those that the investment relieves."""
    result = tpm_sim.overloads(folder, out, hours=hours, scenario=scenario, year=year, min_kv=min_kv)
    typer.echo(f"{result}\noverloads.csv and zone_errors.csv are in {out}")


def circuits(
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY]", help="Default: the bundled grid.")] = None,
    near: Annotated[list[str] | None, typer.Option(metavar="PLACE", help=NEAR_HELP)] = None,
    km: Annotated[float, typer.Option("--km", metavar="KM", help="How far from the place to look.")] = 40,
    overrides: SetOption = None,
) -> None:
    """List the circuits around a place, with their ratings, and print YAML for a study of them."""
    typer.echo(str(tpm_sim.circuits(study, near or (), km=km, overrides=overrides or ())))
