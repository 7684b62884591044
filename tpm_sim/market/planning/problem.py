"""A build plan's LP: an investment model, joined to the simulation's own weekly LP for each season and kind of inflow.

Units are those of the weekly LP (GWh, Mm3, thousands of dollars), and MW. The investment model's ``JOINED_ROWS`` are
not constraints of their own: they are added to those rows of each stage's weekly LP.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pulp import lpSum
from scipy import sparse

from tpm_sim.calendar import ANNUAL_SCALE, HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.market.dispatch.formulation import add_guides
from tpm_sim.market.dispatch.lp import Matrix, Model, Numbers, weighted_sum
from tpm_sim.market.dispatch.solver import Solver
from tpm_sim.market.dispatch.week import BATTERY_CYCLES_PER_WEEK, TIE_BREAK_PER_MWH, Week, WeeklyLp
from tpm_sim.market.planning.inputs import Peak, Projects, Season
from tpm_sim.market.system import System
from tpm_sim.market.system.fleet import Offers, burners

JOINED_ROWS = ("balance", "shift", "reservoir", "fuel", "fuel_stock")
MAX_COLUMNS = 1_500_000
INFLOW_FIFTHS = ((0,), (1, 2, 3), (4,))
"""The dry, mean and wet years are the means of these fifths of all years, ranked by energy."""
SHORTFALL_PER_KW_YEAR = 1000.0
"""The cost of missing the firm-capacity constraint, several times a peaker's. It keeps every plan feasible."""
TIE_BREAK = 1e-6
"""Each project is made dearer than the one before by this share, so that equal projects are built in one order."""


class Stage(NamedTuple):
    """One season with one kind of inflow."""

    season: Season
    inflow_cumecs: np.ndarray  # (catchment,)
    weight: float  # turns a cost in its one week into an expected present value
    previous: int  # the stage whose lake levels it starts from; a year's first follows its last


class Inputs(NamedTuple):
    """All that the model is made from."""

    system: System
    projects: Projects
    offers: Offers  # of the projects
    stages: list[Stage]
    peaks: list[Peak]  # one for each year
    discount: np.ndarray  # (year,)


class Solution(NamedTuple):
    """A plan, year by year."""

    capacity_mw: np.ndarray  # (year, project)
    earnings_per_kw: np.ndarray  # (year, project): expected revenue less running costs, undiscounted
    firm_shortfall_mw: np.ndarray  # (year,)


class Anchor(NamedTuple):
    """Capacities to keep to, and the share of a project's cost that each MW of departure must save."""

    capacity_mw: np.ndarray  # (year, project)
    threshold: np.ndarray  # (project,)


