"""Whether the shipped build plan still holds in a study, and the smaller study from which it is found again if not.

The test solves nothing. It sets each island's yearly balance against that of the study which the plan was found for.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import HOURS_PER_WEEK
from tpm_sim.files.text import listed
from tpm_sim.market.inflows import InflowModel
from tpm_sim.market.system.fleet import outage_mw
from tpm_sim.market.system.loads import build_loads
from tpm_sim.market.system.network import build_links
from tpm_sim.market.system.periods import build_periods, existence
from tpm_sim.study.hydro import MM3_PER_CUMEC_HOUR, energy_to_sea
from tpm_sim.study.load import shipped_study
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.grid import Grid
from tpm_sim.study.schema.market import BuildOptions, Candidate, Plant
from tpm_sim.study.schema.study import Cases, Dispatch, Horizon, Study, WaterValueSettings
from tpm_sim.study.variants import first_station_below

FAR = {"spare energy": 0.025, "firm plant": 0.05, "import capacity": 0.05}
"""How far each part of an island's balance may move, in mean MW, as a share of the country's mean demand."""
ENERGY, FIRM, IMPORTS = range(3)
LEAST_MW = 0.01


class Departure(NamedTuple):
    """The part of one scenario's plan that is to be found again, and the largest change that calls for it."""

    scenario: str
    cases: tuple[CaseName, ...]  # it is found for the first, and serves them all
    first_year: int
    island: str
    part: str  # of ``FAR``
    change_mw: float
    linked: bool  # whether the islands can still trade as they did, and so have level prices


def departures(study: Study) -> list[Departure]:
    """Return what must be found again, in order. Cases that are alike share a plan, and others do until they part."""
    if study.build == "optimise" or not (study.build_options.replan and study.build_options.candidates):
        return []
    shipped, years = shipped_study(), study.horizon.calendar_years
    first = min(years[0], shipped.horizon.first_year)  # a change before the horizon has already moved the plan
    span = Horizon(first_year=first, years=years[-1] + 1 - first)
    own, usual = _Balances(study, span), _Balances(shipped, span)
    found: list[Departure] = []
    for scenario in (row.name for row in study.active_scenarios):
        planned, demand_mw = usual.of(_origin(study, scenario), "counterfactual")
        moved = {case: own.of(scenario, case)[0] - planned for case in CASES}
        for change in moved.values():  # more of a link only levels prices that are already level
            change[..., IMPORTS] = change[..., IMPORTS].clip(max=0)
        found += _departures(scenario, moved, demand_mw[:, None, None] * list(FAR.values()), first, years[0])
    return found


def _departures(
    scenario: str, moved: dict[CaseName, np.ndarray], far_mw: np.ndarray, first: int, simulated: int
) -> Iterator[Departure]:
    """``moved`` is each case's change as (year, island, part), from the year ``first``."""

    def departure(change: np.ndarray, *cases: CaseName) -> Departure | None:
        size = np.abs(change) / far_mw
        if size[simulated - first :].max() <= 1:
            return None
        year, (at, island, part) = (size > 1).any(axis=(1, 2)).argmax(), np.unravel_index(size.argmax(), size.shape)
        linked = bool((moved[cases[0]] >= -far_mw)[..., IMPORTS].all())
        cause = shipped_study().regions[island], list(FAR)[part], float(change[at, island, part])
        return Departure(scenario, cases, first + int(year), *cause, linked)

    nearer, further = sorted(CASES, key=lambda case: np.abs(moved[case] / far_mw).sum())
    apart = departure(moved[further] - moved[nearer], further)
    if not apart:
        yield from filter(None, [departure(moved[CASES[0]], *CASES) or departure(moved[CASES[1]], *CASES)])
    elif common := departure(moved[nearer], nearer, further):
        yield from (common, apart)
    elif departure(moved[further], further):
        yield apart


def _origin(study: Study, scenario: str) -> str:
    """Return the shipped scenario of this name or, for a copy of one, the one with the same amount of new plant."""

    def built_mw(own: Study, name: str) -> float:
        return sum(row.capacity_mw for row in _planned_rows(own, name))

    names, mw = [row.name for row in shipped_study().scenarios], built_mw(study, scenario)
    return scenario if scenario in names else min(names, key=lambda name: abs(built_mw(shipped_study(), name) - mw))


class _Balances:
    """A study's supply and demand without its ``build``, summed by island: the regions of the shipped study."""

    def __init__(self, study: Study, span: Horizon) -> None:
        shipped, periods = shipped_study(), build_periods(study)
        self.study, self.periods = study.model_copy(update={"horizon": span, "build": []}), periods
        hours = np.ones(HOURS_PER_WEEK) if periods.block_hours is None else periods.block_hours
        self.mean = np.average(periods.values, (0, 1, 2), np.broadcast_to(hours, periods.values.shape[:3]))
        at = {row.location: shipped.regions.index(row.region) for row in shipped.loads}
        parts = {row.region: at[row.location] for row in study.loads if row.location in at}
        self.island = dict.fromkeys(study.regions, 0) | parts | {name: n for n, name in enumerate(shipped.regions)}
        self.outages = outage_mw(self.study)

        self.hydro = np.zeros((span.years, len(shipped.regions), len(FAR)))
        for row in study.hydro_stations:
            self.hydro[:, self.island[row.region], FIRM] += row.capacity_mw - self.outages[row.name].mean(axis=1)
        region, gwh = {row.location: row.region for row in study.hydro_stations}, energy_to_sea(study)
        for catchment, cumecs in InflowModel.from_study(study).mean_cumecs.items():
            if station := first_station_below(study, catchment):
                mw = 1000 * cumecs * MM3_PER_CUMEC_HOUR * gwh[catchment]
                self.hydro[:, self.island[region[station]], ENERGY] += mw

    def of(self, scenario: str, case: CaseName) -> tuple[np.ndarray, np.ndarray]:
        """Return the (year, island, part) balance and each year's demand, in mean MW."""
        study, balance, loads = self.study, self.hydro.copy(), build_loads(self.study, scenario, self.periods)
        demand_mw = loads.class_mw.mean(axis=1) * self.mean[loads.class_profile]
        for region, mw in zip(loads.class_region, demand_mw.T, strict=True):
            balance[:, self.island[study.regions[region]], ENERGY] -= mw
        for row in study.fleet(scenario, case):
            there = existence(row, study.horizon.calendar_years)
            mw = (there * row.capacity_mw * row.availability - self.outages[row.name]).clip(min=0).mean(axis=1)
            part = FIRM if row.technology in ("thermal", "peaker", "battery") else ENERGY
            balance[:, self.island[row.region], part] += mw * self.mean[self.periods.profiles.index(row.profile)]
        for link, mw in zip(study.links, build_links(study, case).limit_mw.mean(axis=1).swapaxes(0, 1), strict=True):
            if (to := self.island[link.to_region]) != (start := self.island[link.from_region]):
                balance[:, [to, start], IMPORTS] += mw
        return balance, demand_mw.sum(axis=1)


