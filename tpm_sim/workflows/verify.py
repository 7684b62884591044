"""``verify``: run a study beside its controls."""

from collections.abc import Sequence
from pathlib import Path

from tpm_sim.allocation.error_budget import error_budget
from tpm_sim.allocation.verification import Verification, compare
from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.ensemble.controls import identical_cases, other_seeds, placebo, refinements
from tpm_sim.ensemble.driver import simulate_studies
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.output import claim_folder, join, write_csv, write_json
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate_with_spread
from tpm_sim.workflows.report import VERIFICATION, write_report
from tpm_sim.workflows.run import OWN_FILES, check_outputs

TABLE = OWN_FILES["verify"][0]


def verify(
    study: Study | str | Path | None,
    out: str | Path,
    *,
    overrides: Overrides = (),
    seeds: int = 2,
    budget: bool = True,
    reuse: Sequence[str | Path] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    progress: bool = False,
) -> Verification:
    """Run a study in ``out``, and in sub-folders with identical cases, a 1 MW placebo and other water-value seeds.

    What ``out`` or a folder in ``reuse`` already holds is not solved again. The findings go in the run's report.
    With ``budget``, the study is also run with more states, openings and blocks, and with no hydro pools.
    """
    if seeds < 0:
        raise InputError(f"seeds is {seeds}; give the number of other water-value seeds to try, 0 or more")
    study = load_study(study, overrides)
    reseeded = other_seeds(study, seeds if study.reservoirs else 0)
    studies = {"": study, "identical": identical_cases(study)}
    studies |= {"placebo": placebo(study)} if study.links or study.ac_grid.constraints else {}
    studies |= {f"seed-{seed}": other for seed, other in reseeded.items()}
    finer = refinements(study) if budget else {}
    studies |= {f"finer-{name}": other for name, other in finer.items()}
    check_outputs(out, "verify", studies)
    simulate_studies(studies, out, ClusterChoice(workers, scheduler, cluster), reuse=reuse, progress=progress)
    claim_folder(out, "verify", [VERIFICATION, TABLE])

    assessed = {name: allocate_with_spread(join(out, name) if name else out, progress=progress) for name in studies}
    results = {name: own.result for name, own in assessed.items()}
    trials = {"seed": [assessed[f"seed-{seed}"] for seed in reseeded]}
    trials |= {name: [assessed[f"finer-{name}"]] for name in finer}
    by_seed = {seed: results[f"seed-{seed}"] for seed in reseeded}
    verification = compare(
        results[""], results["identical"], results.get("placebo"), by_seed, error_budget(assessed[""], trials)
    )
    write_csv(verification.customers, join(out, TABLE))
    write_json(verification.summary, join(out, VERIFICATION))
    write_report(out)
    return verification
