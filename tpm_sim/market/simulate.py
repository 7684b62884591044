"""Simulating a year for a batch of inflow sequences, and its results as the cube's variables and coordinates."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpm_sim.calendar import ANNUAL_SCALE, HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.cube.layout import COORDINATES, EQUAL_WEIGHTS, GRID_COORDINATES, POLICY, RESULTS
from tpm_sim.grid.zones import Zones
from tpm_sim.market.arithmetic import membership, quotient
from tpm_sim.market.dispatch.lp import ByName, Numbers
from tpm_sim.market.dispatch.second_solve import SecondSolve
from tpm_sim.market.dispatch.solver import BatchSolver, Solved
from tpm_sim.market.dispatch.week import Week, WeeklyLp
from tpm_sim.market.system import System
from tpm_sim.market.system.fleet import all_plants, unit_names
from tpm_sim.market.system.loads import class_name, labelled_loads
from tpm_sim.market.system.network import in_zones, yearly_factors, zones_of
from tpm_sim.market.system.periods import build_periods
from tpm_sim.market.system.value_curves import EndValue
from tpm_sim.market.water_values import WaterValues, end_value
from tpm_sim.study.hydro import energy_to_sea
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.hydro import HydroStation
from tpm_sim.study.schema.market import Plant
from tpm_sim.study.schema.study import Study

AT_LIMIT_MW = 1e-3
LEAST_CONGESTION_PER_MWH = 0.01

Policies = Mapping[int, WaterValues] | WaterValues | None
"""Water values by the number of their policy, or one set for every sequence."""


class YearResult(NamedTuple):
    """A year's results, and the (sequence, store) storage that it leaves."""

    results: xr.Dataset
    storage: np.ndarray


class SimulatedWeek(NamedTuple):
    """One week of a batch of sequences: what went into their LPs, and what came out."""

    week: Week
    numbers: Numbers
    solved: Solved
    results: dict[str, np.ndarray]


@dataclass
class Trail:
    """The optimal bases that the first case to be given it leaves, for a second case to start each of its LPs from.

    One sequence's two cases are far more alike than two sequences, so the second takes a tenth of the pivots. The first
    gains nothing and loses nothing: its results are those that it has alone.
    """

    lp: WeeklyLp | None = None
    weeks: dict[int, tuple[list[int], np.ndarray]] = field(default_factory=dict)  # by step: checksums, and bases


def gains_from_trail(system: System) -> bool:
    """Load blocks take few pivots in any case, and commitment is left to HiGHS."""
    committed = system.dispatch.commitment and any(terms.start_cost_per_mw for terms in system.fleet.terms)
    return system.dispatch.resolution == "hourly" and system.periods.block_hours is None and not committed


def simulate_year(
    system: System,
    policies: Policies,
    year: int,
    sequences: Sequence[int],
    storage: np.ndarray,
    trail: Trail | None = None,
) -> YearResult:
    """Take sequences through a calendar year together, from their (sequence, store) storage.

    The solver starts afresh, so the numbers depend on the batch and any trail, and not on what the process did before.
    """
    lp = WeeklyLp(system, system.steps_in(year), blocks=system.dispatch.resolution == "blocks")
    storage = np.array(storage, dtype=float)
    labels = _system_labels(system)
    periods = {"hour": (WEEKS_PER_YEAR, lp.shape.periods), "week": (WEEKS_PER_YEAR,)}
    arrays = {
        name: np.full((len(sequences), len(labels[label]), *periods[time]), np.nan, dtype=np.float32)
        for name, ((time, label), _, _) in RESULTS.items()
    }
    for simulated in simulate_weeks(lp, policies, year, sequences, storage, trail):
        for name, values in simulated.results.items():
            arrays[name][:, :, simulated.week.week] = values

    variables = {}
    for name, array in arrays.items():
        flat = array.reshape(*array.shape[:2], np.prod(array.shape[2:]))
        variables[name] = (("sequence", *RESULTS[name].dims), flat.transpose(0, 2, 1))
    dataset = xr.Dataset(variables, coords={"sequence": list(sequences), **labels})
    return YearResult(dataset, storage)


