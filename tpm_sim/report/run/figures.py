"""Which charts a report has. One with nothing to show, such as lakes in a study without any, is left out."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import xarray as xr
from markupsafe import Markup

from tpm_sim.report.drawing import shorten
from tpm_sim.report.run import panels
from tpm_sim.report.run.record import Record

LINKS_DRAWN, REGIONS_DRAWN = 3, 4


class Topic(NamedTuple):
    """Charts under one heading and caption."""

    heading: str
    caption: str
    charts: list[Markup]


def drawn_years(years: list[int]) -> list[int]:
    """Return two years to draw in detail: round ones a decade apart, as in Figure 12, or else the first and last."""
    latest = years[-1] - years[-1] % 5
    return [latest - 10, latest] if {latest - 10, latest} <= set(years) else sorted({years[0], years[-1]})


def drawn_links(record: Record) -> list[str]:
    """Return the links to draw: the investment's, then those that bind most."""
    market, relieved = record.allocation.market, record.allocation.summary["classification"]["modelled_constraints"]
    binding = market["binding_share"].sum(["case", "scenario", "year", "direction"]).to_series()
    return sorted(binding.index, key=lambda link: (link not in relieved, -binding[link]))[:LINKS_DRAWN]


def drawn_regions(market: xr.Dataset) -> list[str]:
    """Return the regions to draw: those with the most demand, in the study's order."""
    demand = market["demand_gwh"].sum(["case", "scenario", "year"]).to_series()
    return [region for region in demand.index if region in demand.nlargest(REGIONS_DRAWN).index]


def demand(market: xr.Dataset) -> Topic:
    """Return each region's demand in every scenario."""
    gwh = market["demand_gwh"].sel(case="counterfactual")
    charts = [
        panels.lines(gwh.sel(region=region), "scenario", region, "GWh a year") for region in drawn_regions(market)
    ]
    return Topic("Demand", "Demand before deficit, in each scenario. Compare Figure 11 of the record.", charts)


def scenario_topics(record: Record, changes: pd.DataFrame, scenario: str) -> list[Topic]:
    """Return one scenario's figures. ``changes`` is from ``inputs.capacity_changes``."""
    market = record.allocation.market.sel(scenario=scenario)
    years = drawn_years(market["year"].values.tolist())
    links = [_Link.on(record.axes, name) for name in drawn_links(record)]
    topics = [
        Topic(
            "Build",
            "New plant in service at the end of each year, less what has retired since the horizon began, in the "
            "counterfactual. Compare Figures 4 and 5.",
            list(_build(changes[changes["scenario"] == scenario], market, drawn_regions(record.allocation.market))),
        ),
        Topic(
            "Flow duration",
            "Power sent, over all hydro sequences. Compare Figure 12.",
            [_flow_duration(market, link, year) for link in links for year in years],
        ),
        Topic(
            "Binding frequency",
            "How often each limit binds, by year and direction, over all hydro sequences. Compare Figure 13.",
            [chart for link in links for chart in _binding(market, link)],
        ),
        Topic(
            "Price separation",
            "Uncapped prices, over all hours and hydro sequences. The ratio is of the two regions' mean prices. "
            "Compare Figure 14.",
            [chart for link in links for chart in _separation(market, link)],
        ),
        Topic(
            "Deficit cost",
            "Demand not supplied, at the prices of its tranches, and the cost of running plant. Both are means over "
            "the hydro sequences. Compare Figure 15.",
            [
                panels.lines(market["deficit_cost"].sum("region") / 1e6, "case", "Deficit cost", "$m a year"),
                panels.lines(market["running_cost"] / 1e6, "case", "Fuel, carbon and operating cost", "$m a year"),
            ],
        ),
        *_lakes(market, record.allocation.market, years),
    ]
    return [topic for topic in topics if topic.charts]


class _Link(NamedTuple):
    name: str
    start: str
    end: str
    zones: tuple[str, str]

    @classmethod
    def on(cls, axes: xr.Dataset, name: str) -> "_Link":
        start, end = (axes[side].sel(link=name).item() for side in ("link_from", "link_to"))
        zones = axes["zone"].sel(region=[start, end]).values
        return cls(name, shorten(start, 12), shorten(end, 12), tuple(zones))

    def title(self, detail: object) -> str:
        return f"{shorten(self.name, 20)}, {detail}"


def _build(changes: pd.DataFrame, market: xr.Dataset, regions: list[str]) -> Iterator[Markup]:
    years = market["year"].values
    for region in regions:
        rows = changes[changes["region"] == region]
        if rows["change_mw"].any():
            mw = rows.set_index(["case", "year", "technology"])["change_mw"].unstack(fill_value=0)
            mw = mw[[technology for technology in panels.TECHNOLOGY_COLOURS if technology in mw]]
            mw = mw.reindex(pd.MultiIndex.from_product([panels.CASE_STYLES, years]), fill_value=0.0)
            without, with_it = (pd.DataFrame(mw.loc[case]) for case in panels.CASE_STYLES)
            totals = {} if without.equals(with_it) else {"Factual, net": with_it.sum(axis=1)}
            yield panels.stacks(without, totals, region)


def _flow_duration(market: xr.Dataset, link: _Link, year: int) -> Markup:
    flows = market["flow_duration_mw"].sel(link=link.name, year=year)
    return panels.duration_curves(flows, link.title(year), f"MW, positive from {link.start} to {link.end}")


def _binding(market: xr.Dataset, link: _Link) -> Iterator[Markup]:
    for direction, ends in (("forward", (link.start, link.end)), ("reverse", (link.end, link.start))):
        share = market["binding_share"].sel(link=link.name, direction=direction)
        yield panels.lines(100 * share, "case", link.title(" to ".join(ends)), "% of hours at the limit")


def _separation(market: xr.Dataset, link: _Link) -> Iterator[Markup]:
    gap = market["price_separation_per_mwh"].sel(link=link.name)
    yield panels.lines(gap, "case", link.title("price gap"), "$/MWh, mean absolute difference between its ends")
    if link.zones[0] != link.zones[1]:
        start, end = (market["price_per_mwh"].sel(region=zone, drop=True) for zone in link.zones)
        ratio = " / ".join(shorten(zone, 20) for zone in link.zones)
        yield panels.lines(start / end.where(end > 0), "case", link.title("price ratio"), ratio, level=1)


def _lakes(market: xr.Dataset, every_scenario: xr.Dataset, years: list[int]) -> Iterator[Topic]:
    spread = "The line is the median, and the band holds the middle {} of the hydro sequences."
    if not every_scenario["storage_gwh"].fillna(0).any():
        return
    storage = market["total_storage_gwh"].sel(percentile=[5, 50, 95])
    charts = [panels.bands(storage.sel(year=year), f"All reservoirs, {year}", "GWh") for year in years]
    yield Topic("Lake levels", f"Energy stored; below zero is contingent storage. {spread.format('90%')}", charts)
    fullest = every_scenario["storage_gwh"].max(["case", "scenario", "year", "percentile", "week"])
    largest = fullest.to_series().idxmax()
    value = market["water_value_per_mwh"].sel(reservoir=largest, percentile=[25, 50, 75])
    if value.fillna(0).any():
        charts = [panels.bands(value.sel(year=year), f"{shorten(largest)}, {year}", "$/MWh") for year in years]
        yield Topic("Water values", f"The marginal value in the largest reservoir. {spread.format('half')}", charts)
