"""Projects that a build plan may choose from."""

from tpm_sim.study.schema.base import Section


class BuildOptions(Section):
    """Inputs of ``build: optimise``."""
