"""One customer's allocation, step by step."""

import shlex
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from tpm_sim.allocation.groups import KEPT, NO_IRA, group_name
from tpm_sim.allocation.headline import basis, doubt_in, not_from_zero
from tpm_sim.allocation.notes import NEEDS_CONSTRAINT
from tpm_sim.allocation.reasons import (
    SOURCE,
    Reasons,
    groups_of,
    has_reasons,
    per_mwh,
    removal_sentences,
    transfer_sentence,
)
from tpm_sim.allocation.results import Allocation
from tpm_sim.allocation.terminal_text import (
    charge_lines,
    columns,
    dollars,
    heading,
    how_to_add_a_cost,
    interval_coverage,
    percent,
    pricing_year,
    rounded_dollars,
    sentence,
)
from tpm_sim.benefits.accounts import NEW_LOAD, NEW_PLANT
from tpm_sim.errors import InputError
from tpm_sim.files.text import did_you_mean

Amount = Callable[[float], str]
ROUGHLY_NOTHING = 0.1
"""An interval whose low end is under this share of its high end leaves it open whether a customer pays."""


def customers_of(result: Allocation) -> list[str]:
    """Return every customer, with those whose only load or plant was removed as new."""
    entrants = {row["customer"] for row in result.summary.get("removed_as_new", [])}
    return sorted({*result.benefits["customer"], *entrants} - {NEW_PLANT, NEW_LOAD})


def find_customer(result: Allocation, typed: str) -> str:
    """Return the one customer that a name, or part of one, picks out. Case and macrons do not matter."""
    customers = customers_of(result)
    if typed in customers:
        return typed
    folded = {customer: _folded(customer) for customer in customers}
    found = [c for c in customers if folded[c] == _folded(typed)] or [
        c for c in customers if _folded(typed) in folded[c]
    ]
    if len(found) == 1:
        return found[0]
    hint = did_you_mean(typed, customers)
    choices = found or [name for name in customers if hint.endswith(f"mean {name}?")] or customers
    cause = "could be more than one customer" if found else "is not a customer"
    raise InputError(sentence(f'"{typed}" {cause}; choose from: {", ".join(choices)}', wrap=False))


def _folded(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name.strip().casefold()) if not unicodedata.combining(c))


def explain_customer(result: Allocation, customer: str, folder: str) -> str:
    """Return the steps from a customer's modelled benefits to its charges. ``folder`` is the run's, for advice."""
    in_dollars = result.summary["units"]["benefit"] == "$"
    amount: Amount = dollars if in_dollars else lambda mwh: f"{mwh:,.0f} MWh"
    accounts = result.benefits[result.benefits["customer"] == customer]
    groups = groups_of(result, customer)
    steps: list[Iterable[str]] = [
        [heading(result.summary), sentence(basis(result.summary)), sentence(f"Customer: {customer}")],
        map(sentence, [answer(result, customer), *removal_sentences(result, customer)]),
    ]
    if len(accounts) and result.summary["message"] != NEEDS_CONSTRAINT:
        steps += [
            _benefit_step(accounts, result.summary, in_dollars, amount),
            _group_step(groups, result.summary, amount),
            _allocation_step(result, groups[groups["status"] == KEPT], amount),
            _firmness_step(result, customer),
            _reason_step(result, customer, folder),
            _charges_step(result, customer, folder),
        ]
    return "\n\n".join("\n".join(step) for step in steps)


def _benefit_step(accounts: pd.DataFrame, summary: dict[str, Any], in_dollars: bool, amount: Amount) -> Iterator[str]:
    settings = summary["settings"]
    yield sentence(
        f"1. Its modelled benefit at each location, discounted at {100 * settings['discount_rate']:g}% to "
        f"{settings['base_year']}, and the group that this puts it in (paragraphs 71 to 86)"
    )
    parts = {"Load": "pv_load", "Generation": "pv_generation", "LCE": "pv_lce"}
    if not in_dollars:
        parts = {"Load": "pv_load_mwh", "Generation": "pv_generation_mwh"}
    rows = [
        [row["location"], _group(row), *map(amount, [*values, values.sum()]), f"{row['ira']:,.1f}"]
        for row, values in zip(accounts.to_dict("records"), accounts[list(parts.values())].to_numpy(), strict=True)
    ]
    yield from columns(["Location", "Group", *parts, "Net", f"IRA, {summary['units']['ira']}"], rows, text_columns=2)
    if (weight := accounts["scenario_weight"].iloc[0]) < 1:
        yield f"  It exists in scenarios with {weight:.0%} of the weight, and is assessed in those alone."


