"""The one pass over the cube. All that follows it works on the small arrays that it returns."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import track

from tpm_sim.benefits import clause_51, clause_52
from tpm_sim.benefits.dispatch import Dispatch, labels, paired_dispatch, read_periods, read_wiring
from tpm_sim.benefits.identity import ExtraBuild, extra_build, require_identity, system_surplus, turnover
from tpm_sim.benefits.market_summary import (
    Figures,
    MarketTally,
    PriceChangeTally,
    dry_median_and_wet,
    energy,
    first_year_figures,
    mean_figures,
    stacked,
)
from tpm_sim.benefits.present_value import Overlap, discount_factors, find_overlap, scenario_weights
from tpm_sim.cube.layout import Cube, with_own_indexes
from tpm_sim.study.schema.base import CASES, CaseName

MAX_THREADS = 4
"""More threads add memory and little speed."""


@dataclass(frozen=True)
class Scan:
    """A cube, reduced."""

    benefits: xr.Dataset  # present values by scenario and sequence, of what ``_year_benefits`` returns
    energy: xr.Dataset  # by case, scenario and year: the mean over sequences of ``market_summary.energy``
    first_year: xr.Dataset  # by scenario: the counterfactual's ``market_summary.first_year_figures``
    year_hours: np.ndarray  # the part of each year that is inside the horizon
    market: xr.Dataset
    balance: xr.Dataset  # by scenario, year and sequence: the accounting identity's ``error`` and ``turnover``, in $
    system_benefit: float  # the present value of its right side, weighted over scenarios
    capital: np.ndarray  # (scenario, plant): the present value of ``ExtraBuild.cost``
    unknown_capital: list[str]
    overlap: Overlap | None  # if there is one, a row for each of its blocks follows the sequences in ``benefits``


class _Year(NamedTuple):
    benefits: Figures
    balance: Figures
    energy: Figures
    first_year: Figures
    market: Figures
    market_axes: dict[str, Any]


def scan_cube(cube: Cube, progress: bool = False) -> Scan:
    """Reduce a cube, a scenario and year to a thread, and check the accounting identity in every simulated year."""
    study, data = cube.study, cube.data
    scenarios = pd.Index([scenario.name for scenario in study.active_scenarios], name="scenario")
    years = pd.Index(data["year"].values, name="year")
    discount = dict(zip(years, discount_factors(years.to_numpy(), study.discount.rate, study.base_year), strict=True))
    overlap, relief = find_overlap(cube), clause_51.yearly_relief(study, labels(data, "link"))
    builds = {name: extra_build(study, name, labels(data, "plant")) for name in scenarios}

    steps = list(product(scenarios, years))
    present_values: dict[str, Figures] = {scenario: {} for scenario in scenarios}
    kept: dict[str, list[_Year]] = {scenario: [] for scenario in scenarios}
    pool = ThreadPoolExecutor(min(MAX_THREADS, os.cpu_count() or 1))
    try:
        found = pool.map(lambda step: _scan_year(cube, relief, builds[step[0]], *step), steps)
        if progress and (console := Console(stderr=True)).is_terminal:
            found = iter(track(found, "Reading the cube", len(steps), console=console, transient=True))
        for (scenario, year), result in zip(steps, found, strict=True):
            sums = present_values[scenario]
            for name, (dims, values) in result.benefits.items():
                own = overlap.with_blocks(year - years[0], values) if overlap else values
                sums[name] = dims, own * discount[year] + (sums[name][1] if name in sums else 0)
            kept[scenario].append(result._replace(benefits={}))
    finally:
        pool.shutdown(cancel_futures=True)

    def by_scenario(parts: Iterable[Figures], **axes: Any) -> xr.Dataset:
        return xr.Dataset(stacked(list(parts), "scenario"), axes | {"scenario": scenarios})

    def gathered(part: str, **axes: Any) -> xr.Dataset:
        by_year = (stacked([getattr(one, part) for one in own], "year") for own in kept.values())
        return by_scenario(by_year, **axes, year=years)

    cases, sequences = list(CASES), data["sequence"].values
    balance = gathered("balance", sequence=sequences)
    require_identity(balance["error"], balance["turnover"], study.allocation.identity_tolerance)
    benefits = by_scenario(present_values.values(), **({} if overlap else {"sequence": sequences}))
    market = gathered("market", **kept[scenarios[0]][0].market_axes, case=cases, sequence=sequences)
    return Scan(
        benefits=benefits,
        energy=gathered("energy", case=cases).transpose("case", ...),
        first_year=by_scenario(own[0].first_year for own in kept.values()),
        year_hours=data["duration"].sum("hour").values * float(data.attrs["annual_scale"]),
        market=market.transpose("case", "scenario", "year", ...),
        balance=balance,
        system_benefit=float(scenario_weights(study) @ benefits["system"].mean("sequence").values),
        capital=np.array([list(discount.values()) @ own.cost for own in builds.values()]),
        unknown_capital=list(dict.fromkeys(name for own in builds.values() for name in own.unknown)),
        overlap=overlap,
    )


def _scan_year(cube: Cube, relief: np.ndarray, build: ExtraBuild, scenario: str, year: int) -> _Year:
    data, cap = with_own_indexes(cube.data), cube.study.allocation.price_cap_per_mwh
    wiring, elapsed = read_wiring(data, year), year - data["year"].values[0]
    tallies = [MarketTally(data, cube.study.deficit) for _ in CASES]
    price_changes = PriceChangeTally(data, cube.study, wiring, np.abs(relief).max(axis=0))
    energies: list[list[Figures]] = [[] for _ in CASES]
    benefits, turnovers, first_year = [], [], []
    ignored = [_ignored_per_mwh(cube, scenario, case, year) for case in CASES]
    for pair in paired_dispatch(data, wiring, read_periods(data, year), scenario, year):
        before, after = (replace(case, ignored_per_mwh=own) for case, own in zip(pair, ignored, strict=True))
        benefits.append(_year_benefits(before, after, cap, relief[elapsed], build.costed[elapsed]))
        price_changes.add(before, after)
        turnovers.append(sum(turnover(case, cap) for case in pair))
        first_year.append(first_year_figures(pair[0]) if elapsed == 0 else {})
        for case, tally, case_energy in zip(pair, tallies, energies, strict=True):
            tally.add(case)
            case_energy.append(energy(case))

    found = stacked(benefits, "sequence")
    private = sum(found[name][1].sum(axis=1) for name in ("load_dollars", "plant_dollars", "lce_dollars"))
    complete = ~np.isnan(found["load_mwh"][1]).any(axis=1)  # only clause 51 reads where links bind
    error = np.where(complete, private - found["system"][1], np.nan)
    market = stacked([tally.summary() for tally in tallies], "case") | price_changes.summary()
    return _Year(
        benefits=found,
        balance={"error": (("sequence",), error), "turnover": (("sequence",), np.array(turnovers))},
        energy=stacked([mean_figures(figures) for figures in energies], "case"),
        first_year=mean_figures(first_year),
        market=dry_median_and_wet(market | {"market_benefit": found["system"]}, data, scenario, year),
        market_axes=tallies[0].axes | price_changes.axes,
    )


def _ignored_per_mwh(cube: Cube, scenario: str, case: CaseName, year: int) -> np.ndarray | None:
    """Return each plant's operating cost, if the study deducts only fuel and carbon, as paragraph 72 does."""
    if cube.study.allocation.deducted_costs == "all":
        return None
    position = {name: at for at, name in enumerate(labels(cube.data, "plant"))}
    mw, cost = np.zeros((2, len(position)))
    for row in cube.study.fleet(scenario, case):  # a plant's stages may differ, and need not all be there yet
        if row.name in position and (row.first_year or year) <= year <= (row.last_year or year):
            mw[position[row.name]] += row.capacity_mw
            cost[position[row.name]] += row.capacity_mw * row.operating_cost_per_mwh
    return cost / np.where(mw > 0, mw, 1)


