"""The half hours over which peak IRAs are averaged."""

import numpy as np

from tpm_sim.formats.emi.series import Calendar
from tpm_sim.formats.emi.trading_days import PERIOD_HOURS, capacity_year

WINTER_MONTHS = (6, 7, 8)
LEAST_WINTER_DAYS = 80


def winter_years(calendar: Calendar, metered: np.ndarray) -> list[int]:
    """Return the capacity years whose winter, when demand peaks, is metered almost in full."""
    winter = metered & calendar.dates.month.isin(WINTER_MONTHS)
    years, days = np.unique(capacity_year(calendar.dates[winter]), return_counts=True)
    return years[days >= LEAST_WINTER_DAYS].tolist()


def peak_weights(calendar: Calendar, regional_mwh: np.ndarray, metered: np.ndarray, periods: int) -> np.ndarray:
    """Return weights that turn a series into its mean MW in a region's highest half hours of each capacity year.

    A year without its winter is left out, unless every year is like that.
    """
    year_of_day = capacity_year(calendar.dates)
    years = winter_years(calendar, metered) or np.unique(year_of_day[metered]).tolist()
    weights = np.zeros(regional_mwh.size)
    for year in years:
        candidates = np.flatnonzero(calendar.exists & (metered & (year_of_day == year))[:, None])
        highest = candidates[np.argsort(-regional_mwh.ravel()[candidates], kind="stable")[:periods]]
        weights[highest] = 1 / (len(highest) * len(years) * PERIOD_HOURS)
    return weights.reshape(regional_mwh.shape)
