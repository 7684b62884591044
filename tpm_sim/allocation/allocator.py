"""From accounts' benefits to groups and starting allocations (paragraphs 83 to 107).

It works on arrays, and is quick enough to repeat for every resample. The last axis is the account or the group, and an
axis before it holds separate allocations.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from tpm_sim.allocation.results import FUTURE, KEPT, NO_IRA, NOT_POSITIVE, group_name
from tpm_sim.benefits import NEW_PLANT
from tpm_sim.benefits.ledger import IRA_COLUMNS, Benefits, Ledger
from tpm_sim.benefits.present_value import discount_factors
from tpm_sim.errors import InputError
from tpm_sim.study.schema.allocation import DemandGroup, Group, GroupOverride, OtherBenefit
from tpm_sim.study.schema.study import Study

GROUPS: tuple[str, ...] = get_args(Group)
IS_DEMAND = np.isin(GROUPS, get_args(DemandGroup))
UNGROUPED = -1
ROUNDING = 1e-5
"""A benefit below this share of the gains and losses around it is only their rounding."""


class Outcome(NamedTuple):
    """One allocation. A group is a row of ``Allocator.groups``."""

    account_group: np.ndarray  # by account; UNGROUPED for one that is in none
    account_ira: np.ndarray
    estimated: np.ndarray  # whether its IRA was zero, and is the model's estimate
    market_benefit: np.ndarray  # by group
    other_benefit: np.ndarray
    ira: np.ndarray
    future: np.ndarray
    share: np.ndarray  # the part of the allocation that falls on the group's members
    allocation: np.ndarray  # by customer, in the order of ``Allocator.customers``

    @property
    def benefit(self) -> np.ndarray:
        """Each group's net private benefit."""
        return self.market_benefit + self.other_benefit


class Allocator:
    """Turns accounts' benefits into allocations under one study's rules.

    ``dollars_per_unit`` converts other benefits, which are in dollars, to the market benefit's unit.
    """

    def __init__(self, study: Study, ledger: Ledger, *, peak: bool, dollars_per_unit: float = 1.0) -> None:
        accounts, settings = ledger.accounts, study.allocation
        self.groups = pd.DataFrame(
            [
                {"region": region, "side": "demand" if is_demand else "supply", "group": group}
                for region in ledger.regions
                for group, is_demand in zip(GROUPS, IS_DEMAND, strict=True)
            ]
        )
        self.customers, self._customer = np.unique(accounts["customer"].to_numpy(dtype=str), return_inverse=True)
        self._family = self.groups.groupby(["region", "side"]).ngroup().to_numpy()
        self._first_group = len(GROUPS) * pd.Index(ledger.regions).get_indexer(pd.Index(accounts["region"]))
        self._existing = ~accounts["new"].to_numpy()
        self._new_plant = (accounts["customer"] == NEW_PLANT).to_numpy()
        self._iras, self._modelled_iras = _iras(accounts, peak), _iras(accounts, peak, "modelled_")
        energy = np.maximum(_iras(accounts, False), _iras(accounts, False, "modelled_")).max(axis=0)
        self._any_ira = energy / 8.76 if peak else energy
        self._membership = Membership(accounts, settings.group_overrides, settings.embedded_ratio, peak)
        self._amalgamation_ratio = settings.amalgamation_ratio
        self._other = [
            (row, self._recipients(row), _present_value(row, study) / dollars_per_unit)
            for row in settings.other_benefits
        ]

    def __call__(
        self, benefits: Benefits, present: np.ndarray | bool = True, seen: np.ndarray | None = None
    ) -> Outcome:
        """Return the allocation that follows from one benefit for each account, among those ``present``.

        Benefits by (resample, account) give an outcome whose arrays all begin with the resample. A resample is
        stretched, which could carry a loss past zero, so whoever gains in none of the (sequence, account) benefits
        that were ``seen`` gains in no resample.
        """
        kind, count = self._membership.groups(benefits, seen is not None and _always_loses(seen)), len(self.groups)
        group = np.where(kind == UNGROUPED, UNGROUPED, self._first_group + kind)
        members = self._existing & present & (group != UNGROUPED)

        def by_group(among: np.ndarray, values: np.ndarray | float = 1.0) -> np.ndarray:
            return _totals(np.where(among, group, UNGROUPED), values, count)

        # New plant is removed (paragraph 80). It forms a future group only where its group has no member (89).
        pioneers = self._new_plant & (np.take_along_axis(by_group(members), group, -1) == 0)
        counted = members | pioneers
        market, future = by_group(counted, benefits.total), by_group(pioneers) > 0
        market *= np.abs(market) > ROUNDING * by_group(counted, np.abs(benefits).sum(axis=0))
        if seen is not None:
            ways, way = np.unique(np.where(counted, group, UNGROUPED), axis=0, return_inverse=True)
            loses = np.array([_always_loses(_totals(own, seen, count)) for own in ways])
            market = np.where(loses[way.ravel()], market.clip(max=0), market)

        # Nobody who gains is let off for want of an IRA (paragraph 103), and nor is a group.
        stated, modelled, own = (
            np.where(IS_DEMAND[kind], *sides) for sides in (self._iras, self._modelled_iras, benefits[:2])
        )
        account_ira = np.where(members & (stated == 0) & (own > 0) & (benefits.total > 0), modelled, stated)
        lacking = (market > 0) & (by_group(counted, account_ira) == 0)
        account_ira = np.where(members & np.take_along_axis(lacking, group, -1), self._any_ira, account_ira)
        ira = by_group(counted, account_ira)

        existing_ira = np.where(future, 0, ira)
        other = np.zeros(market.shape)
        for _, recipients, value in self._other:
            other += value * _fractions(existing_ira * recipients)

        paying = Members(self._customer, np.where(members, group, UNGROUPED), account_ira)
        share, allocation = share_out(market + other, existing_ira, self._family, paying, self._amalgamation_ratio)
        return Outcome(
            account_group=np.where(counted, group, UNGROUPED),
            account_ira=np.where(counted, account_ira, 0),
            estimated=account_ira != stated,
            market_benefit=market + 0.0,  # never -0.0
            other_benefit=other,
            ira=ira,
            future=future,
            share=share,
            allocation=allocation,
        )

    def require_recipients(self, outcome: Outcome) -> None:
        """Raise if a reliability, ancillary service or other benefit has nobody to receive it."""
        has_ira = (outcome.ira > 0) & ~outcome.future
        choices = ", ".join(self.groups["region"][has_ira] + " " + self.groups["group"][has_ira])
        if problems := [
            f"allocation.other_benefits, {row.region} {row.group}: no customer with an IRA is in it; "
            f"name a side or one of {choices}"
            for row, recipients, _ in self._other
            if not (recipients & has_ira).any()
        ]:
            raise InputError(dict.fromkeys(problems))

    def _recipients(self, row: OtherBenefit) -> np.ndarray:
        named = (self.groups["side"] == row.group) | (self.groups["group"] == row.group)
        return (named & (self.groups["region"] == row.region)).to_numpy()


