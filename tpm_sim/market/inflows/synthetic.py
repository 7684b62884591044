"""Draw inflows from fitted statistics."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.market.inflows.fitting import InflowStatistics, log_sd
from tpm_sim.study.schema.base import WideTable
from tpm_sim.study.schema.hydrology import InflowStatistic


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
        """Check the tables and turn them into arrays."""
        catchments = tuple(dict.fromkeys(row.catchment for row in tables.statistics))
        if problems := [*_statistics_problems(tables.statistics), *_factor_problems(tables)]:
            raise InputError(problems)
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
        from scipy.signal import lfilter  # a second to import, which only workers need to spend

        factors = random.standard_normal(((skip_years + years) * WEEKS_PER_YEAR, len(self.persistence)))
        factors[1:] *= np.sqrt(1 - self.persistence**2)  # the first week keeps its full, stationary variance
        for persistence in np.unique(self.persistence[self.persistence > 0]):
            alike = self.persistence == persistence
            factors[:, alike] = lfilter([1.0], [1.0, -persistence], factors[:, alike], axis=0)
        # einsum adds in a fixed order, whereas a matrix product's last bits depend on the BLAS and its threads.
        wetness = np.einsum("wf,fc->wc", factors[skip_years * WEEKS_PER_YEAR :], self.weights)
        wetness = wetness.reshape(years, *self.mean.shape)
        return self.floor + (self.mean - self.floor) * np.exp(self.log_sd * wetness - self.log_sd**2 / 2)


def _statistics_problems(rows: list[InflowStatistic]) -> list[str]:
    counts = Counter((row.catchment, row.week) for row in rows)
    problems = []
    for name in dict.fromkeys(row.catchment for row in rows):
        if wrong := [str(week) for week in range(1, WEEKS_PER_YEAR + 1) if counts[name, week] != 1]:
            problems.append(
                f"hydrology.statistics: {name} has no row, or several, for week {', '.join(wrong)}; "
                "give one row for each week from 1 to 52"
            )
    return problems + [
        f"hydrology.statistics: {row.catchment}, week {row.week}: floor_cumecs is {row.floor_cumecs:g}; "
        f"give a floor below the mean of {row.mean_cumecs:g}"
        for row in rows
        if row.sd_cumecs > 0 and row.floor_cumecs > row.mean_cumecs - 1e-6 * row.sd_cumecs
    ]


def _factor_problems(tables: InflowStatistics) -> list[str]:
    factors: WideTable = tables.factors
    if factors and ("persistence" not in factors or len({len(column) for column in factors.values()}) > 1):
        return ["hydrology.factors: give a persistence column, and one column of the same length for each catchment"]
    known = {"persistence", *(row.catchment for row in tables.statistics)}
    varying = dict.fromkeys(row.catchment for row in tables.statistics if row.sd_cumecs > 0)
    return [
        *(
            f"hydrology.factors: persistence is {value:g}; give a number from 0 up to, but not including, 1"
            for value in factors.get("persistence", [])
            if not 0 <= value < 1
        ),
        *(
            f"hydrology.factors: {name} is not a catchment in hydrology.statistics; rename or remove the column"
            for name in factors
            if name not in known
        ),
        *(
            f"hydrology.factors: {name} varies but has no weights; give it a column that is not all zero"
            for name in varying
            if not any(factors.get(name, []))
        ),
    ]
