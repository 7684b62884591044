"""Set tpm-sim's load benefits beside exact ones, on New Zealand in 2040 reduced to one lake in each island.

    python benchmarks/exact_reference.py [--guides] [--sequences N] [--finer] [--set KEY=VALUE]

The reduced system has the quick study's demand, plant and link limits, in load blocks and one weather year, with no
battery. Each week's inflow is one of the eight openings, independent of the last week's.
"""

import argparse

import numpy as np
from two_lake_programme import CAP, Grids, TwoLakes, load_payments

from tpm_sim import Study, load_study
from tpm_sim.market.dispatch.week import WeeklyLp
from tpm_sim.market.simulate import simulate_weeks
from tpm_sim.market.system import System, build_system
from tpm_sim.market.water.training import run_pilot, train
from tpm_sim.study.schema.base import CASES

REGIONS = ("NI", "SI")
LIMITS_MW = {"counterfactual": (1071, 762), "factual": (1200, 850)}
STEP_GWH, PRICE_RATIO, OUTCOMES = np.array([10.0, 20.0]), 1.015, 8
GWH_PER_MM3, GWH_PER_CUMEC_WEEK = 1 / 3.6, 0.168  # at 1 MW a cumec


def reduced(guides: bool, scenario: str = "Reference", year: int = 2040) -> TwoLakes:
    """Return the bundled system with each island's rivers as one lake and one station."""
    study = load_study(None, {"horizon": {"first_year": year, "years": 1}, "only_scenarios": [scenario], "build": "mbie"})
    system = build_system(study, scenario, "counterfactual")
    lp, river, fleet = WeeklyLp(system, system.steps, blocks=True), system.river, system.fleet
    weeks = [lp.week(step) for step in system.steps]
    cost, present = fleet.cost_per_mwh[0, 0], np.array([terms.technology != "battery" for terms in fleet.terms])
    free = np.array([(fleet.unit_region == region) & (cost == 0) & present for region in range(2)], dtype=float)
    of_lake = (river.reservoir_region == np.arange(2)[:, None]) * river.gwh_per_mm3
    of_station = river.part_region[[station.part for station in river.stations]] == np.arange(2)[:, None]
    openings = system.inflows.openings(system.weather.gwh_per_cumec, OUTCOMES, study.water_values.persistence_weeks)
    national = system.guides.gwh_per_mm3.all(axis=1) & guides

    def on_grid(gwh: np.ndarray) -> np.ndarray:
        return np.rint(gwh / STEP_GWH) * STEP_GWH

    return TwoLakes(
        hours=weeks[0].hours,
        demand_mw=np.array([lp.in_region @ week.class_mw for week in weeks]),
        free_mw=np.array([free @ week.unit_mw for week in weeks]),
        thermal=[
            (int(fleet.unit_region[unit]), float(mw), round(float(cost[unit])))
            for unit in np.flatnonzero((cost > 0) & present)
            if (mw := fleet.unit_mw[0, :, unit].mean())
        ],
        hydro_mw=of_station @ river.station_mw[0].mean(axis=0),
        lake_gwh=on_grid(of_lake @ river.max_mm3[0].max(axis=0)),
        initial_gwh=on_grid(of_lake @ river.initial_mm3),
        inflow_gwh=on_grid(np.maximum(openings * system.weather.gwh_per_cumec @ _catchment_regions(system), 0)),
        terminal=[(100.0 * block, round(400 * 0.94**block, 2)) for block in range(1, 46)],
        guide_gwh=system.guides.level_gwh[0][:, national],
        guide_penalty=system.guides.penalty_per_mwh[0][:, national],
        loss_coefficient=study.links[0].loss_coefficient,
    )


def _catchment_regions(system: System) -> np.ndarray:
    """Return (catchment, region), by the first station that each catchment's water reaches."""
    river = system.river
    region = {station.head: river.part_region[station.part] for station in river.stations}
    for _ in river.nodes:
        region = {way.head: region[way.tail] for way in river.channels if way.tail in region} | region
    return np.eye(2)[[region.get(river.nodes.index(name), 0) for name in system.inflows.catchments]]


