"""Rebuilding the bundled New Zealand system."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tpm_sim.bundling.system import SETTINGS, derive_system
from tpm_sim.study.load import MBIE_SCHEDULES
from tpm_sim.workflows.table_folder import write_table_folder

NOTE = """\
Written by `tpm-sim bundle`. docs/new-zealand-system.md gives the method and every assumption.
Derived from public data of the Electricity Authority (EMI metering, lake storage, JADE inputs, the Hydrological
Modelling Dataset and the 2020 TPM impacts model), MBIE (Electricity Demand and Generation Scenarios 2024), EECA (the
TIMES-NZ plant list) and Transpower (its generation connection queue).
In hydrology_history.csv, 2023 and 2024 are estimates for Wānaka, Cobb, Coleridge, Mangahao, Matahina, Moawhango and
Rotoaira. The modelled_solar profiles are made from metered days, most of them from other years.
Money is in 2023 dollars, so deficit and the price cap are Table 6 of Transpower's HVDC Reactive Support draft record
(2026) raised by 13.7%.
build.csv is a plan for each scenario, to 2050, in which new plant pays for itself (docs/build-plans.md).
`build: mbie` takes MBIE's schedules in its place."""


class Bundle(NamedTuple):
    """The system's file, and the metered year's energy balance by island, in GWh."""

    path: str
    balance: pd.DataFrame


def bundle(data: str | Path, out: str | Path) -> Bundle:
    """Derive the system from the folder of public files, and write ``system.yaml`` and its tables to ``out``.

    The build plans take a simulation to find, so they are copied from the installed system.
    """
    system = derive_system(Path(data))
    plans, mbie = pd.read_csv(MBIE_SCHEDULES.with_name("build.csv"), dtype=str), MBIE_SCHEDULES.stem
    tables = system.tables | {"build": plans, mbie: system.tables["build"]}
    path = write_table_folder(tables, SETTINGS, out, name="system.yaml", command="bundle", note=NOTE, unnamed=[mbie])
    return Bundle(path, system.balance)
