"""New Zealand's trading days and capacity years."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

MOST_PERIODS = 50
PERIODS = [f"TP{period}" for period in range(1, MOST_PERIODS + 1)]
PERIOD_HOURS = 0.5
FIRST_MONTH = 9


def periods_in(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return each day's number of trading periods: 46 when daylight saving starts, 50 when it ends, else 48."""
    start, end = (days.tz_localize("Pacific/Auckland") for days in (dates, dates + pd.Timedelta(days=1)))
    return np.asarray((end - start) // pd.Timedelta(hours=PERIOD_HOURS))


def period_exists(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return an array of (day, 50) that is true for the trading periods that each day has."""
    return np.arange(MOST_PERIODS) < periods_in(dates)[:, None]


def capacity_year(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the calendar year in which each date's capacity year, September to August, ends."""
    return np.asarray(dates.year + (dates.month >= FIRST_MONTH))


def capacity_year_days(year: int) -> pd.DatetimeIndex:
    """Return the days of the capacity year that ends in August of a year."""
    return pd.date_range(f"{year - 1}-{FIRST_MONTH:02}-01", f"{year}-{FIRST_MONTH:02}-01", inclusive="left")


def year_label(year: int) -> str:
    """Return a capacity year's usual name, such as 2022/23."""
    return f"{year - 1}/{year % 100:02}"


def spans(dates: Iterable[pd.Timestamp], most: int = 4) -> str:
    """Return the first few runs of consecutive dates, for a message."""
    days = pd.Series(sorted(set(dates)))
    runs = days.groupby((days.diff() != pd.Timedelta(days=1)).cumsum()).agg(["min", "max"]).to_numpy()
    ends = [[str(pd.Timestamp(day).date()) for day in run] for run in runs]
    named = [first if first == last else f"{first} to {last}" for first, last in ends]
    return ", ".join(named[:most]) + (f" and {len(named) - most} more" if len(named) > most else "")
