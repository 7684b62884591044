"""``sensitivity``: change one assumption at a time, and see which decide each customer's allocation."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.ranges import COLUMNS, Trials, trial
from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.ensemble.driver import Simulation, simulate_studies
from tpm_sim.ensemble.variants import Grid, Named
from tpm_sim.errors import TpmSimError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.output import claim_folder, join, write_csv, write_text
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate_with_spread
from tpm_sim.workflows.allocation_files import write_assessment
from tpm_sim.workflows.report import SENSITIVITY, write_report
from tpm_sim.workflows.run import OWN_FILES, check_outputs
from tpm_sim.workflows.sensitivity_plan import Plan, cost_lines, cpu_seconds, grown, own_options, plan_sensitivity

TABLE = OWN_FILES["sensitivity"][0]


class Sensitivity(NamedTuple):
    """What a sensitivity study found. After a dry run, only ``left_out`` and ``cpu_seconds`` are filled in."""

    table: pd.DataFrame  # the rows of ``sensitivity.csv``
    ranges: pd.DataFrame  # each customer's lowest and highest allocation, and the variants that give them
    variants: pd.DataFrame  # each one's market benefit and folder, and the share of the allocation that it moves
    left_out: dict[str, str]  # why, by assumption
    cpu_seconds: float  # the estimate made at the start
    simulation: Simulation | None


def sensitivity(
    study: Study | str | Path | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    vary: Grid = (),
    variants: Named | None = None,
    only: Sequence[str] = (),
    both_ways: bool = False,
    dry_run: bool = False,
    reuse: Sequence[str | Path] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    progress: bool = False,
) -> Sensitivity:
    """Run a study in ``out``, and each standard change that applies to it in a sub-folder, all in one graph.

    ``vary`` and ``variants`` add changes, as in ``sweep`` but one at a time. ``only`` names the assumptions to
    keep; if it names none of your own, they are all kept.
    With ``progress``, the cost is printed first. The ranges go in the run's report, and in ``sensitivity.html``.
    """
    where = ClusterChoice(workers, scheduler, cluster)
    check_outputs(out, "sensitivity")
    base = load_study(study, overrides)
    own = own_options(grown(base, out)[1], vary, variants)
    plan = plan_sensitivity(base, out, own, [only] if isinstance(only, str) else only, both_ways)
    return run_plan(plan, out, where, reuse, progress, dry_run)


def run_plan(
    plan: Plan,
    out: str | Path,
    where: ClusterChoice,
    reuse: Sequence[str | Path],
    progress: bool,
    dry_run: bool = False,
) -> Sensitivity:
    """Say what a plan will cost, and then simulate, allocate and report it."""
    check_outputs(out, "sensitivity", plan.options)
    seconds = cpu_seconds(plan, out, reuse)
    if progress:
        print(*cost_lines(plan, seconds), sep="\n", file=sys.stdout if dry_run else sys.stderr, flush=True)
    found, simulation = Trials(cube_fingerprint="", allocations={}, trials=[], left_out=plan.left_out), None
    if not dry_run:
        claim_folder(out, "sensitivity", [TABLE, SENSITIVITY])
        simulation = simulate_studies(plan.studies, out, where, reuse=reuse, progress=progress)
        found = _compared(plan, out, write_assessment(str(out), (), progress), progress)
        write_csv(found.table()[COLUMNS], join(out, TABLE))
        write_text(found.model_dump_json(), join(out, SENSITIVITY))
        write_report(out)
    table = found.table()[COLUMNS]
    return Sensitivity(table, found.ranges(), found.moved(), plan.left_out, sum(seconds.values()), simulation)


def _compared(plan: Plan, out: str | Path, base: Assessment, progress: bool) -> Trials:
    trials = []
    for folder, (assumption, variant, _) in plan.options.items():
        try:
            assessed = allocate_with_spread(join(out, folder), progress=progress)
        except TpmSimError as error:
            raise type(error)(f'{assumption}, variant "{variant}": {error}') from None
        trials.append(trial((assumption, variant, folder), base, assessed))
    summary = base.result.summary
    return Trials(
        cube_fingerprint=summary["cube_fingerprint"],
        allocations=summary["allocations"],
        trials=trials,
        left_out=plan.left_out,
    )