def _always_loses(by_sequence: np.ndarray) -> np.ndarray:
    return by_sequence.max(axis=0) < -ROUNDING * by_sequence.min(axis=0)


def _present_value(row: OtherBenefit, study: Study) -> float:
    return row.benefit * float(discount_factors([row.year or study.base_year], study.discount.rate, study.base_year)[0])


def _iras(accounts: pd.DataFrame, peak: bool, prefix: str = "") -> np.ndarray:
    """Return the offtake and injection IRAs: mean annual GWh, or MW at the peak."""
    columns = IRA_COLUMNS[2:] if peak else IRA_COLUMNS[:2]
    iras = np.array([accounts[prefix + column] for column in columns], dtype=float)
    if problems := [
        f"iras: peak IRAs apply, but {len(lacking)} rows have no {column} (the first is "
        f"{' at '.join(accounts[['customer', 'location']].iloc[lacking[0]])}); give it, or set allocation.ira=energy"
        for column, lacking in zip(columns, map(np.flatnonzero, np.isnan(iras)), strict=True)
        if len(lacking)
    ]:
        raise InputError(problems)
    return iras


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


class Members(NamedTuple):
    """The accounts that share the groups' benefits."""

    customer: np.ndarray  # positions, from 0
    group: np.ndarray  # positions; UNGROUPED for one that pays nothing
    ira: np.ndarray


