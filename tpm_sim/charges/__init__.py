"""Allocations to dollars: covered cost, the resiliency and simple methods, the residual charge, the cap and HAMI."""

from tpm_sim.charges.simple import simple_method

__all__ = ["simple_method"]
