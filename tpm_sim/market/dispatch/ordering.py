"""The order in which a week's sequences are solved. It changes only how near each solve starts to its answer."""

import numpy as np

from tpm_sim.market.dispatch.week import WeeklyLp


def by_stored_energy(lp: WeeklyLp, storage: np.ndarray) -> list[int]:
    """Return the positions of (sequence, reservoir) storage from dry to wet."""
    return dry_to_wet(storage, lp.system.stores.gwh_per_unit).tolist()


def dry_to_wet(storage: np.ndarray, gwh_per_unit: np.ndarray) -> np.ndarray:
    """Return the positions of (row, store) storage in order of stored energy.

    Rows often hold the same energy in different lakes. Rounding keeps a processor's last digit from ordering them.
    """
    return np.argsort((storage @ gwh_per_unit).round(6), kind="stable")
