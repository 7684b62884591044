"""Plans that pay for themselves in the simulation (A.11 and A.12), found by rounds of entry and exit.

Each round simulates a trial plan, and goes from what plant earned there to the plan in which it would just cover its
costs. A unit's earnings are taken to fall in a straight line as capacity is added, its own or another's:

    earnings(plan) = earnings(trial) - slopes x (MW of each unit in the plan - MW in the trial)

The plan in which no project then gains by entering or leaving is the one of least cost, less the area under that line.
The slopes set only how fast the rounds settle. Where they settle depends on the simulation alone.

The record also keeps the regions' mean prices level (A.12). So each round moves plant towards the dearer region, as
far as should close the gap. The dual of that move is the share of their costs by which marginal projects then fall
short in one region and are over in the other, and it is held within a tolerance.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pulp import lpSum

from tpm_sim.calendar import ANNUAL_SCALE, WEEKS_PER_YEAR
from tpm_sim.market.arithmetic import power, quotient
from tpm_sim.market.dispatch.lp import Matrix, Model
from tpm_sim.market.dispatch.solver import Solver
from tpm_sim.market.dispatch.week import WeeklyLp
from tpm_sim.market.planning.inputs import build_projects
from tpm_sim.market.planning.plan import BuildPlan, plan_inputs, plant_stages, tabulated
from tpm_sim.market.planning.problem import TIE_BREAK, Anchor, Inputs, Problem, Solution
from tpm_sim.market.simulate import simulate_weeks
from tpm_sim.market.system import System, build_system
from tpm_sim.market.system.network import zones_of
from tpm_sim.market.system.periods import build_periods
from tpm_sim.market.water_values import WaterValues
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.market import Plant
from tpm_sim.study.schema.study import Dispatch, Study

NUDGE = 0.03
"""The change that measures the first slopes, as a share of peak demand."""
KEPT_WITHIN, STEEPER = 0.15, 2.0
"""The planning LP sees too little scarcity. So it leaves a given plan only to save this share of a project's cost, and
as such a search has few rounds in which to learn, its first slopes are taken this many times as steep."""
FOR_PEAKS = ("battery", "peaker")
"""Prices are levelled by where energy is built, and never by leaving a region short at its peak."""
LEAST_TELLING = 0.01
"""A round teaches nothing about the slopes unless earnings moved, or should have, by this share of costs."""
LEAST_STEP = 0.1
"""Nor unless a unit moved by this share of the longest step. Earnings fall in stairs, and one stair is no slope."""
LONGEST_STEP = 0.04
"""A share of peak demand."""
BACK, ON, SHORTEST_STEP = 0.5, 1.5, 0.1
"""In an island alone, earnings are far from a straight line, and full steps swing about the answer. So a search from a
given plan goes back, or on, by at most these multiples of its last step, or by this share of the longest."""
SEGMENTS, GROWTH, PASSES = 40, 1.5, 12
"""The area is a sum of squares. Each is cut into segments that widen from the last pass's answer."""


Reach = tuple[np.ndarray | float, np.ndarray | float]
"""How far each (year, unit) may fall and rise in a round, as a share of the longest step."""


class Market(NamedTuple):
    """The candidates of one scenario, as arrays. Money is $ a kW-year."""

    cost: np.ndarray  # (year, project)
    lowest_mw: np.ndarray  # (case, year, project)
    highest_mw: np.ndarray
    available: np.ndarray  # (year, week, project): the share of its capacity
    share: np.ndarray  # (year, project): the mean of that over the horizon's weeks
    unit: np.ndarray  # (project,)
    unit_cost: np.ndarray  # (year, unit): typical of an available MW
    discount: np.ndarray  # (year,)
    peak_mw: np.ndarray  # (year,)
    siting: np.ndarray  # (area, project): those that may be moved to level the prices
    tolerance: np.ndarray  # of one element

    @property
    def longest_step_mw(self) -> np.ndarray:
        """The most that any unit moves in a round, in each year."""
        return LONGEST_STEP * self.peak_mw

    @property
    def above_mean(self) -> np.ndarray:
        """The (area, area) matrix that takes away the mean of the areas that can build, and zeroes the others."""
        can_build = self.siting.any(axis=1).astype(float)
        return np.diag(can_build) - np.outer(can_build, can_build) / max(can_build.sum(), 1.0)

    def price_gaps(self, margins: np.ndarray) -> np.ndarray:
        """Return how far each (year, area)'s mean price is above the others', in $ a kW-year."""
        return margins[..., self.unit_cost.shape[1] :].sum(axis=1) / 1000 @ self.above_mean

    def tilt(self, capacity_mw: np.ndarray) -> np.ndarray:
        """Return how much more each (year, area) spends on plant than the others, in $ a year for a kW of peak."""
        return capacity_mw * self.cost @ self.siting.T @ self.above_mean / self.peak_mw[:, None]

    def earnings(self, margins: np.ndarray) -> np.ndarray:
        """Return (year, project) in $ a kW, from the mean ``weekly_margins``."""
        return (self.available * margins[..., self.unit]).sum(axis=1) / 1000

    def unit_mw(self, capacity_mw: np.ndarray) -> np.ndarray:
        """Return the mean available MW, as (year, unit)."""
        return capacity_mw * self.share @ np.eye(self.unit_cost.shape[1])[self.unit]