def share_out(
    benefit: np.ndarray, ira: np.ndarray, family: np.ndarray, members: Members, amalgamation_ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's share and each customer's starting allocation (paragraphs 91 to 107).

    ``benefit``, ``ira`` and ``family`` are by potential group, and may be published figures. A group's IRA is the sum
    of its members'. Groups combine only within a family: one side of one region.
    """
    leader = _amalgamate(_benefit_per_ira(benefit, ira), family, amalgamation_ratio)
    final_benefit, final_ira = (
        np.take_along_axis(_totals(leader, part, leader.shape[-1]), leader, -1) for part in (benefit, ira)
    )
    ratio = np.divide(final_benefit, final_ira, out=np.zeros(leader.shape), where=leader >= 0)
    individual = np.where(members.group == UNGROUPED, 0, np.take_along_axis(ratio, members.group, -1) * members.ira)
    return _fractions(ratio * ira), _fractions(_totals(members.customer, individual, members.customer.max() + 1))


def _amalgamate(ratio: np.ndarray, family: np.ndarray, amalgamation_ratio: float) -> np.ndarray:
    """Return the position of the group that leads each one's final group, or -1 where its ratio is not positive.

    Taken in falling order of benefit per IRA, a group joins its family's current leader if its ratio reaches the
    leader's threshold, and otherwise leads (paragraphs 93 and 96).
    """
    ratios = np.atleast_2d(ratio)
    rows, leader = np.arange(len(ratios)), np.full(ratios.shape, -1)
    leading = np.full((len(ratios), family.max(initial=0) + 1), -1)
    falling = np.argsort(-ratios, axis=1, kind="stable")  # NaN comes last
    for group in falling.T[: (ratios > 0).sum(axis=1).max()]:
        own, current = ratios[rows, group], leading[rows, family[group]]
        leads = (own > 0) & ((current < 0) | (own < amalgamation_ratio * ratios[rows, current]))
        leading[rows, family[group]] = current = np.where(leads, group, current)
        leader[rows, group] = np.where(own > 0, current, -1)
    return leader.reshape(ratio.shape)


def _totals(position: np.ndarray, values: np.ndarray | float, count: int) -> np.ndarray:
    """Add up values along the last axis into ``count`` positions. Any at a negative position is left out."""
    position, values = np.broadcast_arrays(position, values)
    rows = math.prod(position.shape[:-1])
    flat = position + count * np.arange(rows).reshape(*position.shape[:-1], 1)
    kept = position >= 0
    return np.bincount(flat[kept], values[kept], rows * count).astype(float).reshape(*position.shape[:-1], count)


def _benefit_per_ira(benefit: np.ndarray, ira: np.ndarray) -> np.ndarray:
    """Return each group's ratio, or NaN where it has no IRA."""
    return np.divide(benefit, ira, out=np.full(ira.shape, np.nan), where=ira > 0)


def _fractions(benefit: np.ndarray) -> np.ndarray:
    """Return each benefit as a fraction of their sum (paragraph 107), or zeros if there is nothing to share."""
    total = benefit.sum(axis=-1, keepdims=True)
    return np.divide(benefit, total, out=np.zeros(benefit.shape), where=total > 0)


def finalise_groups(potential: pd.DataFrame, amalgamation_ratio: float = 0.8) -> pd.DataFrame:
    """Remove the groups that do not benefit and amalgamate the rest, as in Tables 1 to 3.

    ``potential`` has ``region, side, group, benefit, ira``, and may have ``future``. The result adds ``ratio``,
    ``threshold`` and ``status``, and the final group's name, benefit, IRA and ``share`` of all final groups' benefit.
    """
    table = potential.reset_index(drop=True)
    benefit, ira = (table[column].to_numpy(dtype=float) for column in ("benefit", "ira"))
    future = table["future"].to_numpy(dtype=bool) if "future" in table else np.zeros(len(table), dtype=bool)
    family = table.groupby(["region", "side"]).ngroup().to_numpy()
    ratio = _benefit_per_ira(benefit, ira)
    leader = _amalgamate(np.where(future, np.nan, ratio), family, amalgamation_ratio)
    kept = leader >= 0
    for group in np.flatnonzero(future & (benefit > 0)):
        leader[group] = _leader_of_future_group(group, ratio, family, np.unique(leader[kept]), amalgamation_ratio)

    by_ratio = np.lexsort((-ratio, future))
    in_final = [by_ratio[leader[by_ratio] == lead] if lead >= 0 else by_ratio[:0] for lead in leader]
    paying = [members[kept[members]] for members in in_final]
    final_benefit, final_ira = (
        np.array([part[m].sum() if m.size else np.nan for m in paying]) for part in (benefit, ira)
    )
    return table.drop(columns="future", errors="ignore").assign(
        ratio=ratio,
        threshold=np.where(ratio > 0, amalgamation_ratio * ratio, np.nan),
        status=np.select([benefit <= 0, future, kept], [NOT_POSITIVE, FUTURE, KEPT], NO_IRA),
        final_group=[group_name(table["region"][m[0]], *table["group"][m]) if m.size else "" for m in in_final],
        final_benefit=final_benefit,
        final_ira=final_ira,
        share=final_benefit / (benefit[kept].sum() or np.nan),
    )


def _leader_of_future_group(
    group: np.intp, ratio: np.ndarray, family: np.ndarray, leaders: np.ndarray, amalgamation_ratio: float
) -> np.intp:
    """Return the final group that a future group may join (footnote 29). It has no members, so it changes nothing."""
    for leader in sorted(leaders[family[leaders] == family[group]], key=lambda at: -ratio[at]):
        if amalgamation_ratio * ratio[leader] <= ratio[group] and amalgamation_ratio * ratio[group] <= ratio[leader]:
            return leader
    return group
