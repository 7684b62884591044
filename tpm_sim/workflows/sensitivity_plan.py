"""Which variants a sensitivity study runs, and what they will cost."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tpm_sim.allocation.terminal_text import columns, roughly_seconds, sentence
from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.assumptions import STANDARD
from tpm_sim.ensemble.builds import checked_study
from tpm_sim.ensemble.cost import added_seconds
from tpm_sim.ensemble.driver import earlier_runs
from tpm_sim.ensemble.more_sequences import as_far_as_grown, with_sequences
from tpm_sim.ensemble.variants import Grid, Named, Variant, folder_names, single_variants, variant_studies
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.files.text import name_key, shown, way_out
from tpm_sim.study.load import examine_study
from tpm_sim.study.schema.study import Study


class Option(NamedTuple):
    """One variant of one assumption."""

    assumption: str
    variant: str
    study: Study


class Plan(NamedTuple):
    """The study, its variants by the names of their folders, and why other assumptions are left out."""

    study: Study
    options: dict[str, Option]
    left_out: dict[str, str]

    @property
    def studies(self) -> dict[str, Study]:
        """Every study by its sub-folder. The study's own has no name."""
        return {"": self.study} | {folder: option.study for folder, option in self.options.items()}


def own_options(study: Study, vary: Grid, variants: Named | None) -> list[Option]:
    """Return the user's variants. Each key that is varied is an assumption, and so is each named variant."""
    listed = single_variants(vary, variants)
    studies = variant_studies(study, [variant for _, variant in listed])
    return [Option(assumption, own.name, changed) for (assumption, own), changed in zip(listed, studies, strict=True)]


def grown(study: Study, out: str | Path) -> tuple[Study, Study]:
    """Return the study that a folder should hold, and the one to vary, if ``--precision`` added sequences there."""
    held = as_far_as_grown(Folder.at(out), study)
    return held, with_sequences(study, held.hydrology.sequences)


def plan_sensitivity(
    study: Study, out: str | Path, own: Sequence[Option], only: Sequence[str], both_ways: bool
) -> Plan:
    """Return the standard variants that apply to a study, and then the user's ``own``."""
    held, study = grown(study, out)
    known = list(dict.fromkeys([*STANDARD, *(option.assumption for option in own)]))
    if unknown := [name for name in only if name_key(name) not in map(name_key, known)]:
        raise InputError(f"--only: {shown(name)} is not an assumption{way_out(name, known)}" for name in unknown)
    wanted = [name for name in known if not only or name_key(name) in map(name_key, only)]
    added = list(dict.fromkeys(option.assumption for option in own))
    if all(name in STANDARD or name not in wanted for name in added):  # --only then chooses among the standard ones
        own_wanted = added
    else:
        own_wanted = [name for name in added if name in wanted]

    options, left_out = [], {name: "--only does not name it" for name in added if name not in own_wanted}
    for name in (name for name in STANDARD if name in wanted):
        changes = [c for c in STANDARD[name].changes(study) if c.study != study and (both_ways or not c.opposite)]
        faults = [examine_study(change.study).errors for change in changes]
        options += [Option(name, c.variant, c.study) for c, errors in zip(changes, faults, strict=True) if not errors]
        if not changes or any(faults):
            left_out[name] = next((f"the change is refused ({own[0]})" for own in faults if own), STANDARD[name].lacks)
    options += [option for option in own if option.assumption in own_wanted and option.study != study]
    accounted = {*left_out, *(option.assumption for option in options)}
    left_out |= {name: "it changes nothing" for name in [*wanted, *own_wanted] if name not in accounted}
    if not options:
        raise InputError(["there is nothing to vary", *(f"  {name}: {why}" for name, why in left_out.items())])

    labels = [o.variant if o.variant == o.assumption else f"{o.assumption}: {o.variant}" for o in options]
    if twice := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"there are two variants called {shown(label)}; rename yours" for label in twice)
    # The prefix keeps them together, and apart from everything else that a run's folder holds.
    folders = folder_names([Variant(f"if {label}", {}) for label in labels], reserved=[CUBE])
    return Plan(held, dict(zip(folders, options, strict=True)), left_out)


def cpu_seconds(plan: Plan, out: str | Path, reuse: Sequence[str | Path] = ()) -> dict[str, float]:
    """Return the solving that each folder of a plan still needs. A folder that holds another study is refused."""
    home = Folder.at(out)
    studies = [checked_study(home / name if name else home, study) for name, study in plan.studies.items()]
    earlier = earlier_runs([home, *map(Folder.at, reuse)])
    return dict(zip(plan.studies, added_seconds(studies, earlier), strict=True))


def cost_lines(plan: Plan, seconds: dict[str, float]) -> Iterator[str]:
    """Yield what will be run, and what it will cost."""
    names = {"": ("the study itself", "")} | {folder: option[:2] for folder, option in plan.options.items()}
    rows = [[*names[folder], roughly_seconds(own) if own else "reused"] for folder, own in seconds.items()]
    yield from columns(["Assumption", "Variant", "CPU time"], rows, text_columns=2)
    yield ""
    yield from (sentence(f"Left out, {name}: {why}.") for name, why in plan.left_out.items())
    total = sum(seconds.values())
    yield (
        f"This needs roughly {roughly_seconds(total)} of CPU time, shared among the workers."
        if total
        else "Everything is already solved."
    )
