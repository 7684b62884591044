"""The trading-period result files of the Electricity Authority's vSPD."""

from dataclasses import replace
from functools import cache

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.formats.emi.points import read_points
from tpm_sim.formats.power_flows.assemble import Files, Problems, assemble, injections
from tpm_sim.formats.power_flows.vspd_bids import repeated_load_mw
from tpm_sim.formats.power_flows.vspd_places import BUS_LABEL, place_nodes, substations
from tpm_sim.network.flows import Flows, imbalance_mw
from tpm_sim.network.spellings import Kind

FILE_NAMES = {
    "branches": "BranchResults_TP",
    "buses": "BusResults_TP",
    "constraints": "BrConstraintResults_TP",
    "nodes": "NodeResults_TP",
    "offers": "OfferResults_TP",
}
PERIOD_COLUMNS = ("DateTime", "Period")
HVDC_LINK = r"(BEN_HAY|HAY_BEN)\d\.\d"

_BRANCH_TEXT = {"Branch": "name", "FromBus": "from_bus", "ToBus": "to_bus"}
_FLOWS = {
    "Flow (MW) (From->To)": "flow_mw",
    "Capacity (MW)": "capacity_mw",
    "DynamicLoss (MW)": "loss_mw",
    "FixedLoss (MW)": "fixed_loss_mw",
}
_PRICES = {
    "FromBusPrice ($/MWh)": "from_price",
    "ToBusPrice ($/MWh)": "to_price",
    "BranchPrice ($/MWh)": "shadow_price",
}
_POWER = {
    "Generation (MW)": "generation_mw",
    "Load (MW)": "load_mw",
    "Price ($/MWh)": "price",
    "Deficit(MW)": "deficit_mw",
    "Surplus(MW)": "surplus_mw",
}
_LIMITS = {"Sense (-1:<=, 0:=, 1:>=)": "sense", "RHS (MW)": "limit_mw", "Price ($/MWh)": "shadow_price"}
_NAMES: dict[str, Kind] = {
    "DateTime": "period",
    "Period": "period",
    "Branch": "branch",
    "FromBus": "bus",
    "ToBus": "bus",
    "Bus": "bus",
    "Node": "node",
    "Offer": "node",
    "Trader": "customer",
    "BranchConstraint": "constraint",
}


def _table(problems: Problems, role: str, text: dict[str, str], numbers: dict[str, str]) -> pd.DataFrame:
    """Read a file under our column names. The trading period tells apart the two 2 a.m.s when daylight saving ends."""
    frame = problems.files[role].read(text=[*PERIOD_COLUMNS, *text], numbers=list(numbers), optional=["Period"])
    problems.require(role, frame, ["DateTime", *text, *numbers])
    frame = problems.spelt(frame, _NAMES)
    period = frame["DateTime"] + " " + frame["Period"] if "Period" in frame and len(frame) else frame["DateTime"]
    return frame.rename(columns=text | numbers).assign(period=period)


def _supplied(problems: Problems, role: str, heading: str) -> pd.DataFrame:
    """Read buses or nodes, without load that was not met or generation that was not taken."""
    frame = _table(problems, role, {heading: heading.lower()}, _POWER)
    problems.unique(role, frame, [heading.lower()])
    return frame.assign(
        reported_mw=frame["load_mw"],
        generation_mw=frame["generation_mw"] - frame["surplus_mw"],
        load_mw=frame["load_mw"] - frame["deficit_mw"],
    )


def _traders(problems: Problems, notes: list[str]) -> dict[str, str]:
    """Return each offer's trader. Only newer versions of vSPD write one."""
    file = problems.files["offers"]
    try:
        offers = (
            file.read(text=["Offer", "Trader"], optional=["Trader"]) if file.path.stat().st_size else pd.DataFrame()
        )
    except InputError as error:
        raise InputError([*error.problems, f"{file.path}: only names traders, so it can be removed"]) from None
    if "Trader" not in offers:
        notes.append("An offer file has no Trader column, as in vSPD 3.1, so it is passed over.")
        return {}
    offers = problems.spelt(offers[offers["Trader"] != ""], _NAMES)
    return dict(zip(offers["Offer"], offers["Trader"], strict=True))


@cache
def _load_owners() -> dict[str, str]:
    """Return the customer at each point of connection that has just one that is not a generator. vSPD names none."""
    owners = read_points().query("kind != 'generator'").drop_duplicates(["poc", "customer"])
    return dict(owners.drop_duplicates("poc", keep=False)[["poc", "customer"]].to_numpy())


def read(files: Files, for_rentals: bool) -> Flows:
    """Return the flows with prices if they are for rentals, and otherwise with substations and nodes."""
    problems = Problems(files)
    branches = _table(problems, "branches", _BRANCH_TEXT, (_FLOWS | _PRICES) if for_rentals else _FLOWS)
    branches["hvdc"] = branches["name"].str.fullmatch(HVDC_LINK, case=False).astype(bool)
    if for_rentals:
        limits = (
            _table(problems, "constraints", {"BranchConstraint": "name"}, _LIMITS) if "constraints" in files else None
        )
        return assemble(problems, branches, None, limits)

    buses = _supplied(problems, "buses", "Bus")
    nodes = _supplied(problems, "nodes", "Node") if "nodes" in files else None
    notes: list[str] = []
    traders = _traders(problems, notes) if "offers" in files else {}
    if nodes is not None:
        problems.same_periods("nodes", nodes, pd.Index(branches["period"].unique()))
    buses = buses.assign(node=BUS_LABEL + buses["bus"], substation="")
    flows = assemble(problems, branches, buses, None)
    flows = replace(flows, buses=flows.buses.assign(substation=substations(flows)))

    buses = buses.reset_index(drop=True).assign(excess_mw=-imbalance_mw(flows))
    if (repeated_mw := repeated_load_mw(buses, nodes)).any():
        notes.append("vSPD reports a node's whole cleared bid at each of its buses; it is shared as the flows show.")
        buses["load_mw"] = (buses["load_mw"] - repeated_mw).round(6)
        flows = replace(flows, injections=injections(buses.assign(bus=buses.index)))
    if nodes is None or nodes.empty:
        return replace(flows, notes=tuple(notes))
    nodes = nodes.assign(period=pd.Index(flows.periods["name"]).get_indexer(pd.Index(nodes["period"])))
    placed = place_nodes(flows, buses[["generation_mw", "load_mw", "price"]], nodes)
    owners = {node: owner for node in placed["node"].unique() if (owner := _load_owners().get(node.upper()))}
    return replace(flows, injections=placed, customers=owners | traders, notes=tuple(notes))
