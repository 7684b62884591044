"""``tpm-sim charges`` and ``connect``."""

import json
from pathlib import Path
from typing import Annotated

import typer

import tpm_sim
from tpm_sim.cli.options import OutOption

SET_HELP = "Change one key, such as finance.wacc=0.06. May be repeated."
IRA_HELP = "Its energy in a year, or MW if the run uses peak IRAs."
GROUP_HELP = "Another group, such as non_industrial_load."


def charges(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The charges file, or the folder that holds it.")],
    out: OutOption,
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=SET_HELP)] = None,
) -> None:
    """Turn allocations into each customer's charges, in dollars a year."""
    result = tpm_sim.compute_charges(file, out, overrides or [])
    typer.echo(f"{result}\ncharges.csv, charges.xlsx, report.html and the detailed tables are in {out}")


def connect(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of an allocated run.")],
    location: Annotated[str, typer.Option(metavar="NAME", help="Where it connects, such as ISL; or a region.")],
    year: Annotated[int, typer.Option("--year", metavar="YEAR", help="The first pricing year in which it pays.")],
    load: Annotated[float | None, typer.Option(metavar="MW", help="A flat load of this size.")] = None,
    plant: Annotated[str | None, typer.Option(metavar="TECHNOLOGY=MW", help="A plant, such as wind=100.")] = None,
    like: Annotated[str | None, typer.Option(metavar="NAME", help="Scale the plant's IRA from this plant's.")] = None,
    ira: Annotated[float | None, typer.Option(metavar="GWH", help=IRA_HELP)] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help=GROUP_HELP)] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Estimate what a new load or plant would be charged, without simulating again."""
    new = tpm_sim.connect(folder, location=location, year=year, load=load, plant=plant, like=like, ira=ira, group=group)
    typer.echo(json.dumps(new.to_dict(), indent=2) if as_json else str(new))
