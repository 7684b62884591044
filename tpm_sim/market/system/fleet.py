"""A scenario's plant as arrays: what is available each week, and at what cost.

Plants that run alike are one *unit*, in every scenario and case, so that one cube serves the whole study. In the LP,
units of one region and one cost are one *offer*.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.market.arithmetic import membership
from tpm_sim.market.system.periods import Periods, existence
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.hydro import HydroStation
from tpm_sim.study.schema.market import Plant
from tpm_sim.study.schema.study import Scenario, Study
from tpm_sim.study.timetable import by_week, by_year


class Terms(NamedTuple):
    """All that a plant's dispatch depends on, other than its size."""

    region: str
    technology: str
    profile: str | None
    fixed_cost_per_mwh: float
    fuel: str | None
    heat_rate_gj_per_mwh: float
    min_stable_share: float
    start_cost_per_mw: float
    storage_hours: float
    efficiency: float


@dataclass(frozen=True)
class Fleet:
    """Plants and their dispatch units, apart from the river network."""

    plants: tuple[str, ...]
    plant_unit: np.ndarray  # (plant,)
    plant_mw: np.ndarray  # (year, week, plant): available, before its profile
    units: tuple[str, ...]
    terms: tuple[Terms, ...]
    unit_region: np.ndarray  # (unit,)
    unit_profile: np.ndarray  # (unit,)
    unit_fuel: np.ndarray  # (unit,): its position among the fuels that have limits, or -1
    unit_heat_rate: np.ndarray  # (unit,), GJ/MWh
    unit_mw: np.ndarray  # (year, week, unit)
    storage_mwh: np.ndarray  # (year, week, unit)
    cost_per_mwh: np.ndarray  # (year, week, unit)


class Offers(NamedTuple):
    """Positions of units in the fleet."""

    members: np.ndarray  # the units of each offer in turn
    sizes: np.ndarray  # (offer,): how many it has
    leaders: np.ndarray  # (offer,): a unit with the offer's region and cost
    committed: np.ndarray  # the offers that have a minimum stable load or a start cost
    batteries: np.ndarray

    def totals(self, by_unit: np.ndarray) -> np.ndarray:
        """Return the (..., offer, period) sums of a (..., unit, period) array."""
        return np.add.reduceat(by_unit.take(self.members, axis=-2), self.sizes.cumsum() - self.sizes, axis=-2)


def build_fleet(study: Study, scenario: str, case: CaseName, unit_of: dict[str, str], periods: Periods) -> Fleet:
    """Return the plant of a scenario and case."""
    years, rows = study.horizon.calendar_years, study.fleet(scenario, case)
    plants = list(dict.fromkeys(row.name for row in rows))
    terms = {unit: _terms_of(row) for unit, row in _leaders(rows, unit_of).items()}
    units = list(terms)

    plant_mw, stored_mwh = np.zeros((2, len(years), WEEKS_PER_YEAR, len(plants)))
    for row in rows:
        there = existence(row, years)
        plant_mw[..., plants.index(row.name)] += there * row.capacity_mw * row.availability
        stored_mwh[..., plants.index(row.name)] += there * (row.storage_mwh or 0.0)
    outages = outage_mw(study)
    for index, name in enumerate(plants):
        plant_mw[..., index] = np.maximum(plant_mw[..., index] - outages[name], 0.0)

    fuel = _fuel_cost_per_gj(study, scenario, periods)
    cost = np.zeros((len(years), WEEKS_PER_YEAR, len(units)))
    changed = study.cases[case].plants
    for held, _ in study.stages:  # a stage may change a unit's cost; its other terms stay those of its first row
        during = np.isin(years, held)
        own = [row for row in rows if row.name not in changed or existence(row, held).any()]
        for name, unit in _alike_terms(own, unit_of).items():
            per_mwh = unit.fixed_cost_per_mwh + unit.heat_rate_gj_per_mwh * fuel[unit.fuel]
            cost[during, :, units.index(name)] = per_mwh[during]

    plant_unit = np.array([units.index(unit_of[name]) for name in plants], dtype=int)
    limited: dict[str | None, int] = {name: at for at, name in enumerate(limited_fuels(study, scenario))}
    in_unit = membership(plant_unit, len(units))
    return Fleet(
        plants=tuple(plants),
        plant_unit=plant_unit,
        plant_mw=plant_mw,
        units=tuple(units),
        terms=tuple(terms.values()),
        unit_region=np.array([study.regions.index(unit.region) for unit in terms.values()], dtype=int),
        unit_profile=np.array([periods.profiles.index(unit.profile) for unit in terms.values()], dtype=int),
        unit_fuel=np.array([limited.get(unit.fuel, -1) for unit in terms.values()], dtype=int),
        unit_heat_rate=np.array([unit.heat_rate_gj_per_mwh for unit in terms.values()], dtype=float),
        unit_mw=plant_mw @ in_unit,
        storage_mwh=stored_mwh @ in_unit,
        cost_per_mwh=cost,
    )


