"""Simulate one year for a batch of inflow sequences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.cube.layout import RESULTS
from tpm_sim.market.cube_axes import system_labels
from tpm_sim.market.dispatch.batch_solver import BatchSolver, Solved
from tpm_sim.market.dispatch.lp import Numbers
from tpm_sim.market.dispatch.ordering import by_stored_energy
from tpm_sim.market.dispatch.results import end_storage, week_results
from tpm_sim.market.dispatch.second_solve import SecondSolve
from tpm_sim.market.dispatch.week import Week, WeeklyLp
from tpm_sim.market.system import System
from tpm_sim.market.system.value_curves import EndValue
from tpm_sim.market.water.training import WaterValues, end_value

Policies = Mapping[int, WaterValues] | WaterValues | None
"""Water values by the number of their policy, or one set for every sequence."""


class YearResult(NamedTuple):
    """A year's results, and the (sequence, store) storage that it leaves."""

    results: xr.Dataset
    storage: np.ndarray
    weeks_solved: int


class SimulatedWeek(NamedTuple):
    """One week of a batch of sequences: what went into their LPs, and what came out."""

    week: Week
    numbers: Numbers
    solved: Solved
    results: dict[str, np.ndarray]


def _end_values(system: System, policies: Policies, sequences: Sequence[int], step: int) -> EndValue | None:
    """Return the value of what is stored at the end of a step, for each sequence if they follow several policies."""
    if not isinstance(policies, Mapping):
        return end_value(system, policies, step)
    ends = {policy: end for policy, values in policies.items() if (end := end_value(system, values, step))}
    if not ends:
        return None
    return EndValue(*map(np.array, zip(*(ends[system.policy_of(number)] for number in sequences), strict=True)))


def simulate_weeks(
    lp: WeeklyLp, policies: Policies, year: int, sequences: Sequence[int], storage: np.ndarray
) -> Iterator[SimulatedWeek]:
    """Yield a year's weeks in order, and keep the (sequence, store) ``storage`` up to date in place."""
    # Plant that stays online ties each hour of a week to every other, which makes the inverse of a basis dense.
    system, solver = lp.system, BatchSolver(lp.matrix, dense=bool(lp.shape.commitments))
    second = SecondSolve(lp, lp.matrix, solver)
    inflows = system.inflows.year(sequences, system.years.index(year))
    weathers = system.weather.of_sequences(sequences, system.years.index(year), inflows)
    for step in system.steps_in(year):
        end = _end_values(system, policies, sequences, step)
        weather, inflow = weathers[:, step % WEEKS_PER_YEAR], inflows[:, step % WEEKS_PER_YEAR]
        week = lp.week(step, weather, inflow)
        numbers = lp.numbers(week, end)
        numbers.rhs[:, lp.water_rows] = lp.water(week, storage, inflow)
        solved = solver.solve(numbers, by_stored_energy(lp, storage), system.describe(step))
        second.mend([week], numbers, solved, system.describe(step))
        storage[:] = end_storage(lp, week, solved.values)
        yield SimulatedWeek(week, numbers, solved, week_results(lp, week, solved))


def simulate_year(
    system: System, policies: Policies, year: int, sequences: Sequence[int], storage: np.ndarray
) -> YearResult:
    """Take sequences through a calendar year together, from their (sequence, store) storage.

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
    for simulated in simulate_weeks(lp, policies, year, sequences, storage):
        for name, values in simulated.results.items():
            arrays[name][:, :, simulated.week.week] = values

    variables = {}
    for name, array in arrays.items():
        flat = array.reshape(*array.shape[:2], np.prod(array.shape[2:]))
        variables[name] = (("sequence", *RESULTS[name].dims), flat.transpose(0, 2, 1))
    dataset = xr.Dataset(variables, coords={"sequence": list(sequences), **labels})
    return YearResult(dataset, storage, len(steps) * len(sequences))
