"""Benefit-based charge = covered cost x allocation.

Source: Transpower, Indicative pricing workshop (2 November 2021), "Purpose and calculation of benefit-based charges".
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tpm_sim.charges.money import apportion
from tpm_sim.charges.schema import Share
from tpm_sim.errors import InputError

ROUNDING = 0.0025
"""How far from one a table may sum: fifty allocations, each rounded to 0.01%."""


def allocation_table(shares: Sequence[Share]) -> pd.DataFrame:
    """Return ``allocation``, ``low`` and ``high`` by customer, as given. Refuse a table that is not an allocation."""
    counts = Counter(share.customer for share in shares)
    problems = [f'"{name}" is listed {n} times; give each customer one row' for name, n in counts.items() if n > 1]
    for share in shares:
        if (share.low is None) != (share.high is None) or (share.low or 0) > (share.high or 0):
            problems.append(f'"{share.customer}" has no proper interval; give low and high, in that order, or neither')
    total = sum(share.allocation for share in shares)
    if abs(total - 1) > ROUNDING:
        problems.append(f"the allocations sum to {total:.4%}; list every customer, so that they sum to 100%")
    if problems:
        raise InputError(problems)
    rows = {share.customer: (share.allocation, share.low, share.high) for share in shares}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["allocation", "low", "high"], dtype=float)


def benefit_based_charges(covered_cents: pd.Series, allocation: pd.DataFrame) -> pd.DataFrame:
    """Return one investment's ``allocation``, and its ``charge``, ``low`` and ``high`` in cents, by year and customer.

    Allocations are scaled to sum to one, so each year's charges sum to its covered cost.
    """
    scaled = (
        (allocation / allocation["allocation"].sum())
        .sort_index()
        .sort_values("allocation", ascending=False, kind="stable")
    )
    index = pd.MultiIndex.from_product([covered_cents.index, scaled.index], names=["year", "customer"])
    ends = np.sort(np.multiply.outer(covered_cents.to_numpy(), scaled[["low", "high"]].to_numpy())).round()
    columns = {
        "allocation": np.tile(scaled["allocation"], len(covered_cents)),
        "charge": np.array([apportion(cost, scaled["allocation"]) for cost in covered_cents], dtype="int64").ravel(),
        "low": ends[..., 0].ravel(),
        "high": ends[..., 1].ravel(),
    }
    return pd.DataFrame(columns, index=index).reset_index()
