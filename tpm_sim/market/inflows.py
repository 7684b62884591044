"""Weekly inflows: historical and synthetic sequences, the openings that train water values, and fitting a record."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.arithmetic import exp, expm1, log1p, power, quotient
from tpm_sim.study.hydro import Record, observed, whole_years
from tpm_sim.study.schema.base import WideTable
from tpm_sim.study.schema.hydro import InflowStatistic
from tpm_sim.study.schema.study import Study

STREAM = 0x1F10
"""Keeps the inflows' random numbers apart from others drawn from the study's seed."""
LONG_RECORD_YEARS = 512
PERSISTENCES = (0.0, 0.6, 0.9, 0.98)
"""Week-to-week correlations of the factors: single storms, and spells of about 2, 10 and 50 weeks."""
LAGS = np.arange(WEEKS_PER_YEAR + 1)
LOWEST_FLOOR_SDS = 10.0
"""A floor this many standard deviations below the mean makes the distribution all but normal."""


class InflowStatistics(NamedTuple):
    """The tables ``hydrology.statistics`` and ``hydrology.factors``."""

    statistics: list[InflowStatistic]
    factors: WideTable


@dataclass(frozen=True, eq=False)
class Generator:
    """Lognormal inflows above a floor, driven by a weighted sum of independent first-order autoregressions."""

    catchments: tuple[str, ...]
    mean: np.ndarray  # (week, catchment), cumecs
    floor: np.ndarray  # (week, catchment), cumecs
    log_sd: np.ndarray  # (week, catchment)
    persistence: np.ndarray  # (factor,)
    weights: np.ndarray  # (factor, catchment); a catchment's squares sum to one

    @classmethod
    def from_tables(cls, tables: InflowStatistics) -> "Generator":
        """Turn a checked study's tables into arrays."""
        catchments = tuple(dict.fromkeys(row.catchment for row in tables.statistics))
        mean, sd, floor = np.zeros((3, WEEKS_PER_YEAR, len(catchments)))
        for row in tables.statistics:
            at = row.week - 1, catchments.index(row.catchment)
            mean[at], sd[at], floor[at] = row.mean_cumecs, row.sd_cumecs, row.floor_cumecs
        persistence = np.array(tables.factors.get("persistence", []), dtype=float)
        weights = np.column_stack([tables.factors.get(name, np.zeros_like(persistence)) for name in catchments])
        size = np.linalg.norm(weights, axis=0)
        return cls(catchments, mean, floor, log_sd(mean, sd, floor), persistence, weights / np.where(size, size, 1))

    def draw(self, random: np.random.Generator, years: int, skip_years: int = 0) -> np.ndarray:
        """Return (year, week, catchment) in cumecs. A longer draw from the same stream begins with a shorter one."""
        factors = random.standard_normal(((skip_years + years) * WEEKS_PER_YEAR, len(self.persistence)))
        factors[1:] *= np.sqrt(1 - self.persistence**2)  # the first week keeps its full, stationary variance
        for persistence in np.unique(self.persistence[self.persistence > 0]):
            alike = self.persistence == persistence
            # Each week adds its own draw to a share of the last. So does ``lfilter``, but it is slow to import.
            bands = np.outer([0.0, 1.0, -persistence], np.ones(len(factors)))
            factors[:, alike] = solve_banded((1, 1), bands, factors[:, alike])
        # einsum adds in a fixed order, whereas a matrix product's last bits depend on the BLAS and its threads.
        wetness = np.einsum("wf,fc->wc", factors[skip_years * WEEKS_PER_YEAR :], self.weights)
        wetness = wetness.reshape(years, *self.mean.shape)
        return self.floor + (self.mean - self.floor) * exp(self.log_sd * wetness - self.log_sd**2 / 2)


