"""Fit the statistics from which synthetic inflows are drawn."""

from typing import NamedTuple

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market import elementary
from tpm_sim.study.inflow_record import Record, whole_years
from tpm_sim.study.schema.base import WideTable
from tpm_sim.study.schema.hydrology import InflowStatistic

PERSISTENCES = (0.0, 0.6, 0.9, 0.98)
"""Week-to-week correlations of the factors: single storms, and spells of about 2, 10 and 50 weeks."""
LAGS = np.arange(WEEKS_PER_YEAR + 1)
LOWEST_FLOOR_SDS = 10.0
"""A floor this many standard deviations below the mean makes the distribution all but normal."""


class InflowStatistics(NamedTuple):
    """The tables ``hydrology.statistics`` and ``hydrology.factors``."""

    statistics: list[InflowStatistic]
    factors: WideTable


def fit_statistics(record: WideTable, first_year: int | None = None, last_year: int | None = None) -> InflowStatistics:
    """Return the tables that stand in for a record (columns year, week and each catchment's cumecs)."""
    return fit_record(whole_years(record, first_year, last_year))


def fit_record(record: Record) -> InflowStatistics:
    """Fit each week's distribution, then the factors that link weeks and catchments."""
    mean, sd = record.cumecs.mean(axis=0), record.cumecs.std(axis=0, ddof=1)
    sd[np.ptp(record.cumecs, axis=0) == 0] = 0.0
    floor = _floor(record.cumecs, mean, sd)
    statistics = [
        InflowStatistic(
            catchment=name,
            week=week + 1,
            mean_cumecs=_rounded(mean[week, at]),
            sd_cumecs=_rounded(sd[week, at]),
            floor_cumecs=_rounded(floor[week, at]),
        )
        for at, name in enumerate(record.catchments)
        for week in range(WEEKS_PER_YEAR)
    ]
    correlations = _normal_correlations(_lagged_correlations(record.cumecs, mean, sd), log_sd(mean, sd, floor))
    weights = np.vstack([_square_root(part) for part in _split_by_persistence(correlations)]).round(4) + 0.0
    factors = {"persistence": np.repeat(PERSISTENCES, len(record.catchments)).tolist()}
    return InflowStatistics(statistics, factors | dict(zip(record.catchments, weights.T.tolist(), strict=True)))


def log_sd(mean: np.ndarray, sd: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return the standard deviation of log(inflow - floor) that gives a lognormal this mean and spread."""
    variation = np.divide(sd, mean - floor, out=np.zeros_like(sd), where=mean > floor)
    return np.sqrt(elementary.log1p(variation**2))


def _floor(cumecs: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return Stedinger's (1980) quantile estimate of a lognormal's lower bound, which sets the skew."""
    low, median, high = np.quantile(cumecs, [0, 0.5, 1], axis=0)
    skew = low + high - 2 * median
    floor = np.divide(low * high - median**2, skew, out=np.full_like(skew, -np.inf), where=skew > 0)
    lowest = np.where(low.min(axis=0) >= 0, 0.0, mean - LOWEST_FLOOR_SDS * sd)
    return np.minimum(np.maximum(floor, lowest), low)


def _lagged_correlations(cumecs: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return the correlations of weekly anomalies, as (lag, catchment, catchment), averaged over lead and lag."""
    anomaly = np.divide(cumecs - mean, sd, out=np.zeros_like(cumecs), where=sd > 0).reshape(-1, cumecs.shape[-1])
    weeks = len(anomaly)
    size = np.sqrt((anomaly**2).sum(axis=0))
    anomaly /= np.where(size > 0, size, 1.0)
    lagged = np.stack([anomaly[lag:].T @ anomaly[: weeks - lag] for lag in LAGS])
    return (lagged + lagged.transpose(0, 2, 1)) / 2


def _normal_correlations(correlations: np.ndarray, log_sds: np.ndarray) -> np.ndarray:
    """Return the correlations that normal variables need for their exponentials to have those given."""
    sigma = np.maximum(log_sds.mean(axis=0), 1e-6)
    variation = np.sqrt(elementary.expm1(sigma**2))
    covariances = elementary.log1p(np.maximum(correlations * np.outer(variation, variation), -0.99))
    return (covariances / np.outer(sigma, sigma)).clip(-1, 1)


def _split_by_persistence(correlations: np.ndarray, sweeps: int = 100) -> np.ndarray:
    """Return a covariance matrix for each persistence p, whose sum of matrix x p^lag best fits the correlations.

    This is Goulard and Voltz's (1992) least-squares fit of a linear model of coregionalisation.
    """
    decay = elementary.power(np.array(PERSISTENCES)[:, None], LAGS)
    weighted = decay / (1 + LAGS)  # short lags are the best measured, and matter most
    overlap, target = weighted @ decay.T, np.tensordot(weighted, correlations, 1)
    parts = np.zeros_like(target)
    for _ in range(sweeps):
        for at in reversed(range(len(parts))):
            best = parts[at] + (target[at] - np.tensordot(overlap[at], parts, 1)) / overlap[at, at]
            values, vectors = np.linalg.eigh(best)
            parts[at] = (vectors * values.clip(0)) @ vectors.T
    return parts


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric root: it is unique, so the same record gives the same sequences on any machine."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
