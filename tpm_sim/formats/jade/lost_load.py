"""The cost of shedding load."""

from collections import defaultdict
from typing import Any

from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.selections import WEEKS, YEARS, select
from tpm_sim.formats.jade.sheet import Line, Sheet
from tpm_sim.study.schema.demand import DeficitTranche

RESPONSE_COLUMNS = ("SECTOR", "TRANCHE", "NODE", "YEAR", "WEEK", "LOADBLOCK", "MODE", "TYPE", "BOUND", "PRICE")
ROUNDING = 1e-9


def read_lost_load(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``lost_load.csv`` or ``demand_response.csv``, as shares of each node's demand at each cost."""
    shares: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
    if "MODE" in map(str.upper, sheet.rows[sheet.find("NODE")][1]):
        lines = sheet.records(*RESPONSE_COLUMNS, key=6)
        by_energy = {line.text("SECTOR").upper() for line in lines if line.cells.get("MODE", "").lower() == "energy"}
        for line in lines:
            with folder.findings.collecting():
                if reason := _why_not_a_share(folder, line, by_energy):
                    folder.findings.note(f"{line.place}: left out, because {reason}")
                    continue
                for node in select(line, "NODE", list(folder.nodes)):
                    shares[node][line.number("PRICE")] += _share(line, "BOUND")
    else:
        for line in sheet.records(
            "NODE", "SECTOR", "SEGMENT", "PROPORTION", "BOUND", "COST", optional=("ISLAND",), key=3
        ):
            with folder.findings.collecting():
                share = _share(line, "PROPORTION") * _share(line, "BOUND")
                shares[line.name("NODE", folder.nodes)][line.number("COST")] += share
    if folder.nodes.closed:
        folder.findings.problems += [
            f"{sheet.name}: node {node} has no tranche that is a share of its demand in every week; add one"
            for node in folder.nodes
            if node not in shares
        ]
    return {"deficit": [tranche for node, costs in shares.items() for tranche in _tranches(sheet, node, costs)]}


def _share(line: Line, column: str) -> float:
    if (share := line.number(column)) < 0:
        raise InputError(f"{line.place}: {column} is negative; give a share of demand, such as 0.05")
    return share


def _why_not_a_share(folder: Folder, line: Line, by_energy: set[str]) -> str:
    """Say why a line of ``demand_response.csv`` cannot be a deficit tranche, if it cannot."""
    if line.text("SECTOR").upper() in by_energy:
        return "a study cannot limit the energy that a sector sheds in a week"
    if line.text("TYPE").lower() != "proportional":
        return "a deficit tranche is a share of demand, not MW; a plant with this capacity and running cost acts alike"
    always = (
        set(folder.years or YEARS) <= set(select(line, "YEAR", YEARS))
        and len(select(line, "WEEK", WEEKS)) == len(WEEKS)
        and len(select(line, "LOADBLOCK", blocks := list(folder.blocks) or ["all"])) == len(blocks)
    )
    return "" if always else "a deficit tranche holds in every week and load block"


def _tranches(sheet: Sheet, node: str, shares: dict[float, float]) -> list[DeficitTranche]:
    """Order a node's tranches by cost. The one that reaches all of demand, or else the dearest, takes the rest."""
    tranches, total = [], 0.0
    for cost, share in sorted(shares.items()):
        total += share
        if total >= 1 - ROUNDING or cost == max(shares):
            tranches.append(sheet.row(DeficitTranche, region=node, cost_per_mwh=cost))
            break
        tranches.append(sheet.row(DeficitTranche, region=node, share=round(share, 12), cost_per_mwh=cost))
    if total < 1 - ROUNDING:
        sheet.note(f"only {total:.1%} of demand at {node} can be shed; the dearest tranche now takes the rest")
    return tranches
