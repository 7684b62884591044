"""The deeper connection charge, in the steps of Appendix B of the tracing report.

Frames have a row for each asset. Usage has a column for each node, and shares have one for each customer.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.network.settings import Band
from tpm_sim.network.usage import Side

ROUNDING = 1e-9


class Users(NamedTuple):
    """One side of the market: mean MW on each asset, and by node its ``customer``, ``group`` and ``maximum_mw``."""

    usage_mw: pd.DataFrame
    nodes: pd.DataFrame


def flow_shares(usage_mw: pd.DataFrame, customer: pd.Series) -> pd.DataFrame:
    """Return each company's share of an asset's traced flow (step 3); all zero for an asset that nobody uses."""
    by_customer = usage_mw.T.groupby(customer).sum().T
    return by_customer.div(by_customer.sum(axis=1), axis=0).fillna(0.0)


def hhi(shares: pd.DataFrame) -> pd.Series:
    """Return the Herfindahl-Hirschman index, from 0 to 10,000 (step 4)."""
    # Rounded so that an index exactly on a threshold is not carried over it by floating-point error.
    return (10_000 * (shares**2).sum(axis=1)).round(6)


def scaling_factor(index: pd.Series, band: Band) -> pd.Series:
    """Return the part of a side's allocation that is recovered: 0 at the lower HHI, 1 from the upper (step 5)."""
    if band.upper == band.lower:
        return (index > band.lower).astype(float)
    return ((index - band.lower) / (band.upper - band.lower)).clip(0, 1)


def connected(usage_mw: pd.DataFrame, maximum_mw: pd.Series, threshold: float) -> pd.DataFrame:
    """Return whether a node uses an asset, and by at least ``threshold`` of its AMD or AMI (step 6)."""
    return (usage_mw > ROUNDING) & usage_mw.ge(threshold * maximum_mw - ROUNDING, axis=1)


def recovery(sides: Mapping[Side, Users], band: Band, usage_threshold: float) -> dict[Side, pd.DataFrame]:
    """Return the fraction of each asset's revenue requirement that each node pays (step 6).

    Connected nodes share it by AMD and AMI. A side whose HHI is not above the lower threshold takes no share, so
    that the other side carries the whole asset (section 3.3).
    """
    factor, liable_mw = {}, {}
    for side, (usage_mw, nodes) in sides.items():
        factor[side] = scaling_factor(hhi(flow_shares(usage_mw, nodes["customer"])), band)
        maximum_mw = connected(usage_mw, nodes["maximum_mw"], usage_threshold) * nodes["maximum_mw"]
        liable_mw[side] = maximum_mw.mul(factor[side] > 0, axis=0).astype(float)
    total_mw = pd.concat([mw.sum(axis=1) for mw in liable_mw.values()], axis=1).sum(axis=1).replace(0, np.inf)
    return {side: liable_mw[side].mul(factor[side] / total_mw, axis=0) for side in sides}
