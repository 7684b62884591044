"""The tasks that turn ``build: optimise`` into a plan for each scenario, or for each of its cases.

They also find the shipped plan again where it no longer holds, from a study of only those years and that case.
The plan goes into the run's folder as ``build.csv``, and the simulation uses whatever that file holds.

Rounds take a plan to where it pays for itself in the simulation. A round trains water values for a trial plan,
dispatches sequences on them, and moves the plan. The counterfactual goes through every round. The factual leaves it for
the last few, with the same pilot, sequences and slopes, so that whatever is still unsettled is the same in both cases.
It also takes the counterfactual's hourly correction: a few hourly sequences would add more noise to the difference
between the plans than load blocks leave out of it.

Hourly sequences cost most of a round, and what they correct changes little as the plan settles. So they run in only two
rounds, a third and two thirds of the way through. From a shipped plan, unless the link is lost, they run only in the
second.
"""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.runs import REQUEST, check_folder, made_with_other_versions, refuse_another_study
from tpm_sim.ensemble.tasks import Arrays, Task, TaskGraph, result_key
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.files.output import claim_folder, write_csv
from tpm_sim.market.cpu_time import estimated_seconds
from tpm_sim.market.planning.equilibrium import (
    Batch,
    Market,
    Round,
    batches,
    drawn,
    draws_own_sample,
    driest_first,
    final_plan,
    first_round,
    in_case,
    next_round,
    trial_system,
    weekly_margins,
)
from tpm_sim.market.planning.plan import BuildPlan, build_table, plan_build
from tpm_sim.market.planning.shipped import Departure, departures, described, planning_study, with_found
from tpm_sim.market.system import System, build_system
from tpm_sim.market.water_values import Pilot, WaterValues, run_pilot, train
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.market import Plant
from tpm_sim.study.schema.study import Study
from tpm_sim.study.stored import read_stored, with_defaults_of

BUILD_PLANS = "build-plans"
PLAN, ADEQUACY, SHORTFALL = PLAN_FILES = ("build.csv", "revenue_adequacy.csv", "firm_shortfall.csv")
NOT_IN_A_PLAN = (
    *("name", "description", "scenarios", "only_scenarios", "method", "allocation", "iras", "lce_shares"),
    *("investment", "finance", "published", "directions", "long_names"),
)
PAIRED_ROUNDS = 3
PLAN_SECONDS, START_SECONDS, MOVE_SECONDS = 2.5, 8.0, 0.2
"""Rough times for a year of the bundled system: of a least-cost plan, of the first trial, and of moving a trial."""
SHIPPED_START_SECONDS = 1.5
"""The first trial is quicker from the shipped plan, with fewer projects and periods."""

Plans = dict[tuple[str, CaseName], Arrays]
"""By scenario and case."""
Fields = Mapping[str, Any]


def with_plans(
    studies: Mapping[Folder, Study], home: Folder, reuse: Sequence[Folder], run: Callable[[Sequence[Task]], None]
) -> dict[Folder, Study]:
    """Return the studies with every build plan made: by ``run``, unless it is in ``home`` or in ``reuse`` already."""
    graph, plans = TaskGraph(), {}
    for folder, study in studies.items():
        if own := add_plans(graph, folder, study, [home, *reuse]):
            claim_folder(folder.url, "simulate", [REQUEST, *PLAN_FILES])
            folder.write(REQUEST, study.model_dump_json().encode())
            plans[folder] = own
            for sentence in described(departures(study)):
                logging.getLogger(__name__).warning("%s It is found again, for %s.", sentence, folder)
    run(list(graph.tasks.values()))
    for folder, own in plans.items():
        _write_tables(folder, studies[folder], own)
    return {folder: _with_plan(folder, study) if folder in plans else study for folder, study in studies.items()}


