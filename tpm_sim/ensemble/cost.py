"""The CPU time that studies need, counting once what they share and leaving out what is already solved."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from tpm_sim.ensemble.builds import plan_seconds
from tpm_sim.ensemble.keys import other_versions
from tpm_sim.ensemble.runs import Run
from tpm_sim.market.cpu_time import estimated_seconds
from tpm_sim.market.system import build_system
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.study import Study
from tpm_sim.study.screening import screening_study

Work = dict[tuple[object, ...], float]
"""Seconds, under keys that two studies share only where they need the same result."""


def work_of(study: Study) -> Work:
    """Return the work of a study's simulation. Plant that is yet to be optimised is left out of its size."""
    unplanned = study.model_dump_json(exclude={"method", "allocation"}) if study.build == "optimise" else ""
    sized = study.model_copy(update={"build": []}) if unplanned else study
    work: Work = {}
    for scenario in study.active_scenarios:
        systems = [build_system(sized, scenario.name, case) for case in CASES]
        weeks = sum(len(segment.steps) for segment in systems[0].segments)
        pilot = (unplanned, systems[0].training_fingerprint)
        work["pilot", pilot] = estimated_seconds(systems[0], "pilot", weeks)
        for system in systems:
            runs = [own for own in (study, screening_study(study)) if own]
            for own in runs:
                count = own.hydrology.sequences
                seconds = estimated_seconds(
                    replace(system, dispatch=own.dispatch), "simulate", len(system.steps), count
                )
                work["dispatch", pilot, system.fingerprint, count] = seconds
            for policy in set(map(system.policy_of, range(1, runs[-1].hydrology.sequences + 1))):
                work["train", pilot, system.training_fingerprint, policy] = estimated_seconds(system, "train", weeks)
    return work


def added_seconds(studies: Sequence[Study], earlier: Iterable[Run]) -> list[float]:
    """Return what each study adds to those before it, and to those of some earlier runs that are finished."""
    finished = [
        run.study for run in earlier if len(run.done) == len(run.cube.pieces) and not other_versions(run.cube.axes)
    ]
    done = {key for study in finished if study not in studies for key in work_of(study)}
    works = [work_of(study) for study in studies]
    done |= {key for study, work in zip(studies, works, strict=True) if study in finished for key in work}
    added = []
    for study, work in zip(studies, works, strict=True):
        seconds = sum(own for key, own in work.items() if key not in done)
        added.append(seconds + (plan_seconds(study) if seconds and study.build == "optimise" else 0.0))
        done |= set(work)
    return added
