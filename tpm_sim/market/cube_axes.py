"""The labels and coordinates of a study's cube."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from tpm_sim.calendar import ANNUAL_SCALE, HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.cube.layout import COORDINATES, EQUAL_WEIGHTS, GRID_COORDINATES, POLICY, WITH_SCREENING
from tpm_sim.market.system import System
from tpm_sim.market.system.loads import class_name, labelled_loads
from tpm_sim.market.system.network import in_zones, zones_of
from tpm_sim.market.system.periods import build_periods
from tpm_sim.market.system.units import all_plants, unit_names
from tpm_sim.network.zones import Zones
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.hydro import HydroStation
from tpm_sim.study.schema.study import Study
from tpm_sim.study.schema.supply import Plant
from tpm_sim.study.screening import screening_study
from tpm_sim.study.water_energy import energy_to_sea


def _text(values: Iterable[str | None]) -> np.ndarray:
    return np.array([value or "" for value in values], dtype=object)


def system_labels(system: System) -> dict[str, np.ndarray]:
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


def cube_axes(study: Study) -> xr.Dataset:
    """Return a cube with its coordinates and no variables."""
    lake_regions, zones = [lake.region for lake in study.reservoirs], zones_of(study)
    study = in_zones(study, zones)
    links = {link.name: (link.from_region, link.to_region) for link in study.links}
    if zones:
        links |= {row.label: zones.ends(at) for at, row in enumerate(study.ac_grid.constraints)}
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
    attrs = {"annual_scale": ANNUAL_SCALE, "weighting": WITH_SCREENING if screening_study(study) else EQUAL_WEIGHTS}
    grid = _grid(study, zones) if zones else {}
    return xr.Dataset(coords=labels | supply_labels | coordinates | followed | grid, attrs=attrs)


def _grid(study: Study, zones: Zones) -> dict[str, tuple]:
    locations = dict(sorted(zones.modelled_region_of.items()))
    values = {
        "constraint": _text(row.label for row in study.ac_grid.constraints),
        "region_area": _text(zones.regions),
        "shift_factor": zones.factors,
        "constraint_side": zones.sides,
        "location": _text(locations),
        "location_zone": _text(locations.values()),
    }
    return {name: (dims, values[name], {"description": about}) for name, (dims, about) in GRID_COORDINATES.items()}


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
