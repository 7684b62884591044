"""What is said of an allocation as a whole: in its summary, at the terminal and in a notebook."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tpm_sim.allocation.results import ANNUAL_CHARGES, Allocation, Cost, ExplainedTests, Intervals, Summary
from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.files.output import html_view
from tpm_sim.files.text import listed
from tpm_sim.report.text import columns, dollars, percent, pricing_year, rounded_dollars, sentence
from tpm_sim.study.customer_names import Register, find_customer

if TYPE_CHECKING:
    from tpm_sim.allocation.assess import Findings
    from tpm_sim.allocation.method import Verdict
    from tpm_sim.study.schema.study import Study

UNOFFICIAL = "This is a model's estimate, not Transpower's official allocation."
NO_BENEFIT = "No group has a positive benefit, so there is nothing to allocate."
NEEDS_CONSTRAINT = (
    "Clause 51 needs the constraint that the investment relieves, and this study has none, so clause 51 has no figure. "
    "Give each case's limits under cases, or name the links in allocation.modelled_constraints."
)
NEVER_BINDS = (
    "The limits that the investment changes never bind in any simulated period, so its market benefit is taken as zero."
)
GROUNDS = {
    "new_plant": "{new_plant}, so clause 51(1)(a) requires clause 51.",
    "deficit": "{new_plant} and {deficit}, so clause 52(1)(b)(i) requires clause 52.",
    "quantities_cancel": "{new_plant} and {deficit}. Clause 51 finds no beneficiary where prices show one, so clause "
    "52(1)(b)(ii) requires clause 52.",
    "default": "{new_plant} and {deficit}. Neither is over half, so the default, clause 51, applies unless you judge "
    "its allocations not broadly proportionate to benefits (clause 52(1)(b)(ii)).",
    "no_constraint": "The tests do not require clause 52, but it is the only one that can be worked out without a "
    "modelled constraint.",
    "no_benefit": "No group has a market benefit in dollars, so the tests do not choose between the clauses.",
}
DEFAULTS = {
    "links_without_lce_shares": "No lce_shares are given for {}, so half goes by offtake and half by injection, in the "
    "regions that a link joins or the AC network that holds a constraint.",
    "locations_without_customer": "No customer has an offtake IRA at these locations, so each stands as its own "
    "customer: {}.",
    "accounts_not_in_iras": "Not in iras, so the first modelled year is the IRA: {}.",
    "accounts_with_estimated_ira": "These benefit and have an IRA of zero, so it is estimated from the model: {}.",
    "accounts_with_no_ira": "These benefit, but take or supply nothing that their group's IRA measures, so they pay "
    "nothing: {}.",
    "accounts_in_no_group": "These receive LCE but have no load, plant or IRA, so they are in no group: {}.",
    "groups_with_no_ira": "These groups receive LCE, but no member takes or supplies any energy, so they are left "
    "out: {}.",
    "customers_in_some_scenarios": "Assessed only in the scenarios where they exist: {}.",
}


def summarise(
    findings: "Findings", study: "Study", cost: Cost | None, overrides: Sequence[str], cube_fingerprint: str
) -> Summary:
    """Return an allocation's figures, with where they came from and what their reader must be told."""
    from tpm_sim.study.differences import differences  # here, so that ``explain`` starts without the study's schema

    figures, message = findings.figures, None
    if findings.unmeasured and figures.method.used == "clause_51":
        message = NEEDS_CONSTRAINT
    elif not figures.allocations:
        message = NO_BENEFIT
    return Summary(
        **dict(figures, method=_explained(findings.verdict)),
        study=study.name,
        description=study.description,
        long_names=study.long_names,
        changes=list(dict.fromkeys(map(str, differences(study)))),
        investment=cost,
        overrides=list(overrides),
        cube_fingerprint=cube_fingerprint,
        message=message,
        notes=list(_notes(findings)),
    )


