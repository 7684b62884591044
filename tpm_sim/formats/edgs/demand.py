"""Demand growth of the EDGS scenarios, by island."""

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.formats.edgs.workbooks import BASE_YEAR, Edgs

LOSS_ALLOWANCE = 1.04
"""GWh generated for each extra GWh consumed. EDGS's own Reference results give 1.04 from 2023 to 2045."""

SHARES = {"NI": "North Island share of national demand", "SI": "South Island share of national demand"}


def growth_path(island: str) -> str:
    """Return the name of the growth path that an island's distributors follow."""
    return f"distributors_{island}"


def island_shares(edgs: Edgs) -> pd.DataFrame:
    """Return each island's share of consumption by scenario and year. The base year takes the first one given."""
    shares = pd.DataFrame({island: edgs.series("shares", name, BASE_YEAR + 1) for island, name in SHARES.items()})
    if len(wrong := shares[(shares.sum(axis="columns") - 1).abs() > 0.005]):
        raise InputError(
            f"the island shares of {name} in {year} do not sum to 1; correct them" for name, year in wrong.index
        )
    return shares.reindex(edgs.series("demand").index).groupby("scenario").bfill()


def extra_demand_gwh(edgs: Edgs) -> pd.DataFrame:
    """Return each island's demand above the base year's, with its losses, by scenario and year."""
    consumption = island_shares(edgs).mul(edgs.series("demand") * 1000, axis="index")
    return (consumption - consumption.groupby("scenario").transform("first")) * LOSS_ALLOWANCE


def shifted_peak_mw(edgs: Edgs) -> pd.DataFrame:
    """Return the MW by which each island's peak is lower than if its ratio to mean demand had stayed as it began."""
    mean_mw = edgs.series("demand", first_year=BASE_YEAR + 1) * 1e6 / 8760

    def fall(name: str) -> pd.Series:
        ratio = edgs.series("peaks", f"Peak ratio {name}", BASE_YEAR + 1)
        return ratio.groupby("scenario").transform("first") - ratio

    north = fall("North Island") * mean_mw * edgs.series("shares", SHARES["NI"], BASE_YEAR + 1)
    return pd.DataFrame({"NI": north, "SI": fall("New Zealand") * mean_mw - north}).clip(lower=0)


def growth(edgs: Edgs, loads: pd.DataFrame) -> pd.DataFrame:
    """Return the ``growth`` table that gives all of an island's extra demand to its distributors (paragraph 82).

    ``loads`` is the base year's table of loads. Only changes are taken from EDGS, so it does not matter that its
    consumption counts load that the grid never sees.
    """
    extra = extra_demand_gwh(edgs)
    base_gwh = loads.groupby("growth")["mw"].sum() * 8.76
    factors = {growth_path(island): 1 + extra[island] / base_gwh[growth_path(island)] for island in SHARES}
    return pd.concat(factors, names=["name"]).round(4).rename("factor").reset_index()
