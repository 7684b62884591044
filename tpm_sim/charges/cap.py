"""The transitional cap: a limit on load customers' increases, paid for by the other customers.

Sources: Transpower, Indicative pricing workshop (2 November 2021), "Purpose and effect of the transitional cap", and
the Electricity Authority's TPM impacts model (2020).
"""

import pandas as pd

from tpm_sim.charges.money import apportion
from tpm_sim.errors import InputError


def cap_adjustments(charges: pd.Series, ceilings: pd.Series) -> pd.Series:
    """Return each customer's reduction (negative) or surcharge, in cents. They sum to zero.

    ``charges`` are those that the cap covers, and ``ceilings`` the most that each protected customer may pay. What
    lies above the ceilings falls on the others in proportion to their charges, each within its own headroom. That is
    repeated until all of it is funded.
    """
    headroom = ceilings.reindex(charges.index).astype(float).fillna(float("inf")) - charges
    adjustments = headroom.clip(upper=0).astype("int64")
    reductions = -adjustments.sum()
    while unfunded := -adjustments.sum():
        room = headroom - adjustments
        funders = charges.where(room > 0, 0).clip(lower=0)
        if not funders.any():
            raise InputError(
                f"the cap cannot be funded: it takes ${reductions / 100:,.2f} off some customers' charges, and "
                f"${unfunded / 100:,.2f} is left when every other customer that pays a residual or historical charge "
                "has reached its own cap; raise cap.limit, or end the cap sooner with cap.last_year"
            )
        adjustments += apportion(unfunded, funders).astype(float).clip(upper=room).astype("int64")
    return adjustments
