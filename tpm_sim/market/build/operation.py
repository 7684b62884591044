"""How the existing system runs in a build plan: the simulation's own weekly LP, once for each season and inflow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import ANNUAL_SCALE, HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.market.build.seasons import Season
from tpm_sim.market.dispatch.lp import Numbers
from tpm_sim.market.dispatch.week import Week, WeeklyLp
from tpm_sim.market.system import System

INFLOW_FIFTHS = ((0,), (1, 2, 3), (4,))
"""The dry, mean and wet years are the means of these fifths of all years, ranked by energy."""


class Stage(NamedTuple):
    """One season with one kind of inflow."""

    season: Season
    inflow_cumecs: np.ndarray  # (catchment,)
    weight: float  # turns a cost in its one week into an expected present value
    previous: int  # the stage whose lake levels it starts from; a year's first follows its last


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


def _following_inflows(system: System, season: Season, factors: np.ndarray) -> Season:
    """Return a season whose profiles are scaled as ``hydrology.responses`` asks, up to full output."""
    profiles = np.minimum(season.profiles * factors[:, None], np.maximum(season.profiles, 1.0))
    scale = np.divide(profiles, season.profiles, out=np.ones_like(profiles), where=season.profiles != 0)
    return season._replace(
        profiles=profiles,
        class_mw=season.class_mw * scale[system.loads.class_profile],
        unit_mw=season.unit_mw * scale[system.fleet.unit_profile],
    )


def _inflow_years(system: System) -> list[tuple[float, np.ndarray]]:
    if not system.inflows.catchments:
        return [(1.0, np.zeros((WEEKS_PER_YEAR, 0)))]
    fifths = system.inflows.typical_years(system.weather.gwh_per_cumec, 5)
    return [(len(own) / 5, fifths[list(own)].mean(axis=0)) for own in INFLOW_FIFTHS]


def representative_lp(system: System, periods: int) -> WeeklyLp:
    """Return the weekly LP with a number of load blocks, whatever periods the study itself runs on."""
    flat = np.ones((1, WEEKS_PER_YEAR, HOURS_PER_WEEK, len(system.periods.profiles)))
    coarse = replace(
        system,
        periods=replace(system.periods, values=flat, block_hours=None),
        dispatch=system.dispatch.model_copy(update={"blocks": periods, "water_balance": "weekly"}),
    )
    return WeeklyLp(coarse, system.steps, blocks=True)


def stage_numbers(lp: WeeklyLp, stage: Stage) -> Numbers:
    """Return the mean of a stage's weeks' numbers. Lakes, guides and fuel stocks are left to the investment model."""
    season = stage.season
    weeks = [
        Week(season.year, week, season.hours, season.class_mw, season.unit_mw, season.days) for week in season.weeks
    ]
    each = [vars(lp.numbers(week, None)) for week in weeks]
    numbers = Numbers(**{name: np.mean([own[name] for own in each], axis=0) for name in each[0]})
    numbers.cost[:] *= stage.weight
    numbers.rhs[lp.water_rows] = lp.water(weeks[0], np.zeros(len(lp.system.stores)), stage.inflow_cumecs)
    numbers.rhs[lp.matrix.rows["fuel_stock"]], numbers.upper[lp.columns["untaken"]] = 0.0, np.inf
    for name in ("storage", "contingent", "overdrawn", "segment", "uncounted"):
        numbers.lower[lp.columns[name]] = numbers.upper[lp.columns[name]] = 0.0
    numbers.rhs[lp.matrix.rows["curve"]] = numbers.cost[lp.columns["below_guide"]] = 0.0
    return numbers
