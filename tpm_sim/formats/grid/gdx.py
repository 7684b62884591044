"""The grid of the first trading period in one of vSPD's GDX input files. GAMS's own library reads the file."""

from pathlib import Path
from typing import Any

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.text import listed

SYMBOLS = {
    "i_dateTimeBranchDefn": ["branch", "from_bus", "to_bus"],
    "i_dateTimeBranchParameter": ["branch", "parameter", "value"],
    "i_dateTimeBusIsland": ["bus", "island"],
    "i_dateTimeNodeBusAllocationFactor": ["node", "bus", "allocation_factor"],
    "i_dateTimeNodeParameter": ["node", "parameter", "value"],
    "i_dateTimeBranchConstraintRHS": ["constraint", "parameter", "value"],
    "i_dateTimeBranchConstraintFactors": ["constraint", "branch", "factor"],
}
"""The columns that follow each symbol's case and time, in the files of vSPD 5."""


def read_gdx(path: Path) -> dict[str, pd.DataFrame]:
    """Return the tables that ``tables.LAYOUTS`` describes."""
    try:
        import gamspy_base
        from gams import transfer
    except ImportError:
        raise InputError(
            f"{path}: reading a GDX file needs GAMS's library, which is not open source and needs a licence for "
            'commercial use; pip install "tpm-sim[gdx]", or give the grid as tables'
        ) from None
    try:
        container: Any = transfer.Container(str(path), system_directory=gamspy_base.directory)
    except Exception as error:  # the library raises no narrower kind
        raise InputError(f"{path}: cannot be read as a GDX file ({error}); give one of vSPD's input files") from None
    return tables_of({name: container[name].records for name in SYMBOLS if name in container}, str(path))


def tables_of(records: dict[str, pd.DataFrame | None], source: str) -> dict[str, pd.DataFrame]:
    """Return the tables, from each symbol's records. A GDX file leaves out zeros, and an empty symbol is None."""
    branches = records.get("i_dateTimeBranchDefn")
    if (missing := [name for name in SYMBOLS if name not in records]) or branches is None or branches.shape[1] != 6:
        lacks = f"has no {listed(missing, 3)}" if missing else "has no branches by case and time"
        raise InputError(f"{source}: {lacks}; give an input file of vSPD 5")
    period = branches.iloc[0, :2].astype(str).tolist()

    def rows(symbol: str) -> pd.DataFrame:
        columns, found = SYMBOLS[symbol], records[symbol]
        if found is None:
            return pd.DataFrame(columns=columns)
        own = found[(found.iloc[:, :2].astype(str) == period).all(axis=1)].iloc[:, 2 : 2 + len(columns)]
        own = own.astype(dict.fromkeys(own.select_dtypes("category").columns, str))
        return own.set_axis(columns, axis=1).reset_index(drop=True)

    def with_parameters(table: pd.DataFrame, symbol: str, names: list[str]) -> pd.DataFrame:
        key = SYMBOLS[symbol][0]
        wide = rows(symbol).pivot(index=key, columns="parameter", values="value").reindex(columns=names)
        return table.join(wide, on=key).fillna(dict.fromkeys(names, 0.0))

    branch_facts = ["susceptance", "forwardCap", "backwardCap", "HVDCbranch", "isOpen"]
    nodes = rows("i_dateTimeNodeBusAllocationFactor")
    # A node's name starts with its site and its voltage. A generating unit's, which has a space, is at another voltage.
    named = nodes[nodes["node"].str.fullmatch(r"\w{3}\d{4}")].drop_duplicates("bus").set_index("bus")["node"]
    buses = rows("i_dateTimeBusIsland")
    node = buses["bus"].map(named).astype("string")
    tables = {
        "branches": with_parameters(rows("i_dateTimeBranchDefn"), "i_dateTimeBranchParameter", branch_facts),
        "buses": buses.assign(site=node.str[:3].fillna(""), kv=node.str[3:6].astype(float)),
        "node_bus": nodes,
        "node_demand": rows("i_dateTimeNodeParameter"),
        "branch_constraints": with_parameters(
            rows("i_dateTimeBranchConstraintFactors"), "i_dateTimeBranchConstraintRHS", ["cnstrLimit", "cnstrSense"]
        ),
    }
    return {name: table.set_axis(table.index + 1) for name, table in tables.items()}
