"""The tables of assumptions that lie beside this file."""

from pathlib import Path

import pandas as pd

from tpm_sim.files.tables import read_frame

METERED_YEAR = 2023
"""The year of the loads, which is the base year of EDGS 2024."""
LINK_YEAR = 2024
"""The year for which the link's metering is at hand."""


def _read(name: str, *numbers: str) -> pd.DataFrame:
    table = read_frame(Path(__file__).with_name(name), text=["name"], numbers=numbers, rest="text")
    flags = {column: table[column] == "yes" for column in ("net", "run_of_river") if column in table}
    return table.assign(**flags).set_index("name")


def hydro_stations() -> pd.DataFrame:
    """Return JADE's hydro stations, with the metered series and point of connection of each.

    A ``net`` series has only what is left after the host's own load.
    """
    return _read("hydro_stations.csv")


def thermal_stations() -> pd.DataFrame:
    """Return JADE's thermal stations that are still open, and the years whose outages are typical of each.

    Commitment plant has its metered ``series`` and an assumed ``start_cost``.
    """
    return _read("thermal_stations.csv", "first_outage_year", "last_outage_year", "start_cost")


def plants() -> pd.DataFrame:
    """Return the other plant. ``recent_series`` is its name in JADE, where the metered year was not typical."""
    return _read("plants.csv", "capacity_mw")


def retirements() -> pd.DataFrame:
    """Return the last year of plant that closes, in one scenario or (if empty) in the others."""
    return _read("retirements.csv", "last_year")


def usual_years() -> pd.DataFrame:
    """Return the metered years that stand for a customer at a location, where some do not (paragraphs 103 and 104).

    New plant has none.
    """
    return _read("usual_years.csv", "first_year", "last_year").set_index("location", append=True)


def queued_projects() -> pd.DataFrame:
    """Return the name in MBIE's generation stack of each project in Transpower's queue. They are model-labelled."""
    return _read("queued_projects.csv")