def simulate_weeks(
    lp: WeeklyLp,
    policies: Policies,
    year: int,
    sequences: Sequence[int],
    storage: np.ndarray,
    trail: Trail | None = None,
) -> Iterator[SimulatedWeek]:
    """Yield a year's weeks in order, and keep the (sequence, store) ``storage`` up to date in place."""
    # Plant that stays online ties each hour of a week to every other, which makes the inverse of a basis dense.
    system, solver = lp.system, BatchSolver(lp.matrix, dense=bool(lp.shape.commitments))
    second, trail = SecondSolve(lp, lp.matrix, solver), trail or Trail()
    trail.lp = trail.lp or lp
    places = None if trail.lp is lp else lp.places_in(trail.lp)
    inflows = system.inflows.year(sequences, system.years.index(year))
    weathers = system.weather.of_sequences(sequences, system.years.index(year), inflows)
    for step in system.steps_in(year):
        end = _end_values(system, policies, sequences, step)
        weather, inflow = weathers[:, step % WEEKS_PER_YEAR], inflows[:, step % WEEKS_PER_YEAR]
        week = lp.week(step, weather, inflow)
        numbers = lp.numbers(week, end)
        numbers.rhs[:, lp.water_rows] = lp.water(week, storage, inflow)
        bases = np.zeros((len(storage), sum(lp.matrix.coefficients.shape)), np.int8)
        checksums = [int(array.view(np.int64).sum()) for array in (numbers.rhs, numbers.upper, numbers.cost)]
        theirs, found = trail.weeks.setdefault(step, (checksums, bases))
        # With the same LPs it must take the same path, which gives the same bits and a benefit of exactly zero.
        if places is not None and theirs != checksums:
            bases = np.where(places < 0, found.any(axis=1, keepdims=True), found.take(places, axis=1))
        to_and_fro, what = system.stores.dry_to_wet(storage)[:: (-1) ** step], system.describe(step)
        alike_together = to_and_fro[np.argsort(weather[to_and_fro], kind="stable")]
        solved = solver.solve(numbers, alike_together, what, bases=bases)
        price = second.mend([week], numbers, solved, what)
        storage[:] = _end_storage(lp, week, solved.values)
        yield SimulatedWeek(week, numbers, solved, week_results(lp, week, solved, price))


def _end_values(system: System, policies: Policies, sequences: Sequence[int], step: int) -> EndValue | None:
    """Return the value of what is stored at the end of a step, for each sequence if they follow several policies."""
    if not isinstance(policies, Mapping):
        return end_value(system, policies, step)
    ends = {policy: end for policy, values in policies.items() if (end := end_value(system, values, step))}
    if not ends:
        return None
    return EndValue(*map(np.array, zip(*(ends[system.policy_of(number)] for number in sequences), strict=True)))