class Round(NamedTuple):
    """A trial plan, and what the trial before it showed. In the first, those figures are zeros."""

    capacity_mw: np.ndarray  # (year, project)
    slopes: np.ndarray  # (year, unit, unit), in $ a kW-year for each MW
    response: np.ndarray  # of one element: how far a price gap falls for a tilt of one
    last_mw: np.ndarray
    margins: np.ndarray  # (year, week, unit and then area), with ``last_mw`` in place
    correction: np.ndarray  # the part of the margins that load blocks miss


def first_round(study: Study, scenario: str) -> tuple[Market, Round]:
    """Return the counterfactual's least-cost plan with no firm constraint, and that LP's own slopes around it.

    If the study's ``build`` is a table, the plan keeps close to it.
    """
    inputs = plan_inputs(study, scenario, "counterfactual", both_cases=True)
    market = _market(inputs, study.build_options.adequacy_tolerance)
    problem = Problem(inputs, f"the build plan of {scenario}")
    anchor = _anchor(study, inputs)
    start = problem.solve(market.lowest_mw[0], market.highest_mw[0], anchor=anchor).capacity_mw
    peak_mw, built_mw = market.peak_mw, market.unit_mw(start)

    slopes = np.zeros((*built_mw.shape, built_mw.shape[1]))
    for unit in np.unique(market.unit[~inputs.projects.committed]):
        more, less = np.zeros((2, *built_mw.shape))
        more[:, unit] = NUDGE * peak_mw
        less[:, unit] = np.minimum(more[:, unit], problem.least_available_mw(start)[:, unit])
        fall = problem.unit_earnings(start, -less) - problem.unit_earnings(start, more)
        slopes[..., unit] = (STEEPER if anchor else 1) * fall / np.maximum(more + less, 1e-9)[:, [unit]]
    chosen = np.isin(np.arange(built_mw.shape[1]), market.unit[~inputs.projects.committed])
    slopes = _positive(slopes * chosen[:, None], market.unit_cost / peak_mw[:, None] / 2)
    nothing = np.zeros((*market.available.shape[:2], len(chosen) + len(market.siting)))
    return market, Round(start, slopes, np.ones(()), start, nothing, nothing)


def _anchor(study: Study, inputs: Inputs) -> Anchor | None:
    if study.build == "optimise":
        return None
    names, years = np.array([row.name for row in inputs.projects.rows], str), np.array(inputs.system.years)
    stages = (np.outer(years >= (row.first_year or 0), names == row.name) * row.capacity_mw for row in study.build)
    return Anchor(sum(stages, np.zeros_like(inputs.projects.cost_per_kw)), np.full(len(names), KEPT_WITHIN))


def next_round(
    market: Market,
    case: CaseName,
    trial: Round,
    measured: np.ndarray,
    correction: np.ndarray,
    guide: Round | None,
    damped: bool,
) -> Round:
    """Return the round after a trial whose margins were ``measured``. With no ``guide``, it learns its own slopes."""
    margins, units = measured + correction, market.unit_cost.shape[1]
    tried_mw, gaps = in_case(market, case, trial.capacity_mw), market.price_gaps(margins)
    added_mw = tried_mw - trial.last_mw
    if guide:
        slopes, response = guide.slopes, guide.response
    else:
        fall = trial.margins - trial.correction - measured
        slopes = _learnt_slopes(market, trial.slopes, market.unit_mw(added_mw), fall[..., :units].sum(axis=1) / 1000)
        response = _learnt_response(trial.response, market.tilt(added_mw), market.price_gaps(fall))
    reach = _reach(market, added_mw) if damped and added_mw.any() else (1.0, 1.0)
    plan = next_plan(market, CASES.index(case), tried_mw, market.earnings(margins), slopes, gaps / response, reach)
    return Round(plan, slopes, response, tried_mw, margins, correction)


