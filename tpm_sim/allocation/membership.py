"""Which potential regional customer group each account is in (paragraphs 83 to 89)."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd

from tpm_sim.benefits.iras import IRA_COLUMNS
from tpm_sim.benefits.ledger import Benefits
from tpm_sim.errors import InputError
from tpm_sim.study.schema.allocation import DemandGroup, Group, GroupOverride

GROUPS: tuple[str, ...] = get_args(Group)
IS_DEMAND = np.isin(GROUPS, get_args(DemandGroup))
UNGROUPED = -1


class Membership:
    """Places accounts in groups, which are positions in ``GROUPS``."""

    def __init__(
        self, accounts: pd.DataFrame, overrides: Sequence[GroupOverride], embedded_ratio: float, peak: bool = False
    ) -> None:
        has_load, has_plant = accounts["has_load"].to_numpy(), (accounts["technology"] != "").to_numpy()
        offtake, injection = accounts["offtake_gwh"].to_numpy(), accounts["injection_gwh"].to_numpy()
        self._demand = _positions(np.where(accounts["industrial"], "industrial_load", "non_industrial_load"))
        self._supply = _positions(np.where(has_plant, accounts["technology"], "other_generation"))
        mainly_supply = np.where(has_load != has_plant, has_plant, injection > offtake)
        self._usual = np.where(mainly_supply, self._supply, self._demand)
        self._usual[~has_load & ~has_plant & (offtake + injection == 0)] = UNGROUPED
        iras = accounts[IRA_COLUMNS[2:] if peak else IRA_COLUMNS[:2]].to_numpy().T
        self._offtake_only = iras[0] > 0
        self._one_sided = has_load & has_plant & ((iras > 0).sum(axis=0) == 1)
        self._override = _overrides(accounts, overrides)
        self._embedded_ratio = embedded_ratio

    def groups(self, benefits: Benefits, always_loses: np.ndarray | bool = False) -> np.ndarray:
        """Return each account's group, given its benefits.

        An account with load and generation goes by whichever has the larger effect on it. If the smaller effect is
        at least half the larger (footnote 26) and its net benefit is not negative, it is in an embedded group.
        If it gains, and its IRA is all on the other side, it is in that side's embedded group, and so pays for itself.
        """
        load, generation = np.abs(benefits.load), np.abs(benefits.generation)
        group = np.where(generation > load, self._supply, np.where(load > generation, self._demand, self._usual))
        smaller, larger = np.minimum(load, generation), np.maximum(load, generation)
        not_negative = (benefits.total >= 0) & np.logical_not(always_loses)
        embedded = (smaller > 0) & (smaller >= self._embedded_ratio * larger) & not_negative
        with_generation, with_load = GROUPS.index("load_with_generation"), GROUPS.index("generation_with_load")
        group = np.where(embedded, np.where(benefits.generation > benefits.load, with_load, with_generation), group)
        stranded = self._one_sided & (IS_DEMAND[group] != self._offtake_only) & not_negative & (benefits.total > 0)
        group = np.where(stranded, np.where(self._offtake_only, with_generation, with_load), group)
        return np.where(self._override != UNGROUPED, self._override, group)


def _positions(groups: np.ndarray) -> np.ndarray:
    return np.array([GROUPS.index(group) for group in groups])


def _overrides(accounts: pd.DataFrame, overrides: Sequence[GroupOverride]) -> np.ndarray:
    group = np.full(len(accounts), UNGROUPED)
    problems = []
    for row in overrides:
        named = (accounts["customer"] == row.customer) & (accounts["location"] == row.location)
        named &= accounts["region"] != ""
        place = f"allocation.group_overrides, {row.customer} at {row.location}"
        if not named.any():
            problems.append(f"{place}: it has no load, plant or IRA there; check the names against benefits.csv")
        elif (group[named] != UNGROUPED).any():
            problems.append(f"{place}: it is listed twice; keep one row")
        group[named] = GROUPS.index(row.group)
    if problems:
        raise InputError(problems)
    return group