def _leaders(rows: list[Plant], unit_of: dict[str, str]) -> dict[str, Plant]:
    """Return the row that gives each unit its terms: its first with some capacity, or else its first."""
    leaders: dict[str, Plant] = {}
    for row in sorted(rows, key=lambda row: row.capacity_mw == 0):
        leaders.setdefault(unit_of[row.name], row)
    return leaders


def _alike_terms(rows: list[Plant], unit_of: dict[str, str]) -> dict[str, Terms]:
    """Return each unit's terms, from rows that must agree on them."""
    terms = {unit: _terms_of(row) for unit, row in _leaders(rows, unit_of).items()}
    for row in rows:
        if row.capacity_mw and _terms_of(row) != terms[unit_of[row.name]]:
            raise InputError(
                f"build ({row.name}): its stages differ in cost, profile or storage hours; give them different names"
            )
    return terms


def limited_fuels(study: Study, scenario: str) -> tuple[str, ...]:
    """Return the fuels that have a limit or a minimum take in a scenario."""
    return tuple(sorted({row.fuel for row in study.fuel_limits if row.scenario in (None, scenario)}))


def fuel_prices(study: Study, scenario: str, periods: Periods) -> dict[str, np.ndarray]:
    """Return each fuel's $/GJ without carbon, as (year, week)."""
    years, prices = study.horizon.calendar_years, {}
    for fuel in study.fuels:
        price = by_year([row for row in study.fuel_prices if row.fuel == fuel.name], "price_per_gj", years, scenario)
        if fuel.price_per_gj is not None:
            price = np.where(np.isnan(price), fuel.price_per_gj, price)
        prices[fuel.name] = periods.fill_outside_horizon(price * fuel.price_factor)
    return prices


def _fuel_cost_per_gj(study: Study, scenario: str, periods: Periods) -> dict[str | None, np.ndarray]:
    """Return each fuel's price with its carbon, as (year, week). Plant without a fuel pays nothing."""
    carbon = np.nan_to_num(by_year(study.carbon_prices, "price_per_t", study.horizon.calendar_years, scenario))
    prices = fuel_prices(study, scenario, periods)
    return {None: np.zeros_like(carbon)} | {f.name: prices[f.name] + f.co2_t_per_gj * carbon for f in study.fuels}


def outage_mw(study: Study) -> dict[str, np.ndarray]:
    """Return MW out of service as (year, week), by name. A name with no outage gives zeros."""
    years = study.horizon.calendar_years
    rows = defaultdict(list)
    for row in study.outages:
        rows[row.name].append(row)
    outages = {name: by_week(own, "mw", years, 0.0) for name, own in rows.items()}
    return defaultdict(lambda: np.zeros((len(years), WEEKS_PER_YEAR)), outages)


