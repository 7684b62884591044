"""The page of ``tpm-sim charges``."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tpm_sim.charges.covered_cost import BuildingBlocks
from tpm_sim.charges.results import Charges
from tpm_sim.charges.schema import ChargesFile
from tpm_sim.report import charges_tables as tables
from tpm_sim.report.drawing import COLOURS, INK, as_svg, shorten
from tpm_sim.report.page import render_page

CUSTOMERS_DRAWN = 15
COST_PARTS = [*BuildingBlocks._fields, "given_as_a_total"]
PALETTE = dict(zip(["benefit_based", "residual", "connection", "cap"], COLOURS, strict=False))
PALETTE |= dict(zip(COST_PARTS, [*COLOURS[4:7], COLOURS[3], COLOURS[7]], strict=True))


def charges_page(file: ChargesFile, result: Charges) -> str:
    """Return the page's HTML."""
    context = {"file": file, "result": result, "tables": tables, "year": result.summary["headline_year"]}
    if context["year"]:
        totals = pd.DataFrame(result.summary["years"]).set_index("year")
        context |= {
            "totals": totals,
            "bills": _bills(result),
            "customers_chart": _largest_bills(result),
            "years_chart": _over_years(totals[tables.components(result)]),
        }
    if len(result.covered_costs):
        costs = result.covered_costs.groupby("year")[[*BuildingBlocks._fields, "covered_cost"]].sum()
        costs["given_as_a_total"] = costs["covered_cost"] - costs[list(BuildingBlocks._fields)].sum(axis=1)
        context["costs_chart"] = _over_years(costs[[part for part in COST_PARTS if costs[part].abs().max() >= 1]])
    return render_page("charges.html", **context)


def _intervals(result: Charges) -> pd.DataFrame:
    return result.intervals[result.intervals["year"] == result.summary["headline_year"]].set_index("customer")


def _bills(result: Charges) -> pd.DataFrame:
    bills, intervals = tables.headline_bills(result), _intervals(result)
    for end in ("low", "high") if len(intervals) else ():
        bills[f"Benefit-based, {end}"] = bills["Customer"].iloc[:-1].map(intervals[end])
    return bills


@as_svg
def _largest_bills(result: Charges) -> Figure:
    bills = result.charges[result.charges["year"] == result.summary["headline_year"]].set_index("customer")
    bills = bills.nlargest(CUSTOMERS_DRAWN, "total")
    figure = Figure(figsize=(7.2, 1.1 + 0.25 * len(bills)))
    axes, places = figure.subplots(), np.arange(len(bills))

    unit, label = _unit(bills["total"].max())
    _stack(axes, places, bills[tables.components(result)] / unit, horizontal=True)
    intervals = _intervals(result).reindex(bills.index)
    if intervals["low"].notna().any():
        low, high = ((bills["total"] - bills["benefit_based"] + intervals[end]) / unit for end in ("low", "high"))
        axes.errorbar((low + high) / 2, places, xerr=(high - low) / 2, fmt="none", color=INK, lw=1, capsize=2.5)
    axes.set_yticks(places, [shorten(name) for name in bills.index])
    axes.set(xlabel=label, ylim=(len(bills) - 0.4, -0.6))
    axes.yaxis.grid(False)
    axes.xaxis.grid(True)
    return figure


@as_svg
def _over_years(parts: pd.DataFrame) -> Figure:
    figure = Figure()
    axes = figure.subplots()
    unit, label = _unit(parts.sum(axis=1).max())
    _stack(axes, parts.index.to_numpy(), parts / unit, horizontal=False)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(lambda year, _: tables.pricing_year(round(year)))
    axes.set(ylabel=label, xlim=(parts.index.min() - 0.7, parts.index.max() + 0.7))
    return figure


def _stack(axes: Axes, places: np.ndarray, parts: pd.DataFrame, horizontal: bool) -> None:
    """Draw stacked bars, with what is negative on the other side of zero."""
    above, below = np.zeros(len(parts)), np.zeros(len(parts))
    for part in parts:
        values = parts[part].to_numpy(float)
        draw, starts = axes.barh if horizontal else axes.bar, np.where(values < 0, below, above)
        draw(places, values, 0.72, starts, color=PALETTE[str(part)], label=tables.heading(str(part)))
        above, below = above + values.clip(0), below + values.clip(max=0)
    axes.use_sticky_edges = bool((below == 0).all())
    if parts.shape[1] > 1:
        axes.figure.legend(loc="outside upper center", ncols=5, columnspacing=1.2, handlelength=1)


def _unit(largest: float) -> tuple[float, str]:
    return (1e6, "$m a year") if largest >= 1e6 else (1e3, "$000 a year") if largest >= 1e4 else (1, "$ a year")
