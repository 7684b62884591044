"""Market simulation and benefit-based charges under New Zealand's transmission pricing methodology."""

from tpm_sim.version import __version__

__all__ = ["__version__"]
