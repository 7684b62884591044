"""The change in each customer's allocation from one study to another, with its own interval."""

import numpy as np
import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.intervals import Spread

COLUMNS = ["change", "change_low", "change_high", "distinct"]


def paired_changes(base: Assessment, variant: Assessment) -> pd.DataFrame:
    """Return ``COLUMNS`` by customer. ``distinct`` says whether the 90% interval of the change leaves out zero.

    Studies with the same seed and number of sequences draw the same resamples, so the luck that they share cancels.
    Others draw unrelated ones, and the interval is then that of two independent estimates.
    """
    customers = pd.Index(sorted({*base.customers, *variant.customers}), name="customer")
    before, after = (
        pd.Series(own.result.summary["allocations"], dtype=float).reindex(customers, fill_value=0.0)
        for own in (base, variant)
    )
    table = pd.DataFrame({"change": after - before}).reindex(columns=COLUMNS)
    if base.spread and variant.spread:
        count = min(len(base.spread.resampled), len(variant.spread.resampled))
        old, new = (
            _for_customers(spread, own.customers, customers, count)
            for own, spread in ((base, base.spread), (variant, variant.spread))
        )
        low, high = (new - old).interval(table["change"].to_numpy(), (-1, 1))
        table = table.assign(change_low=low, change_high=high, distinct=(low > 1e-9) | (high < -1e-9))
    return table


def _for_customers(spread: Spread, own: list[str], customers: pd.Index, resamples: int) -> Spread:
    placed = np.equal.outer(np.array(own, dtype=object), customers.to_numpy()).astype(float)
    return spread.each(lambda shares: shares[:resamples] @ placed)