class Problem:
    """The LP, which can be solved again with other limits on capacity."""

    def __init__(self, inputs: Inputs, what: str) -> None:
        self._inputs, self._what = inputs, what
        lp = _representative_lp(inputs.system, len(inputs.stages[0].season.hours))
        if (columns := lp.matrix.coefficients.shape[1] * len(inputs.stages)) > MAX_COLUMNS:
            raise InputError(
                f"build_options: the plan's LP would have over {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
                "use fewer seasons, periods or years"
            )
        investment = _investment_model(inputs).matrix()
        own = _investment_numbers(investment, inputs)
        self._matrix, kept = _join(investment, lp.matrix, len(inputs.stages))
        parts = [own._replace(rhs=own.rhs[kept]), *(_stage_numbers(lp, stage) for stage in inputs.stages)]
        self._numbers = Numbers(*map(np.concatenate, zip(*parts, strict=True)))
        self._solver = Solver(self._matrix, warm=False)

    def solve(
        self, lowest_mw: np.ndarray, highest_mw: np.ndarray, firm: bool = False, anchor: Anchor | None = None
    ) -> Solution:
        """Return the least-cost capacities between two (year, project) limits, with or without the firm constraint."""
        inputs, columns, lp = self._inputs, self._matrix.columns, self._matrix.named(self._numbers)
        lp.lower["capacity"], lp.upper["capacity"] = lowest_mw, highest_mw
        # Without the constraint, a token cost keeps the shortfall at its true size.
        lp.cost["shortfall"] = (SHORTFALL_PER_KW_YEAR if firm else 1e-4) * inputs.discount[:, None]
        lp.rhs["departure"], threshold = anchor or (0.0, 0.0)
        lp.cost["more"] = lp.cost["less"] = threshold * lp.cost["capacity"]
        values, duals, _ = self._solver.solve(self._numbers, self._what)

        by_project = duals[self._matrix.rows["earnings"]][:, inputs.projects.fleet.plant_unit]
        earnings = np.zeros_like(lowest_mw)
        for stage, earned in zip(inputs.stages, by_project, strict=True):
            earnings[stage.season.year] += earned * _available_shares(inputs.projects, stage.season)
        capacity = np.maximum.accumulate(values[columns["capacity"]].clip(lowest_mw, highest_mw))
        return Solution(capacity, earnings / inputs.discount[:, None], values[columns["shortfall"]].sum(axis=1))

    def least_available_mw(self, capacity_mw: np.ndarray) -> np.ndarray:
        """Return each unit's MW in the season in which it has least, as (year, unit)."""
        projects = self._inputs.projects
        members = np.eye(len(projects.fleet.units))[projects.fleet.plant_unit]
        least = np.full((len(capacity_mw), members.shape[1]), np.inf)
        for season in (stage.season for stage in self._inputs.stages):
            own = capacity_mw[season.year] * _available_shares(projects, season) @ members
            least[season.year] = np.minimum(least[season.year], own)
        return least

    def unit_earnings(self, capacity_mw: np.ndarray, extra_mw: np.ndarray) -> np.ndarray:
        """Return the $ a kW that each (year, unit) earns in a given plan, with some MW of units added to it."""
        lp, years = self._matrix.named(self._numbers), [stage.season.year for stage in self._inputs.stages]
        lp.lower["capacity"] = lp.upper["capacity"] = capacity_mw
        lp.rhs["earnings"] = -extra_mw[years]
        duals = self._solver.solve(self._numbers, self._what).duals[self._matrix.rows["earnings"]]
        lp.rhs["earnings"] = 0.0
        return np.eye(len(capacity_mw))[years].T @ duals / self._inputs.discount[:, None]


def _join(investment: Matrix, week: Matrix, stages: int) -> tuple[Matrix, np.ndarray]:
    """Return the whole matrix, investment first, and which of the investment model's rows stand on their own."""
    rows, height = len(investment.sense), len(week.sense)
    kept = np.setdiff1d(np.arange(rows), np.concatenate([investment.rows[name].ravel() for name in JOINED_ROWS]))
    target = np.zeros(rows, dtype=int)
    target[kept] = np.arange(len(kept))
    for name in JOINED_ROWS:
        target[investment.rows[name]] = np.add.outer(len(kept) + height * np.arange(stages), week.rows[name])
    moved = sparse.coo_array((np.ones(rows), (target, np.arange(rows))), shape=(len(kept) + height * stages, rows))
    weeks = sparse.block_diag([sparse.csc_array((len(kept), 0)), *[week.coefficients] * stages])
    coefficients = sparse.csc_array(sparse.hstack([moved @ investment.coefficients, weeks]))
    sense = np.concatenate([investment.sense[kept], np.tile(week.sense, stages)])
    return Matrix(coefficients, sense, investment.columns, {k: target[v] for k, v in investment.rows.items()}), kept


def _investment_model(inputs: Inputs) -> Model:
    """Return the variables and constraints."""
    model = Model("investment")
    capacity = model.variables("capacity", *inputs.projects.cost_per_kw.shape)
    model.constraints("stays_built", capacity[1:].shape, lambda y, p: capacity[y + 1, p] >= capacity[y, p])
    more, less = model.variables("more", *capacity.shape), model.variables("less", *capacity.shape)
    # Right-hand side: the capacity in the counterfactual's plan.
    model.constraints("departure", capacity.shape, lambda y, p: capacity[y, p] - more[y, p] + less[y, p] == 0)
    _generation(model, inputs, _available(model, inputs, capacity))
    level = _lake_levels(model, inputs.stages, len(inputs.system.river.reservoirs))
    add_guides(model, inputs.system.guides.gwh_per_mm3.tolist(), level)
    _yearly_fuel(model, inputs)
    _firm_capacity(model, inputs, capacity)
    return model


def _available_shares(projects: Projects, season: Season) -> np.ndarray:
    """Return the share of each project's capacity that is available in a season, before its profile."""
    return projects.fleet.plant_mw[season.year, season.weeks].mean(axis=0) / projects.size_mw


