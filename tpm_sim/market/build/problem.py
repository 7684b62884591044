"""A build plan's whole LP: the investment model, joined to a weekly LP for each stage."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tpm_sim.errors import InputError
from tpm_sim.market.build.investment import (
    SHORTFALL_PER_KW_YEAR,
    Inputs,
    available_shares,
    investment_model,
    investment_numbers,
)
from tpm_sim.market.build.operation import representative_lp, stage_numbers
from tpm_sim.market.dispatch.lp import Matrix, Numbers
from tpm_sim.market.dispatch.solver import Solver

JOINED_ROWS = ("balance", "shift", "reservoir", "fuel", "fuel_stock")
MAX_COLUMNS = 1_500_000


class Solution(NamedTuple):
    """A plan, year by year."""

    capacity_mw: np.ndarray  # (year, project)
    earnings_per_kw: np.ndarray  # (year, project): expected revenue less running costs, undiscounted
    firm_shortfall_mw: np.ndarray  # (year,)


class Anchor(NamedTuple):
    """Capacities to keep to, and the share of a project's cost that each MW of departure must save."""

    capacity_mw: np.ndarray  # (year, project)
    threshold: np.ndarray  # (project,)

    @classmethod
    def none(cls, inputs: Inputs) -> "Anchor":
        """Return an anchor that holds nothing back."""
        return cls(np.zeros_like(inputs.projects.cost_per_kw), np.zeros_like(inputs.projects.size_mw))


class Problem:
    """The LP, which can be solved again with other limits on capacity."""

    def __init__(self, inputs: Inputs, what: str) -> None:
        self._inputs, self._what = inputs, what
        lp = representative_lp(inputs.system, len(inputs.stages[0].season.hours))
        if (columns := lp.matrix.coefficients.shape[1] * len(inputs.stages)) > MAX_COLUMNS:
            raise InputError(
                f"build_options: the plan's LP would have over {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
                "use fewer seasons, periods or years"
            )
        investment = investment_model(inputs).matrix()
        own = investment_numbers(investment, inputs)
        self._matrix, kept = _join(investment, lp.matrix, len(inputs.stages))
        parts = [Numbers(own.cost, own.lower, own.upper, own.rhs[kept]), *(stage_numbers(lp, s) for s in inputs.stages)]
        self._numbers = Numbers(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(own)})
        self._solver = Solver(self._matrix, warm=False)

    def solve(self, lowest_mw: np.ndarray, highest_mw: np.ndarray, firm: bool, anchor: Anchor) -> Solution:
        """Return the least-cost capacities between two (year, project) limits, with or without the firm constraint."""
        inputs, numbers, columns = self._inputs, self._numbers, self._matrix.columns
        numbers.lower[columns["capacity"]], numbers.upper[columns["capacity"]] = lowest_mw, highest_mw
        # Without the constraint, a token cost keeps the shortfall at its true size.
        numbers.cost[columns["shortfall"]] = (SHORTFALL_PER_KW_YEAR if firm else 1e-4) * inputs.discount[:, None]
        numbers.rhs[self._matrix.rows["departure"]] = anchor.capacity_mw
        numbers.cost[columns["more"]] = numbers.cost[columns["less"]] = (
            anchor.threshold * numbers.cost[columns["capacity"]]
        )
        self._solver.load(numbers)
        solution = self._solver.solve(self._what)

        unit_earnings = np.array(solution.row_dual)[self._matrix.rows["earnings"]]
        earnings = np.zeros_like(lowest_mw)
        for stage, earned in zip(inputs.stages, unit_earnings[:, inputs.projects.fleet.plant_unit], strict=True):
            earnings[stage.season.year] += earned * available_shares(inputs.projects, stage.season)
        values = np.array(solution.col_value)
        capacity = np.maximum.accumulate(values[columns["capacity"]].clip(lowest_mw, highest_mw))
        return Solution(capacity, earnings / inputs.discount[:, None], values[columns["shortfall"]].sum(axis=1))

    def least_available_mw(self, capacity_mw: np.ndarray) -> np.ndarray:
        """Return each unit's MW in the season in which it has least, as (year, unit)."""
        projects = self._inputs.projects
        members = np.eye(len(projects.fleet.units))[projects.fleet.plant_unit]
        least = np.full((len(capacity_mw), members.shape[1]), np.inf)
        for season in (stage.season for stage in self._inputs.stages):
            own = capacity_mw[season.year] * available_shares(projects, season) @ members
            least[season.year] = np.minimum(least[season.year], own)
        return least

    def unit_earnings(self, capacity_mw: np.ndarray, extra_mw: np.ndarray) -> np.ndarray:
        """Return the $ a kW that each (year, unit) earns in a given plan, with some MW of units added to it."""
        numbers, rows, columns = self._numbers, self._matrix.rows["earnings"], self._matrix.columns["capacity"]
        years = [stage.season.year for stage in self._inputs.stages]
        numbers.lower[columns] = numbers.upper[columns] = capacity_mw
        numbers.rhs[rows] = -extra_mw[years]
        self._solver.load(numbers)
        duals = np.array(self._solver.solve(self._what).row_dual)[rows]
        numbers.rhs[rows] = 0.0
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
