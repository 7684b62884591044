"""Run variants of a study in one graph, and tabulate their allocations."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.paired import COLUMNS, paired_changes
from tpm_sim.allocation.results import Allocation
from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.driver import DRIVER_FILES, Simulation, simulate_studies
from tpm_sim.ensemble.variants import Grid, Named, Variant, as_text, folder_names, list_variants, variant_studies
from tpm_sim.errors import TpmSimError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.output import claim_folder, join, write_csv
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate_with_spread
from tpm_sim.workflows.report import SWEEP_TABLE as TABLE
from tpm_sim.workflows.report import Report, report_sweep
from tpm_sim.workflows.run import check_outputs
from tpm_sim.workflows.run_folder import REPORT_FILES


class Sweep(NamedTuple):
    """The rows of ``sweep.csv``, each variant's allocation by its name, what was solved, and the report's files."""

    table: pd.DataFrame
    allocations: dict[str, Allocation]
    simulation: Simulation
    report: Report


def sweep(
    study: Study | str | Path | None,
    out: str | Path,
    *,
    vary: Grid = (),
    variants: Named | None = None,
    overrides: Overrides = (),
    reuse: Sequence[str | Path] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    progress: bool = False,
) -> Sweep:
    """Simulate and allocate each variant in a sub-folder of ``out``, and write ``sweep.csv`` and a report there.

    ``vary`` is a grid, such as ``{"discount.rate": [0.05, 0.07]}``. ``variants`` maps names to changes, or is the path
    of a file that does. Results are shared between variants, and taken from runs in ``out`` and in ``reuse``.
    """
    listed = list_variants(vary, variants)
    folders = folder_names(listed, reserved=[TABLE, CUBE, *REPORT_FILES, *DRIVER_FILES])
    studies = dict(zip(folders, variant_studies(load_study(study, overrides), listed), strict=True))
    check_outputs(out, "sweep", folders)
    claim_folder(out, "sweep", [TABLE])
    simulation = simulate_studies(
        studies, out, ClusterChoice(workers, scheduler, cluster), reuse=reuse, progress=progress
    )
    assessed = {}
    for variant, folder in zip(listed, folders, strict=True):
        try:
            assessed[variant.name] = allocate_with_spread(join(out, folder), progress=progress)
        except TpmSimError as error:
            raise type(error)(f'variant "{variant.name}": {error}') from None
    table, allocations = _table(listed, folders, assessed), {name: own.result for name, own in assessed.items()}
    write_csv(table, join(out, TABLE))
    return Sweep(table, allocations, simulation, report_sweep(out))


def _table(variants: Sequence[Variant], folders: Sequence[str], assessed: Mapping[str, Assessment]) -> pd.DataFrame:
    """Return a row for each variant and each customer that any variant charges.

    A customer's allocation is 0 where others pay instead, and empty where nobody benefits. Changes are from the
    first variant in which anyone pays.
    """
    results = {name: own.result for name, own in assessed.items()}
    base = next((own for own in assessed.values() if len(own.result.allocations)), None)
    keys = list(dict.fromkeys(key for variant in variants for key in variant.changes))
    customers = list(dict.fromkeys(name for result in results.values() for name in result.allocations["customer"]))
    parts = []
    for variant, folder in zip(variants, folders, strict=True):
        result = results[variant.name]
        shares = result.allocations.set_index("customer")
        shares = shares.reindex(customers or [""], fill_value=0.0 if len(shares) else float("nan")).reset_index()
        if base and len(result.allocations):
            changes = paired_changes(base, assessed[variant.name]).astype(float)
            changes = changes.reindex(shares["customer"], fill_value=0.0)
            shares = shares.join(
                changes.assign(distinct=changes["distinct"].map({1.0: "yes", 0.0: "no"})), on="customer"
            )
        settings = {key: as_text(variant.changes[key]) if key in variant.changes else "" for key in keys}
        labels = pd.DataFrame({"variant": variant.name, **settings}, index=shares.index)
        parts.append(pd.concat([labels, shares], axis=1).assign(pv_total=result.summary["pv_total"], folder=folder))
    table = pd.concat(parts, ignore_index=True)
    last = ["pv_total", "folder", *COLUMNS]
    return table.reindex(columns=[*table.columns.drop(last, errors="ignore"), *last])
