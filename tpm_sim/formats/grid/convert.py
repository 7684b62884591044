"""From the market model's tables to those of a study's ``grid``."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.text import listed, name_key, shown
from tpm_sim.formats.grid.tables import LOADS, node_loads
from tpm_sim.study.connections import pieces
from tpm_sim.study.schema.ac_grid import Branch

PLACEHOLDERS_MW = (2000, 9999)
"""The ratings that the market model gives to what has none."""
LINK = "HVDC"


class GridTables(NamedTuple):
    """Tables by their keys in a study, and what was changed or left out."""

    tables: dict[str, pd.DataFrame]
    notes: list[str]


def distributed(island: str) -> str:
    """Return the location that is spread over an island as its demand is."""
    return f"{island} distributed"


def study_tables(market: dict[str, pd.DataFrame], close: Iterable[str] = ()) -> GridTables:
    """Return a study's grid. Open branches that match a pattern in ``close`` are put back in service."""
    buses, every = market["buses"].set_index("bus"), market["branches"]
    looped = every["from_bus"] == every["to_bus"]
    ac = every[(every["HVDCbranch"] == 0) & ~looped]
    unrated = (ac["forwardCap"] == 0) | (ac["backwardCap"] == 0)  # out of service, as in vSPDsolve.gms
    ac = ac.assign(isOpen=ac["isOpen"].mask(unrated, 1))
    live = _live_buses(ac[ac["isOpen"] == 0], buses)
    main_bus = _main_buses(ac, buses.loc[live])
    closing = _matching(ac[(ac["isOpen"] == 1) & ~unrated], list(close))
    ac = _reconnected(ac, closing, buses.drop(live), main_bus)
    reached = _live_buses(ac[ac["isOpen"] == 0], buses)

    known = (buses["site"] != "") & buses["kv"].notna()
    name = (buses["site"] + buses["kv"].map("{:g}".format) + "-" + buses.index).where(known, buses.index)
    rated = ~ac["forwardCap"].isin(PLACEHOLDERS_MW)
    branches = {
        "name": ac["branch"],
        "from": ac["from_bus"].map(name),
        "to": ac["to_bus"].map(name),
        "reactance": -1 / ac["susceptance"],
        "capacity_mw": ac["forwardCap"].where(rated),
        "reverse_mw": ac["backwardCap"].where(rated & (ac["backwardCap"] != ac["forwardCap"])),
        "in_service": ac["isOpen"].map({0: "", 1: "false"}),
    }
    used = buses[buses.index.isin([*ac["from_bus"], *ac["to_bus"]])].rename(columns={"nztm_x": "x", "nztm_y": "y"})
    poles = pd.Index(every.loc[every["HVDCbranch"] == 1, ["from_bus", "to_bus"]].to_numpy().ravel()).unique()
    ends = buses["island"][poles[poles.isin(live)]]
    terminals = pd.DataFrame({"location": f"{LINK} " + ends, "bus": ends.index, "share": 1.0, "use": ""})
    load, demand_mw = node_loads(market["node_demand"])
    connections = pd.concat([_connections(market["node_bus"], demand_mw, buses.loc[live], main_bus), terminals])
    groups, members, left_out = _groups(market["branch_constraints"], set(ac["branch"]))
    closed = ac[ac["branch"].isin(closing)]
    notes: dict[str, list[str] | pd.Series] = {
        "These branches are left out, as a bypass makes their two ends one bus": every["branch"][looped],
        "These open branches are put back in service": closing,
        "These are closed, but join nothing, as their buses are not known by site and voltage": closed["branch"][
            ~closed["from_bus"].isin(reached) | ~closed["to_bus"].isin(reached)
        ],
        "These branches are out of service, which --close changes": ac["branch"][(ac["isOpen"] == 1) & ~unrated],
        "These branches are out of service, as a rating is zero": ac["branch"][unrated],
        "No node has a demand, as in a real-time case, so this gives the load": [] if load == LOADS[0] else [load],
        "These group limits are left out, as they are on the HVDC link or are not an upper limit": left_out,
    }
    return GridTables(
        {
            "grid.branches": pd.DataFrame(branches),
            "grid.buses": used.assign(name=name)[["name", "site", "kv", "x", "y"]].sort_values("name"),
            "grid.connections": connections.assign(bus=connections["bus"].map(name).to_numpy()),
            "grid.terminals": pd.DataFrame(
                {"link": LINK, "region": ends.unique(), "location": f"{LINK} " + ends.unique()}
            ),
            "grid.groups": groups,
            "grid.group_members": members,
        },
        [f"{note}: {listed(names, 20)}." for note, names in notes.items() if len(names)],
    )


