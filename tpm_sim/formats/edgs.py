"""MBIE's Electricity Demand and Generation Scenarios (EDGS), 2024 edition, as a study's growth, prices and new plant.

What is assumed of each technology is in ``edgs_technologies.csv``.
"""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from tpm_sim.errors import InputError, collecting
from tpm_sim.files.tables import column_problems, read_table
from tpm_sim.files.text import Names, listed, name_key

BASE_YEAR = 2023
"""The last year that EDGS 2024 gives as history. Its prices are in this year's dollars."""
YEARS = range(1900, 2201)
ISLANDS = {"North Island": "NI", "South Island": "SI"}
NORTHERN_AREAS = [
    *("Northland", "Auckland", "Waikato", "Bay of Plenty", "Gisborne", "Hawke's Bay", "Taranaki"),
    *("Manawatū-Whanganui", "Wellington"),
]
SOUTHERN_AREAS = ["Tasman", "Nelson", "Marlborough", "West Coast", "Canterbury", "Otago", "Southland"]
AREAS = dict.fromkeys(NORTHERN_AREAS, "NI") | dict.fromkeys(SOUTHERN_AREAS, "SI")

LOSS_ALLOWANCE = 1.04
"""GWh generated for each extra GWh consumed. EDGS's own Reference results give 1.04 from 2023 to 2045."""
SHARES = {"NI": "North Island share of national demand", "SI": "South Island share of national demand"}
GROWTH_PATHS = {"NI": "distributors_NI", "SI": "distributors_SI"}

CARBON_PRICE = "Effective carbon price"
FUELS = {
    "coal": ("Coal wholesale price estimate", 0.0766, 0.95),
    "diesel": ("Diesel wholesale price estimate", 0.0751, 0.94),
    "gas": ("Natural gas wholesale price estimate", 0.0606, 0.90),
}
"""Each fuel's series, the tonnes of carbon that its price includes for a net GJ, and its net over its gross heating
value. The carbon figures are the slope of each fuel's price against the carbon price, between scenarios."""

CANDIDATES = "build_options.candidates"
DEMAND_RESPONSE, UNDER_CONSTRUCTION = "Demand side response", "Under construction"
SMALL = (name_key("Rooftop"), name_key("Shifting"))
"""What consumers add, which is not the large plant of paragraph 58."""
ALPINE_PROFILE = "new_hydro_SI"
"""The South Island's hydro candidates are on the Clutha and rivers like it, and run low when the lakes do."""
SHIFTING_HOURS = 2
"""Load has one shape in all scenarios, so a flatter peak is carried as a battery of this length."""
MIN_STABLE_SHARE, START_COST_PER_MW = 0.33, 125.0
"""Commitment data for new plant, which is the Huntly Rankine units on wood: what they have on coal."""
PLANT_COLUMNS = ["technology", "availability", "profile", "fuel", "heat_rate_gj_per_mwh", "operating_cost_per_mwh"]
# EDGS has no batteries, so their costs are assumptions: (hours of storage, capital cost in $/kW).
BATTERIES = [(2, 1500.0), (4, 2500.0)]
# Its peakers run out in an island that loses the link, and none is in the South Island, which has no gas. More are
# assumed, which run like its gas turbines and cost a little more than the dearest, so that its own are built first.
PEAKER_FUELS, PEAKER_COST_PER_KW = {"NI": "gas", "SI": "diesel"}, 1600.0
FIRM_CANDIDATE_MW = 1000.0

BY_VARIABLE = {"Scenario": "scenario", "Variable": "variable"}
YEARLY = {"TimePeriod": "year", "Value": "value"}


class EdgsSheet(NamedTuple):
    """A sheet: its headings with our names for them, and the columns that identify a row."""

    title: str
    text: dict[str, str] = BY_VARIABLE
    numbers: dict[str, str] = YEARLY
    key: tuple[str, ...] = ("scenario", "variable", "year")