def _group_step(groups: pd.DataFrame, summary: dict[str, Any], amount: Amount) -> Iterator[str]:
    unit = summary["units"]["ira"]
    yield sentence(
        "2. Each group's benefit, over all its members. One that does not benefit is removed. One whose benefit per "
        f"{unit} is at least {summary['settings']['amalgamation_ratio']:.0%} of a larger one's, on the same side of "
        "the same region, joins it (paragraphs 90 to 97)"
    )
    for row in groups.to_dict("records"):
        other = f" ({amount(row['other_benefit'])} from outside the market)" if row["other_benefit"] else ""
        ratio = f", a ratio of {row['ratio']:,.2f}" if row["ira"] > 0 else ""
        chance = f" It benefits in {row['probability_of_benefit']:.0%} of resamples." if summary["intervals"] else ""
        facts = f"{_group(row)}: {amount(row['benefit'])}{other} on {row['ira']:,.1f} {unit}{ratio}."
        yield "  " + sentence(f"{facts} {_fate(row)}{chance}").replace("\n", "\n    ")


def _fate(group: dict[Any, Any]) -> str:
    if group["status"] != KEPT:
        return "Left out: it has no IRA." if group["status"] == NO_IRA else "Removed."
    return "Kept." if group["final_group"] == _group(group) else f"Amalgamated into {group['final_group']}."


def _allocation_step(result: Allocation, paying: pd.DataFrame, amount: Amount) -> Iterator[str]:
    yield "3. Its share of each final group's benefit, by IRA, over all customers' (paragraphs 106 and 107)"
    if paying.empty:
        yield "  It is in no group with a positive mean benefit, so its starting allocation is 0%."
        return
    finals = paying.groupby(["final_group", "final_benefit", "final_ira"])["own_ira"].sum().reset_index()
    finals["own"] = finals["final_benefit"] * finals["own_ira"] / finals["final_ira"]
    for name, benefit, ira, own_ira, own in finals.itertuples(index=False):
        yield sentence(f"  {name}: {amount(benefit)} x {own_ira:,.1f} / {ira:,.1f} = {amount(own)}", wrap=False)
    own, total = finals["own"].sum(), result.final_groups["benefit"].sum()
    yield f"  Starting allocation: {amount(own)} / {amount(total)} = {percent(own / total)}"


def _firmness_step(result: Allocation, customer: str) -> Iterator[str]:
    def figures(table: pd.DataFrame) -> dict[str, float]:
        own = table.dropna(axis=1)[table.iloc[:, 0] == customer].iloc[:, 1:]
        return {str(name): float(values.sum()) for name, values in own.items()}

    yield "4. How firm it is"
    rows = []
    if (own := figures(result.allocations)).get("high"):
        rows.append(["90% interval", f"{percent(own['low'])} to {percent(own['high'])}"])
    if len(scenarios := figures(result.scenario_allocations)) > 1:
        rows += [[f"Scenario {name} alone", percent(share)] for name, share in scenarios.items()]
    for clause, share in figures(result.clause_allocations).items():
        rows.append([f"Under {clause.replace('_', ' ')}", percent(share)])
    if rows:
        yield from columns(rows[0], rows[1:])
    if result.summary["intervals"]:
        yield _indented(f"The intervals cover {interval_coverage(result.summary)}.")
    if NEEDS_CONSTRAINT in result.summary["notes"]:
        yield _indented(NEEDS_CONSTRAINT)


