"""An allocation as the tables that users read."""

import numpy as np
import pandas as pd

from tpm_sim.allocation.allocator import Allocator, Outcome
from tpm_sim.allocation.groups import KEPT, finalise_groups
from tpm_sim.allocation.intervals import Draws
from tpm_sim.allocation.membership import UNGROUPED
from tpm_sim.benefits.ledger import Ledger


def benefits_table(ledger: Ledger, allocator: Allocator, outcome: Outcome) -> pd.DataFrame:
    """Return each account's benefits, group and IRA. ``pv_removed`` has what does not exist yet, and capital."""
    dollars, mwh = (ledger.benefits[clause].each(ledger.expected) for clause in ("clause_52", "clause_51"))
    new = ledger.accounts["new"].to_numpy()
    groups = allocator.groups["group"].to_numpy()
    return ledger.accounts[["customer", "location", "region"]].assign(
        pv_load=np.where(new, 0, dollars.load),
        pv_generation=np.where(new, 0, dollars.generation),
        pv_lce=np.where(new, 0, dollars.lce),
        pv_removed=np.where(new, dollars.total, 0) - ledger.expected(ledger.capital),
        scenario_weight=1 - ledger.scenario_weights @ ~ledger.present,
        pv_load_mwh=mwh.load,
        pv_generation_mwh=mwh.generation,
        group=np.where(outcome.account_group == UNGROUPED, "", groups[outcome.account_group]),
        ira=outcome.account_ira,
        ira_source=np.where(ledger.accounts["ira_given"] & ~outcome.estimated, "study", "model"),
    )


def groups_table(
    allocator: Allocator, outcome: Outcome, draws: Draws | None, amalgamation_ratio: float
) -> pd.DataFrame:
    """Return the potential groups that have members, and the final group of each (Tables 1 and 2)."""
    potential = allocator.groups.assign(
        market_benefit=outcome.market_benefit,
        other_benefit=outcome.other_benefit,
        benefit=outcome.benefit,
        ira=outcome.ira,
        future=outcome.future,
    )
    table = finalise_groups(potential, amalgamation_ratio)
    if draws is not None:
        table["benefit_low"], table["benefit_high"] = draws.group_benefit.interval(outcome.benefit)
        table["probability_of_benefit"] = (draws.group_benefit.resampled > 0).mean(axis=0)
    table = table[table.index.isin(outcome.account_group)]
    return table.sort_values(["side", "region", "ratio"], ascending=[True, True, False])


def final_groups_table(groups: pd.DataFrame, draws: Draws | None) -> pd.DataFrame:
    """Return the final groups that have a starting allocation, largest first (Table 3).

    ``groups`` is indexed as ``groups_table`` leaves it. An interval is for what falls on the same potential groups.
    """
    kept = groups[groups["status"] == KEPT]
    columns = {name: name.removeprefix("final_") for name in ("final_benefit", "final_ira")}
    table = kept.drop_duplicates("final_group")[["final_group", "region", "side", *columns, "share"]]
    table = table.rename(columns=columns)
    if draws is not None:
        is_in = np.equal.outer(kept["final_group"].to_numpy(), table["final_group"].to_numpy()).astype(float)
        shares = draws.group_share.each(lambda share: share[:, kept.index] @ is_in)
        table["low"], table["high"] = shares.interval(table["share"].to_numpy(), (0, 1))
        table["probability_of_benefit"] = (draws.group_benefit.resampled[:, kept.index] @ is_in > 0).mean(axis=0)
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def allocations_table(allocator: Allocator, outcome: Outcome, draws: Draws | None) -> pd.DataFrame:
    """Return the customers that have an allocation, or whose interval reaches above zero, largest first (Table 5)."""
    table = pd.DataFrame({"customer": allocator.customers, "allocation": outcome.allocation})
    if draws is not None:
        table["low"], table["high"] = draws.allocation.interval(outcome.allocation, (0, 1))
    listed = (table.iloc[:, -1] > 0) & bool(outcome.allocation.any())
    return table[listed].sort_values("allocation", ascending=False, kind="stable", ignore_index=True)


def side_by_side(allocator: Allocator, outcomes: dict[str, Outcome], order: np.ndarray) -> pd.DataFrame:
    """Return ``customer`` and a column of allocations for each outcome, in falling ``order``."""
    rank = np.lexsort((-np.sum([outcome.allocation for outcome in outcomes.values()], axis=0), -order))
    table = pd.DataFrame({name: outcome.allocation[rank] for name, outcome in outcomes.items()})
    listed = table.any(axis=1)
    table.insert(0, "customer", allocator.customers[rank], allow_duplicates=True)
    return table[listed].reset_index(drop=True)
