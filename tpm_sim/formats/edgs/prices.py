"""Fuel and carbon prices of the EDGS scenarios."""

from typing import NamedTuple

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.formats.edgs.workbooks import Edgs

CARBON_PRICE = "Effective carbon price"


class Commodity(NamedTuple):
    """A fuel's series in the workbook, the carbon that its price includes, and its net over its gross heating value."""

    variable: str
    co2_t_per_net_gj: float
    net_per_gross: float


# The carbon figures are the slope of each fuel's price against the carbon price, between scenarios.
COMMODITIES = {
    "coal": Commodity("Coal wholesale price estimate", 0.0766, 0.95),
    "diesel": Commodity("Diesel wholesale price estimate", 0.0751, 0.94),
    "gas": Commodity("Natural gas wholesale price estimate", 0.0606, 0.90),
}


def carbon_prices(edgs: Edgs) -> pd.DataFrame:
    """Return the ``carbon_prices`` table, in $ a tonne."""
    return edgs.series("prices", CARBON_PRICE).round(2).rename("price_per_t").reset_index()


def fuel_prices(edgs: Edgs) -> pd.DataFrame:
    """Return the ``fuel_prices`` table, in $ a gross GJ without carbon.

    EDGS prices include carbon, which the market model adds itself, and are for a net GJ, while heat rates are gross.
    """
    carbon = edgs.series("prices", CARBON_PRICE)
    prices = {
        name: (edgs.series("prices", fuel.variable) - fuel.co2_t_per_net_gj * carbon) * fuel.net_per_gross
        for name, fuel in COMMODITIES.items()
    }
    table = pd.concat(prices, names=["fuel"]).round(2).rename("price_per_gj").reset_index()
    if len(negative := table[table["price_per_gj"] < 0]):
        raise InputError(
            f"the price of {row.fuel} for {row.scenario} in {row.year} is below the carbon cost that it includes; "
            "change fuel prices with the carbon price"
            for row in negative.drop_duplicates(["fuel", "scenario"]).itertuples()
        )
    return table
