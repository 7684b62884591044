"""The settings and mapping table that a first import writes for the user to complete."""

from collections.abc import Sequence

import pandas as pd
import yaml

from tpm_sim.files.text import name_key
from tpm_sim.formats.sddp.folders import Results, name_folders
from tpm_sim.formats.sddp.names import DEFICITS, DEMANDS, GENERATION, LINKS, PRICES
from tpm_sim.formats.sddp.settings import MAPPING_FILE, Agent

_TECHNOLOGIES = {"gerter": "thermal", "gerhid": "hydro", "gerbat": "battery", "cspgen": "solar"}

_SETTINGS = """\
# What SDDP's results do not say. Complete this file and {mapping}, then run the same command again.

# A case is factual (with the investment) or counterfactual. Each scenario needs one of each.
{folders}
mapping: {mapping}

# true: what does not balance at a node went through AC circuits, whose rentals and losses then count as LCE.
ac_network: {ac_network}
historical: false        # true if the sequences are historical, and not synthetic
# first_year: 2030
# last_year: 2049        # leaves out SDDP's buffer years
# other_costs: []        # result files of plants' costs that coster leaves out

# These keys are as in a study.
name: SDDP results
discount: {{rate: 0.07}}
method: auto             # follows the TPM's tests; or clause_51, clause_52
allocation:
  price_cap_per_mwh: 600
  identity_tolerance: 1.0e-5   # allows for SDDP's rounding
# scenarios: [{{name: base, weight: 1}}]   # by default, equal weights
# iras: iras.csv                         # by default, the first modelled year
# lce_shares: lce_shares.csv
# cases:                                 # the limits that the investment changes, for clause 51
#   counterfactual: {{links: {{LINK: {{forward_mw: 1000, reverse_mw: 800}}}}}}
#   factual: {{links: {{LINK: {{forward_mw: 1200, reverse_mw: 800}}}}}}
"""


def _finest(found: Sequence[Results], names: Sequence[str]) -> list[str]:
    """Return the first of some alternative files that every folder has, if there is one."""
    return [name for name in names if all(name in results for results in found)][:1]


def agents_of(found: Sequence[Results], file: str) -> dict[str, str]:
    """Return the agents that a file has in any folder, by ``name_key``."""
    return {name_key(agent): agent for results in found for agent in results.agents(file)}


def starter_settings(found: Sequence[Results]) -> str:
    """Return the text of ``sddp.yaml``."""
    rows = [row.model_dump() for row in name_folders(found)]
    folders = yaml.safe_dump({"folders": rows}, sort_keys=False, allow_unicode=True, default_flow_style=None, width=999)
    is_nodal = _finest(found, PRICES) == ["cmgbus"]
    return _SETTINGS.format(mapping=MAPPING_FILE, folders=folders, ac_network=str(is_nodal).lower())


def starter_mapping(found: Sequence[Results]) -> pd.DataFrame:
    """Return a row for every agent, with only what the files themselves show."""
    prices = _finest(found, PRICES)
    nodes = agents_of(found, prices[0]) if prices else {}
    only_node = next(iter(nodes.values())) if len(nodes) == 1 else None
    rows: list[dict[str, str | None]] = []
    for file in (*prices, *_finest(found, DEMANDS), *_finest(found, DEFICITS), *GENERATION, *LINKS):
        for key, agent in agents_of(found, file).items():
            row: dict[str, str | None] = {"file": file, "agent": agent, "technology": _TECHNOLOGIES.get(file)}
            if file in PRICES:
                row["region"] = agent if file == "cmgdem" else None
            else:
                row["node"] = nodes.get(key, only_node) if file in (*DEMANDS, *DEFICITS) else only_node
            rows.append(row | ({"location": agent, "kind": "distributor"} if file in DEMANDS else {}))
    return pd.DataFrame(rows, columns=[column for column in Agent.model_fields if column != "name"], dtype=object)