def _available(model: Model, inputs: Inputs, capacity: np.ndarray) -> np.ndarray:
    """Return the MW of each unit (projects that run alike) in each stage."""
    unit, seasons = inputs.projects.fleet.plant_unit, [stage.season for stage in inputs.stages]
    available = model.variables("available", len(seasons), len(inputs.projects.fleet.units))
    built = [_available_shares(inputs.projects, season) * capacity[season.year] for season in seasons]
    # Dual: what one more MW would earn in the market, after running costs.
    model.constraints("earnings", available.shape, lambda s, u: lpSum(built[s][unit == u]) == available[s, u])
    return available


def _generation(model: Model, inputs: Inputs, available: np.ndarray) -> None:
    """A battery cycles once a day at most, and gives no more than one charge on each day that a period touches."""
    fleet, offers, seasons = inputs.projects.fleet, inputs.offers, [stage.season for stage in inputs.stages]
    stages, periods = len(seasons), len(seasons[0].hours)
    gwh_per_mw = np.array([season.profiles[fleet.unit_profile] * season.hours / 1000 for season in seasons])

    output = model.variables("output", stages, len(offers.leaders), periods)
    members = np.split(offers.members, offers.sizes.cumsum())[:-1]
    model.constraints(
        "output_limit",
        output.shape,
        lambda s, o, t: output[s, o, t] <= lpSum(available[s, u] * float(gwh_per_mw[s, u, t]) for u in members[o]),
    )

    fuels = [burners(fleet, offers, fuel) for fuel in range(len(inputs.system.fuel.fuels))]
    model.constraints(
        "fuel", (stages, len(fuels)), lambda s, f: lpSum(x * lpSum(output[s, o]) for o, x in fuels[f]) == 0
    )

    size = (stages, len(offers.batteries), periods)
    charge, discharge = model.variables("charge", *size), model.variables("discharge", *size)
    battery_mw, inward = available[:, offers.batteries], gwh_per_mw[:, offers.batteries]
    efficiency = [fleet.terms[unit].efficiency for unit in offers.batteries]
    full = [fleet.terms[unit].storage_hours / 1000 for unit in offers.batteries]
    outward = np.minimum(inward, [np.outer(full, season.days) for season in seasons])
    model.constraints("charge_limit", size, lambda s, b, t: charge[s, b, t] <= battery_mw[s, b] * inward[s, b, t])
    model.constraints(
        "discharge_limit", size, lambda s, b, t: discharge[s, b, t] <= battery_mw[s, b] * outward[s, b, t]
    )
    model.constraints("battery", size[:2], lambda s, b: lpSum(discharge[s, b]) == efficiency[b] * lpSum(charge[s, b]))
    model.constraints(
        "cycles", size[:2], lambda s, b: lpSum(discharge[s, b]) <= BATTERY_CYCLES_PER_WEEK * full[b] * battery_mw[s, b]
    )

    injected = np.concatenate([output, discharge - charge], axis=1)
    region = fleet.unit_region[[*offers.leaders, *offers.batteries]]
    network = inputs.system.network
    for name, weights in (("balance", network.in_area[:, region]), ("shift", network.factors[:, region])):
        rows = (stages, len(weights), periods)
        model.constraints(name, rows, lambda s, r, t, by=weights: weighted_sum(by[r], injected[s, :, t]) == 0)


def _lake_levels(model: Model, stages: list[Stage], reservoirs: int) -> np.ndarray:
    """What a lake gains over a season is held back in equal parts in its weeks."""
    level = model.variables("level", len(stages), reservoirs)
    gain = [(level[s] - level[stage.previous]) * (1 / len(stage.season.weeks)) for s, stage in enumerate(stages)]
    model.constraints("reservoir", level.shape, lambda s, r: gain[s][r] == 0)
    return level


def _yearly_fuel(model: Model, inputs: Inputs) -> None:
    """A year's limit or minimum take is shared among its seasons, in whatever way costs least."""
    stages, stocks, years = inputs.stages, inputs.system.fuel.stocks, _stages_by_year(inputs.stages)
    weekly = model.variables("fuel_share", len(stages), len(stocks))
    model.constraints("fuel_stock", weekly.shape, lambda s, k: (1 if stocks[k].is_take else -1) * weekly[s, k] == 0)
    totals = [np.sum([len(stages[s].season.weeks) * weekly[s] for s in year], axis=0) for year in years]
    # Right-hand side: the year's figure.
    model.constraints("fuel_year", (len(years), len(stocks)), lambda y, k: totals[y][k] == 0)