def week_results(lp: WeeklyLp, week: Week, solved: Solved, price: np.ndarray) -> dict[str, np.ndarray]:
    """Return each result of the cube, as (sequence, label, period) or, if it is weekly, (sequence, label)."""
    system = lp.system
    per_gwh = np.divide(1000.0, week.hours, out=np.zeros_like(week.hours), where=week.hours > 0)

    def mw(name: str) -> np.ndarray:
        return np.maximum(ByName(solved.values, lp.columns)[name], 0.0) * per_gwh

    price = _without_tie_breaks(lp, price)
    links, constraints = _flows(lp, week, mw("sent"), price), _constraint_flows(lp, week, solved, per_gwh)
    loads, river = system.loads, system.river
    plant_mw = _plant_generation(lp, week, mw("output"), mw("discharge") - mw("charge"))
    station_gwh = np.maximum(solved.values[:, lp.columns["release"]], 0.0).sum(axis=-1)
    station_gwh = station_gwh * [station.gwh_per_mm3 for station in river.stations]
    station_pool = river.part_pool[[station.part for station in river.stations]]
    in_pool = membership(river.part_pool, len(river.pools)).T
    pool_mw = in_pool @ mw("pool_output") - in_pool[:, lp.shape.with_floor] @ mw("below_floor")
    fleet_share = _shares(system.fleet.plant_mw[week.year, week.week], system.fleet.plant_unit)
    count, lakes = len(solved.values), lp.shape.reservoirs
    return {
        "price": price,
        "demand": lp.in_region @ week.class_mw,
        "deficit": membership(lp.shape.deficits, len(system.regions)).T @ mw("deficit"),
        "class_demand": week.class_mw,
        **{name: np.concatenate([links[name], constraints[name]], axis=1) for name in links},
        "generation": np.concatenate([pool_mw, plant_mw], axis=1),
        "unit_cost": np.hstack([np.zeros((count, len(river.pools))), _unit_cost(lp, week, solved, plant_mw)]),
        "plant_share": np.hstack([_shares(station_gwh, station_pool), np.tile(fleet_share, (count, 1))]),
        "load_share": _shares(loads.load_mw[week.year, week.week], loads.load_class),
        "storage": _end_storage(lp, week, solved.values)[:, :lakes],
        "water_value": -solved.duals[:, lp.matrix.rows["reservoir"]] / system.stores.gwh_per_unit[:lakes],
    }


def _end_storage(lp: WeeklyLp, week: Week, values: np.ndarray) -> np.ndarray:
    """Return each store's content at the end of the week, without the solver's rounding beyond the bounds."""
    stores = lp.system.stores
    return np.clip(values[:, lp.columns["storage"]], stores.bottom, stores.top[week.year, week.week])


def _without_tie_breaks(lp: WeeklyLp, price: np.ndarray) -> np.ndarray:
    """Loop flow can make a price truly negative. Without it, only a tie-break can."""
    if not lp.system.network.constraints:
        return np.maximum(price, 0.0)
    return np.where(price > -LEAST_CONGESTION_PER_MWH, np.maximum(price, 0.0), price)


def _flows(lp: WeeklyLp, week: Week, tranche_mw: np.ndarray, price: np.ndarray) -> dict[str, np.ndarray]:
    """A limit binds when the flow is at it, and one more MW sent would be worth more than its losses."""
    links = lp.system.links
    sign = np.array([1 - 2 * tranche.direction for tranche in links.tranches])
    arrives = np.array([1 - tranche.loss_fraction for tranche in links.tranches])
    signed = membership([tranche.link for tranche in links.tranches], len(links.names)).T * sign
    sent, received = signed @ tranche_mw, signed * arrives @ tranche_mw
    binding = np.zeros_like(sent)
    limit_mw = links.limit_mw[week.year, week.week]
    for (link, direction), tranche in links.last_tranches(week.year, week.week).items():
        way = 1 - 2 * direction
        gain = price[:, tranche.receiver] * (1 - tranche.loss_fraction) - price[:, tranche.sender]
        full = way * sent[:, link] >= limit_mw[link, direction] - AT_LIMIT_MW
        binding[:, link] += way * (full & (gain > LEAST_CONGESTION_PER_MWH))
    return {"flow_sent": sent, "flow_received": received, "binding": binding}


def _constraint_flows(lp: WeeklyLp, week: Week, solved: Solved, per_gwh: np.ndarray) -> dict[str, np.ndarray]:
    """A modelled constraint is reported as a lossless link. It binds when it has a shadow price."""
    rows = lp.system.network.rows[week.year]
    flow_mw = solved.values[:, lp.columns["carried"][rows]] * per_gwh
    shadow_price = -solved.duals[:, lp.matrix.rows["shift"][rows]]
    binding = np.sign(shadow_price) * (np.abs(shadow_price) > LEAST_CONGESTION_PER_MWH)
    return {"flow_sent": flow_mw, "flow_received": flow_mw, "binding": binding}


