"""Every customer's charges over the years, as old assets depreciate and new investments arrive.

Source: Transpower, Indicative pricing workshop (2 November 2021), "Indicative prices by charge component" and
"Projection of charges into the future". The work is in cents, and the tables returned are in dollars.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from tpm_sim.charges.benefit_based import benefit_based_charges
from tpm_sim.charges.cap import cap_adjustments
from tpm_sim.charges.money import cents
from tpm_sim.charges.residual import residual_charges
from tpm_sim.charges.schema import ChargesFile, Investment
from tpm_sim.charges.years import COST_COLUMNS, connection_charges, covered_costs, pricing_years, revenue_path
from tpm_sim.errors import InputError

COMPONENTS = ["connection", "benefit_based", "residual", "cap"]
DETAIL_COLUMNS = ["investment", "year", "customer", "allocation", "charge", "low", "high"]
LAST_HISTORICAL_DAY = date(2019, 7, 23)
"""Transpower, HVDC Reactive Support draft record (2026), paragraph 11."""


@dataclass(frozen=True)
class Projection:
    """Charges by customer and year, and the tables behind them."""

    charges: pd.DataFrame
    by_type: pd.DataFrame
    benefit_based: pd.DataFrame
    intervals: pd.DataFrame
    covered_costs: pd.DataFrame
    customers: pd.DataFrame


def is_historical(investment: Investment) -> bool:
    """Return whether the transitional cap covers an investment's charges."""
    if investment.historical is not None:
        return investment.historical
    return investment.commissioned is not None and investment.commissioned <= LAST_HISTORICAL_DAY


def project(file: ChargesFile, allocations: Mapping[str, pd.DataFrame], metered_amd: pd.Series | None) -> Projection:
    """Return the charges of a checked file, given each investment's allocation table and any metered AMD in MW."""
    years = pricing_years(file)
    customers = _customers(file, allocations, metered_amd)
    costs = {investment.name: covered_costs(investment, file, years) for investment in file.investments}
    details = {
        name: benefit_based_charges(table["covered_cost"].map(cents), allocations[name])
        for name, table in costs.items()
    }
    detail = _stacked(details, DETAIL_COLUMNS)
    charges = _charges(file, years, detail, customers["amd_mw"])
    amounts = [*COMPONENTS, "total"]
    by_type = charges.join(customers["type"], on="customer").groupby(["year", "type"], as_index=False)[amounts].sum()
    return Projection(
        charges=_in_dollars(charges, amounts),
        by_type=_in_dollars(by_type, amounts),
        benefit_based=_in_dollars(detail, ["charge", "low", "high"]),
        intervals=_in_dollars(_intervals(detail), ["benefit_based", "low", "high"]),
        covered_costs=_stacked({n: t.reset_index() for n, t in costs.items()}, ["investment", "year", *COST_COLUMNS]),
        customers=customers.reset_index(),
    )


def _customers(file: ChargesFile, allocations: Mapping[str, pd.DataFrame], metered: pd.Series | None) -> pd.DataFrame:
    """Return every customer's type and AMD. An AMD that is given replaces a metered one."""
    amd = {} if metered is None else {str(name): mw for name, mw in metered.items()}
    amd |= {row.customer: row.amd_mw for row in file.customers if row.amd_mw is not None}
    types = {row.customer: row.type for row in file.customers}
    if file.revenue and (lacking := [name for name in types if name not in amd and types[name] != "generator"]):
        raise InputError(
            f"customers ({name}): has no anytime maximum demand; give amd_mw (0 if it has none), or its metered offtake"
            for name in lacking
        )
    names = sorted({*types, *amd, *(name for table in allocations.values() for name in table.index)})
    columns = {"type": [types.get(name) or "unspecified" for name in names], "amd_mw": pd.Series(amd, dtype=float)}
    return pd.DataFrame(columns, index=pd.Index(names, name="customer"))


def _charges(file: ChargesFile, years: range, detail: pd.DataFrame, amd: pd.Series) -> pd.DataFrame:
    columns = ["customer", "year", *COMPONENTS, "total"]
    revenue = revenue_path(file, years) if file.revenue else {}
    bills, problems = [], []
    for year in years:
        try:
            bill = _bill(file, year, revenue.get(year), detail[detail["year"] == year], amd.fillna(0))
            bills.append(bill.assign(total=bill.sum(axis=1), year=year).reset_index())
        except InputError as error:
            problems += [f"in {year}, {problem}" for problem in error.problems]
    if problems:
        raise InputError(problems)
    if not bills:
        return pd.DataFrame(columns=columns)
    table = pd.concat(bills, ignore_index=True)[columns]
    size = table.groupby("customer")["total"].transform("sum")
    return table.loc[table.assign(size=-size).sort_values(["size", "customer", "year"]).index]


def _bill(file: ChargesFile, year: int, revenue: int | None, detail: pd.DataFrame, amd: pd.Series) -> pd.DataFrame:
    """Return one year's components by customer. With no revenue path there is no residual."""

    def by_customer(rows: pd.DataFrame) -> pd.Series:
        return rows.groupby("customer")["charge"].sum().reindex(amd.index, fill_value=0).astype("int64")

    bill = pd.DataFrame(0, index=amd.index, columns=COMPONENTS, dtype="int64")
    bill["connection"] = connection_charges(file, year).reindex(amd.index, fill_value=0)
    bill["benefit_based"] = by_customer(detail)
    if revenue is not None:
        bill["residual"] = residual_charges(revenue, bill["connection"].sum(), bill["benefit_based"].sum(), amd)
    if file.cap and year <= (file.cap.last_year or year):
        historical = detail["investment"].isin([row.name for row in file.investments if is_historical(row)])
        ceilings = {
            row.customer: cents((row.previous_charge or 0) + file.cap.limit * (row.total_bill or 0))
            for row in file.customers
            if row.protected
        }
        bill["cap"] = cap_adjustments(bill["residual"] + by_customer(detail[historical]), pd.Series(ceilings))
    return bill


def _intervals(detail: pd.DataFrame) -> pd.DataFrame:
    """Add up the ends of each customer's intervals. A charge with no interval counts as certain."""
    uncertain = detail["low"].notna().groupby([detail["customer"], detail["year"]]).transform("any")
    ends = {end: detail[end].fillna(detail["charge"]) for end in ("low", "high")}
    table = detail.assign(benefit_based=detail["charge"], **ends).loc[uncertain]
    return table.groupby(["customer", "year"], as_index=False)[["benefit_based", "low", "high"]].sum()


def _stacked(tables: Mapping[str, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    named = [table.assign(investment=name)[columns] for name, table in tables.items() if len(table)]
    return pd.concat(named, ignore_index=True) if named else pd.DataFrame(columns=columns)


def _in_dollars(table: pd.DataFrame, amounts: list[str]) -> pd.DataFrame:
    return table.assign(**{column: table[column].astype(float) / 100 for column in amounts}).reset_index(drop=True)
