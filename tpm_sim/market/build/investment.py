"""The investment side of a build plan's LP: capacity, what it generates, lake levels and firm capacity.

Units are those of the weekly LP (GWh, Mm3, thousands of dollars), and MW. The rows ``balance``, ``shift``,
``reservoir``, ``fuel`` and ``fuel_stock`` are not constraints of their own: ``problem.py`` adds them to those rows
of each stage's weekly LP.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pulp import lpSum

from tpm_sim.market.build.firm import Peak
from tpm_sim.market.build.operation import Stage
from tpm_sim.market.build.projects import Projects
from tpm_sim.market.build.seasons import Season
from tpm_sim.market.dispatch.formulation import add_guides
from tpm_sim.market.dispatch.lp import Matrix, Model, Numbers
from tpm_sim.market.dispatch.offers import Offers, burners
from tpm_sim.market.dispatch.week import BATTERY_CYCLES_PER_WEEK, TIE_BREAK_PER_MWH
from tpm_sim.market.system import System

SHORTFALL_PER_KW_YEAR = 1000.0
"""The cost of missing the firm-capacity constraint, several times a peaker's. It keeps every plan feasible."""
TIE_BREAK = 1e-6
"""Each project is made dearer than the one before by this share, so that equal projects are built in one order."""


class Inputs(NamedTuple):
    """All that the model is made from."""

    system: System
    projects: Projects
    offers: Offers  # of the projects
    stages: list[Stage]
    peaks: list[Peak]  # one for each year
    discount: np.ndarray  # (year,)


def investment_model(inputs: Inputs) -> Model:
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


def available_shares(projects: Projects, season: Season) -> np.ndarray:
    """Return the share of each project's capacity that is available in a season, before its profile."""
    return projects.fleet.plant_mw[season.year, season.weeks].mean(axis=0) / projects.size_mw


def _available(model: Model, inputs: Inputs, capacity: np.ndarray) -> np.ndarray:
    """Return the MW of each unit (projects that run alike) in each stage."""
    fleet, seasons = inputs.projects.fleet, [stage.season for stage in inputs.stages]
    available = model.variables("available", len(seasons), len(fleet.units))
    shares = [available_shares(inputs.projects, season).tolist() for season in seasons]
    members = [np.flatnonzero(fleet.plant_unit == unit) for unit in range(len(fleet.units))]
    # Dual: what one more MW would earn in the market, after running costs.
    model.constraints(
        "earnings",
        available.shape,
        lambda s, u: lpSum(shares[s][p] * capacity[seasons[s].year, p] for p in members[u]) == available[s, u],
    )
    return available


def _generation(model: Model, inputs: Inputs, available: np.ndarray) -> None:
    """A battery cycles once a day at most, and gives no more than one charge on each day that a period touches."""
    fleet, offers, seasons = inputs.projects.fleet, inputs.offers, [stage.season for stage in inputs.stages]
    stages, periods = len(seasons), len(seasons[0].hours)
    gwh_per_mw = np.array([season.profiles[fleet.unit_profile] * season.hours / 1000 for season in seasons])

    output = model.variables("output", stages, len(offers.leaders), periods)
    members = [np.flatnonzero(units) for units in offers.members.T]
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
        model.constraints(name, rows, lambda s, r, t, by=weights: _weighted(by[r], injected[s, :, t]) == 0)


def _weighted(weights: np.ndarray, terms: np.ndarray) -> Any:
    return lpSum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True) if weight)


def _lake_levels(model: Model, stages: list[Stage], reservoirs: int) -> np.ndarray:
    """What a lake gains over a season is held back in equal parts in its weeks."""
    level = model.variables("level", len(stages), reservoirs)
    model.constraints(
        "reservoir",
        level.shape,
        lambda s, r: (level[s, r] - level[stages[s].previous, r]) * (1 / len(stages[s].season.weeks)) == 0,
    )
    return level


def _yearly_fuel(model: Model, inputs: Inputs) -> None:
    """A year's limit or minimum take is shared among its seasons, in whatever way costs least."""
    stages, stocks, years = inputs.stages, inputs.system.fuel.stocks, _stages_by_year(inputs.stages)
    weekly = model.variables("fuel_share", len(stages), len(stocks))
    model.constraints("fuel_stock", weekly.shape, lambda s, k: (1 if stocks[k].is_take else -1) * weekly[s, k] == 0)
    # Right-hand side: the year's figure.
    model.constraints(
        "fuel_year",
        (len(years), len(stocks)),
        lambda y, k: lpSum(len(stages[s].season.weeks) * weekly[s, k] for s in years[y]) == 0,
    )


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
    carried = model.variables("firm_carried", years, len(network.constraints))
    in_area = network.in_area
    model.constraints("firm_balance", (years, len(in_area)), lambda y, a: _weighted(in_area[a], taken[y]) == 0)
    model.constraints(
        "firm_shift", carried.shape, lambda y, c: _weighted(network.factors[c], taken[y]) + carried[y, c] == 0
    )
    # Right-hand side: demand. No region can relieve a constraint by taking more than it uses.
    model.constraints("firm_intake", taken.shape, lambda y, r: taken[y, r] + linked(y, r) <= 0)
    return taken


def investment_numbers(matrix: Matrix, inputs: Inputs) -> Numbers:
    """Return the costs and right-hand sides, and every bound but those of capacity."""
    numbers, columns = matrix.blank(), matrix.columns
    projects, offers, guides = inputs.projects, inputs.offers, inputs.system.guides
    in_order = 1 + TIE_BREAK * np.arange(len(projects.rows))
    numbers.cost[columns["capacity"]] = inputs.discount[:, None] * projects.cost_per_kw * in_order
    for at, (season, _, weight, _) in enumerate(inputs.stages):
        cost = weight * projects.fleet.cost_per_mwh[season.year, season.weeks].mean(axis=0)[:, None]
        numbers.cost[columns["output"][at]] = cost[offers.leaders]
        numbers.cost[columns["discharge"][at]] = cost[offers.batteries]
        numbers.cost[columns["charge"][at]] = weight * TIE_BREAK_PER_MWH
        numbers.upper[columns["level"][at]] = inputs.system.river.max_mm3[season.year, season.weeks[-1]]
        numbers.rhs[matrix.rows["guide"][at]] = guides.level_gwh[season.year, season.weeks[-1]]
        numbers.cost[columns["below_guide"][at]] = weight * guides.penalty_per_mwh[season.year, season.weeks].mean(
            axis=0
        )
    fuel = inputs.system.fuel
    for rows, own in zip(matrix.rows["fuel_year"], _stages_by_year(inputs.stages), strict=True):
        first, last = inputs.stages[own[0]].season, inputs.stages[own[-1]].season
        opening, closing = fuel.opening_tj(first.year, first.weeks[0]), fuel.opening_tj(last.year, last.weeks[-1] + 1)
        numbers.rhs[rows] = np.where([stock.is_take for stock in fuel.stocks], closing - opening, opening)
    numbers.rhs[matrix.rows["firm"]] = [peak.needed_mw for peak in inputs.peaks]
    numbers.upper[columns["firm_sent"]] = [peak.tranche_mw for peak in inputs.peaks]
    if inputs.system.network.constraints:
        forward, reverse = np.moveaxis(np.array([peak.limit_mw for peak in inputs.peaks]), -1, 0)
        numbers.lower[columns["firm_carried"]], numbers.upper[columns["firm_carried"]] = -reverse, forward
        numbers.lower[columns["firm_taken"]] = -np.inf
        numbers.rhs[matrix.rows["firm_intake"]] = [peak.demand_mw for peak in inputs.peaks]
    return numbers