def as_study(system: TwoLakes, sequences: int, overrides: list[str]) -> Study:
    """Return the same system as a study. In each week, every outcome is met by as many sequences."""
    outcomes = np.random.default_rng(0).permuted(np.tile(np.arange(sequences)[:, None] % OUTCOMES, 52), axis=0)
    cumecs = system.inflow_gwh[np.arange(52), outcomes] / GWH_PER_CUMEC_WEEK
    record = {"year": np.repeat(np.arange(1, sequences + 1), 52), "week": np.tile(np.arange(1, 53), sequences)}
    record |= {f"Lake {name}": cumecs[..., at].ravel() for at, name in enumerate(REGIONS)}
    keys: dict = {key: [] for key in ("loads", "plants", "reservoirs", "hydro_stations", "block_profiles")}
    for at, name in enumerate(REGIONS):
        place = {"customer": name, "location": name, "region": name}
        keys["loads"].append(place | {"mw": 1, "profile": f"demand {name}"})
        free = {"name": f"Free {name}", "technology": "wind", "capacity_mw": 1, "profile": f"free {name}"}
        keys["plants"].append(place | free)
        sizes = {"max_mm3": system.lake_gwh[at] / GWH_PER_MM3, "initial_mm3": system.initial_gwh[at] / GWH_PER_MM3}
        keys["reservoirs"].append({"name": f"Lake {name}", "region": name, **sizes})
        dam = {"name": f"Dam {name}", "head": f"Lake {name}", "tail": "SEA", "capacity_mw": system.hydro_mw[at]}
        keys["hydro_stations"].append(place | dam | {"specific_power_mw_per_cumec": 1})
        keys["block_profiles"] += [
            {"profile": f"{kind} {name}", "week": week + 1, "block": str(block), "value": mw}
            for kind, table in (("demand", system.demand_mw), ("free", system.free_mw))
            for (week, block), mw in np.ndenumerate(table[:, at])
        ]
    for number, (at, mw, cost) in enumerate(system.thermal):
        plant = {"name": f"Thermal {number}", "region": REGIONS[at], "technology": "thermal", "new": True}
        keys["plants"].append(plant | {"capacity_mw": mw, "fuel_cost_per_mwh": cost})
    study = Study(
        name="two-lakes",
        horizon={"first_year": 2040},
        regions=REGIONS,
        links=[{"name": "HVDC", "from": "SI", "to": "NI", "loss_coefficient": system.loss_coefficient}],
        cases={case: {"links": {"HVDC": {"forward_mw": a, "reverse_mw": b}}} for case, (a, b) in LIMITS_MW.items()},
        block_hours=[{"block": str(block), "hours": hours} for block, hours in enumerate(system.hours)],
        terminal_water_values=[{"stored_gwh": gwh, "value_per_mwh": value} for gwh, value in system.terminal],
        storage_guides=[
            {"week": week + 1, "tranche": at + 1, "level_gwh": level, "penalty_per_mwh": system.guide_penalty[week, at]}
            for (week, at), level in np.ndenumerate(system.guide_gwh)
        ],
        hydrology={
            "source": "historical",
            "sequences": sequences,
            "inflows": {k: v.tolist() for k, v in record.items()},
        },
        water_values={"persistence_weeks": 1, "openings": OUTCOMES},
        **keys,
    )
    return load_study(study, overrides)


def simulated_benefits(study: Study) -> np.ndarray:
    """Return each (sequence, region) load benefit, in $."""
    systems = [build_system(study, "base", case) for case in CASES]
    segment, sequences = systems[0].segments[0], range(1, study.hydrology.sequences + 1)
    pilot, surplus = run_pilot(systems[0], segment), np.zeros((2, len(sequences), 2))
    for system, own in zip(systems, surplus, strict=True):
        policies = {policy: train(system, segment, pilot, policy) for policy in range(study.water_values.policies)}
        lp, storage = WeeklyLp(system, system.steps, blocks=True), np.tile(system.initial_storage, (len(sequences), 1))
        for week in simulate_weeks(lp, policies, system.years[0], sequences, storage):
            own += (CAP - np.minimum(week.results["price"], CAP)) * week.results["demand"] @ week.week.hours
    return surplus[1] - surplus[0]


def main() -> None:
    """Print the load benefits in $m."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--guides", action="store_true", help="with the national storage guide")
    parser.add_argument("--sequences", type=int, default=1600, help="a multiple of 8, or 0 for the exact figures alone")
    parser.add_argument("--finer", action="store_true", help="halve the steps of the programme's grids")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    system = reduced(arguments.guides)
    grids = (STEP_GWH / 2, PRICE_RATIO**0.5) if arguments.finer else (STEP_GWH, PRICE_RATIO)
    exact = np.subtract(*(load_payments(system, LIMITS_MW[case], *grids) for case in CASES)) / 1e6
    print(f"Exact     North Island {exact[0]:6.2f}          South Island {exact[1]:6.2f}", flush=True)
    if arguments.sequences:
        found = simulated_benefits(as_study(system, arguments.sequences, arguments.set)) / 1e6
        mean, error = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
        print(f"tpm-sim   North Island {mean[0]:6.2f} ± {error[0]:.2f}   South Island {mean[1]:6.2f} ± {error[1]:.2f}")


if __name__ == "__main__":
    main()
