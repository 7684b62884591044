"""The periods of a week, and each profile's value in them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import HOURS_PER_WEEK, HOURS_PER_YEAR, WEEKS_PER_YEAR
from tpm_sim.study.schema.base import Lifetime
from tpm_sim.study.schema.study import Study
from tpm_sim.study.timetable import by_week

DAYS_PER_WEEK = 7


class Blocks(NamedTuple):
    """The load blocks that are formed from one week's hours."""

    lengths: np.ndarray  # (block,)
    order: np.ndarray | None  # (hour,): the hours, block by block. If None, they are ranked by net demand


@dataclass(frozen=True)
class Periods:
    """Hours, or the study's own load blocks. Years and weeks are positions from zero, as in every market array."""

    profiles: tuple[str | None, ...]  # the first is None, which is flat
    values: np.ndarray  # (weather year, week, hour, profile), or (year, week, block, profile)
    block_hours: np.ndarray | None  # (year, week, block) if the study gives its own blocks
    in_horizon: np.ndarray  # (year, week)
    weather_labels: tuple[float, ...] = ()  # the ``weather_year`` of each version of the profiles, if they have one
    block_days: np.ndarray | None = None  # (year, week, block): on how many days each of the study's blocks occurs
    of_loads: tuple[str | None, ...] = ()  # the profiles that loads follow

    @property
    def weather_years(self) -> int:
        """How many versions of the profiles there are."""
        return len(self.values) if self.block_hours is None else 1

    def week(self, year: int, week: int, weather: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a week's durations (period,) in hours, and its profiles (..., period, profile) in some weathers."""
        if self.block_hours is None:
            return np.ones(HOURS_PER_WEEK), self.values[weather, week]
        return self.block_hours[year, week], self.values[np.full_like(weather, year), week]

    def blocks(self, count: int) -> list[Blocks]:
        """Return how each calendar week's hours are cut into load blocks, in every scenario and case alike.

        A week with no more kinds of hour than blocks is kept exactly: no block mixes two kinds.
        """
        sign = np.array([1.0 if name in self.of_loads else -1.0 for name in self.profiles])
        usual, weeks, cut = block_lengths(count), self.values.swapaxes(0, 1), list[Blocks]()
        for at, values in enumerate(weeks):
            repeats = at and np.array_equal(values, weeks[at - 1])
            cut.append(cut[-1] if repeats else _cut(values, (values * sign).sum(axis=(0, 2)), usual))
        return cut

    def fill_outside_horizon(self, values: np.ndarray) -> np.ndarray:
        """Give missing (year, week, ...) values outside the horizon those of its last week.

        Water values are trained past the horizon, where the user need not have given anything.
        """
        return _fill_outside(values, self.in_horizon)


def _cut(values: np.ndarray, net: np.ndarray, usual: np.ndarray) -> Blocks:
    """Return the blocks of a week's (weather year, hour, profile) values, whose net demand by hour is ``net``."""
    if len(np.unique(net)) > len(usual):
        return Blocks(usual, None)
    hours = np.column_stack([-net, *values])
    order = np.lexsort(hours.T[::-1])
    edges = (np.flatnonzero(np.diff(hours[order], axis=0).any(axis=1)) + 1).tolist()
    spare = usual.cumsum()[:-1].tolist()
    if len(edges) > len(spare):
        return Blocks(usual, None)
    for edge in sorted(edges, key=lambda edge: edge not in spare):
        spare.pop(int(np.abs(np.subtract(spare, edge)).argmin()))
    return Blocks(np.diff(sorted([0, *edges, *spare, HOURS_PER_WEEK])), order)


def build_periods(study: Study) -> Periods:
    """Return a study's periods, with the profiles that it defines."""
    years = study.horizon.calendar_years
    in_horizon = np.zeros((len(years), WEEKS_PER_YEAR), dtype=bool)
    for year, week in study.horizon.calendar_weeks:
        in_horizon[year - years[0], week - 1] = True
    return _given_blocks(study, in_horizon) if study.block_hours else _hours(study, in_horizon)


def _hours(study: Study, in_horizon: np.ndarray) -> Periods:
    table = study.profiles
    names = [name for name in table if name not in ("hour", "weather_year")]
    if not names:
        return Periods((None,), np.ones((1, WEEKS_PER_YEAR, HOURS_PER_WEEK, 1)), None, in_horizon)
    hour = np.array(table["hour"], dtype=int) - 1
    weathers, weather = np.unique(table.get("weather_year", np.zeros_like(hour)), return_inverse=True)
    kept = hour < HOURS_PER_YEAR
    values = np.full((len(weathers), HOURS_PER_YEAR, len(names) + 1), np.nan)
    values[weather[kept], hour[kept]] = np.column_stack([np.ones(len(hour)), *(table[name] for name in names)])[kept]
    weekly = values.reshape(len(weathers), WEEKS_PER_YEAR, HOURS_PER_WEEK, -1)
    of_loads = tuple(name for name in names if any(load.profile == name for load in study.loads))
    return Periods((None, *names), weekly, None, in_horizon, tuple(weathers.tolist()), of_loads=of_loads)


def _given_blocks(study: Study, in_horizon: np.ndarray) -> Periods:
    years = study.horizon.calendar_years
    blocks = list(dict.fromkeys(row.block for row in study.block_hours))
    hours, days = (
        np.stack([by_week([r for r in study.block_hours if r.block == b], field, years, 0.0) for b in blocks], -1)
        for field in ("hours", "days")
    )
    days = np.fmax(days, np.ceil(hours / 24))
    days[hours.sum(axis=-1) == 0] = np.nan
    hours[hours.sum(axis=-1) == 0] = np.nan
    rows = defaultdict(list)
    for row in study.block_profiles:
        rows[row.profile, row.block].append(row)
    names = list(dict.fromkeys(name for name, _ in rows))
    values = np.ones((*hours.shape, len(names) + 1))
    for column, name in enumerate(names, start=1):
        for block, label in enumerate(blocks):
            values[:, :, block, column] = by_week(rows[name, label], "value", years, np.nan)
    values[np.isnan(values) & (hours == 0)[..., None]] = 0.0
    values, hours, days = (_fill_outside(array, in_horizon) for array in (values, hours, days))
    return Periods((None, *names), values, hours, in_horizon, block_days=days)


def _fill_outside(values: np.ndarray, in_horizon: np.ndarray) -> np.ndarray:
    outside = np.expand_dims(~in_horizon, tuple(range(2, values.ndim)))
    return np.where(np.isnan(values) & outside, values[in_horizon][-1], values)


def block_lengths(count: int) -> np.ndarray:
    """Return the hours in each of a week's load blocks, from the peak of net demand to its trough.

    They are narrow at both ends, since a link binds one way at the peak and the other way in a surplus.
    """
    rank = np.arange(count + 1)
    share = (1 - np.cos(np.pi * (rank / count) ** 0.95)) / 2  # the power makes the peak a little the narrower
    return np.diff(rank + np.round((HOURS_PER_WEEK - count) * share)).astype(int)


def days_and_spells(order: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how often a battery can be emptied in each block, and in it and all before it, as (..., block).

    ``order`` is the (..., hour) hours, block by block. The first count is the days on which a block occurs. The second
    is the days on which any of those blocks occurs, or the unbroken spells that they form if those are fewer.
    """
    count, ends = len(lengths), lengths.cumsum()
    ranked = order.reshape(-1, HOURS_PER_WEEK)
    row, of_rank = np.arange(len(ranked))[:, None], np.repeat(np.arange(count), lengths)
    block, occurs = np.empty_like(ranked), np.zeros((len(ranked), DAYS_PER_WEEK, count), dtype=bool)
    block[row, ranked] = of_rank
    occurs[row, ranked // 24, of_rank] = True
    # Each hour starts a spell, unless the hour before it is in those blocks too.
    joined = np.maximum(block, block[:, np.arange(-1, HOURS_PER_WEEK - 1)]) + count * row
    spells = ends - np.bincount(joined.ravel(), minlength=count * len(row)).reshape(-1, count).cumsum(axis=1)
    spells = np.minimum(spells, np.logical_or.accumulate(occurs, axis=2).sum(axis=1))
    return occurs.sum(axis=1).reshape(*order.shape[:-1], count), spells.reshape(*order.shape[:-1], count)


def existence(row: Lifetime, years: Sequence[int]) -> np.ndarray:
    """Return whether a plant or load is there, as (year, week)."""
    now = np.array(years)[:, None] * WEEKS_PER_YEAR + np.arange(1, WEEKS_PER_YEAR + 1)
    first = -np.inf if row.first_year is None else row.first_year * WEEKS_PER_YEAR + row.first_week
    last = np.inf if row.last_year is None else row.last_year * WEEKS_PER_YEAR + row.last_week
    return (first <= now) & (now <= last)