def _year_benefits(
    counterfactual: Dispatch, factual: Dispatch, cap: float, relief: np.ndarray, costed: np.ndarray
) -> Figures:
    """Return one sequence's benefits in one year: clause 52's in dollars, and clause 51's in MWh."""

    def change(rule: Callable, *arguments: np.ndarray) -> np.ndarray:
        return np.asarray(rule(factual, cap, *arguments) - rule(counterfactual, cap, *arguments))

    side = clause_51.price_relief(counterfactual.binding, relief, counterfactual.wiring)
    surplus = np.array([clause_52.producer_surplus(case, cap) for case in (counterfactual, factual)])
    in_deficit = {
        f"load_dollars_in_{reading}": (("load",), change(clause_52.consumer_surplus, during))
        for reading, during in clause_52.deficit_periods(counterfactual, factual, cap).items()
    }
    return {
        "load_dollars": (("load",), change(clause_52.consumer_surplus)),
        **in_deficit,
        "plant_dollars": (("plant",), surplus[1] - surplus[0]),
        # Extra plant whose capital is unknown is taken to earn just that.
        "plant_dollars_costed": (("plant",), costed[1] * surplus[1] - costed[0] * surplus[0]),
        "lce_dollars": (("link",), change(clause_52.loss_and_constraint_excess)),
        "system": ((), change(system_surplus)),
        "load_mwh": (("load",), clause_51.load_benefit(counterfactual, factual, side)),
        "plant_mwh": (("plant",), clause_51.generation_benefit(counterfactual, factual, side)),
    }
