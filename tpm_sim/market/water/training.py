"""Water values: going backwards through the weeks, fit curves to the costs and duals of the load-block LP.

A benefit is a small difference between two simulations, so any error that they do not share is billed to
somebody. Every case of a scenario is therefore trained at the same storage states, with the same inflow openings
and fitting weights. All of these come from one cheap *pilot* of the counterfactual.
"""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.dispatch.batch_solver import BatchSolver
from tpm_sim.market.dispatch.ordering import by_stored_energy
from tpm_sim.market.dispatch.week import WeeklyLp
from tpm_sim.market.system import Segment, System
from tpm_sim.market.system.value_curves import EndValue
from tpm_sim.market.water.fit import Observed, fit_curves
from tpm_sim.market.water.states import draw_states

PILOT_PASSES, PILOT_STATES, PILOT_OPENINGS, PILOT_SEQUENCES = 2, 16, 4, 32
PILOT_YEARS = 3
"""The pilot's last pass takes this many of a segment's years, evenly spread. Those before it take only the last.
A segment with fewer years gets more sequences, so that each week of the year is seen as often."""
LEAST_SCALE_PER_MWH = 100.0
"""Errors are relative to a state's water value, or to this if it is lower. Otherwise a few very dry states, with
duals in the thousands, would steer the fit."""
FIRST_GUESS_PER_MWH = 300.0
"""The value of the first water in empty lakes, where the pilot begins. Two passes wash it out."""

ByStep = np.ndarray | list[np.ndarray]


class Pilot(NamedTuple):
    """What every case and policy of a scenario shares. Its steps are some of a segment's years, from the first."""

    visited: np.ndarray  # (step, sequence, store), at the start of the step
    coefficients: np.ndarray  # (step, coefficient): its own rough curves, at the end of the step
    last: np.ndarray  # the curves' coefficients at the end of the segment


class WaterValues(NamedTuple):
    """One policy: the curves' coefficients at the end of each step."""

    steps: np.ndarray
    coefficients: np.ndarray  # (step, coefficient)


def end_value(system: System, values: WaterValues | None, step: int) -> EndValue | None:
    """Return the value of the water left at the end of a step."""
    if not system.stores:
        return None
    if values is None or not values.steps[0] <= step <= values.steps[-1]:
        raise ValueError(f"there are no water values for {system.describe(step)}")
    given = system.curves.terminal_value() if step == system.steps[-1] else None
    return given or system.curves.end_value(values.coefficients[np.searchsorted(values.steps, step)])


def pilot_key(counterfactual: System, segment: Segment) -> str:
    """Return a hash of all that a pilot depends on."""
    return _hash("pilot", counterfactual.training_fingerprint, segment)


def training_key(system: System, segment: Segment, pilot_key: str, policy: int = 0) -> str:
    """Return a hash of all that water values depend on."""
    return _hash("training", system.training_fingerprint, segment, pilot_key, policy)


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def train(system: System, segment: Segment, pilot: Pilot, policy: int = 0) -> WaterValues:
    """Return one policy of one case for a segment. Its states, weights and weather are the same in every case."""
    steps, curves = segment.steps, system.curves
    random = _random(system, segment, 1 + policy)
    states = draw_states(system, steps, pilot.visited, system.training.states, random)
    # No week of the year that leads out of the segment is simulated, so every other state is enough there,
    # unless that leaves fewer than the pilot had.
    simulated = system.steps_in(segment.years[-1]).stop if len(states[0]) >= 2 * PILOT_STATES else steps.stop
    used = [own if step <= simulated else own[step % 2 :: 2] for step, own in zip(steps, states, strict=True)]
    by_week = [pilot.coefficients[index::WEEKS_PER_YEAR].mean(axis=0) for index in range(WEEKS_PER_YEAR)[: len(steps)]]
    at_start = [by_week[max(index - 1, 0) % WEEKS_PER_YEAR] for index in range(len(steps))]
    scale = [curves.mean_value(curves.marginal_values(*pair)) for pair in zip(at_start, used, strict=True)]
    return _backward(_training_lp(system, steps), steps, used, scale, pilot.last, system.training.openings, random)


def _random(system: System, segment: Segment, stream: int) -> np.random.Generator:
    """Each scenario and segment has its own scramble, so what error remains averages out.

    Demand tells the scenarios apart; unlike the whole fingerprint, it keeps the scramble when a case or a sweep
    changes the grid or a price.
    """
    demand = int(system.loads.class_mw.sum())
    return np.random.default_rng([system.training.seed or 0, demand, segment.steps.start, stream])


def run_pilot(counterfactual: System, segment: Segment) -> Pilot:
    """Find the storage that the counterfactual visits, by training and simulating it roughly."""
    system, random = counterfactual, _random(counterfactual, segment, 0)
    lp = _training_lp(system, segment.steps)
    last = system.curves.straight_line(FIRST_GUESS_PER_MWH)
    passes = pilot_steps(segment.steps)
    start = np.tile(system.initial_storage, (pilot_sequences(passes), 1))
    visited = None
    for steps in passes:
        states = draw_states(system, steps, visited, PILOT_STATES, random)
        values = _backward(lp, steps, states, None, last, PILOT_OPENINGS, random)
        visited = _forward(lp, steps, values, start, random)
        if len(segment.steps) > WEEKS_PER_YEAR:
            last = values.coefficients[max(len(steps) - 1 - WEEKS_PER_YEAR, 0)]
            start = visited[: WEEKS_PER_YEAR + 1][-1] if segment.steps.start > system.steps.start else start
    assert visited is not None
    return Pilot(visited, values.coefficients, last)