@dataclass(frozen=True)
class InflowModel:
    """Inflow sequences, numbered from 1. Two models with one fingerprint give the same sequences."""

    catchments: tuple[str, ...]
    source_key: str
    source: Record | Generator = field(compare=False, repr=False)
    seed: int = 0  # synthetic only
    start_years: tuple[int, ...] = ()  # historical only

    @classmethod
    def from_study(cls, study: Study, scenario: str | None = None) -> "InflowModel":
        """Return a checked study's model. ``scenario`` matters only if each scenario draws its own sequences."""
        hydrology = study.hydrology
        if not (study.reservoirs or study.hydro_stations) or not hydrology.catchments:
            return cls((), "no inflows", Record((), range(1), np.zeros((1, WEEKS_PER_YEAR, 0))))
        if hydrology.source == "historical":
            record = observed(hydrology)
            starts = tuple(hydrology.start_years or record.years)
            key = _hash((record.catchments, record.years), record.cumecs)
            return cls(record.catchments, key, record, start_years=starts)
        tables = InflowStatistics(hydrology.statistics, hydrology.factors)
        if hydrology.inflows or not tables.statistics:
            tables = fit_statistics(observed(hydrology))
        made = Generator.from_tables(tables)
        arrays = made.mean, made.floor, made.log_sd, made.persistence, made.weights
        return cls(made.catchments, _hash(made.catchments, *arrays), made, seed=study.seed).in_scenario(study, scenario)

    def in_scenario(self, study: Study, scenario: str | None) -> "InflowModel":
        """Return the study's model with a scenario's own seed, if each draws its own sequences."""
        apart = study.hydrology.scenario_draws == "independent" and scenario and isinstance(self.source, Generator)
        return replace(self, seed=int(_hash((study.seed, scenario))[:15], 16)) if apart else self

    @property
    def fingerprint(self) -> str:
        """A hash of all that its sequences depend on."""
        return _hash((self.source_key, self.seed, self.start_years))

    @property
    def unseeded(self) -> "InflowModel":
        """The same climate with the seed left out, for whatever does not depend on the sequences that are drawn."""
        return replace(self, seed=0)

    @property
    def losing(self) -> list[str]:
        """The catchments whose net inflow can be negative."""
        lowest = self.source.floor if isinstance(self.source, Generator) else self.source.cumecs
        return [name for at, name in enumerate(self.catchments) if lowest[..., at].min() < 0]

    def year(self, sequences: Sequence[int], year_index: int) -> np.ndarray:
        """Return (sequence, calendar week, catchment) in cumecs. Year 0 is the horizon's first calendar year."""
        if year_index < 0 or any(number < 1 for number in sequences):
            raise ValueError("sequences are numbered from 1, and years from 0")
        cumecs = np.zeros((len(sequences), WEEKS_PER_YEAR, len(self.catchments)))
        if self.catchments:
            for at, number in enumerate(sequences):
                cumecs[at] = self._one_year(int(number), year_index)
        return cumecs

    def openings(self, gwh_per_cumec: np.ndarray, count: int, persistence_weeks: int) -> np.ndarray:
        """Return (calendar week, opening, catchment) in cumecs: equally likely inflows, from dry to wet."""
        if not self.catchments:
            return np.zeros((WEEKS_PER_YEAR, count, 0))
        return _openings(self.unseeded, tuple(gwh_per_cumec), count, persistence_weeks).copy()

    def typical_years(self, gwh_per_cumec: np.ndarray, count: int) -> np.ndarray:
        """Return (year, calendar week, catchment) in cumecs: equally likely whole years, from dry to wet."""
        cumecs, mean = self.climate, self.weekly_mean
        ranked = cumecs[np.argsort((cumecs * gwh_per_cumec).sum(axis=(1, 2)), kind="stable")]
        return _with_mean(_stratum_means(ranked, count), mean, cumecs)

    @property
    def weekly_mean(self) -> np.ndarray:
        """The long-run mean inflow, as (calendar week, catchment) in cumecs."""
        return self.source.mean if isinstance(self.source, Generator) else self.source.cumecs.mean(axis=0)

    @property
    def mean_cumecs(self) -> dict[str, float]:
        """Each catchment's long-run mean inflow."""
        return dict(zip(self.catchments, self.weekly_mean.mean(axis=0).tolist(), strict=True))

    @property
    def climate(self) -> np.ndarray:
        """Many years of (year, calendar week, catchment) in cumecs, which do not depend on the study's seed."""
        return self.source.cumecs if isinstance(self.source, Record) else _long_draw(self.unseeded)

    def record_year(self, sequence: int, year_index: int) -> int | None:
        """Return the year of the record that a historical sequence has reached, or None for a synthetic one."""
        if isinstance(self.source, Generator) or not self.catchments:
            return None
        years = self.source.years
        return years[(years.index(self.start_years[sequence - 1]) + year_index) % len(years)]

    def _one_year(self, number: int, year_index: int) -> np.ndarray:
        if isinstance(self.source, Generator):
            return self.source.draw(np.random.default_rng([STREAM, number, self.seed]), 1, skip_years=year_index)[0]
        return self.source.cumecs[self.source.years.index(self.record_year(number, year_index) or 0)]


@lru_cache(maxsize=4)
def _long_draw(model: InflowModel) -> np.ndarray:
    assert isinstance(model.source, Generator)
    return model.source.draw(np.random.default_rng([STREAM, 0]), LONG_RECORD_YEARS)