def _explained(verdict: "Verdict") -> ExplainedTests:
    reason = GROUNDS[verdict.ground].format(
        new_plant=f"{verdict.tests.new_plant_share:.0%} of the positive supply benefit goes to new large plant",
        deficit=f"{verdict.tests.deficit_share:.0%} of the positive benefit arises in deficit",
    )
    cautions = [
        f"The {name} test rests on an immaterial amount: {rounded_dollars(margin)} would turn it, out of "
        f"{rounded_dollars(whole)} of positive benefit."
        for name, margin, whole in verdict.close
    ]
    if reading := verdict.other_reading:
        cautions.append(f"The deficit test would go the other way with allocation.deficit_periods={reading}.")
    return ExplainedTests(**dict(verdict.tests), reason=reason, cautions=cautions)


def _notes(findings: "Findings") -> Iterator[str]:
    """Yield every default and judgement that moved money."""
    kind, unknown_capital = findings.figures.classification, findings.figures.unknown_capital
    if findings.never_used:
        yield NEVER_BINDS
    if findings.unmeasured:
        yield NEEDS_CONSTRAINT
    if unknown_capital:
        yield (
            f"The cases differ in {listed(unknown_capital, 5)}, whose capital cost is unknown. The market benefit "
            "leaves it out, and the new-plant test takes the extra capacity just to pay its way. Give the cost in "
            "build_options.candidates, under the same name."
        )
    if kind.value == "low":
        yield "The investment is low-value, so the TPM would use the simple method and not this one."
    if kind.timing == "peak" and kind.ira == "energy":
        yield (
            f"The constraint binds in at most {kind.binding_share:.1%} of a year's hours, which marks a peak "
            "investment. The study asks for energy IRAs; allocation.ira=auto uses peak ones."
        )
    for default, names in findings.defaults._asdict().items():
        if names:
            yield DEFAULTS[default].format(listed(dict.fromkeys(names), 5))


class DescribedAllocation(Allocation):
    """An allocation that describes itself to a person."""

    def describe(self, *, compare: bool = False, customers: Iterable[str] = ()) -> str:
        """Return who pays and how firm that is, as ``allocate`` prints it.

        ``compare`` adds both clauses' shares, and ``customers`` narrows the tables to those named.
        """
        summary, both = self.summary, self.clause_allocations.dropna(axis=1)
        typed = [customers] if isinstance(customers, str) else customers
        chosen = list(dict.fromkeys(find_customer(self.customers, name) for name in typed))
        both = both[both["customer"].isin(chosen) if chosen else both.iloc[:, 1:].any(axis=1)]
        parts = [[heading(summary), sentence(basis(summary))]]
        if doubt := doubt_sentence(summary):
            parts.append([sentence(doubt)])
        parts.append([sentence(summary.message)] if summary.message else list(_payers(self, chosen)))
        if compare and len(both):
            rows = [[name, *map(percent, shares)] for name, *shares in both.to_numpy()]
            parts.append(list(columns([name.replace("_", " ").capitalize() for name in both.columns], rows)))
        parts.append([sentence(remark) for remark in _remarks(self)])
        return "\n\n".join(map("\n".join, parts))

    def __repr__(self) -> str:
        payers = [f"{name} {percent(share)}" for name, share in self.summary.allocations.items()]
        said = (listed(payers, 3) or "nobody benefits") if self.summary.firm else "no firm shares"
        return f"<Allocation {self.summary.study!r}: {said}>"

    def _repr_html_(self) -> str:
        summary, shares = self.summary, self.payers.set_index("customer").map(percent)
        total = f"The market benefit is {dollars(summary.pv_total)} in present value."
        lines = [basis(summary), doubt_sentence(summary) or summary.message or total]
        if not summary.firm:
            shares = shares.drop(columns="allocation")
        elif summary.investment and len(self.charges):
            shares["charge"] = self.dearest_charges["charge"].map(dollars)
            lines.append(f"The charges are for {pricing_year(summary.investment.dearest_year)}, the dearest year.")
        return html_view(heading(summary), lines, shares.reset_index())