SHEETS = {
    "demand": EdgsSheet("Total electricity demand", {"Scenario": "scenario"}, key=("scenario", "year")),
    "prices": EdgsSheet("Commodity prices"),
    "shares": EdgsSheet("Island share of demand"),
    "peaks": EdgsSheet("Peak ratios"),
    "rooftop": EdgsSheet(
        "Distributed solar PV", BY_VARIABLE | {"Sector": "sector"}, key=("scenario", "variable", "sector", "year")
    ),
    "stack": EdgsSheet(
        "Generation Stack",
        {"Scenario": "scenario", "Plant": "name", "Status": "status", "Tech": "tech", "Region": "area"},
        {
            "Capacity (MW)": "capacity_mw",
            "Fixed operating costs (NZD/kW/year)": "fixed_cost_per_kw_year",
            "Total Capital costs (NZD $m)": "capital_cost_m",
            "Earliest Commissioning Year": "earliest_year",
            "Fixed Commissioning Year": "fixed_year",
        },
        key=("scenario", "name"),
    ),
    "schedule": EdgsSheet(
        "GEM build schedule",
        {"Scenario": "scenario", "Plant_Name": "name", "Island": "island", "Commodity": "commodity"},
        {"Commissioning_Year": "year", "Value": "value"},
        key=("scenario", "name", "year"),
    ),
}
"""In the order of reading: the demand forecast names the scenarios."""
MAY_BE_EMPTY = ("status", "capital_cost_m", "earliest_year", "fixed_year")


class Edgs(NamedTuple):
    """The sheets of ``SHEETS``, under our column names."""

    tables: dict[str, pd.DataFrame]

    @property
    def scenarios(self) -> list[str]:
        """The scenarios that have a demand forecast."""
        return sorted(set(self.tables["demand"]["scenario"]))

    def series(self, table: str, variable: str | None = None, first_year: int = BASE_YEAR) -> pd.Series:
        """Return a variable, summed over any sectors, for every scenario and every year of the demand forecast."""
        rows = self.tables[table]
        if variable:
            rows = rows[rows["variable"].map(name_key) == name_key(variable)]
        years = range(first_year, max(self.tables["demand"]["year"].max(), BASE_YEAR + 1) + 1)
        wanted = pd.MultiIndex.from_product([self.scenarios, years], names=["scenario", "year"])
        values = rows.groupby(["scenario", "year"])["value"].sum().reindex(wanted)
        if values.hasnans:
            missing = values[values.isna()].reset_index().groupby("scenario")["year"]
            raise InputError(
                f'sheet "{SHEETS[table].title}": {variable or "Value"} is missing for {scenario} in '
                f"{', '.join(map(str, gaps))}; give every year from {years[0]} to {years[-1]}"
                for scenario, gaps in missing
            )
        return values


def read_edgs(paths: Iterable[str | Path]) -> Edgs:
    """Read the assumptions and results workbooks, or a folder that holds them. They are known by their sheets."""
    files = [file for path in map(Path, paths) for file in (sorted(path.glob("*.xlsx")) if path.is_dir() else [path])]
    books = {file.resolve(): file for file in files if not file.name.startswith("~$")}  # ~$ is Excel's lock
    titles = [(file, title) for file in books.values() for title in _sheet_titles(file)]
    edgs, problems = Edgs({}), list[str]()
    for name, sheet in SHEETS.items():
        found = [(file, title) for file, title in titles if name_key(title) == name_key(sheet.title)]
        if not found:
            problems += [f'no workbook has the sheet "{sheet.title}"; give both EDGS files, assumptions and results']
        elif len(found) > 1:
            problems += [f'{found[0][0]} and {found[1][0]} both have the sheet "{sheet.title}"; give only one']
        else:
            scenarios = edgs.scenarios if "demand" in edgs.tables else []
            with collecting(problems):
                edgs.tables[name] = _read_sheet("{}#{}".format(*found[0]), sheet, scenarios)
    if problems:
        raise InputError(problems)
    return edgs