def checked_study(folder: Folder, study: Study) -> Study:
    """Return the study with the folder's build plan, if it has one. Refuse a folder that holds another study."""
    request, unsettled = folder.read(REQUEST), study.build == "optimise" or study.build_options.replan
    if request and (unsettled or CUBE not in folder.names()):
        held = read_stored(request)
        refuse_another_study(folder, held, with_defaults_of(held, study) if made_with_other_versions(folder) else study)
    if not (request and unsettled):
        check_folder(folder, study)
    elif PLAN in folder.names():
        return _with_plan(folder, study)
    return study


def add_plans(graph: TaskGraph, folder: Folder, study: Study, places: Sequence[Folder]) -> Plans:
    """Add the tasks that a study's plans still need. Results are looked for in ``places``, and go in the first."""
    cases, homes = CASES if study.build_options.two_plans else CASES[:1], [place / BUILD_PLANS for place in places]
    plans, found = Plans(), dict[Departure, Arrays]()
    for departure in departures(study):
        own, name = planning_study(study, departure), departure.scenario
        earlier = tuple((before, plan) for before, plan in found.items() if before.scenario == name)
        key = result_key(_plan_key(own, name, CASES[0]), *(plan.key for _, plan in earlier))
        planner = _Planner(graph, homes, own, _Subject(folder, name, key, departure, earlier), {CASES[0]: key})
        plans[name, departure.cases[0]] = found[departure] = planner.add_plan(CASES[0])
    for scenario in study.active_scenarios if study.build == "optimise" else ():
        keys = {case: _plan_key(study, scenario.name, case) for case in cases}
        subject = _Subject(folder, scenario.name, keys[cases[-1]])
        planner = _Planner(graph, homes, study, subject, keys)
        plans |= {(scenario.name, case): planner.add_plan(case) for case in cases}
    return plans


def planning_seconds(study: Study) -> float:
    """Return the CPU time that a study's plans should take."""
    graph, nowhere = TaskGraph(), Folder.at("memory://nothing-solved")
    add_plans(graph, nowhere, study, [nowhere])
    return sum(task.seconds for task in graph.tasks.values())


def _plan_key(study: Study, scenario: str, case: CaseName) -> str:
    unused: dict[str, Any] = dict.fromkeys(NOT_IN_A_PLAN, True)
    if case == "counterfactual" and not study.grid.modelled:  # zones come from both cases' grids
        unused["cases"] = {"factual"}
    if draws_own_sample(study):
        unused["hydrology"] = {"sequences"}
    return result_key("build", study.model_dump_json(exclude=unused), scenario, case)


class _Subject(NamedTuple):
    """A scenario of the study in a folder. With its last plan's ``key``, a worker never takes it for an earlier one."""

    folder: Folder
    scenario: str
    key: str
    departure: Departure | None = None
    earlier: tuple[tuple[Departure, Arrays], ...] = ()  # the plans that it starts from


class _Trial(NamedTuple):
    """One case in one round."""

    subject: _Subject
    case: CaseName
    start: Arrays  # the market, the first round and the ranked sequences
    plan: Arrays


