"""The trading-period result files of the Electricity Authority's vSPD."""

from dataclasses import replace

import pandas as pd

from tpm_sim.formats.power_flows.assemble import Files, Problems, assemble
from tpm_sim.formats.power_flows.vspd_places import BUS_LABEL, place_nodes, substations
from tpm_sim.network.flows import Flows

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


def _table(problems: Problems, role: str, text: dict[str, str], numbers: dict[str, str]) -> pd.DataFrame:
    """Read a file under our column names. The trading period tells apart the two 2 a.m.s when daylight saving ends."""
    frame = problems.files[role].read(text=[*PERIOD_COLUMNS, *text], numbers=list(numbers), optional=["Period"])
    problems.require(role, frame, ["DateTime", *text, *numbers])
    period = frame["DateTime"] + " " + frame["Period"] if "Period" in frame and len(frame) else frame["DateTime"]
    return frame.rename(columns=text | numbers).assign(period=period)


def _supplied(problems: Problems, role: str, heading: str) -> pd.DataFrame:
    """Read buses or nodes, without load that was not met or generation that was not taken."""
    frame = _table(problems, role, {heading: heading.lower()}, _POWER)
    problems.unique(role, frame, [heading.lower()])
    return frame.assign(
        generation_mw=frame["generation_mw"] - frame["surplus_mw"], load_mw=frame["load_mw"] - frame["deficit_mw"]
    )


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
    offers = _table(problems, "offers", {"Offer": "node", "Trader": "trader"}, {}) if "offers" in files else None
    flows = assemble(problems, branches, buses.assign(node=BUS_LABEL + buses["bus"], substation=""), None)
    flows = replace(flows, buses=flows.buses.assign(substation=substations(flows)))
    if nodes is None:
        return flows
    nodes = nodes.assign(period=pd.Index(flows.periods["name"]).get_indexer(pd.Index(nodes["period"])))
    values = buses[["generation_mw", "load_mw", "price"]].reset_index(drop=True)
    traders = {} if offers is None else dict(zip(offers["node"], offers["trader"], strict=True))
    return replace(flows, injections=place_nodes(flows, values, nodes), customers=traders)
