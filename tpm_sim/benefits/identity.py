"""The accounting identity. With the same capped prices for everyone, transfers cancel:

    load benefit + generation benefit + change in LCE = running cost saved + cap x extra energy supplied

The right side uses no price, flow or share, so it checks all of them.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from tpm_sim.benefits.dispatch import Dispatch
from tpm_sim.errors import TpmSimError


class IdentityCheck(NamedTuple):
    """How closely the identity held. ``present_value`` is its right side, weighted over scenarios, in $."""

    years_checked: int
    largest_error: float
    largest_relative_error: float
    tolerance: float
    present_value: float


def system_surplus(case: Dispatch, cap: float) -> float:
    """Return cap x energy supplied, less running cost, in $ a year."""
    return cap * float(case.periods.total(case.demand - case.deficit).sum()) - case.running_cost()


def turnover(case: Dispatch, cap: float) -> float:
    """Return the size of the sums that rounding to float32 acts on, in $ a year."""
    largest_price = max(cap, -float(case.price.min(initial=0.0)))
    moved = max(case.periods.total(np.abs(rate)).sum() for rate in (case.demand, case.flow_sent))
    return largest_price * float(moved) + abs(case.running_cost())


def require_identity(error: xr.DataArray, size: xr.DataArray, tolerance: float) -> None:
    """Raise unless the error is within tolerance x turnover in every scenario, year and sequence."""
    failed = ~(abs(error) <= tolerance * size)  # written so that NaN fails
    if not failed.any():
        return
    worst = abs(error).where(failed, 0).fillna(np.inf)
    at = dict(zip(worst.dims, np.unravel_index(worst.values.argmax(), worst.shape), strict=True))
    place = ", ".join(f"{dim} {error[dim].values[position]}" for dim, position in at.items())
    found, allowed = float(error[at]), tolerance * float(size[at])
    if not np.isfinite(found):
        raise TpmSimError(f"the cube has missing values in {place}; simulate or import it again")
    raise TpmSimError(
        f"the accounting identity fails in {int(failed.sum())} of {failed.size} simulated years. In {place}, private "
        f"benefits differ from the system's by ${found:,.0f}, and ${allowed:,.0f} is allowed. Generation, flows and "
        "load in the cube do not balance, so nothing was allocated. For imported results with rounded figures or "
        f"AC losses, accept the gap with --set allocation.identity_tolerance={_needed(error, size):.1e}"
    )


def _needed(error: xr.DataArray, size: xr.DataArray) -> float:
    return 1.1 * float((abs(error) / size).max())
