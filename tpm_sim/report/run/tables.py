"""The allocation's tables, numbered and headed as in Transpower's HVDC Reactive Support draft record (2026)."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from tpm_sim.allocation.groups import FUTURE, KEPT, NO_IRA, NOT_POSITIVE, group_name
from tpm_sim.allocation.results import Allocation
from tpm_sim.allocation.terminal_text import pricing_year
from tpm_sim.report.page import dollars, number, percent
from tpm_sim.report.table import Table, chance, select, share

INTERVAL = {"low": ("90% low", percent), "high": ("90% high", percent)}
CHANCE = {"probability_of_benefit": ("Chance of benefit", chance)}
REMOVED = {NOT_POSITIVE: "Removed", NO_IRA: "Removed: no IRA"}
PARTS = {"pv_load": "Load", "pv_generation": "Generation", "pv_lce": "LCE"}
SIDES = {"demand": "load", "supply": "generation"}


def group_label(group: str) -> str:
    """Return a kind of group as the record writes it, such as "Non-industrial load"."""
    return group_name("", group).strip().capitalize()


def customers(result: Allocation) -> Table:
    """Return who pays, with intervals."""
    return select(result.allocations, {"customer": "Customer", "allocation": ("Allocation", percent), **INTERVAL})


def potential_groups(result: Allocation, side: str) -> Table:
    """Return Table 1 (supply) or Table 2 (demand), in falling order of benefit per IRA, with the groups removed."""
    unit, ira = result.summary["units"]["benefit"], result.summary["units"]["ira"]
    groups = result.groups[result.groups["side"] == side].sort_values("ratio", ascending=False, kind="stable")
    future = groups["status"].eq(FUTURE).map({True: " (future)", False: ""})
    named = groups.assign(
        group=[group_label(group) + mark for group, mark in zip(groups["group"], future, strict=True)],
        final_group=[
            REMOVED.get(status, name) for status, name in zip(groups["status"], groups["final_group"], strict=True)
        ],
    )
    has_other = bool(result.groups["other_benefit"].any())
    benefit = _benefit_heading(result)
    return select(
        named,
        {
            "region": "Modelled region",
            "group": f"Potential {side} group",
            **({"market_benefit": (f"PVMRNPB ({unit})", number)} if has_other else {}),
            "benefit": (f"{benefit} ({unit})", number),
            "ira": (f"IRA ({ira})", partial(number, decimals=1)),
            "ratio": (f"{benefit} / IRA", _ratio),
            "threshold": ("Grouping threshold", _ratio),
            "final_group": f"Proposed {side} group",
            **CHANCE,
            "benefit_low": (f"90% low ({unit})", number),
            "benefit_high": (f"90% high ({unit})", number),
        },
    )


def final_groups(result: Allocation) -> Table:
    """Return Table 3. As in the record, a future group is listed with no figures."""
    groups, final = result.groups, result.final_groups
    future = groups.loc[(groups["status"] == FUTURE) & ~groups["final_group"].isin(final["final_group"]), "final_group"]
    names = [*final["final_group"], *(f"{name} (future)" for name in future)]
    benefit = _benefit_heading(result)
    return select(
        final.reindex(range(len(names))).assign(final_group=names),
        {
            "final_group": "Proposed regional customer group",
            "benefit": (f"{benefit} ({result.summary['units']['benefit']})", number),
            "share": (f"Share of {benefit}", percent),
            **INTERVAL,
            **CHANCE,
        },
    )


def starting_allocations(result: Allocation) -> Table:
    """Return Table 5 and, if there are several scenarios, what each would give alone."""
    shares = result.allocations.set_index("customer")[["allocation"]].set_axis(["Starting allocation"], axis=1)
    scenarios = result.scenario_allocations
    if scenarios.shape[1] > 2:
        alone = scenarios.iloc[:, 1:].set_index(scenarios.iloc[:, 0]).add_suffix(" alone")
        shares = pd.concat([shares, alone], axis=1).astype(float).fillna(0.0)
    shares = shares[shares.any(axis=1)]
    return Table(shares.rename_axis("Customer name").reset_index(), dict.fromkeys(shares.columns, share))


def clauses(result: Allocation) -> Table:
    """Return each customer's allocation under both clauses."""
    columns = {"clause_51": ("Clause 51", percent), "clause_52": ("Clause 52", percent)}
    return select(result.clause_allocations.dropna(axis=1), {"customer": "Customer"} | columns)


