"""Carrying a model's change over to a published record, which stand-in inputs could never reproduce themselves.

    group's benefit = kept x published + scale x (variant - kept x base)       scale = published total / base's total

``kept`` is how much of the base's pattern of benefits is in the variant. It is near 1 for a small change, 2 if every
benefit doubles, and 0 if the variant has nothing of the base, when the record no longer says anything about it.

Totals are of the groups that gain. A group that the record removed starts from the base's own benefit, or from zero
if that is positive. Groups and shares are then formed as usual, in every resample.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.intervals import Spread, resampled_means
from tpm_sim.allocation.record import GROUP, SIDES, Grouping
from tpm_sim.allocation.results import FUTURE
from tpm_sim.benefits import NEW_PLANT
from tpm_sim.study.customer_names import Register
from tpm_sim.study.record import PublishedRecord
from tpm_sim.study.schema.study import Study

ACCOUNT, PAYER = ["customer", "location", "region"], ["customer", "region", "kind"]


class Modelled(NamedTuple):
    """A study, and what it gave."""

    study: Study
    assessed: Assessment


class NotCarried(Exception):
    """The model's change says nothing about the record. The text says why."""


def carried(record: PublishedRecord, base: Modelled, variant: Modelled) -> pd.DataFrame:
    """Return each customer's ``allocation`` in a variant, starting from a record, with any ``low`` and ``high``."""
    published = Grouping.of(record)
    _require_comparable(record, base, variant)
    before = _accounts(base.assessed, published)
    after = _accounts(variant.assessed, published, before)
    places = published.groups.index.union(pd.MultiIndex.from_frame(pd.concat([before, after])[GROUP]).unique())
    ratios = [own.study.allocation.amalgamation_ratio for own in (base, variant)]
    # The model's own test may make a variant a peak investment. The record's kind of IRA holds, so only a zero carries.
    if len({own.assessed.result.summary.classification.ira for own in (base, variant)}) > 1:
        was = after[ACCOUNT].join(before.set_index(ACCOUNT)["ira"], on=ACCOUNT)["ira"]
        after["ira"] = was.fillna(after["ira"]).where(after["ira"] > 0, 0.0)
    members, staying = _members(published, before, after)
    grouping = Grouping(
        pd.DataFrame(index=places), members, ratios[1] if len(set(ratios)) > 1 else published.amalgamation_ratio
    )
    stated, staying = published.groups["benefit"].reindex(places).to_numpy(), staying.reindex(places, fill_value=1.0)

    def shares(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        scale = _ratio(np.nansum(stated.clip(min=0)), old.clip(min=0))
        kept = _ratio((new * old).sum(axis=-1, keepdims=True), old * old).clip(min=0)  # by least squares
        start = np.where(np.isnan(stated), scale * old.clip(max=0), stated)
        # What the record has beyond the model goes with a member that leaves, or it would fall on the few who stay.
        return grouping.shares(start + scale * (new - old) - (1 - kept * staying.to_numpy()) * (start - scale * old))

    (old, old_draws), (new, new_draws) = _benefits(base, before, places), _benefits(variant, after, places)
    if not (old > 0).any():
        raise NotCarried("no group gains in the model's base, so its changes have no scale")
    table = pd.DataFrame({"allocation": shares(old, new)}, grouping.customers)
    if old_draws and new_draws:
        count = min(len(old_draws.resampled), len(new_draws.resampled))
        resampled = shares(old_draws.resampled[:count], new_draws.resampled[:count])
        alike = len(old_draws.without_policy) == len(new_draws.without_policy) > 0
        without_policy = shares(old_draws.without_policy, new_draws.without_policy) if alike else resampled[:0]
        spread = Spread(resampled, without_policy, old_draws.between_policies)
        table["low"], table["high"] = spread.interval(table["allocation"].to_numpy(), (0, 1))
    return table[table.iloc[:, -1] > 0].sort_values("allocation", ascending=False, kind="stable")


def _ratio(amount: np.ndarray, by_group: np.ndarray) -> np.ndarray:
    """Return an amount over the groups' total, or zero if they have none."""
    total = by_group.sum(axis=-1, keepdims=True)
    return np.divide(amount, total, out=np.zeros(total.shape), where=total > 0)


def _require_comparable(record: PublishedRecord, base: Modelled, variant: Modelled) -> None:
    regions = {row.region for row in record.groups}
    for summary in (own.assessed.result.summary for own in (base, variant)):
        if summary.method.used != record.method:
            raise NotCarried(f"the model uses {summary.method.used} and the record {record.method}".replace("_", " "))
        if lacking := sorted(regions - set(summary.regions)):
            raise NotCarried(f"the model has no modelled region called {' or '.join(lacking)}")
    for key in ("group_overrides", "embedded_ratio"):
        if getattr(base.study.allocation, key) != getattr(variant.study.allocation, key):
            raise NotCarried(f"allocation.{key} regroups the model's customers; change the record's members instead")


def _accounts(assessed: Assessment, published: Grouping, base: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the existing accounts, in the groups that the record or else the base has them in.

    Were they left where each run puts them, an account that changed group would look like a change of benefits.
    """
    accounts = assessed.result.benefits
    accounts = accounts.loc[accounts["customer"] != NEW_PLANT, [*ACCOUNT, "group", "ira", "ira_source"]]
    accounts["customer"] = accounts["customer"].map(Register(published.customers).spell)
    if base is not None:
        was = accounts[ACCOUNT].join(base.set_index(ACCOUNT)[["group", "ira"]], on=ACCOUNT)
        other_side = (accounts["group"] != "") & (was["group"].map(SIDES) != accounts["group"].map(SIDES))
        accounts["ira"] = was["ira"].where(other_side).fillna(accounts["ira"])
        accounts["group"] = was["group"].fillna(accounts["group"])
    accounts = _with_kind(accounts[accounts["group"] != ""])
    listed = _with_kind(published.members).sort_values("ira")
    is_listed = pd.MultiIndex.from_frame(accounts[["customer", *GROUP]]).isin(
        listed.set_index(["customer", *GROUP]).index
    )
    main = accounts[PAYER].join(listed.groupby(PAYER)["group"].last(), on=PAYER)["group"]
    return accounts.assign(group=main.where(~is_listed).fillna(accounts["group"]))


def _with_kind(rows: pd.DataFrame) -> pd.DataFrame:
    """A customer's load in a region is one ``kind``, since records and models draw its groups' edges differently."""
    return rows.assign(kind=rows["group"].where(rows["group"].map(SIDES) == "supply", "load"))


def _members(published: Grouping, before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return the record's members with the variant's changes of IRA, and the part of each group's IRA that stays.

    The members of a group that the record lacks are the model's, and so is anyone whom the variant adds.
    """
    iras = pd.concat([own.groupby(PAYER)["ira"].sum() for own in (before, after)], axis=1, keys=["old", "new"]).fillna(
        0
    )
    members = _with_kind(published.members).join(iras, on=PAYER)
    factor = (members["new"] / members["old"]).where(members["old"] > 0, 1.0)
    stays = (members["ira"] * (factor > 0)).groupby([members[name] for name in GROUP]).sum()
    staying = (stays / members.groupby(GROUP)["ira"].sum()).fillna(1.0)

    others = after.join(iras, on=PAYER)
    others = others[~others.set_index(PAYER).index.isin(members.set_index(PAYER).index)]
    added = ~others.set_index(GROUP).index.isin(published.groups.index) | (others["old"] == 0)
    unlisted = others[~added & ~np.isclose(others["new"], others["old"], rtol=0.01)]
    if len(unlisted) and (after["ira_source"][unlisted.index] == "study").any():
        raise NotCarried(f"the IRA of {unlisted['customer'].iloc[0]} changes, and the record does not list it")
    return pd.concat([members.assign(ira=members["ira"] * factor), others[added]], ignore_index=True), staying


def _benefits(run: Modelled, accounts: pd.DataFrame, places: pd.Index) -> tuple[np.ndarray, Spread | None]:
    """Return the groups' benefits, and their spread in the study's own resamples."""
    found, groups = run.assessed.findings, run.assessed.result.groups
    is_in = np.eye(len(places))[places.get_indexer(pd.MultiIndex.from_frame(accounts[GROUP]))]
    values = found.by_sequence[..., accounts.index] @ is_in
    other = (
        groups[groups["status"] != FUTURE].set_index(GROUP)["other_benefit"].reindex(places, fill_value=0.0).to_numpy()
    )
    mean = values[:, : len(found.sample.policy)].sum(axis=0).mean(axis=0) + other
    if not found.spread:
        return mean, None
    count = run.study.allocation.resamples
    draws = np.concatenate(list(resampled_means(values, found.sample, count, run.study.seed))) + other
    return mean, Spread(draws[:count], draws[count:], found.sample.variance_between_policies)