def pilot_steps(steps: range) -> list[list[int]]:
    """Return the steps of each pass of a pilot. Only whole years are left out, so the seasons stay in order."""
    whole = max(len(steps) // WEEKS_PER_YEAR - 1, 0)
    years = [steps[at * WEEKS_PER_YEAR :][: WEEKS_PER_YEAR if at < whole else None] for at in range(whole + 1)]
    chosen = np.unique(np.linspace(0, whole, PILOT_YEARS).astype(int))
    return [*[list(years[-1])] * (PILOT_PASSES - 1), [step for at in chosen for step in years[at]]]


def pilot_sequences(passes: list[list[int]]) -> int:
    """Return how many sequences a pilot with these passes simulates."""
    return PILOT_SEQUENCES * PILOT_YEARS // max(len(passes[-1]) // WEEKS_PER_YEAR, 1)


def _training_lp(system: System, steps: range) -> WeeklyLp:
    return WeeklyLp(dataclasses.replace(system, links=system.training_links, coarse_curves=True), steps, blocks=True)


def _backward(
    lp: WeeklyLp,
    steps: Sequence[int],
    states: ByStep,
    scale: ByStep | None,
    last: np.ndarray,
    openings: int,
    random: np.random.Generator,
) -> WaterValues:
    """Fit the curves at the end of each step to the mean costs and duals at the start of the next."""
    system, curves = lp.system, lp.system.curves
    inflows = system.inflows.openings(system.weather.gwh_per_cumec, openings, system.training.persistence_weeks)
    values = WaterValues(np.array(steps), np.tile(last, (len(steps), 1)))
    solver = BatchSolver(lp.matrix)
    for index in range(len(steps) - 1, 0, -1):
        step = steps[index]
        weather = system.weather.of_openings(step % WEEKS_PER_YEAR, openings, random)
        observed = _observe(lp, solver, step, end_value(system, values, step), states[index], inflows, weather)
        own_scale = curves.mean_value(observed.value_per_mwh) if scale is None else scale[index]
        values.coefficients[index - 1] = fit_curves(curves, observed, np.maximum(own_scale, LEAST_SCALE_PER_MWH))
    return values


def _observe(
    lp: WeeklyLp,
    solver: BatchSolver,
    step: int,
    end: EndValue | None,
    states: np.ndarray,
    inflows: np.ndarray,
    weather: np.ndarray,
) -> Observed:
    """Solve a week at each state, with each opening."""
    system, openings = lp.system, inflows[step % WEEKS_PER_YEAR]
    week = lp.week(step, weather, openings)
    numbers = lp.numbers(week, end)
    rhs = np.repeat(numbers.rhs, len(states), axis=0)
    rhs[:, lp.water_rows] = lp.water(week, states, openings[:, None]).reshape(len(rhs), -1)
    order = np.arange(len(rhs)).reshape(len(openings), -1)
    order[1::2] = order[1::2, ::-1]  # to and fro, so that each solve is near the last
    what = f"the water values of {system.describe(step)}"
    solved = solver.solve(dataclasses.replace(numbers, rhs=rhs), order.ravel(), what, values=False)
    duals = solved.duals[:, lp.store_rows].reshape(*order.shape, -1).mean(axis=0)
    per_mwh = -duals / system.stores.gwh_per_unit * system.stores.carried_into(week.week)
    return Observed(states, per_mwh, solved.objective.reshape(order.shape).mean(axis=0))


def _forward(
    lp: WeeklyLp, steps: Sequence[int], values: WaterValues, start: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the (step, sequence, reservoir) storage at the start of each step, on inflows of the pilot's own."""
    system, storage = lp.system, lp.columns["storage"]
    inflows = system.inflows
    start_years = random.choice(getattr(inflows.source, "years", [0]), len(start)).tolist()
    inflows = dataclasses.replace(inflows, seed=int(random.integers(2**62)), start_years=tuple(start_years))
    years = range((steps[0] % WEEKS_PER_YEAR + len(steps) - 1) // WEEKS_PER_YEAR + 1)
    sequences, weather = range(1, len(start) + 1), dataclasses.replace(system.weather, inflows=inflows)
    by_year = [inflows.year(sequences, year) for year in years]
    weathers = np.hstack([weather.of_sequences(sequences, year, own) for year, own in enumerate(by_year)])
    cumecs = np.concatenate(by_year, axis=1)
    solver = BatchSolver(lp.matrix)
    visited = np.tile(start, (len(steps), 1, 1))
    for index, step in enumerate(steps[:-1]):
        at = steps[0] % WEEKS_PER_YEAR + index
        week = lp.week(step, weathers[:, at], cumecs[:, at])
        numbers = lp.numbers(week, end_value(system, values, step))
        numbers.rhs[:, lp.water_rows] = lp.water(week, visited[index], cumecs[:, at])
        order, what = by_stored_energy(lp, visited[index]), f"the pilot of {system.describe(step)}"
        visited[index + 1] = solver.solve(numbers, order, what).values[:, storage]
    return visited
