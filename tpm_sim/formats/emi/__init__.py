"""Half-hourly metering from the Electricity Authority's EMI datasets, and the IRAs that follow from it."""

from tpm_sim.formats.emi.adjustments import Adjustment
from tpm_sim.formats.emi.iras import Iras, compute_iras
from tpm_sim.formats.emi.metering import Metering, read_metering
from tpm_sim.formats.emi.points import read_points, with_customers

__all__ = ["Adjustment", "Iras", "Metering", "compute_iras", "read_metering", "read_points", "with_customers"]
