"""Who receives the change in each link's loss and constraint excess (paragraphs 76 and 77)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tpm_sim.benefits.accounts import Register
from tpm_sim.benefits.positions import Wiring, labels, read_wiring
from tpm_sim.cube.layout import Cube
from tpm_sim.errors import InputError
from tpm_sim.study.schema.allocation import LceShare

ROUNDING = 0.01
"""Shares that sum to within this of 1, as published percentages do, are scaled to sum to 1."""


def shares_for(link: str, rows: Sequence[LceShare]) -> list[LceShare]:
    """Return a link's own rows, or else those for every link."""
    return [row for row in rows if row.link == link] or [row for row in rows if row.link is None]


def lce_shares(cube: Cube, register: Register, accounts: pd.DataFrame, present: np.ndarray) -> np.ndarray:
    """Return (scenario, link, account) shares that sum to 1 over the accounts that exist in the scenario."""
    links, wiring = labels(cube.data, "link"), read_wiring(cube.data)
    default, shares = np.zeros((2, len(links), len(accounts)))
    problems = []
    for at, link in enumerate(links):
        default[at] = _default_shares(accounts, _investment_region(wiring, at))
        given = shares_for(link, cube.study.lce_shares)
        for row in given:
            shares[at, register.position(row.customer, row.location)] += row.share
        if not given:
            shares[at] = default[at]
        elif abs(shares[at].sum() - 1) > ROUNDING:
            problems.append(f"lce_shares: the shares of {link} sum to {shares[at].sum():.4g}; they must sum to 1")
    if problems:
        raise InputError(problems)

    held = np.zeros((len(present), *shares.shape))
    anywhere = _default_shares(accounts, wiring.zones)
    for fallback in (shares, default, anywhere, ~accounts["new"].to_numpy(), 1.0):  # the next, if no recipient exists
        held = np.where(held.any(axis=-1, keepdims=True), held, fallback * present[:, None, :])
    return held / held.sum(axis=-1, keepdims=True)


def _investment_region(wiring: Wiring, link: int) -> list[str]:
    """Return the modelled regions at a link's two ends, or those of the AC network that holds a constraint."""
    areas = wiring.region_area[[wiring.link_from[link], wiring.link_to[link]]]
    return [wiring.zones[zone] for zone in wiring.region_zone[np.isin(wiring.region_area, areas)]]


def _default_shares(accounts: pd.DataFrame, regions: list[str]) -> np.ndarray:
    """Return half by offtake and half by injection in some regions, which is the simple method's overall split."""
    inside = accounts["region"].isin(regions) & ~accounts["new"]
    energy = accounts[["offtake_gwh", "injection_gwh"]].to_numpy() * inside.to_numpy()[:, None]
    totals = energy.sum(axis=0)
    return (energy / np.where(totals > 0, totals, 1)).mean(axis=1)
