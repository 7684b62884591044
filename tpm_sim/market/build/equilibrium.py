"""Plans that pay for themselves in the simulation (A.11 and A.12): where the rounds start, and what they end with."""

from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.build.entry import Market, learnt_response, learnt_slopes, next_plan, positive
from tpm_sim.market.build.investment import Inputs
from tpm_sim.market.build.plan import BuildPlan, plan_inputs, tabulated
from tpm_sim.market.build.problem import Anchor, Problem, Solution
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.study import Study

NUDGE = 0.03
"""The change that measures the first slopes, as a share of peak demand."""
FOR_PEAKS = ("battery", "peaker")
"""Prices are levelled by where energy is built, and never by leaving a region short at its peak."""


class Round(NamedTuple):
    """A trial plan, and what the trial before it showed. In the first, those figures are zeros."""

    capacity_mw: np.ndarray  # (year, project)
    slopes: np.ndarray  # (year, unit, unit), in $ a kW-year for each MW
    response: np.ndarray  # of one element: how far a price gap falls for a tilt of one
    last_mw: np.ndarray
    margins: np.ndarray  # (year, week, unit and then area), with ``last_mw`` in place
    correction: np.ndarray  # the part of the margins that load blocks miss


def first_round(study: Study, scenario: str) -> tuple[Market, Round]:
    """Return the counterfactual's least-cost plan with no firm constraint, and that LP's own slopes around it."""
    inputs = plan_inputs(study, scenario, "counterfactual", both_cases=True)
    market = _market(inputs, study.build_options.adequacy_tolerance)
    problem = Problem(inputs, f"the build plan of {scenario}")
    free = Anchor.none(inputs)
    start = problem.solve(market.lowest_mw[0], market.highest_mw[0], False, free).capacity_mw
    peak_mw, built_mw = market.peak_mw, market.unit_mw(start)

    slopes = np.zeros((*built_mw.shape, built_mw.shape[1]))
    for unit in np.unique(market.unit[~inputs.projects.committed]):
        more, less = np.zeros((2, *built_mw.shape))
        more[:, unit] = NUDGE * peak_mw
        less[:, unit] = np.minimum(more[:, unit], problem.least_available_mw(start)[:, unit])
        fall = problem.unit_earnings(start, -less) - problem.unit_earnings(start, more)
        slopes[..., unit] = fall / np.maximum(more + less, 1e-9)[:, [unit]]
    chosen = np.isin(np.arange(built_mw.shape[1]), market.unit[~inputs.projects.committed])
    slopes = positive(slopes * chosen[:, None], market.unit_cost / peak_mw[:, None] / 2)
    nothing = np.zeros((*market.available.shape[:2], len(chosen) + len(market.siting)))
    return market, Round(start, slopes, np.ones(()), start, nothing, nothing)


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


def in_case(market: Market, case: CaseName, capacity_mw: np.ndarray) -> np.ndarray:
    """Return a plan without the candidates that a case lacks, and with those that it must build."""
    at = CASES.index(case)
    return capacity_mw.clip(market.lowest_mw[at], market.highest_mw[at])


def next_round(
    market: Market, case: CaseName, trial: Round, measured: np.ndarray, correction: np.ndarray, guide: Round | None
) -> Round:
    """Return the round after a trial whose margins were ``measured``. With no ``guide``, it learns its own slopes."""
    margins, units = measured + correction, market.unit_cost.shape[1]
    tried_mw, gaps = in_case(market, case, trial.capacity_mw), market.price_gaps(margins)
    if guide:
        slopes, response = guide.slopes, guide.response
    else:
        added_mw, fall = tried_mw - trial.last_mw, trial.margins - trial.correction - measured
        slopes = learnt_slopes(market, trial.slopes, market.unit_mw(added_mw), fall[..., :units].sum(axis=1) / 1000)
        response = learnt_response(trial.response, market.tilt(added_mw), market.price_gaps(fall))
    plan = next_plan(market, CASES.index(case), tried_mw, market.earnings(margins), slopes, gaps / response)
    return Round(plan, slopes, response, tried_mw, margins, correction)


def final_plan(study: Study, scenario: str, case: CaseName, market: Market, last: Round) -> BuildPlan:
    """Return the plan after the last round. Its ratios are those that the last trial's prices give."""
    inputs = plan_inputs(study, scenario, case, both_cases=True)
    problem = Problem(inputs, f"the firm capacity of {scenario}, {case}")
    short = problem.solve(last.capacity_mw, last.capacity_mw, False, Anchor.none(inputs)).firm_shortfall_mw
    solution = Solution(last.capacity_mw, market.earnings(last.margins), short)
    return tabulated(study, scenario, case, inputs, {"": solution})