def unit_names(study: Study) -> dict[str, str]:
    """Return the dispatch unit of each plant and hydro station.

    Plants whose terms are the same, in every scenario and case, share a unit. Stations share their pool.
    """
    terms: dict[str, dict[Terms, None]] = defaultdict(dict)
    for plant in all_plants(study, study.scenarios):  # even those not run, so that a run of one can be reused for all
        terms[plant.name][_terms_of(plant)] = None
    members: dict[object, list[str]] = defaultdict(list)
    titles: dict[object, str] = {}
    for station in study.hydro_stations:
        title = pool_title(station, study.dispatch.pooling)
        members[station.region, title].append(station.name)
        titles[station.region, title] = title
    for name, (first, *others) in terms.items():
        key = name if others else first
        members[key].append(name)
        titles[key] = name if len(members[key]) == 1 else _shared_title(first)
    used: Counter[str] = Counter()
    units = {}
    for group, names in members.items():
        title = titles[group]
        while used[title]:
            used[titles[group]] += 1
            title = f"{titles[group]} ({used[titles[group]]})"
        used[title] += 1
        units.update(dict.fromkeys(names, title))
    return units


def all_plants(study: Study, scenarios: Sequence[Scenario]) -> list[Plant]:
    """Return every plant row of both cases of some scenarios."""
    return [plant for scenario in scenarios for case in CASES for plant in study.fleet(scenario.name, case)]


def _terms_of(plant: Plant) -> Terms:
    """Return a plant's terms."""
    size_mw = plant.capacity_mw or 1.0
    battery = plant.technology == "battery"
    return Terms(
        plant.region,
        plant.technology,
        plant.profile,
        plant.fuel_cost_per_mwh + plant.operating_cost_per_mwh,
        plant.fuel,
        plant.heat_rate_gj_per_mwh or 0.0,
        round(min(plant.min_stable_mw / size_mw, 1.0), 6),
        round(plant.start_cost / size_mw, 6),
        round((plant.storage_mwh or 0.0) / size_mw, 2) if battery else 0.0,
        plant.efficiency if battery else 1.0,
    )


def pool_title(station: HydroStation, pooling: str) -> str:
    """Return the name of a station's pool within its region."""
    if pooling == "region":
        return f"{station.region} hydro"
    return station.scheme if pooling == "scheme" and station.scheme else station.name


def _shared_title(terms: Terms) -> str:
    if terms.technology == "battery":
        return f"{terms.region} battery {terms.storage_hours:g} h"
    return " ".join(filter(None, [terms.region, terms.fuel, terms.technology.replace("_", " ")]))


def group_offers(fleet: Fleet, years: Sequence[int], commitment: bool) -> Offers:
    """Return the offers for some years (by position). Units that are absent throughout are left out."""
    present = np.flatnonzero(fleet.unit_mw[list(years)].any(axis=(0, 1)))
    batteries = [unit for unit in present if fleet.terms[unit].technology == "battery"]
    groups: dict[object, list[int]] = {}
    committed = []
    for unit in np.setdiff1d(present, batteries).tolist():
        terms = fleet.terms[unit]
        if commitment and terms.start_cost_per_mw:  # a plant that starts for nothing is never held at its minimum
            committed.append(len(groups))
            groups[unit] = [unit]
        else:
            burn = (terms.fuel, terms.heat_rate_gj_per_mwh) if fleet.unit_fuel[unit] >= 0 else None
            cost = fleet.cost_per_mwh[list(years), :, unit].tobytes()
            groups.setdefault((terms.region, cost, burn), []).append(unit)
    members, sizes = [unit for units in groups.values() for unit in units], [len(units) for units in groups.values()]
    leaders = [units[0] for units in groups.values()]
    return Offers(*(np.array(own, dtype=int) for own in (members, sizes, leaders, committed, batteries)))


def burners(fleet: Fleet, offers: Offers, fuel: int) -> tuple[tuple[int, float], ...]:
    """Return each offer that burns one of the fuels with limits, and its heat rate in GJ/MWh."""
    leaders = enumerate(offers.leaders.tolist())
    return tuple((offer, float(fleet.unit_heat_rate[unit])) for offer, unit in leaders if fleet.unit_fuel[unit] == fuel)