def _payers(result: Allocation, chosen: list[str]) -> Iterator[str]:
    """Yield each customer's share and its charge in the dearest year. Shares that are not firm have only ranges."""
    summary, cost, firm = result.summary, result.summary.investment, result.summary.firm
    published = published_shares(summary, result.customers)
    names = chosen or list(dict.fromkeys([*result.payers["customer"], *filter(published.get, published)]))
    parts: list[tuple] = [("Allocation", result.allocations.set_index("customer"), "allocation", percent)]
    if cost:
        parts.append((f"Charge in {pricing_year(cost.dearest_year)}", result.dearest_charges, "charge", dollars))
    cells = [["Customer", *names]]
    for title, whole, column, show in parts:
        table = whole.reindex(names, fill_value=0.0)
        if firm:
            cells.append([title, *map(show, table[column])])
        if "low" in table:
            ranges = [f"{show(low)} to {show(high)}" for low, high in table[["low", "high"]].values]
            cells.append(["90% interval" if firm else f"{title}, 90% interval", *ranges])
        if summary.published and column == "allocation":
            cells.append([summary.published.publisher, *(percent(published[name]) for name in names)])
    header, *rows = zip(*cells, strict=True)
    yield from columns(header, rows)
    if not chosen and (others := len(result.customers) - len(names)):
        yield f"  {others:,} other customer{' has' if others == 1 else 's have'} no allocation."
    if summary.published:
        matched = sum(published.values()) / (sum(summary.published.allocations.values()) or 1)
        rest = f" {1 - matched:.2%} of it falls on customers that this study lacks." if matched < 0.99995 else ""
        yield sentence(f"{summary.published.publisher}'s allocation is from {summary.published.name}.{rest}")
    if cost:
        first, last, dearest = map(pricing_year, (cost.by_year.index[0], cost.by_year.index[-1], cost.dearest_year))
        yield ""
        yield sentence(
            f"{cost.name} costs {rounded_dollars(cost.value)}. It is charged from {first} to {last}, and {dearest} is "
            f"the dearest year; {ANNUAL_CHARGES} has every year. {cost.source}"
        )


def _remarks(result: Allocation) -> Iterator[str]:
    summary, intervals = result.summary, result.summary.intervals
    error, capital = summary.pv_total_standard_error, summary.pv_capital
    yield (
        f"The present value of all market benefits is {dollars(summary.pv_total)}"
        + (f" (standard error {dollars(error)})" if error else "")
        + (f", after {dollars(capital)} of extra capital and fixed costs of plant" if capital else "")
        + (", before the unknown capital of plant that differs." if summary.unknown_capital else ".")
    )
    if not result.clause_allocations.empty:
        yield from _method_remarks(summary)
    if intervals and not summary.message:
        yield (
            f"With {summary.settings.sequences} sequences the widest interval is "
            f"±{100 * intervals.largest_half_width:.2f} points; {sequences_wanted(intervals)}. "
            f"The intervals cover {intervals.covers}."
        )
    yield from (f"Note: {note}" for note in summary.notes if note != summary.message)


def _method_remarks(summary: Summary) -> Iterator[str]:
    """Yield what the tests of the method found, and the investment's type."""
    method, kind = summary.method, summary.classification
    used, indicated = method.used.replace("_", " "), method.indicated.replace("_", " ")
    if method.requested == "auto":
        yield f"Method: {method.reason}"
    elif method.allocation_moved is None:
        yield f"The study names {used}."
    else:
        alone = "the same" if used == indicated else indicated
        yield f"The study names {used}; the tests alone would give {alone}. {method.reason}"
    if method.requested == "auto" or used != indicated:
        if any(method.deficit_shares.values()):
            shares = ", ".join(
                f"{share:.0%} in {reading.replace('_', ' ')}{' (used)' * (reading == summary.settings.deficit_periods)}"
                for reading, share in method.deficit_shares.items()
            )
            yield f"The record does not define a period of deficit. Of the positive benefit, load has {shares}."
        yield from method.cautions
    if kind.modelled_constraints or kind.value:
        value = f"{kind.value}-value, " if kind.value else ""
        yield (
            f"It is a {value}{kind.timing} investment: its constraint binds in up to {kind.binding_share:.1%} "
            f"of a year's hours. The IRAs are {'peak MW' if kind.ira == 'peak' else 'annual energy'}."
        )


