"""Splitting the combined load at a location among its customers (paragraphs 81 and 82)."""

import numpy as np


def split_load(
    load_mw: np.ndarray, discounted_hours: np.ndarray, offtake: np.ndarray, is_distributor: np.ndarray
) -> np.ndarray:
    """Return each customer's share of the present value of a location's load.

    ``load_mw`` and ``discounted_hours`` are by year; ``offtake`` (the IRA) and ``is_distributor`` are by customer.
    The first year is split by IRA. After it, other customers' load stays level and the distributors take all the
    growth. If the total falls below the level load, the other customers have all of it.
    """
    by_ira = offtake / offtake.sum()
    total = load_mw @ discounted_hours
    if is_distributor.all() or not is_distributor.any() or total <= 0:
        return by_ira
    others_first_share = by_ira[~is_distributor].sum()
    first_load_mw = load_mw[np.flatnonzero(load_mw)[0]]
    others_share = np.minimum(others_first_share * first_load_mw, load_mw) @ discounted_hours / total
    return by_ira * np.where(
        is_distributor, (1 - others_share) / (1 - others_first_share), others_share / others_first_share
    )