def _stages_by_year(stages: list[Stage]) -> list[range]:
    """Return the stages of each year with each kind of inflow."""
    return [range(at, stage.previous + 1) for at, stage in enumerate(stages) if stage.previous >= at]


def _firm_capacity(model: Model, inputs: Inputs, capacity: np.ndarray) -> None:
    """Each region meets its peak from firm plant and from what its neighbours can spare, after losses."""
    tranches, fleet = inputs.system.links.tranches, inputs.projects.fleet
    sent = model.variables("firm_sent", len(capacity), len(tranches))
    shortfall = model.variables("shortfall", len(capacity), len(inputs.system.regions))

    def linked(y: int, r: int) -> Any:
        imports = lpSum((1 - t.loss_fraction) * sent[y, at] for at, t in enumerate(tranches) if t.receiver == r)
        exports = lpSum(sent[y, at] for at, t in enumerate(tranches) if t.sender == r)
        return imports - exports

    from_grid = _firm_grid(model, inputs, linked) if inputs.system.network.constraints else np.zeros(shortfall.shape)

    def firm(y: int, r: int) -> Any:
        own = fleet.unit_region[fleet.plant_unit] == r
        built = lpSum(capacity[y, own] * inputs.peaks[y].firm_share[own])
        return built + linked(y, r) + from_grid[y, r] + shortfall[y, r] >= 0

    # Right-hand side: the peak that existing plant does not cover.
    model.constraints("firm", shortfall.shape, firm)


def _firm_grid(model: Model, inputs: Inputs, linked: Callable[[int, int], Any]) -> np.ndarray:
    """Return what each region takes from the AC grid at each year's peak, within the modelled constraints."""
    network, years = inputs.system.network, len(inputs.peaks)
    taken = model.variables("firm_taken", years, len(network.area))
    carried = model.variables("firm_carried", years, len(network.factors))
    in_area = network.in_area
    model.constraints("firm_balance", (years, len(in_area)), lambda y, a: weighted_sum(in_area[a], taken[y]) == 0)
    model.constraints(
        "firm_shift", carried.shape, lambda y, c: weighted_sum(network.factors[c], taken[y]) + carried[y, c] == 0
    )
    # Right-hand side: demand. No region can relieve a constraint by taking more than it uses.
    model.constraints("firm_intake", taken.shape, lambda y, r: taken[y, r] + linked(y, r) <= 0)
    return taken


def _investment_numbers(matrix: Matrix, inputs: Inputs) -> Numbers:
    """Return the costs and right-hand sides, and every bound but those of capacity."""
    numbers, projects, offers, guides = matrix.blank(), inputs.projects, inputs.offers, inputs.system.guides
    lp, in_order = matrix.named(numbers), 1 + TIE_BREAK * np.arange(len(projects.rows))
    lp.cost["capacity"] = inputs.discount[:, None] * projects.cost_per_kw * in_order
    for at, (season, _, weight, _) in enumerate(inputs.stages):
        cost = weight * projects.fleet.cost_per_mwh[season.year, season.weeks].mean(axis=0)[:, None]
        lp.cost["output"][at], lp.cost["discharge"][at] = cost[offers.leaders], cost[offers.batteries]
        lp.cost["charge"][at] = weight * TIE_BREAK_PER_MWH
        lp.upper["level"][at] = inputs.system.river.max_mm3[season.year, season.weeks[-1]]
        lp.rhs["guide"][at] = guides.level_gwh[season.year, season.weeks[-1]]
        lp.cost["below_guide"][at] = weight * guides.penalty_per_mwh[season.year, season.weeks].mean(axis=0)
    fuel = inputs.system.fuel
    for at, own in enumerate(_stages_by_year(inputs.stages)):
        first, last = inputs.stages[own[0]].season, inputs.stages[own[-1]].season
        opening, closing = fuel.opening_tj(first.year, first.weeks[0]), fuel.opening_tj(last.year, last.weeks[-1] + 1)
        lp.rhs["fuel_year"][at] = np.where([stock.is_take for stock in fuel.stocks], closing - opening, opening)
    lp.rhs["firm"] = [peak.needed_mw for peak in inputs.peaks]
    lp.upper["firm_sent"] = [peak.tranche_mw for peak in inputs.peaks]
    if inputs.system.network.constraints:
        forward, reverse = np.moveaxis(np.array([peak.limit_mw for peak in inputs.peaks]), -1, 0)
        lp.lower["firm_carried"], lp.upper["firm_carried"] = -reverse, forward
        lp.lower["firm_taken"] = -np.inf
        lp.rhs["firm_intake"] = [peak.demand_mw for peak in inputs.peaks]
    return numbers


