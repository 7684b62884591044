"""The resiliency method.

Source: Transpower, Indicative pricing workshop (2 November 2021), "Charges are allocated based on historical offtake".
"""

from collections.abc import Sequence

import pandas as pd

from tpm_sim.charges.metering import within
from tpm_sim.errors import InputError


def resiliency_method(offtake: pd.DataFrame, regions: Sequence[str]) -> pd.Series:
    """Return each customer's allocation: its share of the mean offtake in the regions whose risk is mitigated."""
    mean_offtake = within(offtake, regions).clip(lower=0).sum().groupby("customer").sum()
    if not mean_offtake.sum() > 0:
        raise InputError(f"no offtake is metered in {', '.join(regions)}; check the regions in metering.points")
    return mean_offtake[mean_offtake > 0] / mean_offtake.sum()