def _plant_generation(lp: WeeklyLp, week: Week, offer_mw: np.ndarray, battery_mw: np.ndarray) -> np.ndarray:
    """Units in one offer are dispatched, and so curtailed, in proportion to what each has available."""
    offers, generation = lp.offers, np.zeros((len(offer_mw), *week.unit_mw.shape[-2:]))
    taken = quotient(offer_mw, offers.totals(week.unit_mw))
    generation[:, offers.members] = taken.repeat(offers.sizes, axis=1) * week.unit_mw[..., offers.members, :]
    generation[:, offers.batteries] = battery_mw
    return generation


def _unit_cost(lp: WeeklyLp, week: Week, solved: Solved, generation_mw: np.ndarray) -> np.ndarray:
    fleet, offers = lp.system.fleet, lp.offers

    def mwh(name: str) -> np.ndarray:
        return 1000 * ByName(solved.values, lp.columns)[name].sum(axis=-1)

    committed = offers.leaders[offers.committed]
    burnt_mwh = generation_mw @ week.hours
    burnt_mwh[:, offers.batteries] = mwh("discharge")
    burnt_mwh[:, committed] += mwh("vented")
    cost = burnt_mwh * fleet.cost_per_mwh[week.year, week.week]
    cost[:, committed] += mwh("started") * [fleet.terms[unit].start_cost_per_mw for unit in committed]
    fuel, of_stock = lp.system.fuel, membership([stock.fuel for stock in lp.system.fuel.stocks], len(lp.shape.fuels))
    unburnt_tj = solved.values[:, lp.columns["unburnt"]] + solved.values[:, lp.columns["untaken"]] @ of_stock
    return cost + 1000 * unburnt_tj * fuel.price_per_gj[week.year, week.week] @ fuel.payer_share[week.year]


