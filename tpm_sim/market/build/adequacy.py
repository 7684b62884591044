"""Revenue adequacy, and how far projects may move in time to reach it (A.11 and A.12)."""

import numpy as np


def revenue_adequacy(
    added_mw: np.ndarray, earnings_per_kw: np.ndarray, cost_per_kw: np.ndarray, discount: np.ndarray, years: int
) -> float | None:
    """Return a project's earnings over its capital and fixed costs, or None if it has no costs (A.11).

    Both are present values over the first ``years`` of each stage, as far as the horizon goes. Arrays are by year.
    """
    counted_mw = np.convolve(added_mw, np.ones(years))[: len(added_mw)] * discount
    cost = counted_mw @ cost_per_kw
    return float(counted_mw @ earnings_per_kw / cost) if cost else None


def shift_limits(capacity_mw: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and most capacity, as (year, project), if each MW may move ``years`` either way (A.12).

    Nothing moves out of the horizon, so every project keeps its size.
    """
    padded = np.pad(np.pad(capacity_mw, ((years, 0), (0, 0))), ((0, years), (0, 0)), mode="edge")
    delayed, advanced = padded[: len(capacity_mw)].copy(), padded[2 * years :]
    delayed[-1] = capacity_mw[-1]
    return delayed, advanced
