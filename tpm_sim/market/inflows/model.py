"""A study's inflows, whatever their source."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.inflows.fitting import InflowStatistics, fit_record
from tpm_sim.market.inflows.openings import openings, stratum_means, with_mean
from tpm_sim.market.inflows.synthetic import Generator
from tpm_sim.study.inflow_record import Record, observed
from tpm_sim.study.schema.study import Study

STREAM = 0x1F10
"""Keeps the inflows' random numbers apart from others drawn from the study's seed."""
LONG_RECORD_YEARS = 512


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
        given = InflowStatistics(hydrology.statistics, hydrology.factors)
        made = Generator.from_tables(
            fit_record(observed(hydrology)) if hydrology.inflows or not given.statistics else given
        )
        arrays = made.mean, made.floor, made.log_sd, made.persistence, made.weights
        apart = hydrology.scenario_draws == "independent" and scenario is not None
        seed = int(_hash((study.seed, scenario))[:15], 16) if apart else study.seed
        return cls(made.catchments, _hash(made.catchments, *arrays), made, seed=seed)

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
        cumecs, mean = _long_record(self)
        ranked = cumecs[np.argsort((cumecs * gwh_per_cumec).sum(axis=(1, 2)), kind="stable")]
        return with_mean(stratum_means(ranked, count), mean, cumecs)

    @property
    def mean_cumecs(self) -> dict[str, float]:
        """Each catchment's long-run mean inflow."""
        weekly = self.source.mean if isinstance(self.source, Generator) else self.source.cumecs.mean(axis=0)
        return dict(zip(self.catchments, weekly.mean(axis=0).tolist(), strict=True))

    @property
    def climate(self) -> np.ndarray:
        """Many years of (year, calendar week, catchment) in cumecs, which do not depend on the study's seed."""
        return _long_record(self)[0]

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


def _long_record(model: InflowModel) -> tuple[np.ndarray, np.ndarray]:
    """Return years that stand for the climate, whatever the study's seed, and the true weekly mean."""
    if isinstance(model.source, Record):
        return model.source.cumecs, model.source.cumecs.mean(axis=0)
    return _long_draw(model.unseeded), model.source.mean


@lru_cache(maxsize=4)
def _long_draw(model: InflowModel) -> np.ndarray:
    assert isinstance(model.source, Generator)
    return model.source.draw(np.random.default_rng([STREAM, 0]), LONG_RECORD_YEARS)


@lru_cache(maxsize=8)
def _openings(model: InflowModel, gwh_per_cumec: tuple[float, ...], count: int, persistence_weeks: int) -> np.ndarray:
    return openings(*_long_record(model), np.array(gwh_per_cumec), count, persistence_weeks)


def _hash(labels: tuple, *arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join([repr(labels).encode(), *(array.tobytes() for array in arrays)])).hexdigest()
