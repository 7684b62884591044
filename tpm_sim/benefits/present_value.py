"""Discounting and scenario weights (paragraph 78)."""

from collections.abc import Sequence

import numpy as np

from tpm_sim.study.schema.study import Study


def discount_factors(years: Sequence[int] | np.ndarray, rate: float, base_year: int) -> np.ndarray:
    """Return what $1 in each year is worth in the base year."""
    return (1 + rate) ** -(np.asarray(years, dtype=float) - base_year)


def scenario_weights(study: Study) -> np.ndarray:
    """Return the weights of the scenarios that are run, scaled to sum to 1."""
    weights = np.array([scenario.weight for scenario in study.active_scenarios])
    return weights / weights.sum()


def weights_where_present(weights: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return (scenario, account) weights that assess a customer only in the scenarios where it exists.

    This is how the Clutha and Upper Waitaki case treats the smelter.
    """
    held = weights[:, None] * present
    return held / held.sum(axis=0)
