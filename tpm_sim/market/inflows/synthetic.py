"""Draw inflows from fitted statistics."""

from dataclasses import dataclass

import numpy as np

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market import elementary
from tpm_sim.market.inflows.fitting import InflowStatistics, log_sd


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
        from scipy.signal import lfilter  # a second to import, which only workers need to spend

        factors = random.standard_normal(((skip_years + years) * WEEKS_PER_YEAR, len(self.persistence)))
        factors[1:] *= np.sqrt(1 - self.persistence**2)  # the first week keeps its full, stationary variance
        for persistence in np.unique(self.persistence[self.persistence > 0]):
            alike = self.persistence == persistence
            factors[:, alike] = lfilter([1.0], [1.0, -persistence], factors[:, alike], axis=0)
        # einsum adds in a fixed order, whereas a matrix product's last bits depend on the BLAS and its threads.
        wetness = np.einsum("wf,fc->wc", factors[skip_years * WEEKS_PER_YEAR :], self.weights)
        wetness = wetness.reshape(years, *self.mean.shape)
        return self.floor + (self.mean - self.floor) * elementary.exp(self.log_sd * wetness - self.log_sd**2 / 2)