def deficit_readings(result: Allocation) -> Table:
    """Return the share of benefit in deficit under each reading of paragraph 61. Release 0.1.0 saved none."""
    used = result.summary["settings"].get("deficit_periods")
    rows = [
        (reading.replace("_", " ").capitalize(), part, "Yes" if reading == used else "")
        for reading, part in result.summary["method"].get("deficit_shares", {}).items()
    ]
    return Table(
        pd.DataFrame(rows, columns=["Periods of deficit", "Benefit in them", "Used"]), {"Benefit in them": percent}
    )


def regional_benefits(result: Allocation) -> Table:
    """Return each region's clause 52 benefits, with standard errors where there are several sequences."""
    frame = pd.DataFrame.from_dict(result.summary["regions"], orient="index").dropna(axis=1, how="all")
    columns: dict = {"region": "Modelled region"}
    for name, part in PARTS.items():
        columns |= {name: (f"{part} ($)", number), f"{name}_standard_error": (f"{part}: standard error", number)}
    return select(frame.rename_axis("region").reset_index(), columns)


def regional_prices(result: Allocation, long_name: Callable[[str], str]) -> Table:
    """Return each region's mean price in both cases, over the years and the weighted scenarios."""
    weights = pd.Series(result.summary["settings"]["scenario_weights"]).rename_axis("scenario").to_xarray()
    prices = result.market["price_per_mwh"].mean("year").weighted(weights).mean("scenario")
    without, with_it = (prices.sel(case=case).values for case in ("counterfactual", "factual"))
    columns = {"Without the investment": without, "With it": with_it, "Change": with_it - without}
    frame = pd.DataFrame({f"{heading} ($/MWh)": values for heading, values in columns.items()})
    frame.insert(0, "Region", [long_name(region) for region in prices["region"].values.tolist()])
    return Table(frame, dict.fromkeys(frame.columns[1:], partial(number, decimals=2)))


def charges(rows: pd.DataFrame) -> Table:
    """Return rows of ``annual_charges.csv``."""
    amounts = {"charge": "Charge", "low": "90% low", "high": "90% high"}
    columns = {"customer": "Customer", "year": "Year"} | {name: (text, dollars) for name, text in amounts.items()}
    return select(rows.assign(year=rows["year"].map(pricing_year)), columns)


def accounts(result: Allocation) -> Table:
    """Return each customer's benefits at each location: the record's PVEMBD."""
    return select(
        result.benefits.assign(group=result.benefits["group"].map(group_label)),
        {"customer": "Customer", "location": "Location", "region": "Region", "group": "Group"}
        | {name: (f"{part} ($)", number) for name, part in (PARTS | {"pv_removed": "Removed as new"}).items()}
        | {"ira": (f"IRA ({result.summary['units']['ira']})", partial(number, decimals=1))},
    )


def shares_by_side(result: Allocation, long_name: Callable[[str], str]) -> list[tuple[str, float]]:
    """Return what the demand and the supply of each region pay, largest first."""
    shares = result.groups[result.groups["status"] == KEPT].drop_duplicates("final_group")
    totals = shares.groupby(["region", "side"], as_index=False)[["share"]].sum().sort_values("share", ascending=False)
    return [(f"{long_name(region)} {SIDES[side]}", part) for region, side, part in totals.itertuples(index=False)]


def _benefit_heading(result: Allocation) -> str:
    """Return the record's name for a group's benefit, without the M of "market" if it holds other benefits too."""
    return "PVRNPB" if result.groups["other_benefit"].any() else "PVMRNPB"


def _ratio(value: float) -> str:
    return number(value, 0 if abs(value) >= 100 else 2)