def described(found: Sequence[Departure]) -> Iterator[str]:
    """Yield a sentence for each case, or pair of cases, in which the shipped plan does not hold."""
    for cases in dict.fromkeys(own.cases for own in found):
        alike = [own for own in found if own.cases == cases]
        largest, first_year = max(alike, key=lambda own: abs(own.change_mw)), min(own.first_year for own in alike)
        change = f"{abs(largest.change_mw):,.0f} MW {'more' if largest.change_mw > 0 else 'less'} {largest.part}"
        named = "both cases" if cases[1:] else f"the {cases[0]}"
        yield (
            f"The shipped build plan does not hold from {first_year} in {named} of "
            f"{listed((own.scenario for own in alike), 6)}: {largest.island} has up to {change} than it allows for."
        )


def _planned_rows(study: Study, scenario: str) -> list[Plant]:
    """Return a scenario's plan, without what a sensitivity has moved in the factual or added to each case."""
    projects = {row.name for row in study.build_options.candidates}
    rows = [row for row in study.build if isinstance(row, Plant) and row.scenario in (None, scenario)]
    return [row for row in rows if row.case is None or (row.case == "counterfactual" and row.name in projects)]


def _open(study: Study, departure: Departure) -> tuple[list[Candidate], list[Plant]]:
    """Return the projects that may still be chosen, and their stages in the plan that are not yet built."""
    changed = {name for case in CASES for name in getattr(study.cases, case).plants}
    offered = [row for row in study.build_options.candidates if row.scenario in (None, departure.scenario)]
    projects = {row.name: row for row in offered if not (row.committed or row.case or row.name in changed)}
    rows = [row for row in _planned_rows(study, departure.scenario) if row.name in projects and row.scenario]
    return [*projects.values()], [row for row in rows if not row.case and (row.first_year or 0) >= departure.first_year]


def planning_study(study: Study, departure: Departure) -> Study:
    """Return one case of the years that are open, whose ``build`` is only where the search starts.

    The AC grid is unconstrained (A.13). Numerical settings and the discount rate are not the study's, so that variants
    which change only those share a plan, as they share the shipped one.
    """
    scenario, case, options = departure.scenario, departure.cases[0], study.build_options
    projects, start = _open(study, departure)
    built = [row for row in _planned_rows(study, scenario) if row not in start]
    used_mw = Counter[str]()
    for row in built:
        used_mw.update({row.name: row.capacity_mw})
    left = [row.resized(mw) for row in projects if (mw := row.capacity_mw - used_mw[row.name]) > LEAST_MW]
    plants = [row for row in study.plants if row.case in (None, case)]
    grid = getattr(study.cases, case).model_copy(update={"branches": {}, "groups": {}})
    first, last = max(departure.first_year, study.horizon.first_year), study.horizon.calendar_years[-1]
    inflows = {"source": "synthetic", "scenario_draws": "independent", "start_years": []}
    penalties = study.dispatch.model_dump(include={"min_flow_penalty_per_mwh", "max_flow_penalty_per_mwh"})
    search = BuildOptions(
        candidates=left,
        cost_of_capital=options.cost_of_capital,
        adequacy_tolerance=options.adequacy_tolerance * departure.linked,
        periods=6,
        rounds=(options.rounds + 1) // 2 + 2 * (not departure.linked),  # islands apart have further to go
        sequences=(options.sequences + 1) // 2,
    )
    return study.model_copy(
        update={
            "horizon": Horizon(first_year=first, years=last + 1 - first),
            "plants": [row.with_key("case", None) for row in (*plants, *built)],
            "build": start,
            "build_options": search,
            "cases": Cases(counterfactual=grid, factual=grid),
            "grid": Grid(),
            "seed": shipped_study().seed,
            "discount": shipped_study().discount,
            "hydrology": study.hydrology.model_copy(update=inflows),
            "dispatch": Dispatch(commitment=False, **penalties),
            "water_values": WaterValueSettings(states=16, segment_years=20),
        }
    )


def with_found(study: Study, departure: Departure, stages: Sequence[Plant]) -> Study:
    """Return the study with the stages that were found in place of those that were open."""
    replaced, others = set(_open(study, departure)[1]), [case for case in CASES if case not in departure.cases]
    kept = [row for row in study.build if row not in replaced]
    kept += [row.with_key("case", case) for case in others for row in study.build if row in replaced]
    added = [row.with_key("case", departure.cases[0] if others else None) for row in stages]
    return study.with_key("build", [*kept, *added])
