"""Simulate one year for a batch of inflow sequences."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.cube.layout import RESULTS
from tpm_sim.market.axes import system_labels
from tpm_sim.market.curves import EndValue
from tpm_sim.market.results import Solved, week_results
from tpm_sim.market.solver import Solver
from tpm_sim.market.system import System
from tpm_sim.market.water_values import WaterValues, end_value
from tpm_sim.market.week import Week, WeeklyLp


class YearResult(NamedTuple):
    """A year's results, and the (sequence, reservoir) storage that it leaves."""

    results: xr.Dataset
    storage: np.ndarray
    weeks_solved: int


class SimulatedWeek(NamedTuple):
    """One week of the sequences that share a weather year: what went into the LP, and what came out."""

    batch: np.ndarray  # positions among the sequences
    week: Week
    end: EndValue | None
    water: np.ndarray
    solved: Solved
    results: dict[str, np.ndarray]


def weather_year(system: System, sequences: Sequence[int], year: int) -> np.ndarray:
    """Return each sequence's weather year, by position. They take turns, so every year sees all of them."""
    return (np.asarray(sequences) - 1 + system.years.index(year)) % system.periods.weather_years


def solve_week(
    lp: WeeklyLp, solver: Solver, week: Week, end: EndValue | None, water: np.ndarray, what: str, wet_first: bool
) -> Solved:
    """Solve one week for each row of ``water``, in order of stored energy so that each starts near its answer."""
    solver.load(lp.numbers(week, end))
    rows, columns = lp.matrix.coefficients.shape
    solved = Solved(np.empty((len(water), columns)), np.empty((len(water), rows)))
    order = np.argsort(water[:, : lp.shape.reservoirs] @ lp.system.curves.gwh_per_mm3, kind="stable")
    for sequence in order[:: -1 if wet_first else 1]:
        solver.set_equalities(lp.water_rows, water[sequence])
        solution = solver.solve(what)
        solved.values[sequence], solved.duals[sequence] = solution.col_value, solution.row_dual
    return solved


def simulate_weeks(
    lp: WeeklyLp, water_values: WaterValues | None, year: int, sequences: Sequence[int], storage: np.ndarray
) -> Iterator[SimulatedWeek]:
    """Yield a year's weeks in order, and keep the (sequence, reservoir) ``storage`` up to date in place."""
    system, solver = lp.system, Solver(lp.matrix)
    inflows = system.inflows.year(sequences, system.years.index(year))
    weathers = weather_year(system, sequences, year)
    for step in system.steps_in(year):
        end, what = end_value(system, water_values, step), system.describe(step)
        for weather in np.unique(weathers):
            batch = np.flatnonzero(weathers == weather)
            week = lp.week(step, weather)
            water = lp.water(week, storage[batch], inflows[batch, week.week])
            solved = solve_week(lp, solver, week, end, water, what, wet_first=step % 2 == 1)
            results = week_results(lp, week, solved)
            storage[batch] = results["storage"]
            yield SimulatedWeek(batch, week, end, water, solved, results)


def simulate_year(
    system: System, water_values: WaterValues | None, year: int, sequences: Sequence[int], storage: np.ndarray
) -> YearResult:
    """Take sequences through a calendar year together, from their (sequence, reservoir) storage in Mm3.

    The solver starts afresh, so the numbers depend on the batch and not on what the process did before.
    """
    steps = system.steps_in(year)
    lp = WeeklyLp(system, steps, blocks=system.dispatch.resolution == "blocks")
    storage = np.array(storage, dtype=float)
    labels = system_labels(system)
    periods = {"hour": (WEEKS_PER_YEAR, lp.shape.periods), "week": (WEEKS_PER_YEAR,)}
    arrays = {
        name: np.full((len(sequences), len(labels[label]), *periods[time]), np.nan, dtype=np.float32)
        for name, ((time, label), _, _) in RESULTS.items()
    }
    for simulated in simulate_weeks(lp, water_values, year, sequences, storage):
        for name, values in simulated.results.items():
            arrays[name][simulated.batch, :, simulated.week.week] = values

    variables = {}
    for name, array in arrays.items():
        flat = array.reshape(*array.shape[:2], np.prod(array.shape[2:]))
        variables[name] = (("sequence", *RESULTS[name].dims), flat.transpose(0, 2, 1))
    dataset = xr.Dataset(variables, coords={"sequence": list(sequences), **labels})
    return YearResult(dataset, storage, len(steps) * len(sequences))
