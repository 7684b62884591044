"""Finding, reading and checking the tables of a market model's grid."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.tables import read_frame
from tpm_sim.files.tables.header import capped
from tpm_sim.files.text import heading_key, listed, name_key, shown
from tpm_sim.formats.grid.gdx import read_gdx


class Layout(NamedTuple):
    """A table's columns, under vSPD's names. ``key`` identifies a row, and ``optional`` columns may be empty."""

    text: tuple[str, ...]
    numbers: tuple[str, ...]
    key: tuple[str, ...]
    optional: tuple[str, ...] = ()


LAYOUTS = {
    "branches": Layout(
        ("branch", "from_bus", "to_bus"),
        ("susceptance", "forwardCap", "backwardCap", "HVDCbranch", "isOpen"),
        ("branch",),
    ),
    "buses": Layout(
        ("bus", "island", "site"), ("kv", "nztm_x", "nztm_y"), ("bus",), ("site", "kv", "nztm_x", "nztm_y")
    ),
    "node_bus": Layout(("node", "bus"), ("allocation_factor",), ("node", "bus")),
    "node_demand": Layout(("node", "parameter"), ("value",), ("node", "parameter")),
    "branch_constraints": Layout(
        ("constraint", "branch"), ("cnstrLimit", "cnstrSense", "factor"), ("constraint", "branch")
    ),
}
LOADS = ("demand", "initialLoad")
"""The parameters that may hold a node's load, best first. A real-time case has only the second."""
_REFERENCES = {"from_bus": "buses", "to_bus": "buses", "bus": "buses", "branch": "branches"}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")


def read_market_grid(paths: Iterable[str | Path]) -> dict[str, pd.DataFrame]:
    """Return the tables of ``LAYOUTS``. Each comes from the file of its name, or else from a GDX file."""
    files, gdx = _find([Path(path) for path in paths])
    tables, sources, problems = {}, {}, list[str]()
    if missing := [name for name in LAYOUTS if name not in files]:
        if len(gdx) > 1:
            raise InputError(f"there are several GDX files, {listed(map(str, gdx), 4)}; name one")
        if gdx:
            tables = {name: table for name, table in read_gdx(gdx[0]).items() if name in missing}
            sources = {name: f"{gdx[0]}, {name}" for name in missing}
        elif needed := [f"{name}.csv" for name in missing if name != "branch_constraints"]:
            raise InputError(f"the grid needs {listed(needed)}; give them too, or one of vSPD's GDX files")
    for name, file in files.items():
        layout, sources[name] = LAYOUTS[name], str(file)
        try:
            tables[name] = read_frame(file, text=layout.text, numbers=layout.numbers, optional=layout.optional)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    for name, layout in LAYOUTS.items():
        table = tables.get(name, pd.DataFrame()).reindex(columns=[*layout.text, *layout.numbers])
        tables[name] = table.astype(dict.fromkeys(layout.text, object)).fillna(dict.fromkeys(layout.text, ""))
    for name, source in sources.items():
        problems += capped([f"{source}, row {row}: {cause}" for row, cause in sorted(_faults(name, tables))], source)
        if tables[name].empty and name != "branch_constraints":
            raise InputError(f"{source}: has no rows; give the whole table")
    if not node_loads(tables["node_demand"])[0]:
        cause = 'no row has the parameter "demand" or "initialLoad" with a value above zero'
        problems += [f"{sources['node_demand']}: {cause}; give each node's demand in MW"]
    if problems:
        raise InputError(problems)
    return tables


def node_loads(parameters: pd.DataFrame) -> tuple[str, pd.Series]:
    """Return the first of ``LOADS`` that any node has, or "", and its MW by node."""
    for name in LOADS:
        mw = parameters[parameters["parameter"].map(name_key) == name_key(name)].set_index("node")["value"]
        if (mw > 0).any():
            return name, mw
    return "", mw


def _find(paths: list[Path]) -> tuple[dict[str, Path], list[Path]]:
    names = {heading_key(name): name for name in LAYOUTS}
    files, gdx = dict[str, Path](), []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            name = names.get(heading_key(file.name.partition(".")[0])) if file.suffix.lower() in _SUFFIXES else None
            if file.suffix.lower() == ".gdx":
                gdx.append(file)
            elif name and not files.setdefault(name, file).samefile(file):
                raise InputError(f"{files[name]} and {file} are both the table {name}; give one")
            elif not name and file == path:
                raise InputError(f"{file}: is not a GDX file, nor named as one of the tables {listed(LAYOUTS)}")
    return files, gdx


def _faults(name: str, tables: dict[str, pd.DataFrame]) -> Iterator[tuple[int, str]]:
    """Yield the row and the cause of each faulty cell. References take the spelling of what they refer to."""
    table, layout = tables[name], LAYOUTS[name]
    tests = {
        f"{column} is empty; fill it in": table[column].isna() | (table[column] == "")
        for column in table
        if column not in layout.optional
    }
    keys = table[list(layout.key)].map(name_key)
    tests[f"repeats an earlier row's {' and '.join(layout.key)}; keep one"] = keys.duplicated()
    if name == "branches":
        tests["susceptance is 0; give an AC branch its susceptance, or mark it as HVDCbranch"] = (
            table["susceptance"] == 0
        ) & (table["HVDCbranch"] == 0)
    for column in table.columns.intersection(["HVDCbranch", "isOpen"]):
        tests[f"{column} is neither 0 nor 1; give one of them"] = ~table[column].isin([0, 1, np.nan])
    for column in table.columns.intersection(["forwardCap", "backwardCap", "allocation_factor", "kv"]):
        tests[f"{column} is negative; give zero or more"] = table[column] < 0
    if name == "branch_constraints":
        first = table.groupby("constraint")[["cnstrLimit", "cnstrSense"]].transform("first")
        differs = (table[first.columns] != first) & table[first.columns].notna()
        tests["its limit or sense differs from the constraint's first row; make them agree"] = differs.any(axis=1)
    yield from ((row, cause) for cause, failed in tests.items() for row in table.index[failed])
    for column, home in _REFERENCES.items():
        if column in table and home != name:
            spelling = {name_key(known): known for known in tables[home][LAYOUTS[home].key[0]]}
            table[column] = [spelling.get(name_key(cell), cell) for cell in table[column]]
            for row in table.index[~table[column].isin([*spelling.values(), ""])]:
                yield row, f"{column} {shown(table[column][row])} is not in {home}; correct it, or add it there"
