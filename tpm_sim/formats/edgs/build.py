"""New plant in the EDGS scenarios: the build schedule, and the generation stack that it was chosen from."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.formats.edgs.demand import island_shares
from tpm_sim.formats.edgs.workbooks import BASE_YEAR, Edgs
from tpm_sim.study.tables import read_frame

DEMAND_RESPONSE = "Demand side response"
ISLANDS = {"North Island": "NI", "South Island": "SI"}
SOUTH_ISLAND_REGIONS = {"Canterbury", "Marlborough", "Nelson", "Otago", "Southland", "Tasman", "West Coast"}
PLANT_COLUMNS = ["technology", "availability", "profile", "fuel", "heat_rate_gj_per_mwh", "operating_cost_per_mwh"]


def _as_plants(projects: pd.DataFrame, profile_means: Mapping[str, float]) -> pd.DataFrame:
    """Add to projects, which have a ``tech`` and a ``region``, what ``technologies.csv`` assumes of that technology."""
    technologies = read_frame(
        Path(__file__).with_name("technologies.csv"),
        text=["tech", "label", "technology", "profile", "fuel"],
        numbers=["capacity_factor", "heat_rate_gj_per_mwh", "operating_cost_per_mwh", "life_years"],
    )
    if unknown := projects[~projects["tech"].isin(technologies["tech"])].drop_duplicates("name").to_dict("records"):
        known = ", ".join(technologies["tech"])
        raise InputError(f'{row["name"]}: give it one of these in "Tech" of the stack: {known}' for row in unknown)
    plants = projects.merge(technologies, on="tech")
    plants["profile"] = (plants["profile"] + "_" + plants["region"]).where(plants["profile"] != "")
    mean = plants["profile"].map(profile_means).astype(float).fillna(1.0)
    return plants.assign(availability=(plants["capacity_factor"] / mean).round(3))


def _rooftop_stages(edgs: Edgs) -> pd.DataFrame:
    """Return each year's new distributed solar, split between the islands as consumption is."""
    total = edgs.series("rooftop", "Cumulative new capacity", BASE_YEAR + 1)
    added = total - total.groupby("scenario").shift(fill_value=0.0)
    stages = island_shares(edgs).mul(added, axis="index").dropna().rename_axis(columns="region").stack()
    return pd.Series(stages, name="capacity_mw").reset_index().assign(tech="Rooftop", name="Rooftop solar")


def _staged(stages: pd.DataFrame, profile_means: Mapping[str, float]) -> pd.DataFrame:
    """Add up projects into one row for each scenario, kind of plant, island and year."""
    plants = _as_plants(stages.rename(columns={"year": "first_year"}), profile_means)
    plants["name"] = "New " + plants["label"] + " " + plants["region"]
    keys = ["scenario", "name", "region", *PLANT_COLUMNS, "first_year"]
    summed = plants.groupby(keys, dropna=False)["capacity_mw"].sum().round(1).reset_index()
    return summed[summed["capacity_mw"] > 0]


def build_schedule(edgs: Edgs, profile_means: Mapping[str, float], existing: Collection[str]) -> pd.DataFrame:
    """Return the ``build`` table: MBIE's schedule and distributed solar, less the projects named in ``existing``.

    ``profile_means`` has each profile's mean, from which a plant's availability gives its capacity factor.
    Demand response is left out, because the deficit tranches stand for it (paragraph A.23).
    """
    schedule = edgs.tables["schedule"]
    schedule = schedule[(schedule["commodity"] != DEMAND_RESPONSE) & ~schedule["name"].isin(existing)]
    if unknown := sorted(set(schedule["island"]) - set(ISLANDS)):
        raise InputError(f'the build schedule has the island "{name}"; give {" or ".join(ISLANDS)}' for name in unknown)
    stages = schedule.merge(edgs.tables["stack"][["scenario", "name", "tech"]], how="left")
    stages = stages.assign(region=stages["island"].map(ISLANDS), capacity_mw=stages["value"])
    return _staged(pd.concat([stages, _rooftop_stages(edgs)]), profile_means)


def candidates(edgs: Edgs, profile_means: Mapping[str, float], existing: Collection[str]) -> pd.DataFrame:
    """Return ``build_options.candidates``. Projects with a fixed year, and distributed solar, are committed."""
    stack = edgs.tables["stack"]
    stack = stack[(stack["status"] != "Current") & ~stack["name"].isin(existing) & (stack["capacity_mw"] > 0)]
    plants = _as_plants(
        stack.assign(region=stack["area"].isin(SOUTH_ISLAND_REGIONS).map({True: "SI", False: "NI"})), profile_means
    )
    plants = plants.assign(
        first_year=plants["fixed_year"].fillna(plants["earliest_year"]).astype("Int64"),
        committed=plants["fixed_year"].notna(),
        capital_cost_per_kw=(plants["capital_cost_m"] * 1000 / plants["capacity_mw"]).round(),
        fixed_cost_per_kw_year=plants["fixed_cost_per_kw_year"].round(1),
        life_years=plants["life_years"].astype("Int64"),
    )
    costs = ["committed", "capital_cost_per_kw", "fixed_cost_per_kw_year", "life_years"]
    projects = plants[["scenario", "name", "region", *PLANT_COLUMNS, "first_year", "capacity_mw", *costs]]
    rooftop = _staged(_rooftop_stages(edgs), profile_means).assign(committed=True)
    return pd.concat([projects, rooftop], ignore_index=True)
