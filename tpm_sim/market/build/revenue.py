"""What each project would earn in the simulation itself, with a trial plan in place."""

from collections.abc import Mapping, Sequence

import numpy as np

from tpm_sim.calendar import ANNUAL_SCALE, WEEKS_PER_YEAR
from tpm_sim.market.build.plan import plant_stages
from tpm_sim.market.build.projects import build_projects
from tpm_sim.market.dispatch.week import WeeklyLp
from tpm_sim.market.simulate import simulate_weeks
from tpm_sim.market.system import System, build_system
from tpm_sim.market.system.network import zones_of
from tpm_sim.market.system.periods import build_periods
from tpm_sim.market.water.training import WaterValues
from tpm_sim.study.schema.base import CaseName
from tpm_sim.study.schema.study import Study
from tpm_sim.study.schema.supply import Plant

PROBE_MW = 0.01
"""A trial has this much of every unit (projects that run alike), so that it shows what an unbuilt one would earn."""
OTHER_SEED = 1_000_003
"""Added to the study's seed, so that a plan is not fitted to the sequences on which its benefits are measured."""


def _probe_name(unit: int) -> str:
    return f"(probe {unit})"


def trial_system(study: Study, scenario: str, case: CaseName, capacity_mw: np.ndarray) -> System:
    """Return the system with a (year, project) plan, on inflows and weather of its own, and with one policy."""
    zones, probes = zones_of(study), []
    projects = build_projects(study, scenario, case, build_periods(study), zones, both_cases=True)
    plants = plant_stages(projects, study.horizon.calendar_years, capacity_mw, {"case": case})
    for unit in range(len(projects.fleet.units)):
        like = projects.rows[np.argmax(projects.fleet.plant_unit == unit)].resized(PROBE_MW)
        always = {"scenario", "case", "first_year", "first_week", "last_year", "last_week"}
        probes.append(Plant(**like.model_dump(include=set(Plant.model_fields) - always) | {"name": _probe_name(unit)}))
    values = study.water_values.model_copy(update={"policies": 1, "seed": study.water_value_seed + OTHER_SEED})
    trial = {"build": [*probes, *plants], "only_scenarios": [scenario], "seed": study.seed + OTHER_SEED}
    return build_system(study.model_copy(update=trial | {"water_values": values}), scenario, case, zones)


def weekly_margins(
    system: System, units: int, values: Sequence[WaterValues], weights: Mapping[int, float]
) -> np.ndarray:
    """Return (year, week, unit) revenue less running costs, at uncapped prices, in $ for an available MW.

    After the units comes each area, with what a flat MW would earn there: its mean price times the hours. It is a sum
    over sequences, whose numbers are the keys of ``weights``. ``values`` has each segment's water values.
    """
    fleet, sequences, weight = system.fleet, list(weights), np.array(list(weights.values()))
    probed = fleet.plant_unit[[fleet.plants.index(_probe_name(unit)) for unit in range(units)]]
    columns = len(system.river.pools) + probed
    margins = np.zeros((len(system.years), WEEKS_PER_YEAR, units))
    prices = np.zeros((len(system.years), WEEKS_PER_YEAR, len(system.regions)))
    storage = np.tile(system.initial_storage.astype(float), (len(sequences), 1))
    for at, year in enumerate(system.years):
        lp = WeeklyLp(system, system.steps_in(year), blocks=system.dispatch.resolution == "blocks")
        own = next((values[n] for n, segment in enumerate(system.segments) if year in segment.years), None)
        for week, _, _, results in simulate_weeks(lp, own, year, sequences, storage):
            revenue = results["price"][:, fleet.unit_region[probed]] * results["generation"][:, columns] @ week.hours
            margins[at, week.week] = weight @ (revenue - results["unit_cost"][:, columns])
            prices[at, week.week] = weight @ (results["price"] @ week.hours)
    available, in_area = fleet.unit_mw[..., probed], system.network.in_area
    margins = np.divide(margins, available, out=np.zeros_like(margins), where=available > 0)
    return ANNUAL_SCALE * np.concatenate([margins, prices @ in_area.T / in_area.sum(axis=1)], axis=-1)
