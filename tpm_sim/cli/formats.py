"""``tpm-sim import``, ``export`` and ``bundle``. Each loads its function of the API only when it is run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import tpm_sim
from tpm_sim.cli.options import OutOption, WorkersOption

YEAR_HELP = "The {} capacity year, by the year in which it ends: 2023 is September 2022 to August 2023."


def _report(notes: Iterable[str], *lines: str) -> None:
    from tpm_sim.report.text import sentence

    for line in (*(f"Note: {note}" for note in notes), *lines):
        typer.echo(sentence(line, wrap=False))


def jade(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A JADE or DOASA input folder, whole or in part.")],
    out: OutOption,
    run_file: Annotated[
        Path | None, typer.Option("--run-file", metavar="FILE", help="The run file to use in place of run.csv.")
    ] = None,
) -> None:
    """Turn a JADE or DOASA input folder into study.yaml and its tables."""
    result = tpm_sim.import_jade(folder, out, run_file=run_file)
    _report(result.notes, f"Wrote {result.study} and its tables")


def emi(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Grid_export, Grid_import or Generation_MD files, folders or zips."),
    ],
    out: OutOption,
    points: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Rows of poc, network, customer, location, region, kind to add or replace."),
    ] = None,
    adjustments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Estimates for new customers, and pre-start adjustments.")
    ] = None,
    first_year: Annotated[int | None, typer.Option(metavar="YEAR", help=YEAR_HELP.format("first"))] = None,
    last_year: Annotated[int | None, typer.Option(metavar="YEAR", help=YEAR_HELP.format("last"))] = None,
    peak_periods: Annotated[
        int, typer.Option(metavar="N", help="Average peak IRAs over a region's N highest half hours a year.")
    ] = 100,
) -> None:
    """Turn half-hourly metering into iras.csv: each customer's offtake and injection at each location."""
    result = tpm_sim.import_emi(
        paths,
        out,
        points=points,
        adjustments=adjustments,
        first_year=first_year,
        last_year=last_year,
        peak_periods=peak_periods,
    )
    totals = [
        f"{region}: offtake {gwh['offtake_gwh']:,.0f} and injection {gwh['injection_gwh']:,.0f} GWh a year"
        for region, gwh in result.by_region.iterrows()
    ]
    _report(result.notes, *totals, f"Wrote iras.csv, metered.csv, gaps.csv and summary.json in {out}")


def edgs(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="MBIE's workbooks, or their folder.")],
    out: OutOption,
) -> None:
    """Turn MBIE's Electricity Demand and Generation Scenarios into a study of the bundled system."""
    _report([], f"Wrote {tpm_sim.import_edgs(paths, out)} and its tables")


def grid(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="A vSPD GDX file, or tables of its grid, or their folder.")
    ],
    out: OutOption,
    close: Annotated[
        list[str] | None,
        typer.Option(metavar="BRANCH", help="Put an open branch back in service; * is any text. May be repeated."),
    ] = None,
    new_plant: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="EDGS workbooks that say where new plant goes. Default: as bundled."),
    ] = None,
) -> None:
    """Turn the market model's grid into a study of the bundled system on that grid."""
    result = tpm_sim.import_grid(paths, out, close=close or (), new_plant=new_plant)
    _report(result.notes, f"Wrote {result.study} and its tables")


def sddp(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="The factual and counterfactual result folders, or their folder."),
    ],
    out: OutOption,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Default: sddp.yaml in --out or beside the results, or else a starter one."),
    ] = None,
) -> None:
    """Turn SDDP's results into a cube, on which allocate runs."""
    result = tpm_sim.import_sddp(paths, out, settings=settings)
    folders = [f"{scenario}, {case}: {folder}" for (case, scenario), folder in result.folders.items()]
    _report(result.notes, f"Settings: {result.settings}", *folders)
    _report([], f"Wrote {result.cube}. Next: tpm-sim allocate {out}")


def sddp_case(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER [FOLDER]", help="One case, or the factual and the counterfactual.")
    ],
    out: OutOption,
    mapping: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Owners and locations. Default: mapping.csv in --out.")
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...", help="Import without a file, or something that is not modelled; * is any text."
        ),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also simulate it, and set SDDP's results in the folder beside its own.")
    ] = False,
    workers: WorkersOption = None,
) -> None:
    """Turn SDDP's input files into study.yaml and its tables."""
    options: dict = {"mapping": mapping, "leave_out": leave_out or (), "compare": compare, "workers": workers}
    result = tpm_sim.import_sddp_case(folders, out, **options)
    _report(result.notes, f"Wrote {result.study} and its tables")
    if result.totals is not None:
        typer.echo(result.totals.to_string(index=False, float_format="{:,.2f}".format, na_rep=""))
        typer.echo(f"Prices and storage are means of the stages. Each plant and stage is in {out}/beside-sddp.csv")


def export_sddp(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run.")], out: OutOption
) -> None:
    """Write a run as SDDP's CSV result files, in a folder for each scenario and case."""
    folders = tpm_sim.export_sddp(folder, out)
    typer.echo(f"Wrote {len(folders)} folders of results in {out}, with the sddp.yaml that imports them again")


def _choice(flag: str, metavar: str, about: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{about} May be repeated.")


def export_table(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="A .csv, .xlsx or .parquet file.")],
    variables: Annotated[
        list[str] | None, _choice("--variable", "NAME", "Default: price,flow_sent,storage_gwh.")
    ] = None,
    cases: Annotated[list[str] | None, _choice("--case", "NAME", "factual or counterfactual.")] = None,
    scenarios: Annotated[list[str] | None, _choice("--scenario", "NAME", "Only this scenario.")] = None,
    years: Annotated[
        list[str] | None, _choice("--year", "YEAR", "A simulated year, or a range such as 2030-2035.")
    ] = None,
    sequences: Annotated[list[str] | None, _choice("--sequence", "N", "A sequence's number, or a range.")] = None,
    inflow_years: Annotated[
        list[str] | None, _choice("--inflow-year", "YEAR", "A historical run's year of record.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace the file if it is there.")] = False,
) -> None:
    """Write a run's prices, flows, lakes or other results as a table."""
    chosen: dict[str, Any] = {"variables": variables, "cases": cases, "scenarios": scenarios, "years": years}
    chosen |= {"sequences": sequences, "inflow_years": inflow_years}
    written = tpm_sim.export_table(folder, out, replace=replace, **{key: own or () for key, own in chosen.items()})
    _report([], f"Wrote {written.path}: " + "; ".join(f"{n:,} rows of {name}" for name, n in written.rows.items()))


def bundle(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The folder of public JADE, EMI and EDGS files.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for system.yaml and its tables.")],
) -> None:
    """Rebuild the bundled New Zealand system from its public sources."""
    result = tpm_sim.bundle(data, out)
    typer.echo("Energy balance of the metered year, in GWh:")
    typer.echo(result.balance.rename_axis(index=None).to_string(float_format="{:,.0f}".format))
    typer.echo(f"Wrote {result.path} and its tables.")
