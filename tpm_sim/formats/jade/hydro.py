"""Reservoirs, stations, rivers, inflows and the value of water left at the end."""

from collections import Counter
from typing import Any

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.sheet import CalendarWeek, Sheet
from tpm_sim.study.schema.hydro import (
    ContingentStorage,
    HydroStation,
    Reservoir,
    ReservoirLimit,
    RiverArc,
    TerminalValue,
)

Limits = dict[str, dict[CalendarWeek, float]]
"""The columns of ``reservoir_limits.csv``, by upper-case name."""


def read_reservoirs(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``reservoirs.csv`` with ``reservoir_limits.csv``, in millions of cubic metres."""
    lines = sheet.records("RESERVOIR", "INFLOW_REGION", "INI_STATE", optional=("CAPACITY",))
    limits: Limits = {}
    if limits_sheet := folder.sheet("reservoir limits"):
        columns, weeks = limits_sheet.weekly()
        folder.coverage[limits_sheet.name] = set(weeks)
        limits = {name.upper(): {week: row[i] for week, row in weeks.items()} for i, name in enumerate(columns)}
    elif not all(line.given("CAPACITY") for line in lines):
        sheet.note("left out, because no reservoir_limits.csv gives the reservoirs' sizes")
        return {}
    tables: dict[str, Any] = {"reservoirs": [], "reservoir_limits": [], "contingent_storage": []}
    for line in lines:
        with folder.findings.collecting():
            name = line.name("RESERVOIR", folder.waters)
            maxima = limits.pop(f"{name.upper()} MAX_LEVEL", {})
            if not maxima and not line.given("CAPACITY"):
                raise InputError(f'{line.place}: {name} has no size; add "{name} MAX_LEVEL" to reservoir_limits.csv')
            largest = max(maxima.values()) if maxima else line.number("CAPACITY")
            region, initial = line.text("INFLOW_REGION"), line.number("INI_STATE")
            tables["reservoirs"].append(
                line.row(Reservoir, name=name, region=region, max_mm3=largest, initial_mm3=initial)
            )
            tables["reservoir_limits"] += [
                line.row(ReservoirLimit, reservoir=name, year=year, week=week, max_mm3=level)
                for (year, week), level in maxima.items()
                if level != largest
            ]
            if limits_sheet:
                tables["contingent_storage"] += _contingent_storage(limits_sheet, name, limits)
    if limits_sheet and limits:
        lakes = [*(lake.name for lake in tables["reservoirs"]), *(column.rpartition(" ")[0] for column in limits)]
        limits_sheet.refuse_garbled(lakes, "reservoir")
        limits_sheet.note(f"left out, because they match no reservoir or tranche: {', '.join(limits)}")
    return tables


def _contingent_storage(sheet: Sheet, reservoir: str, limits: Limits) -> list[ContingentStorage]:
    """Take a reservoir's tranches out of ``limits``. Each MIN_n_LEVEL is the negative level at which one ends."""
    rows = []
    above: dict[CalendarWeek, float] = {}
    tranche = 1
    while levels := limits.pop(f"{reservoir.upper()} MIN_{tranche}_LEVEL", None):
        penalties = limits.pop(f"{reservoir.upper()} MIN_{tranche}_PENALTY", None)
        if penalties is None:
            raise InputError(f'{sheet.name}: column "{reservoir} MIN_{tranche}_PENALTY" is missing; add it')
        rows += [
            sheet.row(
                ContingentStorage,
                reservoir=reservoir,
                tranche=tranche,
                year=year,
                week=week,
                volume_mm3=above.get((year, week), 0.0) - level,
                penalty_per_mm3=penalties[year, week],
            )
            for (year, week), level in levels.items()
        ]
        above, tranche = levels, tranche + 1
    return rows


def read_hydro_stations(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``hydro_stations.csv``."""
    required = ("GENERATOR", "HEAD_WATER_FROM", "TAIL_WATER_TO", "POWER_SYSTEM_NODE", "CAPACITY", "SPECIFIC_POWER")
    stations = []
    for line in sheet.records(*required, "SPILLWAY_MAX_FLOW"):
        with folder.findings.collecting():
            name = line.name("GENERATOR", folder.stations)
            station = line.row(
                HydroStation,
                name=name,
                customer=name,
                location=name,
                region=line.name("POWER_SYSTEM_NODE", folder.nodes),
                head=line.name("HEAD_WATER_FROM", folder.waters),
                tail=line.name("TAIL_WATER_TO", folder.waters),
                capacity_mw=line.number("CAPACITY"),
                specific_power_mw_per_cumec=line.number("SPECIFIC_POWER"),
                spillway_max_cumecs=line.optional("SPILLWAY_MAX_FLOW"),
            )
            stations.append(station)
    return {"hydro_stations": stations}


def read_arcs(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``hydro_arcs.csv``."""
    arcs = []
    for line in sheet.records("ORIG", "DEST", "MIN_FLOW", "MAX_FLOW", key=2):
        with folder.findings.collecting():
            arc = line.row(
                RiverArc,
                from_node=line.name("ORIG", folder.waters),
                to_node=line.name("DEST", folder.waters),
                min_cumecs=line.optional("MIN_FLOW") or 0.0,
                max_cumecs=line.optional("MAX_FLOW"),
            )
            arcs.append(arc)
    return {"river_arcs": arcs}


def read_inflows(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read the whole years of ``inflows.csv``, in cumecs."""
    columns, weeks = sheet.weekly(["YEAR", "WEEK", *sheet.rows[sheet.find("CATCHMENT")][1][2:]])
    lengths = Counter(year for year, _ in weeks)
    if short := [str(year) for year, length in lengths.items() if length < WEEKS_PER_YEAR]:
        sheet.note(f"years with fewer than {WEEKS_PER_YEAR} weeks are left out: {', '.join(short)}")
    rows = [(year, week, *values) for (year, week), values in weeks.items() if lengths[year] == WEEKS_PER_YEAR]
    names = ["year", "week", *(folder.waters.spell(column, sheet.name) for column in columns)]
    return {"inflows": {name: [float(row[index]) for row in rows] for index, name in enumerate(names)}}


def read_terminal_values(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``terminal_water_value.csv``."""
    values = []
    for line in sheet.records("STORED_ENERGY", "VALUE"):
        with folder.findings.collecting():
            values.append(
                line.row(TerminalValue, stored_gwh=line.number("STORED_ENERGY"), value_per_mwh=line.number("VALUE"))
            )
    return {"terminal_water_values": values}


def at_nodes(folder: Folder, tables: dict[str, Any]) -> list[Reservoir]:
    """Return the reservoirs, each in a node. An INFLOW_REGION need not be one; then the next station's node is."""
    stations = tables.get("hydro_stations", [])
    flows = [(arc.from_node, arc.to_node) for arc in tables.get("river_arcs", [])]
    placed = []
    for reservoir in tables["reservoirs"]:
        region = reservoir.region
        if folder.nodes.closed and region not in folder.nodes:
            reached = [reservoir.name]
            for water in reached:
                reached += [end for start, end in flows if start == water and end not in reached]
            below = (station.region for water in reached for station in stations if station.head == water)
            region = next(below, next(iter(folder.nodes)))
        placed.append(reservoir.model_copy(update={"region": folder.nodes.spell(region, reservoir.name)}))
    return placed
