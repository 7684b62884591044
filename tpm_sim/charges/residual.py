"""The residual charge: the revenue that is left, shared by anytime maximum demand (AMD).

Source: Transpower, Indicative pricing workshop (2 November 2021), "Purpose and calculation of residual charges".
"""

from collections.abc import Sequence

import pandas as pd

from tpm_sim.charges.metering import HALF_HOURS_PER_HOUR, Period, by_location, during
from tpm_sim.charges.money import apportion
from tpm_sim.errors import InputError


def anytime_maximum_demand(offtake: pd.DataFrame, years: Sequence[Period]) -> pd.Series:
    """Return each customer's AMD in MW: the mean yearly peak at each of its locations, summed over the locations.

    This is the AMD of the Electricity Authority's TPM impacts model (2020).
    """
    locations = by_location(offtake)
    peaks = pd.DataFrame([during(locations, year).max().clip(lower=0) for year in years])
    return peaks.mean().groupby("customer").sum() * HALF_HOURS_PER_HOUR


def residual_charges(revenue: int, connection: int, benefit_based: int, amd: pd.Series) -> pd.Series:
    """Return each customer's share of the revenue less all connection and benefit-based charges, in cents."""
    residual = revenue - connection - benefit_based
    if residual < 0:
        raise InputError(
            f"the residual would be negative: connection charges of ${connection / 100:,.2f} and benefit-based charges "
            f"of ${benefit_based / 100:,.2f} exceed the revenue of ${revenue / 100:,.2f} by ${-residual / 100:,.2f}; "
            "raise the revenue, and check that every amount is in dollars"
        )
    if residual == 0:
        return pd.Series(0, index=amd.index)
    if not amd.sum() > 0:
        raise InputError(
            f"no customer has any anytime maximum demand to bear the residual of ${residual / 100:,.2f}; "
            "give amd_mw in customers, or metering.offtake"
        )
    return apportion(residual, amd)
