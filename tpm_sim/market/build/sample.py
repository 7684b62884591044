"""The sequences on which a plan's revenue is measured.

Much of a plant's revenue comes in rare droughts, so a plain sample would need thousands of years. Many sequences are
therefore drawn and ranked by how low they would take the lakes, and a few stand for the rest, most closely at the dry
end. A poor ranking would cost only precision.
"""

from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.system import System
from tpm_sim.study.schema.settings import Dispatch
from tpm_sim.study.schema.study import Study
from tpm_sim.study.screening import can_screen, in_blocks

DRAWN_YEARS = 32
"""This many years are drawn for each sequence that is simulated. Ranking gains little over a long horizon."""
BLOCKS_PER_HOURLY = 12
"""Hourly sequences measure only what load blocks miss of a plant's revenue, which varies little."""


class Batch(NamedTuple):
    """Some sequences, by their ranks from the driest, and their weights in the mean."""

    dispatch: Dispatch
    ranks: tuple[int, ...]
    weights: tuple[float, ...]
    correcting: bool = False  # part of the measure of what load blocks miss


def drawn(study: Study) -> int:
    """Return how many sequences are ranked. A record has no more than the study takes."""
    count = study.build_options.sequences if can_screen(study) else study.hydrology.sequences
    synthetic = study.hydrology.source == "synthetic" and study.hydrology.catchments and study.reservoirs
    return count * max(DRAWN_YEARS // len(study.horizon.calendar_years), 1) if synthetic else count


def strata(population: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle rank and the share of each of ``count`` strata, which widen from the first rank to the last."""
    edges = np.arange(count + 1) + np.round((population - count) * np.linspace(0, 1, count + 1) ** 2).astype(int)
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges) / population


def batches(study: Study) -> list[Batch]:
    """Return sequences in load blocks and their hourly correction if there can be any, or else the study's number."""

    def split(dispatch: Dispatch, count: int, sign: int = 1) -> list[Batch]:
        ranks, shares = strata(drawn(study), count)
        parts = [slice(at, at + dispatch.batch_size) for at in range(0, count, dispatch.batch_size)]
        return [Batch(dispatch, tuple(ranks[own].tolist()), tuple((sign * shares[own]).tolist())) for own in parts]

    if not can_screen(study):
        return split(study.dispatch, study.hydrology.sequences)
    count = study.build_options.sequences
    hourly, blocks = max(count // BLOCKS_PER_HOURLY, 1), in_blocks(study.dispatch, BLOCKS_PER_HOURLY)
    correction = [
        batch._replace(correcting=True) for batch in (*split(study.dispatch, hourly), *split(blocks, hourly, -1))
    ]
    return [*correction, *split(blocks, count)]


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