def scenario_tables(
    edgs: Edgs, loads: pd.DataFrame, profile_means: Mapping[str, float], existing: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Return tables by dotted study key, for a system with this base-year load, these profiles and this plant."""
    return {
        "scenarios": pd.DataFrame({"name": edgs.scenarios, "weight": 1}),
        "growth": growth(edgs, loads),
        "fuel_prices": fuel_prices(edgs),
        "carbon_prices": edgs.series("prices", CARBON_PRICE).round(2).rename("price_per_t").reset_index(),
        "build": build_schedule(edgs, profile_means, existing),
        CANDIDATES: pd.concat([candidates(edgs, profile_means, existing), _firm_candidates()]),
    }


def _sheet_titles(path: Path) -> list[str]:
    try:
        with CalamineWorkbook.from_path(path) as book:
            return book.sheet_names
    except (CalamineError, OSError) as error:
        raise InputError(f"{path}: cannot be read as a workbook ({error}); give MBIE's .xlsx files") from None


def _read_sheet(place: str, sheet: EdgsSheet, scenarios: list[str]) -> pd.DataFrame:
    """Return a sheet under our column names. Text that differs only in letter case or spaces gets one spelling."""
    table = read_table(place, text=sheet.text, numbers=sheet.numbers, percent=True)
    if table.empty:
        raise InputError(f"{place}: has no rows; use the workbook as MBIE publishes it")
    choices, problems = {"island": list(ISLANDS), "area": list(AREAS), "scenario": scenarios}, []
    for heading, name in (sheet.text | sheet.numbers).items():
        known = choices.get(name, [])
        cells = table[name] = table[heading].map(Names(known).spell) if heading in sheet.text else table[heading]
        filled = cells.notna() & (cells != "")
        faults = {} if name in MAY_BE_EMPTY else {"fill it in": ~filled}
        if known:
            faults[f"give one of {listed(known, 20)}"] = filled & ~cells.isin(known) & ~cells.duplicated()
        elif name in ("year", "earliest_year", "fixed_year"):
            faults["give a year, such as 2030"] = filled & ~cells.isin(YEARS)
        elif heading in sheet.numbers:
            faults["give zero or more"] = cells < 0
        problems += [problem for fix, bad in faults.items() for problem in column_problems(place, cells, bad, fix)]
    fix = f"an earlier row has the same {', '.join(sheet.key)}, so keep one"
    if problems := problems + column_problems(place, table["Scenario"], table.duplicated(list(sheet.key)), fix):
        raise InputError(problems)
    return table.astype({"year": int}) if "year" in table else table


def _island_shares(edgs: Edgs) -> pd.DataFrame:
    """Return each island's share of consumption by scenario and year. The base year takes the first one given."""
    shares = pd.DataFrame({island: edgs.series("shares", name, BASE_YEAR + 1) for island, name in SHARES.items()})
    if len(wrong := shares[(shares.sum(axis="columns") - 1).abs() > 0.005]):
        raise InputError(f"{name}, {year}: island shares do not sum to 1; correct them" for name, year in wrong.index)
    return shares.reindex(edgs.series("demand").index).groupby("scenario").bfill()


def extra_demand_gwh(edgs: Edgs) -> pd.DataFrame:
    """Return each island's demand above the base year's, with its losses, by scenario and year."""
    consumption = _island_shares(edgs).mul(edgs.series("demand") * 1000, axis="index")
    return (consumption - consumption.groupby("scenario").transform("first")) * LOSS_ALLOWANCE


def shifted_peak_mw(edgs: Edgs) -> pd.DataFrame:
    """Return the MW by which each island's peak is lower than if its ratio to mean demand had stayed as it began."""
    mean_mw = edgs.series("demand", first_year=BASE_YEAR + 1) * 1e6 / 8760

    def fall(name: str) -> pd.Series:
        ratio = edgs.series("peaks", f"Peak ratio {name}", BASE_YEAR + 1)
        return ratio.groupby("scenario").transform("first") - ratio

    north = fall("North Island") * mean_mw * edgs.series("shares", SHARES["NI"], BASE_YEAR + 1)
    return pd.DataFrame({"NI": north, "SI": fall("New Zealand") * mean_mw - north}).clip(lower=0)


def growth(edgs: Edgs, loads: pd.DataFrame) -> pd.DataFrame:
    """Return the ``growth`` table that gives all of an island's extra demand to its distributors (paragraph 82).

    ``loads`` is the base year's table of loads. Only changes are taken from EDGS, so it does not matter that its
    consumption counts load that the grid never sees.
    """
    extra = extra_demand_gwh(edgs)
    base_gwh = loads.groupby("growth")["mw"].sum() * 8.76
    factors = {path: 1 + extra[island] / base_gwh[path] for island, path in GROWTH_PATHS.items()}
    return pd.concat(factors, names=["name"]).round(4).rename("factor").reset_index()


def fuel_prices(edgs: Edgs) -> pd.DataFrame:
    """Return the ``fuel_prices`` table, in $ a gross GJ without carbon.

    EDGS prices include carbon, which the market model adds itself, and are for a net GJ, while heat rates are gross.
    """
    carbon = edgs.series("prices", CARBON_PRICE)
    prices = {
        fuel: (edgs.series("prices", variable) - co2_t_per_net_gj * carbon) * net_per_gross
        for fuel, (variable, co2_t_per_net_gj, net_per_gross) in FUELS.items()
    }
    table = pd.concat(prices, names=["fuel"]).round(2).rename("price_per_gj").reset_index()
    if len(negative := table[table["price_per_gj"] < 0]):
        raise InputError(
            f"the price of {row.fuel} for {row.scenario} in {row.year} is below the carbon cost that it includes; "
            "change fuel prices with the carbon price"
            for row in negative.drop_duplicates(["fuel", "scenario"]).itertuples()
        )
    return table


def build_schedule(edgs: Edgs, profile_means: Mapping[str, float], existing: Collection[str]) -> pd.DataFrame:
    """Return the ``build`` table: MBIE's schedule and what consumers add, less the projects named in ``existing``.

    ``profile_means`` has each profile's mean, from which a plant's availability gives its capacity factor.
    Demand response is left out, because the deficit tranches stand for it (paragraph A.23).
    """
    schedule = _without(_without(edgs.tables["schedule"], "commodity", [DEMAND_RESPONSE]), "name", existing)
    stack = edgs.tables["stack"]
    techs = stack[["scenario", "tech"]].assign(key=stack["name"].map(name_key))
    stages = schedule.assign(key=schedule["name"].map(name_key)).merge(techs, how="left").fillna({"tech": ""})
    stages = stages.assign(region=stages["island"].map(ISLANDS), capacity_mw=stages["value"])
    return _with_commitment(_staged(pd.concat([stages, _consumer_stages(edgs)]), profile_means))


def candidates(edgs: Edgs, profile_means: Mapping[str, float], existing: Collection[str]) -> pd.DataFrame:
    """Return ``build_options.candidates``.

    Projects that have a fixed year or are under construction are committed, and so is what consumers add.
    """
    stack = _without(_without(edgs.tables["stack"], "status", ["Current"]), "name", existing).query("capacity_mw > 0")
    if len(free := stack[stack["capital_cost_m"].isna() & stack["fixed_year"].isna()]):
        raise InputError(f"{name}: has no capital cost in the stack; give one" for name in free["name"].unique())
    plants = _as_plants(stack.assign(region=stack["area"].map(AREAS)), profile_means)
    plants = plants.assign(
        first_year=plants["fixed_year"].fillna(plants["earliest_year"]).astype("Int64"),
        committed=plants["fixed_year"].notna() | (plants["status"].map(name_key) == name_key(UNDER_CONSTRUCTION)),
        capital_cost_per_kw=(plants["capital_cost_m"] * 1000 / plants["capacity_mw"]).round(),
        fixed_cost_per_kw_year=plants["fixed_cost_per_kw_year"].round(1),
        life_years=plants["life_years"].astype("Int64"),
    )
    if ALPINE_PROFILE in profile_means:
        alpine = (plants["technology"] == "run_of_river") & (plants["region"] == "SI")
        plants.loc[alpine, "profile"] = ALPINE_PROFILE
        plants.loc[alpine, "availability"] = (plants["capacity_factor"] / profile_means[ALPINE_PROFILE]).round(3)
    costs = ["committed", "capital_cost_per_kw", "fixed_cost_per_kw_year", "life_years"]
    projects = plants[["scenario", "name", "region", *PLANT_COLUMNS, "first_year", "capacity_mw", *costs]]
    consumers = _staged(_consumer_stages(edgs), profile_means).assign(committed=True)
    return _with_commitment(pd.concat([projects, consumers], ignore_index=True))


def _firm_candidates() -> pd.DataFrame:
    """Return the batteries and the further peakers that a build plan may choose in each island."""
    batteries = [
        {
            "name": f"New {hours}-hour battery {island}",
            "region": island,
            "technology": "battery",
            "first_year": 2027,
            "storage_mwh": FIRM_CANDIDATE_MW * hours,
            "capital_cost_per_kw": cost,
            "fixed_cost_per_kw_year": 20.0,
            "life_years": 20,
        }
        for island in ISLANDS.values()
        for hours, cost in BATTERIES
    ]
    peakers = [
        {
            **technologies().loc[name_key("OCGT"), ["technology", "heat_rate_gj_per_mwh", "operating_cost_per_mwh"]],
            "name": f"Further {fuel} peaker {island}",
            "region": island,
            "fuel": fuel,
            "availability": 0.95,
            "first_year": 2030,
            "capital_cost_per_kw": PEAKER_COST_PER_KW,
            "fixed_cost_per_kw_year": 5.4,
            "life_years": 25,
        }
        for island, fuel in PEAKER_FUELS.items()
    ]
    return pd.DataFrame([*batteries, *peakers]).assign(capacity_mw=FIRM_CANDIDATE_MW, committed=False)


def technologies() -> pd.DataFrame:
    """Return what is assumed of each of MBIE's technologies, by the ``name_key`` of its code."""
    numbers = ["capacity_factor", "heat_rate_gj_per_mwh", "operating_cost_per_mwh", "life_years"]
    table = read_table(Path(__file__).with_name("edgs_technologies.csv"), text=["tech"], numbers=numbers, rest="text")
    return table.set_index(table["tech"].map(name_key).to_numpy())


def _without(table: pd.DataFrame, column: str, names: Iterable[str]) -> pd.DataFrame:
    return table[~table[column].map(name_key).isin({name_key(name) for name in names})]


def _as_plants(projects: pd.DataFrame, profile_means: Mapping[str, float]) -> pd.DataFrame:
    """Add to projects, which have a ``tech`` and a ``region``, what is assumed of that technology."""
    assumed, projects = technologies(), projects.assign(tech=projects["tech"].map(name_key))
    if len(unknown := _without(projects, "tech", assumed.index)):
        way_out = f"give it a row in the stack, with Tech one of {listed(assumed['tech'])}"
        raise InputError(f"{name}: has no known technology; {way_out}" for name in unknown["name"].unique())
    plants = projects.merge(assumed.assign(tech=assumed.index), on="tech")
    plants["profile"] = (plants["profile"] + "_" + plants["region"]).where(plants["profile"] != "")
    mean = plants["profile"].map(profile_means).astype(float).fillna(1.0)
    return plants.assign(availability=(plants["capacity_factor"] / mean).round(3))


def _with_commitment(plants: pd.DataFrame) -> pd.DataFrame:
    """Give commitment plant its minimum load and start cost (paragraph A.15)."""
    mw = plants["capacity_mw"].where(plants["technology"] == "thermal")
    return plants.assign(min_stable_mw=(MIN_STABLE_SHARE * mw).round(), start_cost=(START_COST_PER_MW * mw).round())


def _consumer_stages(edgs: Edgs) -> pd.DataFrame:
    """Return what consumers add each year: rooftop solar, split between the islands as demand is, and load shifting."""
    rooftop = _island_shares(edgs).mul(edgs.series("rooftop", "Cumulative new capacity", BASE_YEAR + 1), axis="index")
    in_place = pd.concat({"Rooftop": rooftop, "Shifting": shifted_peak_mw(edgs)}, names=["tech"]).dropna()
    kept = in_place.groupby(["tech", "scenario"]).cummax()
    added = (kept - kept.groupby(["tech", "scenario"]).shift(fill_value=0.0)).reset_index()
    return added.melt(["tech", "scenario", "year"], var_name="region", value_name="capacity_mw")


def _staged(stages: pd.DataFrame, profile_means: Mapping[str, float]) -> pd.DataFrame:
    """Add up projects into one row for each scenario, kind of plant, island and year."""
    plants = _as_plants(stages.rename(columns={"year": "first_year"}), profile_means)
    plants["name"] = "New " + plants["label"] + " " + plants["region"]
    keys = ["scenario", "name", "region", *PLANT_COLUMNS, "first_year"]
    summed = plants.groupby(keys, dropna=False)["capacity_mw"].sum().round(1).reset_index()
    summed["storage_mwh"] = SHIFTING_HOURS * summed["capacity_mw"].where(summed["technology"] == "battery")
    summed["large"] = summed["name"].isin(plants.loc[plants["tech"].isin(SMALL), "name"]).map({True: False})
    return summed[summed["capacity_mw"] > 0]
