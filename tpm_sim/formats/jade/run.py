"""The run file: the horizon, the inflow years and the penalties."""

from typing import Any

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.sheet import Line
from tpm_sim.study.schema.settings import Discount, Dispatch, Horizon, WaterValueSettings

LONGEST_RUN_WEEKS = 100 * WEEKS_PER_YEAR
USED = {
    *("PROBLEM START YEAR", "PROBLEM START WEEK", "NUMBER OF WEEKS", "SAMPLE START YEAR", "SAMPLE END YEAR"),
    *("SIMULATION TYPE", "SIMULATION START YEAR", "SIMULATION END YEAR", "SIMULATION SAMPLE SIZE", "RANDOM SEED"),
    *("LB FLOW PENALTY", "UB FLOW PENALTY", "INFLOW CORRELATION LENGTH", "STEADY STATE", "LOSS MODEL"),
    *("POLICY NAME", "SIMULATION NAME", "SCENARIO", "SYSTEM"),
}


def run_settings(folder: Folder, run: Line, record_years: set[int] | None) -> dict[str, Any]:
    """Return the sections of a study that a run file decides. ``record_years`` are those of ``inflows.csv``."""
    settings: dict[str, Any] = {"name": folder.setting("POLICY NAME") or folder.path.name, "discount": Discount(rate=0)}
    with folder.findings.collecting():
        settings["horizon"] = _horizon(folder, run)
    with folder.findings.collecting():
        settings["hydrology"] = _hydrology(folder, run, record_years)
    with folder.findings.collecting():
        penalties = {"min_flow_penalty_per_mwh": "LB flow penalty", "max_flow_penalty_per_mwh": "UB flow penalty"}
        settings["dispatch"] = run.row(
            Dispatch,
            water_balance="period",
            pooling="station",
            **{key: run.number(label) for key, label in penalties.items() if run.given(label)},
        )
        weeks = run.whole("Inflow correlation length", 0, 51) if run.given("Inflow correlation length") else 0
        settings["water_values"] = WaterValueSettings(persistence_weeks=max(weeks, 1))
        if run.given("Random seed"):
            settings["seed"] = run.whole("Random seed", 0, 2**53)
        if run.optional("Steady state"):
            settings["terminal_water_values"] = []
            folder.findings.note(
                f"{run.place}: a study has no steady state or discounted water values; its water values are trained "
                "past the end of the horizon, and the terminal values are left out, as JADE leaves them out"
            )
    given = {key.replace("_", " "): value for key, value in run.cells.items() if value}
    if unused := [f"{key.capitalize()} ({value})" for key, value in given.items() if key not in USED]:
        folder.findings.note(
            f"{run.place}: water values are fitted, risk-neutral and trained afresh, so these have no effect: "
            + ", ".join(unused)
        )
    return settings


def _horizon(folder: Folder, run: Line) -> Horizon:
    horizon = Horizon(
        first_year=run.whole("Problem start year", 1800, 2200),
        first_week=run.whole("Problem start week", 1, WEEKS_PER_YEAR),
        weeks=run.whole("Number of weeks", 1, LONGEST_RUN_WEEKS),
    )
    for place, weeks in folder.coverage.items():
        if missing := [week for week in horizon.calendar_weeks if week not in weeks]:
            folder.findings.problems.append(
                f"{place}: {len(missing)} of the run's weeks are missing, from {missing[0][0]} week {missing[0][1]}; "
                f"add them, or change the weeks in {run.place}"
            )
    return horizon


def _hydrology(folder: Folder, run: Line, record_years: set[int] | None) -> dict[str, Any]:
    sample = _years(run, "Sample start year", "Sample end year")
    simulated = sample
    if folder.setting("SIMULATION TYPE").lower() == "historical":
        ends = [
            f"{'Simulation' if run.given(f'Simulation {end}') else 'Sample'} {end}"
            for end in ("start year", "end year")
        ]
        simulated = _years(run, *ends)
    record = range(min(sample[0], simulated[0]), max(sample[-1], simulated[-1]) + 1)
    if record_years is not None and (missing := [year for year in record if year not in record_years]):
        raise InputError(f"{run.place}: the inflows lack {len(missing)} of its years, from {missing[0]}; change them")
    if record != sample:
        folder.findings.note(
            f"{run.place}: water values are trained on {record[0]} to {record[-1]}, not the sample years"
        )
    if len(simulated) > 1 and (
        run.given("Simulation sample size") or folder.setting("SIMULATION TYPE").lower() != "historical"
    ):
        folder.findings.note(
            f"{run.place}: in place of JADE's random sample, one historical sequence starts in each year "
            f"from {simulated[0]} to {simulated[-1]}"
        )
    return {
        "source": "historical",
        "sequences": len(simulated),
        "first_record_year": record[0],
        "last_record_year": record[-1],
        "start_years": list(simulated),
    }


def _years(run: Line, first_label: str, last_label: str) -> range:
    first = run.whole(first_label, 1800, 2300)
    return range(first, run.whole(last_label, first, 2300) + 1)
