"""The simple method from metering: flows between regions, and each customer's part of its region's share."""

import numpy as np
import pandas as pd

from tpm_sim.charges.metering import HALF_HOURS_PER_HOUR, by_region
from tpm_sim.charges.schema import SimpleMethod
from tpm_sim.charges.simple import MAX_IMBALANCE, Links, simple_method
from tpm_sim.errors import InputError


def simple_allocations(
    injection: pd.DataFrame, offtake: pd.DataFrame, flows_mw: pd.DataFrame | None, settings: SimpleMethod
) -> pd.DataFrame:
    """Return allocations with a row for each customer and a column for each investment region.

    A region's injection share is split by its customers' mean injection, and its offtake share by their mean offtake.
    """
    links = {link.name: (link.from_region, link.to_region) for link in settings.links}
    injection, offtake = injection.fillna(0).align(offtake.fillna(0), axis=0, fill_value=0)
    injection, offtake = (
        pd.concat([own.clip(lower=0), -other.loc[:, other.min() < 0].clip(upper=0)], axis=1)
        for own, other in ((injection, offtake), (offtake, injection))
    )
    generation, load = by_region(injection), by_region(offtake)
    if flows_mw is None:
        flows = radial_flows(generation, load, links)
    else:
        flows = flows_mw.reindex(generation.index) / HALF_HOURS_PER_HOUR
    shares = simple_method(generation, load, flows, links, settings.weighting)
    parts = []
    for side, metering in (("injection", injection), ("offtake", offtake)):
        energy = metering.sum().groupby(["customer", "region"]).sum().unstack(fill_value=0)
        regional = shares[side].unstack("investment_region")
        parts.append((energy / energy.sum()).fillna(0) @ regional.loc[energy.columns])
    return pd.concat(parts).groupby("customer").sum()


def radial_flows(generation: pd.DataFrame, load: pd.DataFrame, links: Links) -> pd.DataFrame:
    """Return the flows that balance every region, where only one route joins any two.

    Each half hour's generation less its load is taken as losses, and spread over the regions by their load.
    """
    regions = list(dict.fromkeys([*generation, *load, *(end for ends in links.values() for end in ends)]))
    incidence = np.array([[(r == a) - (r == b) for a, b in links.values()] for r in regions], dtype=float)
    if len(links) != len(regions) - 1 or (links and np.linalg.matrix_rank(incidence) < len(links)):
        raise InputError(
            f"simple_method.links must join {', '.join(regions)} with no loop for flows to follow from the metering; "
            "mend the links, or give simple_method.flows"
        )
    made, used = (table.reindex(columns=regions, fill_value=0.0) for table in (generation, load))
    totals = made.to_numpy().sum(), used.to_numpy().sum()
    if min(totals) < (1 - MAX_IMBALANCE) * max(totals):
        raise InputError(
            f"metering: injection is {totals[0]:,.0f} MWh and offtake {totals[1]:,.0f} MWh, which losses cannot "
            "explain; give the metering of the whole grid, or simple_method.flows"
        )
    exports = made - used.mul(made.sum(axis=1) / used.sum(axis=1), axis=0)
    flows = exports.fillna(0).to_numpy() @ np.linalg.pinv(incidence).T
    # A half hour counts the same however small its flow, so rounding error must not pass for one.
    return pd.DataFrame(flows.round(9), index=generation.index, columns=list(links))
