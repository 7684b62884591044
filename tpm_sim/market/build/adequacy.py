"""Revenue adequacy, and moving projects in time towards it (A.11 and A.12)."""

import numpy as np

from tpm_sim.market.build.problem import Anchor, Problem, Solution


def revenue_adequacy(
    added_mw: np.ndarray, earnings_per_kw: np.ndarray, cost_per_kw: np.ndarray, discount: np.ndarray, years: int
) -> float | None:
    """Return a project's earnings over its capital and fixed costs, or None if it has no costs (A.11).

    Both are present values over the first ``years`` of each stage, as far as the horizon goes. Arrays are by year.
    """
    counted_mw = np.convolve(added_mw, np.ones(years))[: len(added_mw)] * discount
    cost = counted_mw @ cost_per_kw
    return float(counted_mw @ earnings_per_kw / cost) if cost else None


def shift_towards_adequacy(
    problem: Problem, plan: Solution, lowest_mw: np.ndarray, highest_mw: np.ndarray, years: int, anchor: Anchor
) -> Solution:
    """Return the same projects at the dates that pay them best, at most ``years`` from those planned (A.12).

    The market pays nothing for firm capacity. Without that constraint, the LP delays each MW for as long as it would
    lose money and brings it forward while it would gain: the point at which A.12's iteration would come to rest.
    """
    delayed_mw, advanced_mw = _shift_limits(plan.capacity_mw, min(years, len(lowest_mw)))
    shifted = problem.solve(np.maximum(delayed_mw, lowest_mw), np.minimum(advanced_mw, highest_mw), False, anchor)
    # With every capacity at a limit, a year has many equally valid prices. One that did not change keeps its own.
    unchanged = np.isclose(shifted.capacity_mw, plan.capacity_mw, rtol=0, atol=1e-6).all(axis=1, keepdims=True)
    return shifted._replace(earnings_per_kw=np.where(unchanged, plan.earnings_per_kw, shifted.earnings_per_kw))


def _shift_limits(capacity_mw: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and most capacity, as (year, project), if each MW may move ``years`` either way.

    Nothing moves out of the horizon, so every project keeps its size.
    """
    padded = np.pad(np.pad(capacity_mw, ((years, 0), (0, 0))), ((0, years), (0, 0)), mode="edge")
    delayed, advanced = padded[: len(capacity_mw)].copy(), padded[2 * years :]
    delayed[-1] = capacity_mw[-1]
    return delayed, advanced
