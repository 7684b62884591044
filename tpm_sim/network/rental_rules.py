"""The formulas of Schedule 14.6 of the Electricity Industry Participation Code.

Equations are numbered as in the Electricity Authority's 2014 enquiry into the calculation of FTR rentals. Rentals
here are in $ an hour; the Code's division by two is the length of a trading period.
"""

import numpy as np

FULL_WITHIN_MW = 1e-9


def link_rental(
    flow_mw: np.ndarray, variable_loss_mw: np.ndarray, sending_price: np.ndarray, receiving_price: np.ndarray
) -> np.ndarray:
    """Return each HVDC link's term of equation 1. The floor at zero applies to the sum over links."""
    return receiving_price * (flow_mw - variable_loss_mw) - sending_price * flow_mw


def branch_loading(pattern_mw: np.ndarray, scheduled_mw: np.ndarray) -> np.ndarray:
    """Return each branch's (row) largest pattern flow in the scheduled direction, in MW (clause 7(2))."""
    return (pattern_mw * np.where(scheduled_mw < 0, -1, 1)[:, None]).max(axis=1)


def constraint_loading(weights: np.ndarray, pattern_mw: np.ndarray) -> float:
    """Return the largest pattern value of a constraint's whole left-hand side, floored at zero (equation 3)."""
    return max(float((weights @ pattern_mw).max()), 0.0)


def assigned_capacity(loading_mw: np.ndarray | float, capacity_mw: np.ndarray | float) -> np.ndarray:
    """Return the lesser of loading and capacity, in MW (clause 8). None is assigned against the flow."""
    return np.maximum(np.minimum(loading_mw, capacity_mw), 0)


def fill_blocks(mw: np.ndarray, width_mw: np.ndarray) -> np.ndarray:
    """Return the MW in each loss block (column) of each branch (row), when blocks fill in order."""
    return np.clip(mw[:, None] - (width_mw.cumsum(axis=1) - width_mw), 0, width_mw)


def marginal_loss_factor(flow_mw: np.ndarray, width_mw: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the factor of the lowest block that is not full, or of the last if all are (paragraphs 5.1 and 5.3)."""
    not_full = fill_blocks(flow_mw, width_mw) < width_mw - FULL_WITHIN_MW
    return np.where(not_full, factor, factor.max(axis=1, keepdims=True)).min(axis=1)


def loss_rental(
    flow_mw: np.ndarray, assigned_mw: np.ndarray, receiving_price: np.ndarray, width_mw: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Return equation 6 for each branch (row), summed over its blocks (columns, in order of loss factor)."""
    counted_mw = np.minimum(fill_blocks(flow_mw, width_mw), fill_blocks(assigned_mw, width_mw))
    margin = marginal_loss_factor(flow_mw, width_mw, factor)[:, None] - factor
    return receiving_price * (counted_mw * margin).sum(axis=1)