def _reason_step(result: Allocation, customer: str, folder: str) -> Iterator[str]:
    yield "5. Why: how the investment changes its prices"
    if not has_reasons(result):
        yield _indented(
            f"This allocation kept no price changes. To add them, run: tpm-sim allocate {shlex.quote(folder)}"
        )
    elif reasons := Reasons(result).of(customer):
        for reason in reasons:
            yield _indented(reason.sentence)
            rows = [
                [when[0].upper() + when[1:], f"{share:.0%}", per_mwh(change), per_mwh(part)]
                for when, _, share, change, part in reason.conditions.to_numpy()
            ]
            if rows:
                yield from ("", *columns(["", "Share of energy", "Change per MWh", "Part of the average"], rows), "")
        yield _indented(SOURCE)
    if result.summary["method"]["used"] == "clause_51":
        yield _indented("Clause 51 was used, so its allocation follows energy while a limit binds, and not prices.")
    if transfer := transfer_sentence(result):
        yield _indented(transfer)


def _charges_step(result: Allocation, customer: str, folder: str) -> Iterator[str]:
    yield "6. Its charge in each pricing year (April to March): the covered cost times its allocation (paragraph 108)"
    own = result.charges[result.charges["customer"] == customer]
    if not (cost := result.summary.get("investment")):
        yield "  " + sentence(how_to_add_a_cost(folder), wrap=False)
    elif own.empty:
        yield "  This run cannot say." if groups_in_doubt(result, customer) else "  It pays nothing."
    elif groups_in_doubt(result, customer):
        yield from (*charge_lines(own, firm=False), _indented(cost["source"]))
    else:
        yield from charge_lines(own)
        total = f"That is {dollars(own['charge'].sum())} in all, not discounted,"
        yield _indented(f"{total} for an investment of {rounded_dollars(cost['value'])}. {cost['source']}")


def groups_in_doubt(result: Allocation, customer: str) -> list[str]:
    """Return the groups whose benefit, since it cannot be told from zero, leaves a customer with no firm share."""
    doubt, row = doubt_in(result.summary), result.allocations[result.allocations["customer"] == customer]
    if not doubt.groups:
        return []
    names = {_group(group) for group in groups_of(result, customer).to_dict("records")}
    own = [name for name in doubt.groups if name in names]
    if doubt.decisive and len(row):
        return own or doubt.groups
    return [] if row["low"].sum() > ROUGHLY_NOTHING * row["high"].sum() else own


def answer(result: Allocation, customer: str) -> str:
    """Return a customer's share and its charge in the dearest year, or their ranges if the run cannot tell."""
    share = result.summary["allocations"].get(customer)
    if result.summary["message"] == NEEDS_CONSTRAINT:
        return NEEDS_CONSTRAINT
    if groups := groups_in_doubt(result, customer):
        unsure = f"This run gives {customer} no firm share, because {not_from_zero(groups)}."
        if share is None:
            return f"{unsure} More sequences are needed to say whether it pays."
        low, high = result.allocations.set_index("customer").loc[[customer], ["low", "high"]].to_numpy()[0]
        unsure += f" It could pay from {percent(low)} to {percent(high)} of the investment's cost (90% interval)"
        if result.charges.empty:
            return f"{unsure}."
        own = _dearest(result, customer)
        amounts = f"{dollars(own['low'])} to {dollars(own['high'])}"
        return f"{unsure}: {amounts} in {pricing_year(own['year'])}, the dearest year."
    if not share:
        return f"{customer} has no starting allocation, and pays nothing."
    if result.charges.empty:
        return f"{customer} pays {percent(share)} of the investment's cost."
    own = _dearest(result, customer)
    interval = f" (90% interval {dollars(own['low'])} to {dollars(own['high'])})" if "low" in own else ""
    return (
        f"{customer} pays {percent(share)} of the investment's cost: {dollars(own['charge'])}{interval} in "
        f"{pricing_year(own['year'])}, the dearest year."
    )


def _dearest(result: Allocation, customer: str) -> pd.Series:
    year = result.summary["investment"]["dearest_year"]
    return result.charges[(result.charges["customer"] == customer) & (result.charges["year"] == year)].iloc[0]


def _indented(text: str) -> str:
    return "  " + sentence(text).replace("\n", "\n  ")


def _group(row: dict[Any, Any]) -> str:
    return group_name(row["region"], row["group"]) if row["group"] else "none"