def _reach(market: Market, added_mw: np.ndarray) -> Reach:
    step = market.unit_mw(added_mw) / market.longest_step_mw[:, None]
    down, up = (np.clip(np.maximum(ON * way * step, -BACK * way * step), SHORTEST_STEP, 1.0) for way in (-1, 1))
    return down, up


def final_plan(study: Study, scenario: str, case: CaseName, market: Market, last: Round) -> BuildPlan:
    """Return the plan after the last round. Its ratios are those that the last trial's prices give."""
    coarse = study.with_key("build_options.seasons", 1).with_key("build_options.periods", 1)  # only peaks are read
    inputs = plan_inputs(coarse, scenario, case, both_cases=True)
    problem = Problem(inputs, f"the firm capacity of {scenario}, {case}")
    short = problem.solve(last.capacity_mw, last.capacity_mw).firm_shortfall_mw
    solution = Solution(last.capacity_mw, market.earnings(last.margins), short)
    return tabulated(study, scenario, case, inputs, {"": solution})


def in_case(market: Market, case: CaseName, capacity_mw: np.ndarray) -> np.ndarray:
    """Return a plan without the candidates that a case lacks, and with those that it must build."""
    at = CASES.index(case)
    return capacity_mw.clip(market.lowest_mw[at], market.highest_mw[at])


def _market(inputs: Inputs, tolerance: float) -> Market:
    projects, fleet = inputs.projects, inputs.projects.fleet
    in_case = np.array([[row.case in (None, case) for row in projects.rows] for case in CASES], dtype=bool)
    highest_mw = in_case[:, None] * projects.started * projects.size_mw
    available = fleet.plant_mw / projects.size_mw * inputs.system.periods.in_horizon[..., None]
    per_available = projects.cost_per_kw.sum(axis=0) / np.maximum(available.mean(axis=1).sum(axis=0), 1e-9)
    chosen = [per_available[(fleet.plant_unit == unit) & ~projects.committed] for unit in range(len(fleet.units))]
    weeks = inputs.system.periods.in_horizon.sum(axis=1, keepdims=True)
    movable = np.array([not row.committed and row.technology not in FOR_PEAKS for row in projects.rows], dtype=bool)
    return Market(
        cost=projects.cost_per_kw,
        lowest_mw=highest_mw * projects.committed,
        highest_mw=highest_mw,
        available=available,
        share=available.sum(axis=1) / weeks,
        unit=fleet.plant_unit,
        unit_cost=weeks / WEEKS_PER_YEAR * np.array([max(np.median(own), 1.0) if len(own) else 1.0 for own in chosen]),
        discount=inputs.discount,
        peak_mw=np.array([max(peak.demand_mw.sum(), 1.0) for peak in inputs.peaks]),
        siting=inputs.system.network.in_area[:, fleet.unit_region[fleet.plant_unit]] * movable,
        tolerance=np.array(tolerance),
    )