def build_stages(system: System, seasons: list[Season], discount: np.ndarray) -> list[Stage]:
    """Return every season with each kind of inflow. ``discount`` is each year's discount factor."""
    stages: list[Stage] = []
    kinds = _inflow_years(system)
    factors = np.array([[system.weather.profile_factors(*week) for week in enumerate(own)] for _, own in kinds])
    factors /= np.average(factors, axis=0, weights=[probability for probability, _ in kinds])
    for (probability, inflows), by_week in zip(kinds, factors, strict=True):
        for year, factor in enumerate(discount):
            own, first = [season for season in seasons if season.year == year], len(stages)
            for at, season in enumerate(own):
                weight = probability * factor * len(season.weeks) * ANNUAL_SCALE
                season = _following_inflows(system, season, by_week[season.weeks].mean(axis=0))
                stages.append(Stage(season, inflows[season.weeks].mean(axis=0), weight, first + (at - 1) % len(own)))
    return stages


def _inflow_years(system: System) -> list[tuple[float, np.ndarray]]:
    if not system.inflows.catchments:
        return [(1.0, np.zeros((WEEKS_PER_YEAR, 0)))]
    fifths = system.inflows.typical_years(system.weather.gwh_per_cumec, 5)
    return [(len(own) / 5, fifths[list(own)].mean(axis=0)) for own in INFLOW_FIFTHS]


def _following_inflows(system: System, season: Season, factors: np.ndarray) -> Season:
    """Return a season whose profiles are scaled as ``hydrology.responses`` asks, up to full output."""
    profiles = np.minimum(season.profiles * factors[:, None], np.maximum(season.profiles, 1.0))
    scale = np.divide(profiles, season.profiles, out=np.ones_like(profiles), where=season.profiles != 0)
    return season._replace(
        profiles=profiles,
        class_mw=season.class_mw * scale[system.loads.class_profile],
        unit_mw=season.unit_mw * scale[system.fleet.unit_profile],
    )


def _representative_lp(system: System, periods: int) -> WeeklyLp:
    """Return the weekly LP with a number of load blocks, whatever periods the study itself runs on."""
    flat = np.ones((1, WEEKS_PER_YEAR, HOURS_PER_WEEK, len(system.periods.profiles)))
    coarse = replace(
        system,
        periods=replace(system.periods, values=flat, block_hours=None),
        dispatch=system.dispatch.model_copy(update={"blocks": periods, "water_balance": "weekly"}),
    )
    return WeeklyLp(coarse, system.steps, blocks=True)


def _stage_numbers(lp: WeeklyLp, stage: Stage) -> Numbers:
    """Return the mean of a stage's weeks' numbers. Lakes, guides and fuel stocks are left to the investment model."""
    season = stage.season
    periods = season.hours, season.class_mw, season.unit_mw, season.days
    weeks = [Week(season.year, week, *periods) for week in season.weeks]
    each = [lp.numbers(week, None) for week in weeks]
    numbers = Numbers(*(np.mean(arrays, axis=0) for arrays in zip(*each, strict=True)))
    numbers.cost[:] *= stage.weight
    numbers.rhs[lp.water_rows] = lp.water(weeks[0], np.zeros(len(lp.system.stores)), stage.inflow_cumecs)
    named = lp.matrix.named(numbers)
    named.rhs["fuel_stock"], named.upper["untaken"] = 0.0, np.inf
    for name in ("storage", "contingent", "overdrawn", "segment", "uncounted"):
        named.lower[name] = named.upper[name] = 0.0
    named.rhs["curve"] = named.cost["below_guide"] = 0.0
    return numbers