def published_shares(summary: Summary, names: Iterable[str]) -> dict[str, float]:
    """Return the allocation that a study's published record gives each of some customers, or nothing without one."""
    if not summary.published:
        return {}
    shares, names = summary.published.allocations, list(names)
    own, register = dict.fromkeys(names, 0.0), Register(names)
    for name, share in shares.items():
        with suppress(InputError):  # a name that fits two customers is neither's
            if (spelled := register.spell(name)) in own:
                own[spelled] += share
    return own


def in_all(charge: float, present_value: float, summary: Summary) -> str:
    """Return the total of some years' charges, and its present value."""
    return (
        f"{rounded_dollars(charge)} over all the years, or {rounded_dollars(present_value)} discounted at "
        f"{100 * summary.settings.discount_rate:g}% to {summary.settings.base_year}"
    )


def heading(summary: Summary) -> str:
    """Return the study's name, the clause used and any changes made for this allocation."""
    changes = f", with {', '.join(summary.overrides)}" if summary.overrides else ""
    return sentence(f"{summary.study}: starting allocations under {summary.method.used.replace('_', ' ')}{changes}")


def basis(summary: Summary) -> str:
    """Return what every figure rests on: the years, scenarios and sequences that were simulated."""
    settings = summary.settings
    years, scenarios, count = span(settings.years), list(settings.scenario_weights), settings.sequences
    if (weeks := settings.weeks) and weeks < WEEKS_PER_YEAR * len(settings.years):
        years = f"{weeks} week{'s' * (weeks > 1)} of {years}"
    which = f"{len(scenarios)} scenario{'s' * (len(scenarios) > 1)} ({listed(scenarios, 6)})"
    return f"{UNOFFICIAL} It rests on {years}, {which} and {count:,} hydro sequence{'s' * (count > 1)}."


def span(years: list[int]) -> str:
    """Return the first and last of some years."""
    return f"{years[0]} to {years[-1]}" if len(years) > 1 else str(years[0])


def doubt_sentence(summary: Summary) -> str | None:
    """Return what is said in place of firm shares, if the run has none."""
    doubt = summary.doubt
    return (
        f"This run gives no firm shares, because {not_from_zero(doubt.groups)}." if doubt and doubt.decisive else None
    )


def not_from_zero(groups: list[str]) -> str:
    """Return the words for some groups in doubt."""
    return f"the benefit{'s' * (len(groups) > 1)} of {listed(groups, 3)} cannot be told from zero"


def sequences_wanted(intervals: Intervals) -> str:
    """Return what the study's precision needs."""
    needed, record = intervals.sequences_needed, intervals.record_years
    wanted = f"more than the record's {record} years" if record and needed > record else f"about {needed:,} sequences"
    reached = intervals.largest_half_width <= intervals.precision
    return f"±{100 * intervals.precision:g} needs {'no more sequences' if reached else wanted}"


def how_to_add_a_cost(folder: str | Path) -> str:
    """Return what to say of a run that has shares but no dollars."""
    return (
        "This run has no investment cost, so it has no charges in dollars. To add one, put your figures in: tpm-sim "
        f"allocate {shlex.quote(str(folder))} --set 'investment={{value: DOLLARS, commissioned: YYYY-MM-DD, "
        "life_years: YEARS}' --set 'finance={wacc: RATE, attributed_opex_ratio: RATIO}'"
    )
