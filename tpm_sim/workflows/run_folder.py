"""A run's folder: finding it, and saving and reading the allocation of its cube.

``explain`` should start quickly, so the modules that open a cube are imported only when there is one to open.
"""

import json
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from tpm_sim.allocation.results import (
    ANNUAL_CHARGES,
    EXACT_TABLES,
    MARKET,
    SUMMARY,
    TABLES,
    Allocation,
    Summary,
    market_from_json,
    market_to_json,
)
from tpm_sim.charges.newcomer import Sites, find_sites
from tpm_sim.cube.records import CUBE, cube_fingerprint
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.files.output import claim_folder, exists, join, plain_cells, read_text, write_csv, write_json, write_text
from tpm_sim.report.explain import explain_customer
from tpm_sim.report.headline import DescribedAllocation

if TYPE_CHECKING:
    from tpm_sim.cube.layout import Cube
    from tpm_sim.cube.pieces import CubeWriter
    from tpm_sim.study.schema.study import Study

PAGE, WORKBOOK = REPORT_FILES = ("report.html", "report.xlsx")


def load_allocation(folder: str | Path) -> DescribedAllocation:
    """Return the allocation that was last saved in a run's folder, as ``run`` or ``allocate`` returned it.

    Nothing is simulated or allocated. An allocation whose cube has since been replaced is refused; one whose cube is
    gone still stands.
    """
    folder = run_folder(folder)
    result = read_allocation(folder)
    if exists(join(folder, CUBE)) and result.summary.cube_fingerprint != cube_fingerprint(folder):
        raise InputError(
            f"{folder}: {CUBE} has changed since it was allocated; run: tpm-sim allocate {shlex.quote(folder)}"
        )
    return result


def explain(folder: str | Path, customer: str) -> str:
    """Return, step by step, a customer's allocation in a run's folder, the reason for it and its charges."""
    return explain_customer(load_allocation(folder), customer, run_folder(folder))


def save_allocation(result: Allocation, folder: str, cube: "Cube | None" = None) -> None:
    """Write every file, even an empty table, so that none is left over from an earlier allocation."""
    tables, summary = {name: getattr(result, name) for name in TABLES}, result.summary.model_dump()
    for name, table in tables.items():
        write_csv(table, join(folder, f"{name}.csv"))
    write_csv(result.charges, join(folder, ANNUAL_CHARGES), "%.2f")
    write_text(market_to_json(result.market), join(folder, MARKET))
    # Users edit CSV files, and CSV cannot tell a customer named 007 from a number, so reports read this copy.
    exact = {
        name: {"columns": list(table), "data": plain_cells(table)}
        for name, table in (tables | {"charges": result.charges}).items()
    }
    sites = cube and find_sites(cube.study, cube.data, result.summary.settings.scenario_weights).model_dump()
    write_text(json.dumps({"summary": summary, "tables": exact, "sites": sites}), join(folder, EXACT_TABLES))
    write_json(summary, join(folder, SUMMARY))


def read_allocation(folder: str) -> DescribedAllocation:
    """Return what ``save_allocation`` wrote, in this release or an earlier one."""
    fix = f"run: tpm-sim allocate {folder}"
    Folder.at(folder).finish_replacing()
    if not all(exists(join(folder, name)) for name in (EXACT_TABLES, MARKET)):
        raise InputError(f"{folder} holds no allocation; if it holds a cube, {fix}")
    try:
        saved, market = json.loads(read_text(join(folder, EXACT_TABLES))), read_text(join(folder, MARKET))
        tables = {name: _table(**table) for name, table in saved["tables"].items()}
        return DescribedAllocation(**tables, summary=_summary(saved["summary"]), market_data=market_from_json(market))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}: {EXACT_TABLES} or {MARKET} is damaged; {fix}") from error


def read_sites(folder: str, result: Allocation) -> Sites:
    """Return the sites that were saved with an allocation, or else those in its cube's study."""
    if saved := json.loads(read_text(join(folder, EXACT_TABLES))).get("sites"):
        return Sites.model_validate(saved)
    cube, study = open_header(folder)
    return find_sites(study, cube.axes, result.summary.settings.scenario_weights)


def _summary(keys: dict[str, Any]) -> Summary:
    try:
        return Summary.model_validate(keys)
    except ValidationError:
        from tpm_sim.study.stored import upgrade_summary

        return Summary.model_validate(upgrade_summary(keys))


def _table(columns: list[str], data: list[list[Any]]) -> pd.DataFrame:
    return pd.DataFrame([[float("nan") if cell is None else cell for cell in row] for row in data], columns=columns)


def open_cube(folder: str | Path) -> "Cube":
    """Open the ``cube.zarr`` in a folder, lazily. A cube that is incomplete or damaged is refused.

    Every chunk's presence and size is checked now, and its checksum whenever it is read.
    """
    from tpm_sim.cube.store import read_cube
    from tpm_sim.market.inflow_labels import with_inflow_labels

    cube = read_cube(folder)
    return replace(cube, data=with_inflow_labels(cube.data, cube.study))


def open_header(folder: str) -> tuple["CubeWriter", "Study"]:
    """Return the axes and study of a folder's cube, without reading its results."""
    from tpm_sim.cube.pieces import HOW_TO_RESUME
    from tpm_sim.cube.store import DamagedHeaderError, reopen_cube
    from tpm_sim.market.inflow_labels import with_inflow_labels

    if not exists(join(folder, CUBE)):
        raise InputError(f"{folder} holds no {CUBE}; give the --out folder of tpm-sim run")
    try:
        cube, study = reopen_cube(folder)
    except DamagedHeaderError as error:
        raise InputError(f"{error}; {HOW_TO_RESUME}") from None
    return replace(cube, axes=with_inflow_labels(cube.axes, study)), study


def holds_report(folder: str | Path) -> bool:
    """Return whether a folder holds a report that this program wrote, and so may write again."""
    if not any(exists(join(folder, name)) for name in REPORT_FILES):
        return False
    try:
        claim_folder(folder, "report", REPORT_FILES)
    except InputError:
        return False
    return True


def run_folder(path: str | Path) -> str:
    """Return the folder of a run, given that folder or the cube in it."""
    folder, _, name = str(path).rstrip("/").rpartition("/")
    return (folder or ".") if name == CUBE else str(path)