def _positive(slopes: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return symmetric (year, unit, unit) slopes in which more of any mix earns less, by ``least`` or more."""
    values, vectors = np.linalg.eigh((slopes + slopes.swapaxes(1, 2)) / 2)
    return vectors * values.clip(min=0)[:, None] @ vectors.swapaxes(1, 2) + least[..., None] * np.eye(least.shape[1])


def _learnt_slopes(market: Market, slopes: np.ndarray, added_mw: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Return slopes that explain the ``fall`` in each (year, unit)'s earnings, by Powell's damped BFGS update."""
    learnt = slopes.copy()
    for year, (held, step, seen) in enumerate(zip(slopes, added_mw, fall, strict=True)):
        expected = held @ step
        telling = max(step @ expected, step @ seen) > LEAST_TELLING * (np.abs(step) @ market.unit_cost[year])
        if not telling or np.abs(step).max() < LEAST_STEP * market.longest_step_mw[year]:
            continue
        if step @ seen < 0.2 * (step @ expected):
            weight = 0.8 * (step @ expected) / (step @ expected - step @ seen)
            seen = weight * seen + (1 - weight) * expected
        learnt[year] += np.outer(seen, seen) / (step @ seen) - np.outer(expected, expected) / (step @ expected)
    return learnt


def _learnt_response(response: np.ndarray, tilted: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Return how far a price gap falls for a tilt of one, from all years together and within a factor of two."""
    if not (size := (tilted**2).sum()) > 0:
        return response
    return np.clip((tilted * fall).sum() / size, response / 2, 2 * response)


def next_plan(
    market: Market,
    case: int,
    trial_mw: np.ndarray,
    earnings: np.ndarray,
    slopes: np.ndarray,
    tilt: np.ndarray,
    reach: Reach = (1.0, 1.0),
) -> np.ndarray:
    """Return the (year, project) capacities that follow a trial in which projects had these ``earnings``.

    ``tilt`` is the change in ``Market.tilt`` that should level the prices.
    """
    roots = np.linalg.cholesky(slopes).swapaxes(1, 2)
    matrix = _matrix(market, roots)
    numbers, columns, discount = matrix.blank(), matrix.columns, market.discount[:, None]
    lp, lowest, highest = matrix.named(numbers), market.lowest_mw[case], market.highest_mw[case]
    in_order = 1 + TIE_BREAK * np.arange(len(market.unit))
    lp.cost["capacity"] = discount * (market.cost * in_order - earnings)
    lp.lower["capacity"], lp.upper["capacity"] = lowest, highest
    lp.rhs["added"], longest_mw = market.unit_mw(trial_mw), market.longest_step_mw[:, None]
    lp.lower["added"], lp.upper["added"] = -reach[0] * longest_mw, reach[1] * longest_mw
    lp.rhs["level"] = (market.tilt(trial_mw) + tilt) * market.peak_mw[:, None]
    lp.cost["unlevel"] = discount * market.tolerance / max(np.abs(market.above_mean).sum(axis=0).max(), 1)

    furthest = 2 * np.abs(roots).sum(axis=2, keepdims=True) * longest_mw[..., None]
    ends = furthest * power(GROWTH, np.arange(1 - SEGMENTS, 1))
    lp.upper["above"] = lp.upper["below"] = widths = np.diff(ends, prepend=0.0)
    solver, centre = Solver(matrix, warm=False), np.zeros(roots.shape[:2])
    for _ in range(PASSES):
        lp.cost["above"] = discount[..., None] * (ends - widths / 2 + centre[..., None])
        lp.cost["below"] = discount[..., None] * (ends - widths / 2 - centre[..., None])
        lp.rhs["square"] = centre
        values = solver.solve(numbers, "a round of the build plan").values
        centre = np.einsum("yuv,yv->yu", roots, values[columns["added"]])
    return np.maximum.accumulate(values[columns["capacity"]].clip(lowest, highest))


def _matrix(market: Market, roots: np.ndarray) -> Matrix:
    model, share, shape = Model("entry"), market.share, roots.shape[:2]
    capacity, added = model.variables("capacity", *market.cost.shape), model.variables("added", *shape)
    above, below = (model.variables(name, *shape, SEGMENTS) for name in ("above", "below"))
    model.constraints("stays_built", capacity[1:].shape, lambda y, p: capacity[y + 1, p] >= capacity[y, p])
    # Right-hand side: the unit's MW in the trial.
    own = [market.unit == unit for unit in range(shape[1])]
    model.constraints("added", shape, lambda y, u: lpSum(capacity[y, own[u]] * share[y, own[u]]) - added[y, u] == 0)
    # Right-hand side: the spending that would level the prices.
    spent = (market.above_mean @ market.siting)[None] * market.cost[:, None]
    short, over = model.variables("unlevel", 2, *spent.shape[:2])
    model.constraints("level", short.shape, lambda y, a: lpSum(capacity[y] * spent[y, a]) + short[y, a] == over[y, a])
    # Right-hand side: the point from which the segments widen.
    model.constraints(
        "square", shape, lambda y, u: lpSum(added[y] * roots[y, u]) - lpSum(above[y, u]) + lpSum(below[y, u]) == 0
    )
    return model.matrix()


PROBE_MW = 0.01
"""A trial has this much of every unit (projects that run alike), so that it shows what an unbuilt one would earn."""
OTHER_SEED = 1_000_003
"""Added to the study's seed, so that a plan is not fitted to the sequences on which its benefits are measured."""
DRAWN_YEARS = 32
"""This many years are drawn for each sequence that is simulated. Ranking gains little over a long horizon."""
BLOCKS_PER_HOURLY = 12
"""Hourly sequences measure only what load blocks miss of a plant's revenue, which varies little."""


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


def _probe_name(unit: int) -> str:
    return f"(probe {unit})"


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
    margins = quotient(margins, available)
    return ANNUAL_SCALE * np.concatenate([margins, prices @ in_area.T / in_area.sum(axis=1)], axis=-1)


class Batch(NamedTuple):
    """Some sequences, by their ranks from the driest, and their weights in the mean."""

    dispatch: Dispatch
    ranks: tuple[int, ...]
    weights: tuple[float, ...]
    correcting: bool = False  # part of the measure of what load blocks miss


def batches(study: Study) -> list[Batch]:
    """Return sequences in load blocks and their hourly correction if there can be any, or else the study's number.

    Much of a plant's revenue comes in rare droughts, so a plain sample would need thousands of years. Many sequences
    are therefore drawn and ranked by how low they would take the lakes, and a few stand for the rest, most closely at
    the dry end. A poor ranking would cost only precision.
    """

    def split(dispatch: Dispatch, count: int, sign: int = 1) -> list[Batch]:
        ranks, shares = strata(drawn(study), count)
        parts = [slice(at, at + dispatch.batch_size) for at in range(0, count, dispatch.batch_size)]
        return [Batch(dispatch, tuple(ranks[own].tolist()), tuple((sign * shares[own]).tolist())) for own in parts]

    if not draws_own_sample(study):
        return split(study.dispatch, study.hydrology.sequences)
    count = study.build_options.sequences
    hourly = max(count // BLOCKS_PER_HOURLY, 1)
    blocks = study.dispatch.model_copy(update={"resolution": "blocks", "batch_size": 4 * study.dispatch.batch_size})
    correction = [*split(study.dispatch, hourly), *split(blocks, hourly, -1)]
    return [*(batch._replace(correcting=True) for batch in correction), *split(blocks, count)]


def draws_own_sample(study: Study) -> bool:
    """Return whether a plan is measured in load blocks on ``build_options.sequences``, and not on the study's number.

    It is if the study is hourly, and can draw as many inflow sequences as are wanted.
    """
    hydrology, hourly = study.hydrology, study.dispatch.resolution == "hourly" and not study.block_hours
    varied = hydrology.source == "synthetic" and hydrology.catchments and (study.reservoirs or study.hydro_stations)
    return bool(hourly and varied)


def drawn(study: Study) -> int:
    """Return how many sequences are ranked. A record has no more than the study takes."""
    count = study.build_options.sequences if draws_own_sample(study) else study.hydrology.sequences
    synthetic = study.hydrology.source == "synthetic" and study.hydrology.catchments and study.reservoirs
    return count * max(DRAWN_YEARS // len(study.horizon.calendar_years), 1) if synthetic else count


def strata(population: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle rank and the share of each of ``count`` strata, which widen from the first rank to the last."""
    edges = np.arange(count + 1) + np.round((population - count) * np.linspace(0, 1, count + 1) ** 2).astype(int)
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges) / population


def driest_first(system: System, count: int) -> np.ndarray:
    """Return the numbers of the first sequences, in order of the lowest level that all the lakes as one would reach.

    That lake gains the week's inflow, wind and sun, less demand, and a steady supply that balances it on average.
    """
    numbers, lakes, gains = list(range(1, count + 1)), len(system.river.reservoirs), []
    if not lakes:
        return np.array(numbers)
    for year in range(len(system.years)):
        inflows = system.inflows.year(numbers, year)
        weather = system.weather.of_sequences(numbers, year, inflows)
        spare = _spare_gwh(system, year)[weather, np.arange(WEEKS_PER_YEAR)]
        gains.append(inflows @ system.weather.gwh_per_cumec + spare)
    gain, gwh = np.hstack(gains)[:, system.steps], system.stores.gwh_per_unit[:lakes]
    level = lowest = np.full(count, system.initial_storage[:lakes] @ gwh)
    for step, week in zip(system.steps, (gain - gain.mean()).T, strict=True):
        level = np.minimum(level + week, system.stores.top[system.position(step)][:lakes] @ gwh)
        lowest = np.minimum(lowest, level)
    return np.array(numbers)[np.lexsort((level, lowest))]


def _spare_gwh(system: System, year: int) -> np.ndarray:
    """Return the output of plant that has a profile, less demand, as (weather year, week)."""
    fleet, loads = system.fleet, system.loads
    spare = np.zeros((system.periods.weather_years, WEEKS_PER_YEAR))
    for weather, week in np.ndindex(spare.shape):
        hours, profiles = system.periods.week(year, week, weather)
        supply = profiles[:, fleet.unit_profile] @ (fleet.unit_mw[year, week] * (fleet.unit_profile > 0))
        spare[weather, week] = hours @ (supply - profiles[:, loads.class_profile] @ loads.class_mw[year, week]) / 1000
    return spare
