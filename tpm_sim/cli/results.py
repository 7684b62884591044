"""Printing an allocation."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from tpm_sim.allocation.results import Allocation


def print_allocation(result: Allocation, folder: str | Path, *, compare: bool = False) -> None:
    """Print who pays, how firm that is, and where the files are. ``compare`` adds both clauses' allocations."""
    typer.echo("\n".join(_lines(result, folder, compare)))


def _payers(result: Allocation, firm: bool) -> Iterator[str]:
    """Yield each customer's share and, if the study has a cost, its charge in the dearest year.

    Shares that are not firm are given as ranges alone.
    """
    from tpm_sim.allocation.results import ANNUAL_CHARGES
    from tpm_sim.allocation.terminal_text import columns, dollars, percent, pricing_year, rounded_dollars, sentence

    parts: list[tuple[str, Any, str, Callable[[float], str]]] = [
        ("Allocation", result.allocations, "allocation", percent)
    ]
    if cost := result.summary.get("investment"):
        year, charges = int(cost["dearest_year"]), result.charges
        parts.append((f"Charge in {pricing_year(year)}", charges[charges["year"] == year], "charge", dollars))
    cells = [["Customer", *result.allocations["customer"]]]
    for title, table, column, show in parts:
        if firm:
            cells.append([title, *map(show, table[column])])
        if "low" in table:
            ranges = [f"{show(low)} to {show(high)}" for low, high in table[["low", "high"]].values]
            cells.append(["90% interval" if firm else f"{title}, 90% interval", *ranges])
    header, *rows = zip(*cells, strict=True)
    yield from columns(header, rows)
    if cost:
        yield ""
        yield sentence(
            f"{cost['name']} costs {rounded_dollars(cost['value'])}. It is charged from "
            f"{pricing_year(charges['year'].min())} to {pricing_year(charges['year'].max())}, and {pricing_year(year)} "
            f"is the dearest year; {ANNUAL_CHARGES} has every year. {cost['source']}"
        )


def _lines(result: Allocation, folder: str | Path, compare: bool) -> Iterator[str]:
    from tpm_sim.allocation.headline import basis, doubt_sentence
    from tpm_sim.allocation.terminal_text import (
        columns,
        dollars,
        heading,
        how_to_add_a_cost,
        interval_coverage,
        method_lines,
        percent,
        sentence,
        sequences_wanted,
    )
    from tpm_sim.files.output import join
    from tpm_sim.workflows.run_folder import PAGE, WORKBOOK, holds_report

    summary, firmness = result.summary, result.summary["intervals"]
    yield from ("", heading(summary), sentence(basis(summary)), "")
    if doubt := doubt_sentence(summary):
        yield from (sentence(doubt), "")
    if not summary["message"]:
        yield from _payers(result, firm=not doubt)
    else:
        yield sentence(summary["message"])
    if compare and not result.clause_allocations.empty:
        both = result.clause_allocations.dropna(axis=1)
        yield ""
        yield from columns(
            [name.replace("_", " ").capitalize() for name in both.columns],
            [[name, *map(percent, shares)] for name, *shares in both.to_numpy()],
        )

    error, capital = summary["pv_total_standard_error"], summary.get("pv_capital")
    yield ""
    yield sentence(
        f"The present value of all market benefits is {dollars(summary['pv_total'])}"
        + (f" (standard error {dollars(error)})" if error else "")
        + (f", after {dollars(capital)} of extra capital and fixed costs of plant" if capital else "")
        + (", before the unknown capital of plant that differs." if summary.get("unknown_capital") else ".")
    )
    if not result.clause_allocations.empty:
        yield from map(sentence, method_lines(summary))
    if firmness and not summary["message"]:
        widest, precision = firmness["largest_half_width"], firmness["precision"]
        yield sentence(
            f"With {summary['settings']['sequences']} sequences the widest interval is ±{100 * widest:.2f} points; "
            f"±{100 * precision:g} needs {sequences_wanted(summary)}. The intervals cover {interval_coverage(summary)}."
        )
    yield from (sentence(f"Note: {note}") for note in summary["notes"] if note != summary["message"])
    if not (summary.get("investment") or summary["message"]):
        yield sentence(how_to_add_a_cost(folder), wrap=False)
    yield from ("", sentence(f"allocations.csv, groups.csv, benefits.csv and summary.json are in {folder}", wrap=False))
    if holds_report(folder):
        yield sentence(f"The report is {join(folder, PAGE)}, and its tables are in {WORKBOOK}", wrap=False)
    else:
        yield sentence(f"For the report, run: tpm-sim report {shlex.quote(str(folder))}", wrap=False)