def _live_buses(closed: pd.DataFrame, buses: pd.DataFrame) -> pd.Index:
    """Return the buses in the largest piece of each island."""
    ends = closed[["branch", "from_bus", "to_bus"]].to_numpy()
    piece = pd.Series(pieces(Branch(name=name, from_bus=a, to_bus=b, reactance=1) for name, a, b in ends), dtype=int)
    largest = piece.groupby(buses["island"]).transform(lambda own: own.mode().iloc[0])
    return piece.index[piece == largest]


def _main_buses(ac: pd.DataFrame, live: pd.DataFrame) -> pd.Series:
    """Return, by site and rising voltage, the live bus with most branches."""
    count = pd.concat([ac["from_bus"], ac["to_bus"]]).value_counts()
    known = live[live["site"] != ""].assign(count=count).rename_axis("bus").reset_index()
    return known.sort_values("count", kind="stable").groupby(["site", "kv"])["bus"].last()


def _matching(opened: pd.DataFrame, patterns: list[str]) -> list[str]:
    found = {own: [name for name in opened["branch"] if fnmatchcase(name_key(name), name_key(own))] for own in patterns}
    if unmatched := [pattern for pattern, names in found.items() if not names]:
        raise InputError(
            f"--close: {shown(pattern)} matches no open branch; those open are {listed(opened['branch'], 20) or 'none'}"
            for pattern in unmatched
        )
    return sorted({name for names in found.values() for name in names})


def _reconnected(ac: pd.DataFrame, closing: list[str], dead: pd.DataFrame, main_bus: pd.Series) -> pd.DataFrame:
    """Close some branches. An open breaker leaves a branch's end on a bus of its own, which rejoins its substation."""
    chosen = ac["branch"].isin(closing)
    ends = ac.loc[chosen, ["from_bus", "to_bus"]].stack().value_counts()
    loose = dead[dead.index.isin(ends.index[ends == 1])]
    rejoined = {bus: main_bus.get((site, kv), bus) for bus, site, kv in loose[["site", "kv"]].itertuples()}
    moved = {end: ac[end].mask(chosen, ac[end].replace(rejoined)) for end in ("from_bus", "to_bus")}
    return ac.assign(isOpen=ac["isOpen"].mask(chosen, 0), **moved)


def _connections(node_bus: pd.DataFrame, demand_mw: pd.Series, live: pd.DataFrame, main_bus: pd.Series) -> pd.DataFrame:
    """Return each site's buses: for load by its nodes' demand, and for generation by its generating nodes.

    A site with no generating node connects generation at its highest voltage, as a new plant would.
    """
    nodes = node_bus[node_bus["bus"].isin(live.index)].query("allocation_factor > 0")
    nodes = nodes.assign(location=nodes["node"].str[:3].str.upper(), share=nodes["allocation_factor"])
    is_unit = nodes["node"].str.contains(" ") & ~(nodes["node"].map(demand_mw) > 0)
    load = nodes.assign(share=nodes["share"] * nodes["node"].map(demand_mw), use="load").query("share > 0")
    highest = main_bus.groupby("site").last().rename_axis("location").reset_index().assign(share=1.0)
    generation = nodes[is_unit]
    for fallback in (highest, nodes):
        generation = pd.concat([generation, fallback[~fallback["location"].isin(generation["location"])]])
    spread = load.assign(location=load["bus"].map(live["island"]).map(distributed), use="")
    rows = pd.concat([load, generation.assign(use="generation"), spread], ignore_index=True)
    summed = rows.groupby(["location", "use", "bus"], as_index=False)[["share"]].sum()
    share = summed["share"] / summed.groupby(["location", "use"])["share"].transform("sum")
    return summed.assign(share=share.round(6)).query("share > 0")[["location", "bus", "share", "use"]]


def _groups(limits: pd.DataFrame, ac: set[str]) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the group limits that keep a sum of AC flows below a limit, their members, and the others' names."""
    sign = -limits["cnstrSense"]
    rows = limits.assign(capacity_mw=sign * limits["cnstrLimit"], weight=sign * limits["factor"])
    usable = rows["branch"].isin(ac) & (sign.abs() == 1) & (rows["capacity_mw"] >= 0)
    left_out = rows.loc[~usable, "constraint"].unique().tolist()
    rows = rows[~rows["constraint"].isin(left_out)]
    groups = rows.rename(columns={"constraint": "name"})[["name", "capacity_mw"]].drop_duplicates()
    return groups, rows.rename(columns={"constraint": "group"})[["group", "branch", "weight"]], left_out
