"""Turning ``build: optimise`` into a plan for each scenario, or for each of its cases.

The plan goes into the run's folder as ``build.csv``, and the simulation uses whatever that file holds.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.keys import result_key
from tpm_sim.ensemble.rounds import Rounds, Subject, settled_plan
from tpm_sim.ensemble.runs import check_folder, made_with_other_versions, refuse_another_study
from tpm_sim.ensemble.schedule import Task
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.files.output import claim_folder, write_csv
from tpm_sim.market.build import BuildPlan, build_table, plan_build
from tpm_sim.study.load import with_overrides
from tpm_sim.study.schema.base import CASES, CaseName
from tpm_sim.study.schema.study import Study
from tpm_sim.study.schema.supply import Plant
from tpm_sim.study.screening import can_screen
from tpm_sim.study.stored import read_stored, with_defaults_of

BUILD_PLANS = "build-plans"
REQUEST = ".study-before-build.json"
PLAN, ADEQUACY, SHORTFALL = PLAN_FILES = ("build.csv", "revenue_adequacy.csv", "firm_shortfall.csv")
NOT_IN_A_PLAN = (
    *("name", "description", "scenarios", "only_scenarios", "method", "allocation", "iras", "lce_shares"),
    *("investment", "finance", "directions", "long_names"),
)
SECONDS_PER_YEAR = 2.5
"""Rough time to plan a year of the bundled system, for the progress bar."""

Places = dict[tuple[str, CaseName], tuple[Folder, str]]
"""The folder and file of each scenario's and case's plan."""


def checked_study(folder: Folder, study: Study) -> Study:
    """Return the study with the folder's build plan, if it has one. Refuse a folder that holds another study."""
    request = folder.read(REQUEST)
    if request and (study.build == "optimise" or CUBE not in folder.names()):
        held = read_stored(request)
        refuse_another_study(folder, held, with_defaults_of(held, study) if made_with_other_versions(folder) else study)
    if not (request and study.build == "optimise"):
        check_folder(folder, study)
    elif PLAN in folder.names():
        return _with_plan(folder, study)
    return study


def plan_seconds(study: Study) -> float:
    """Return the rough CPU time of all of a study's plans."""
    nowhere = Folder("memory://no-plans")
    return sum(task.seconds for task in _plan_tasks(nowhere, study, nowhere, ())[0].values())


def with_plans(
    studies: Mapping[Folder, Study], home: Folder, earlier: Sequence[Folder], run: Callable[[Sequence[Task]], None]
) -> dict[Folder, Study]:
    """Return the studies with every build plan made, by ``run`` or in ``home`` or an ``earlier`` folder before."""
    tasks: dict[str, Task] = {}
    places: dict[Folder, Places] = {}
    for folder, study in studies.items():
        if study.build == "optimise":
            claim_folder(folder.url, "simulate", [REQUEST, *PLAN_FILES])
            folder.write(REQUEST, study.model_dump_json().encode())
            own, places[folder] = _plan_tasks(folder, study, home, earlier)
            tasks |= {key: task for key, task in own.items() if key not in tasks}
    run(list(tasks.values()))
    for folder, plans in places.items():
        _write_tables(folder, {labels: _read_plan(*place) for labels, place in plans.items()})
    return {folder: _with_plan(folder, study) if folder in places else study for folder, study in studies.items()}


def _plan_tasks(
    folder: Folder, study: Study, home: Folder, earlier: Sequence[Folder]
) -> tuple[dict[str, Task], Places]:
    """Return the tasks that a study's plans still need, and where each plan is or will be."""
    tasks: dict[str, Task] = {}
    places: Places = {}
    stores = [place / BUILD_PLANS for place in (home, *earlier)]
    seconds = SECONDS_PER_YEAR * len(study.horizon.calendar_years)
    cases = CASES if study.build_options.two_plans else CASES[:1]
    for scenario in (scenario.name for scenario in study.active_scenarios):
        keys = {case: _plan_key(study, scenario, case) for case in cases}
        rounds = Rounds(study, Subject(folder, REQUEST, keys[cases[-1]], scenario), keys, stores, tasks)
        for case, key in keys.items():
            found = next((store for store in stores if _read_plan(store, f"{key}.json")), None)
            places[scenario, case] = (found or stores[0], f"{key}.json")
            if found:
                continue
            make, needs = partial(_least_cost_plan, folder, scenario, case), tuple[str, ...]()
            if study.build_options.revenue == "simulated":
                trial, needs = rounds.last_trial(case)
                make = partial(settled_plan, trial)
            call = partial(_plan, make, *places[scenario, case])
            tasks[key] = Task(key, "build", f"build plan, {case}, scenario {scenario}", seconds, 0, needs, call)
    return tasks, places


def _plan_key(study: Study, scenario: str, case: CaseName) -> str:
    unused: dict[str, Any] = dict.fromkeys(NOT_IN_A_PLAN, True)
    if case == "counterfactual" and not study.ac_grid.constraints:  # zones come from both cases' grids
        unused["cases"] = {"factual"}
    if can_screen(study):  # the plan then draws a sample of its own
        unused["hydrology"] = {"sequences", "screening_ratio"}
    return result_key("build", study.model_dump_json(exclude=unused), scenario, case)


def _least_cost_plan(folder: Folder, scenario: str, case: CaseName) -> BuildPlan:
    return plan_build(read_stored(folder.read(REQUEST)), scenario, case)


def _plan(make: Callable[[], BuildPlan], store: Folder, name: str) -> None:
    if not _read_plan(store, name):
        plan = make()
        content = plan._asdict() | {"plants": [plant.model_dump(mode="json") for plant in plan.plants]}
        store.write(name, json.dumps(content).encode())


def _read_plan(folder: Folder, name: str) -> dict[str, Any]:
    try:
        return json.loads(folder.read(name) or b"")
    except ValueError:
        return {}


def _write_tables(folder: Folder, plans: Mapping[tuple[str, CaseName], dict[str, Any]]) -> None:
    projects = [project for plan in plans.values() for project in plan["projects"]]
    shortfalls = [(*labels, *entry) for labels, plan in plans.items() for entry in plan["firm_shortfall_mw"].items()]
    plants = [Plant(**row) for plan in plans.values() for row in plan["plants"]]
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
        planned = with_overrides(study, {"build": path})
    try:
        check_folder(folder, planned)
    except InputError as error:
        advice = (
            f"If you edited {folder / PLAN}, run it into another folder with --set build={folder / PLAN}, "
            f"or delete {folder / CUBE}."
        )
        raise InputError([*error.problems, advice]) from None
    return planned