def _hash(labels: tuple, *arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join([repr(labels).encode(), *(array.tobytes() for array in arrays)])).hexdigest()


@lru_cache(maxsize=8)
def _openings(model: InflowModel, gwh_per_cumec: tuple[float, ...], count: int, persistence_weeks: int) -> np.ndarray:
    """Return (week, opening, catchment), dry to wet.

    Training treats weeks as independent, but droughts persist. So each anomaly is first replaced by the sum of
    those of the n weeks around it, over the square root of n, which keeps the variance of an n-week total.
    The openings average to the week's true mean.
    """
    cumecs, mean = model.climate, model.weekly_mean
    anomaly = (cumecs - cumecs.mean(axis=0)).reshape(-1, cumecs.shape[-1])
    shifts = np.arange(persistence_weeks) - persistence_weeks // 2
    widened = sum(np.roll(anomaly, shift, axis=0) for shift in shifts) / np.sqrt(persistence_weeks)
    strata = mean + _stratum_means(_dry_to_wet(widened.reshape(cumecs.shape), gwh_per_cumec), count)
    return _dry_to_wet(_with_mean(strata, mean, cumecs), gwh_per_cumec).transpose(1, 0, 2)


def _stratum_means(ranked: np.ndarray, count: int) -> np.ndarray:
    """Return the means of ``count`` equal slices of the first axis. A row on a boundary is shared between two."""
    edges = np.linspace(0, len(ranked), count + 1)[:, None]
    shares = np.diff((edges - np.arange(len(ranked))).clip(0, 1), axis=0) * count / len(ranked)
    return np.einsum("sy,y...->s...", shares, ranked)


def _with_mean(strata: np.ndarray, mean: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Cut off flows that are below both zero and the record's lowest, then scale the strata to average ``mean``."""
    lowest = np.minimum(record.min(axis=(0, 1)), 0)
    above = (strata - lowest).clip(0)
    total = above.mean(axis=0)
    return lowest + above * quotient(mean - lowest, total)


def _dry_to_wet(cumecs: np.ndarray, gwh_per_cumec: Sequence[float]) -> np.ndarray:
    order = np.argsort((cumecs * np.array(gwh_per_cumec)).sum(axis=-1), axis=0, kind="stable")
    return np.take_along_axis(cumecs, order[..., None], axis=0)


def fit_statistics(table: WideTable | Record) -> InflowStatistics:
    """Return the tables that stand in for a record: each week's distribution, and the factors that link them."""
    record = table if isinstance(table, Record) else whole_years(table)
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
    variation = quotient(sd, mean - floor)
    return np.sqrt(log1p(variation**2))


def _floor(cumecs: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return Stedinger's (1980) quantile estimate of a lognormal's lower bound, which sets the skew."""
    low, median, high = np.quantile(cumecs, [0, 0.5, 1], axis=0)
    skew = low + high - 2 * median
    floor = quotient(low * high - median**2, skew, otherwise=-np.inf)
    lowest = np.where(low.min(axis=0) >= 0, 0.0, mean - LOWEST_FLOOR_SDS * sd)
    return np.minimum(np.maximum(floor, lowest), low)


def _lagged_correlations(cumecs: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return the correlations of weekly anomalies, as (lag, catchment, catchment), averaged over lead and lag."""
    anomaly = quotient(cumecs - mean, sd).reshape(-1, cumecs.shape[-1])
    weeks = len(anomaly)
    size = np.sqrt((anomaly**2).sum(axis=0))
    anomaly /= np.where(size > 0, size, 1.0)
    lagged = np.stack([anomaly[lag:].T @ anomaly[: weeks - lag] for lag in LAGS])
    return (lagged + lagged.transpose(0, 2, 1)) / 2


def _normal_correlations(correlations: np.ndarray, log_sds: np.ndarray) -> np.ndarray:
    """Return the correlations that normal variables need for their exponentials to have those given."""
    sigma = np.maximum(log_sds.mean(axis=0), 1e-6)
    variation = np.sqrt(expm1(sigma**2))
    covariances = log1p(np.maximum(correlations * np.outer(variation, variation), -0.99))
    return (covariances / np.outer(sigma, sigma)).clip(-1, 1)


def _split_by_persistence(correlations: np.ndarray, sweeps: int = 100) -> np.ndarray:
    """Return a covariance matrix for each persistence p, whose sum of matrix x p^lag best fits the correlations.

    This is Goulard and Voltz's (1992) least-squares fit of a linear model of coregionalisation.
    """
    decay = power(np.array(PERSISTENCES)[:, None], LAGS)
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
