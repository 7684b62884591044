"""Benefits that cannot be told from zero are made zero, so that nobody is charged for rounding."""

from dataclasses import replace

import numpy as np
import xarray as xr

from tpm_sim.benefits.positions import labels
from tpm_sim.benefits.present_value import discount_factors
from tpm_sim.benefits.scan import Scan
from tpm_sim.cube.layout import POLICY, Cube
from tpm_sim.study.ratings import circuits_in, constraint_limits_mw
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.study import Study

NOISE_PER_MWH = 1e-4
"""Above two prices' rounding to float32 at the cap, and the solver's tolerance and tie-breaks."""
NOISE_SHARE = 2e-7
"""The same for a quantity, as a share of it."""
LEAST_ENERGY_SHARE = 1e-3
"""A plant that stands idle still has noise: that of this share of all demand."""


def without_noise(cube: Cube, scan: Scan) -> Scan:
    """Take out the benefit of each load, plant or link in each scenario where no sequence shows more than noise."""
    study, found = cube.study, {}
    discount = discount_factors(scan.energy["year"].values, study.discount.rate, study.base_year)
    load, plant, link = (
        1000 * (scan.energy.variables[name].max("case") * xr.Variable("year", discount)).sum("year")
        for name in ("load_gwh", "injection_gwh", "link_gwh")
    )
    demand, simulated = load.sum("load"), slice(cube.data.sizes["sequence"])
    sizes = {"load": load, "plant": plant, "lce": link + 0.1 * demand, "system": 0.1 * demand}
    for name in map(str, scan.benefits):
        size, benefit = sizes[name.partition("_")[0]] + LEAST_ENERGY_SHARE * demand, scan.benefits.variables[name]
        noise = size * (NOISE_SHARE if name.endswith("_mwh") else NOISE_PER_MWH)
        found[name] = benefit * (abs(benefit.isel(sequence=simulated)).max("sequence") > noise)
    return replace(scan, benefits=scan.benefits.assign(found))


def never_used(cube: Cube, *scans: Scan) -> bool:
    """Return whether the cases differ only in limits that bound in no simulated period of either.

    What then separates them is the solver's choice among equal optima, which lakes carry on from week to week.
    """
    study, links = cube.study, labels(cube.data, "link")
    if POLICY not in cube.data.coords or not _only_limits_differ(study):  # an imported study does not say all
        return False
    changed = [
        (direction, links.index(before.name))
        for before, after in zip(*map(study.grid, CASES), strict=True)
        for direction, limit in enumerate(("forward_mw", "reverse_mw"))
        if getattr(before, limit) != getattr(after, limit)
    ]
    before_mw, after_mw = (constraint_limits_mw(study, case) for case in CASES)
    changed += [
        (direction, links.index(study.ac_grid.constraints[at].label))
        for at, direction in np.argwhere((before_mw != after_mw).any(axis=0)).tolist()
    ]
    shares = [scan.market["binding_share"].transpose("direction", "link", ...).values for scan in scans]
    return bool(changed) and not any(share[at].any() for share in shares for at in changed)


def _only_limits_differ(study: Study) -> bool:
    def all_else(case: CaseName) -> tuple:
        own = getattr(study.cases, case)
        losses = [
            (link.loss_coefficient, own.links[link.name].loss_factor if link.name in own.links else 1.0)
            for link in study.grid(case)
        ]
        fleets = [study.fleet(scenario.name, case) for scenario in study.active_scenarios]
        return (
            losses,
            circuits_in(study, case),
            [sorted(row.model_dump_json(exclude={"case"}) for row in fleet) for fleet in fleets],
        )

    return all_else("counterfactual") == all_else("factual")