def _shares(amounts: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return each member's share of its group's total along the last axis. An idle group is split evenly."""
    counts = np.bincount(group)
    totals = np.zeros((*amounts.shape[:-1], len(counts)))
    np.add.at(totals.T, group, amounts.T)
    even = np.broadcast_to(1 / counts[group], amounts.shape)
    return np.divide(amounts, totals[..., group], out=even.copy(), where=totals[..., group] > 0)


def _system_labels(system: System) -> dict[str, np.ndarray]:
    """Return the labels of one system's results. A cube's also cover the other scenarios and case."""
    return {
        "region": _text(system.regions),
        "link": _text(system.links.names + system.network.constraints),
        "unit": _text(system.river.pools + system.fleet.units),
        "plant": _text(system.river.station_names + system.fleet.plants),
        "load_class": _text(system.loads.classes),
        "load": _text(system.loads.names),
        "reservoir": _text(system.river.reservoirs),
    }


def cube_axes(study: Study) -> xr.Dataset:
    """Return a cube with its coordinates and no variables."""
    lake_regions, zones = [lake.region for lake in study.reservoirs], zones_of(study)
    study = in_zones(study, zones)
    links = {link.name: (link.from_region, link.to_region) for link in study.links}
    if zones:
        links |= {row.label: zones.ends(at) for at, row in enumerate(study.grid.modelled)}
    hours = durations(study)
    years, periods = hours.shape[0], hours.shape[2]
    weeks = np.arange(1, WEEKS_PER_YEAR + 1)
    loads = dict(labelled_loads(study))
    classes = {class_name(load): load.region for load in loads.values()}
    energy = energy_to_sea(study)
    values = {
        "duration": hours.reshape(years, -1),
        "period_week": np.tile(np.repeat(weeks, periods), (years, 1)),
        "zone": _text(zones.modelled_regions if zones else study.regions),
        "link_from": _text(start for start, _ in links.values()),
        "link_to": _text(end for _, end in links.values()),
        "class_region": _text(classes.values()),
        "load_class_of": _text(class_name(load) for load in loads.values()),
        "load_customer": _text(load.customer for load in loads.values()),
        "load_location": _text(load.location for load in loads.values()),
        "load_kind": _text(load.kind for load in loads.values()),
        "reservoir_region": _text(lake_regions),
        "reservoir_gwh_per_mm3": np.array([energy[lake.name] for lake in study.reservoirs], dtype=float),
    }
    labels = {
        "case": _text(CASES),
        "scenario": _text(scenario.name for scenario in study.active_scenarios),
        "sequence": np.arange(1, study.hydrology.sequences + 1),
        "year": study.horizon.calendar_years,
        "hour": np.arange(1, WEEKS_PER_YEAR * periods + 1),
        "week": weeks,
        "region": _text(study.regions),
        "link": _text(links),
        "load_class": _text(classes),
        "load": _text(loads),
        "reservoir": _text(lake.name for lake in study.reservoirs),
    }
    supply_labels, supply_values = _supply(study)
    values |= supply_values
    coordinates = {name: (dims, values[name], {"description": about}) for name, (dims, about) in COORDINATES.items()}
    stored = bool(study.reservoirs or study.fuel_limits)
    policies = [stored * study.water_values.policy_of(number + 1) + 1 for number in range(study.hydrology.sequences)]
    about = {"description": "which set of water values the sequence follows"}
    followed = {POLICY: (("sequence",), np.array(policies), about)}
    # Weeks of other lengths, beyond an hour of daylight saving, already hold all the days of a year.
    has_all_days = (abs(hours.sum(axis=-1) - HOURS_PER_WEEK) > 2)[hours.any(axis=-1)].any()
    attrs = {"annual_scale": 1.0 if has_all_days else ANNUAL_SCALE, "weighting": EQUAL_WEIGHTS}
    grid = _grid(study, zones) | yearly_factors(study, zones) if zones else {}
    return xr.Dataset(coords=labels | supply_labels | coordinates | followed | grid, attrs=attrs)


def durations(study: Study) -> np.ndarray:
    """Return the hours in each (year, week, period), which are zero outside the horizon."""
    periods = build_periods(study)
    if periods.block_hours is not None:
        hours = periods.block_hours
    elif study.dispatch.resolution == "blocks":
        hours = np.array([week.lengths for week in periods.blocks(study.dispatch.blocks)])
    else:
        hours = np.ones(HOURS_PER_WEEK)
    return np.where(periods.in_horizon[..., None], hours, 0.0)


def _supply(study: Study) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    unit_of = unit_names(study)
    stations = study.hydro_stations
    plants = list({plant.name: plant for plant in all_plants(study, study.active_scenarios)}.values())
    everything: list[HydroStation | Plant] = [*stations, *plants]
    units = {unit_of[row.name]: row for row in everything}
    labels = {"unit": _text(units), "plant": _text(row.name for row in everything)}
    technologies = ["run_of_river" if station.run_of_river else "hydro" for station in stations]
    return labels, {
        "unit_region": _text(row.region for row in units.values()),
        "unit_technology": _text(getattr(row, "technology", "hydro") for row in units.values()),
        "plant_unit": _text(unit_of[row.name] for row in everything),
        "plant_customer": _text(row.customer for row in everything),
        "plant_location": _text(row.location for row in everything),
        "plant_technology": _text([*technologies, *(plant.technology for plant in plants)]),
        "plant_new": np.array([False] * len(stations) + [plant.new for plant in plants], dtype=bool),
    }


def _grid(study: Study, zones: Zones) -> dict[str, tuple]:
    locations = dict(sorted(zones.modelled_region_of.items()))
    values = {
        "constraint": _text(row.label for row in study.grid.modelled),
        "region_area": _text(zones.regions),
        "shift_factor": zones.factors[: len(CASES)],
        "constraint_side": zones.sides,
        "location": _text(locations),
        "location_zone": _text(locations.values()),
    }
    return {name: (dims, values[name], {"description": about}) for name, (dims, about) in GRID_COORDINATES.items()}


def _text(values: Iterable[str | None]) -> np.ndarray:
    return np.array([value or "" for value in values], dtype=object)
