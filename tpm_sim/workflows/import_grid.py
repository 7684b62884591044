"""Turning the market model's grid into a study of the bundled system."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from tpm_sim.bundling.sites import COLUMNS, derive_sites
from tpm_sim.files.tables import read_frame
from tpm_sim.formats.grid.convert import study_tables
from tpm_sim.formats.grid.tables import read_market_grid
from tpm_sim.study.load import BUNDLED, examine_study
from tpm_sim.workflows.table_folder import write_table_folder

SETTINGS = {"extends": "new-zealand", "name": "new-zealand-grid"}
NOTE = """\
Written by `tpm-sim import grid`: the bundled New Zealand system on the AC grid of the market model.
The grid is Transpower's, as the Electricity Authority publishes it with vSPD; coordinates are from Transpower's open
data. The sites of new plant are from MBIE's Electricity Demand and Generation Scenarios 2024.
Add `grid.constraints` and `cases` to describe an investment. docs/grid.md says how."""
MISFITS_SHOWN = 5


class ImportedGrid(NamedTuple):
    """The study file that was written, and what was changed, left out or does not fit the bundled system."""

    study: str
    notes: list[str]


def import_grid(
    paths: Iterable[str | Path], out: str | Path, *, close: Iterable[str] = (), new_plant: str | Path | None = None
) -> ImportedGrid:
    """Write the grid in a vSPD GDX file, or in tables of its data, as ``study.yaml`` and its tables.

    ``close`` names open branches to put back in service, with * for any text. ``new_plant`` is a folder of EDGS
    workbooks from which to find the sites of new plant, which are otherwise the bundled ones.
    """
    tables, notes = study_tables(read_market_grid(paths), close)
    if new_plant is None:
        bundled = BUNDLED["new-zealand-grid"].with_name("grid_sites.csv")
        tables["grid.sites"] = read_frame(bundled, text=COLUMNS[:3], numbers=COLUMNS[3:])
    else:
        tables["grid.sites"] = derive_sites(
            Path(new_plant), examine_study(BUNDLED["new-zealand"], ["build=mbie"]).study
        )
    path = write_table_folder(tables, SETTINGS, out, name="study.yaml", command="import grid", note=NOTE)
    if misfits := examine_study(path).errors:
        notes += [f"The bundled system does not fit this grid, so {path} needs changes before it will run:"]
        notes += misfits[:MISFITS_SHOWN]
    return ImportedGrid(path, notes)