@dataclass
class _Planner:
    """Adds one scenario's tasks to a graph."""

    graph: TaskGraph
    places: Sequence[Folder]
    study: Study
    subject: _Subject
    keys: Mapping[CaseName, str]

    def add_plan(self, case: CaseName) -> Arrays:
        make, needs, seconds = partial(_least_cost_plan, self.subject, case), [], PLAN_SECONDS
        if self.study.build_options.revenue == "simulated":
            trial = self._last_trial(case)
            make, needs, seconds = partial(_settled_plan, trial), [trial.plan.key, trial.start.key], MOVE_SECONDS
        label, years = f"build plan, {case}, scenario {self.subject.scenario}", len(self.study.horizon.calendar_years)
        task = Task(self.keys[case], "build", label, seconds * years, 0, needs, partial(_as_json, make))
        plan = self.graph.cached(task, self.places)
        self.graph.require(plan.key)
        return plan

    @cached_property
    def _system(self) -> System:
        """The system without new plant, which sizes the tasks."""
        return build_system(self.study.model_copy(update={"build": []}), self.subject.scenario, "counterfactual")

    def _last_trial(self, case: CaseName) -> _Trial:
        system, count = self._system, self.study.build_options.rounds
        seconds = (SHIPPED_START_SECONDS if self.subject.departure else START_SECONDS) * len(system.years)
        earlier = [plan for _, plan in self.subject.earlier]
        start = self._step("counterfactual", "start", seconds, partial(_start, self.subject), earlier)
        first, pilots = _Trial(self.subject, "counterfactual", start, start), []
        for at, segment in enumerate(system.segments):
            seconds = estimated_seconds(system, "pilot", len(segment.steps))
            pilots.append(self._step("counterfactual", f"pilot {at + 1}", seconds, partial(_pilot, first, at), [start]))
        trials = [first]
        for number in range(count):
            trials.append(self._round(trials[-1], number, pilots, None))
        parting = max(count - PAIRED_ROUNDS, 0) if case == "factual" else count
        trial = trials[parting]._replace(case=case)
        for number in range(parting, count):
            trial = self._round(trial, number, pilots, trials[number + 1].plan)
        return trial

    def _round(self, trial: _Trial, number: int, pilots: list[Arrays], guide: Arrays | None) -> _Trial:
        """Return the trial that follows a round. A ``guide`` lends its slopes and its correction."""
        system, count = self._system, self.study.build_options.rounds
        name, given = f"{trial.case}, round {number + 1}", [trial.plan, trial.start]
        hourly = [2 * count // 3] if (own := self.subject.departure) and own.linked else [count // 3, 2 * count // 3]
        values, measured, correction = list[Arrays](), list[Arrays](), list[Arrays]()
        for at, (pilot, segment) in enumerate(zip(pilots, system.segments, strict=True)):
            seconds, work = estimated_seconds(system, "train", len(segment.steps)), partial(_train, trial, at, pilot)
            values.append(self._step(trial.case, f"water values {at + 1}, {name}", seconds, work, [*given, pilot]))
        for at, batch in enumerate(batches(self.study)):
            if batch.correcting and (guide or number not in hourly):
                continue
            solved, work = replace(system, dispatch=batch.dispatch), partial(_dispatch, trial, batch, values)
            seconds = estimated_seconds(solved, "simulate", len(system.steps), len(batch.ranks))
            margins = self._step(trial.case, f"dispatch {at + 1}, {name}", seconds, work, [*given, *values])
            (correction if batch.correcting else measured).append(margins)
        seconds = MOVE_SECONDS * len(system.steps) / WEEKS_PER_YEAR
        work, needs = partial(_move, trial, measured, correction, guide), [*given, guide or trial.plan]
        return trial._replace(plan=self._step(trial.case, name, seconds, work, [*needs, *measured, *correction]))

    def _step(self, case: CaseName, name: str, seconds: float, work: Callable, needs: list[Arrays]) -> Arrays:
        """Return the result of one step towards a case's plan. No two of its steps have the same name."""
        key, label = result_key(self.keys[case], name), f"build plan, scenario {self.subject.scenario}, {name}"
        task = Task(key, "build round", label, seconds, 0, [need.key for need in needs], work)
        return self.graph.cached(task, self.places)


def _read(trial: _Trial) -> tuple[Market, Round]:
    start, plan = trial.start.load(), trial.plan.load()
    return Market(*(start[name] for name in Market._fields)), Round(*(plan[name] for name in Round._fields))


@lru_cache(maxsize=2)
def _study(subject: _Subject) -> Study:
    study = read_stored(subject.folder.read(REQUEST))
    for departure, plan in subject.earlier:
        study = with_found(study, departure, _saved(plan).plants)
    return planning_study(study, subject.departure) if subject.departure else study


@lru_cache(maxsize=2)
def _system(trial: _Trial) -> System:
    market, plan = _read(trial)
    capacity_mw = in_case(market, trial.case, plan.capacity_mw)
    return trial_system(_study(trial.subject), trial.subject.scenario, trial.case, capacity_mw)


def _start(subject: _Subject) -> Fields:
    study, scenario = _study(subject), subject.scenario
    market, first = first_round(study, scenario)
    ranked = driest_first(trial_system(study, scenario, "counterfactual", first.capacity_mw), drawn(study))
    return market._asdict() | first._asdict() | {"ranked": ranked}


def _pilot(trial: _Trial, segment: int) -> Fields:
    system = _system(trial)
    return run_pilot(system, system.segments[segment])._asdict()


def _train(trial: _Trial, segment: int, pilot: Arrays) -> Fields:
    system = _system(trial)
    return train(system, system.segments[segment], Pilot(**pilot.load()))._asdict()


def _dispatch(trial: _Trial, batch: Batch, values: Sequence[Arrays]) -> Fields:
    system, units = replace(_system(trial), dispatch=batch.dispatch), _read(trial)[0].unit_cost.shape[1]
    sequences = dict(zip(trial.start.load()["ranked"][list(batch.ranks)].tolist(), batch.weights, strict=True))
    return {"margins": weekly_margins(system, units, [WaterValues(**own.load()) for own in values], sequences)}


def _move(trial: _Trial, measured: Sequence[Arrays], correction: Sequence[Arrays], guide: Arrays | None) -> Fields:
    market, plan = _read(trial)

    def total(parts: Sequence[Arrays]) -> np.ndarray:
        return sum((part.load()["margins"] for part in parts), np.zeros_like(plan.margins))

    lent = _read(trial._replace(plan=guide))[1] if guide else None
    missed = total(correction) if correction else (lent or plan).correction
    return next_round(market, trial.case, plan, total(measured), missed, lent, bool(trial.subject.departure))._asdict()


def _settled_plan(trial: _Trial) -> BuildPlan:
    return final_plan(_study(trial.subject), trial.subject.scenario, trial.case, *_read(trial))


def _least_cost_plan(subject: _Subject, case: CaseName) -> BuildPlan:
    return plan_build(_study(subject), subject.scenario, case)


def _as_json(make: Callable[[], BuildPlan]) -> Fields:
    plan = make()
    return {"json": json.dumps(plan._asdict() | {"plants": [plant.model_dump(mode="json") for plant in plan.plants]})}


def _saved(plan: Arrays) -> BuildPlan:
    fields = json.loads(plan.load()["json"].item())
    return BuildPlan(**fields | {"plants": [Plant(**row) for row in fields["plants"]]})


def _write_tables(folder: Folder, study: Study, saved: Plans) -> None:
    plans = {labels: _saved(plan) for labels, plan in saved.items()}
    projects = [project | {"case": case} for (_, case), plan in plans.items() for project in plan.projects]
    shortfalls = [(*labels, *entry) for labels, plan in plans.items() for entry in plan.firm_shortfall_mw.items()]
    for departure in departures(study):
        study = with_found(study, departure, plans[departure.scenario, departure.cases[0]].plants)
    plants = [row for plan in plans.values() for row in plan.plants] if study.build == "optimise" else study.build
    write_csv(
        pd.DataFrame(projects, columns=None if projects else ["scenario", "case", "name"]), str(folder / ADEQUACY)
    )
    write_csv(pd.DataFrame(shortfalls, columns=["scenario", "case", "year", "shortfall_mw"]), str(folder / SHORTFALL))
    write_csv(build_table(plants), str(folder / PLAN))  # last, as it marks the planning done


def _with_plan(folder: Folder, study: Study) -> Study:
    with TemporaryDirectory() as scratch:
        path = Path(folder.url if folder.is_local else scratch, PLAN)
        if not folder.is_local:
            path.write_bytes(folder.read(PLAN) or b"")
        planned = load_study(study, {"build": path})
    try:
        check_folder(folder, planned)
    except InputError as error:
        advice = (
            f"If you edited {folder / PLAN}, run it into another folder with --set build={folder / PLAN}, "
            f"or delete {folder / CUBE}."
        )
        raise InputError([*error.problems, advice]) from None
    return planned
