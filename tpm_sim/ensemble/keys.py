"""Keys: a result is stored under a hash of everything that it depends on."""

import hashlib
import json

from tpm_sim.cube.header import package_versions

SOLVING_PACKAGES = ("tpm-sim", "highspy")
"""Results from different versions of these are never mixed."""


def result_key(*parts: object) -> str:
    """Return the key of a result that depends on these values, and on the solver."""
    versions = [package_versions()[name] for name in SOLVING_PACKAGES]
    return hashlib.sha256(json.dumps([versions, *parts]).encode()).hexdigest()[:32]
