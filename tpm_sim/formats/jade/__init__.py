"""Input folders of JADE and DOASA, the hydro-thermal models of the Electric Power Optimization Centre."""

from tpm_sim.formats.jade.read import JadeInput, read_jade

__all__ = ["JadeInput", "read_jade"]
