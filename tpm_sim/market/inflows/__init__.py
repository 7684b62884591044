"""Weekly inflows: historical and synthetic sequences, and the openings that train water values."""

from tpm_sim.market.inflows.fitting import InflowStatistics, fit_statistics
from tpm_sim.market.inflows.model import InflowModel

__all__ = ["InflowModel", "InflowStatistics", "fit_statistics"]
