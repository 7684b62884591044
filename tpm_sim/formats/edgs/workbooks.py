"""Reading the sheets of the two EDGS workbooks, assumptions and results."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from tpm_sim.errors import InputError
from tpm_sim.study.tables import read_frame

BASE_YEAR = 2023
"""The last year that EDGS 2024 gives as history. Its prices are in this year's dollars."""


@dataclass(frozen=True)
class Layout:
    """A sheet: its headings with our names for them, the columns that identify a row, and those that may be empty."""

    sheet: str
    text: dict[str, str]
    numbers: dict[str, str] = field(default_factory=lambda: {"TimePeriod": "year", "Value": "value"})
    key: tuple[str, ...] = ("scenario", "variable", "year")
    may_be_empty: tuple[str, ...] = ()


_BY_VARIABLE = {"Scenario": "scenario", "Variable": "variable"}
LAYOUTS = {
    "prices": Layout("Commodity prices", _BY_VARIABLE),
    "shares": Layout("Island share of demand", _BY_VARIABLE),
    "rooftop": Layout(
        "Distributed solar PV", _BY_VARIABLE | {"Sector": "sector"}, key=("scenario", "variable", "sector", "year")
    ),
    "stack": Layout(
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
        may_be_empty=("status", "capital_cost_m", "earliest_year", "fixed_year"),
    ),
    "demand": Layout("Total electricity demand", {"Scenario": "scenario"}, key=("scenario", "year")),
    "schedule": Layout(
        "GEM build schedule",
        {"Scenario": "scenario", "Plant_Name": "name", "Island": "island", "Commodity": "commodity"},
        {"Commissioning_Year": "year", "Value": "value"},
        key=("scenario", "name", "year"),
    ),
}


@dataclass(frozen=True)
class Edgs:
    """The sheets of ``LAYOUTS``, under our column names."""

    tables: dict[str, pd.DataFrame]

    @property
    def scenarios(self) -> list[str]:
        """The scenarios that have a demand forecast."""
        return sorted(set(self.tables["demand"]["scenario"]))

    def series(self, table: str, variable: str | None = None, first_year: int = BASE_YEAR) -> pd.Series:
        """Return a variable, summed over any sectors, for every scenario and every year of the demand forecast."""
        rows = self.tables[table]
        if variable:
            rows = rows[rows["variable"].str.casefold() == variable.casefold()]
        years = range(first_year, max(self.tables["demand"]["year"].max(), first_year) + 1)
        wanted = pd.MultiIndex.from_product([self.scenarios, years], names=["scenario", "year"])
        values = rows.groupby(["scenario", "year"])["value"].sum().reindex(wanted)
        if values.hasnans:
            missing = values[values.isna()].reset_index().groupby("scenario")["year"]
            raise InputError(
                f'sheet "{LAYOUTS[table].sheet}": {variable or "Value"} is missing for {scenario} in '
                f"{', '.join(map(str, gaps))}; give every year from {years[0]} to {years[-1]}"
                for scenario, gaps in missing
            )
        return values


def _read_sheet(path: Path, sheet: str, layout: Layout) -> pd.DataFrame:
    names = layout.text | layout.numbers
    place = f"{path}#{sheet}"
    table = read_frame(place, text=layout.text, numbers=layout.numbers, percent=True)
    if table.empty:
        raise InputError(f"{place}: has no rows; use the workbook as MBIE publishes it")
    problems = [
        f"{place}, row {row}: {heading} is empty; fill it in"
        for heading, name in names.items()
        if name not in layout.may_be_empty
        for row in table.index[table[heading].isna() | (table[heading] == "")]
    ]
    problems += [
        f"{place}, row {row}: {heading} is negative; give zero or more"
        for heading in layout.numbers
        for row in table.index[table[heading] < 0]
    ]
    table = table.rename(columns=names)
    repeated = table.index[table.duplicated(list(layout.key))]
    problems += [f"{place}, row {row}: repeats an earlier row's {', '.join(layout.key)}; keep one" for row in repeated]
    if problems:
        raise InputError(problems)
    return table.astype({"year": int}) if "year" in table else table


def _workbooks(paths: Iterable[str | Path]) -> list[Path]:
    files = [file for path in map(Path, paths) for file in (sorted(path.glob("*.xlsx")) if path.is_dir() else [path])]
    return list({file.resolve(): file for file in files if not file.name.startswith("~$")}.values())  # ~$: Excel's lock


def _sheet_names(path: Path) -> list[str]:
    try:
        with CalamineWorkbook.from_path(path) as book:
            return book.sheet_names
    except (CalamineError, OSError) as error:
        raise InputError(f"{path}: cannot be read as a workbook ({error}); give MBIE's .xlsx files") from None


def _unknown_scenarios(edgs: Edgs) -> list[str]:
    return [
        f'sheet "{LAYOUTS[name].sheet}", row {row}: Scenario "{scenario}" is not one of {", ".join(edgs.scenarios)}'
        for name, table in edgs.tables.items()
        for row, scenario in table["scenario"].drop_duplicates().items()
        if scenario not in edgs.scenarios
    ]


def read_edgs(paths: Iterable[str | Path]) -> Edgs:
    """Read the assumptions and results workbooks, or a folder that holds them. They are known by their sheets."""
    sheets = [(file, sheet) for file in _workbooks(paths) for sheet in _sheet_names(file)]
    tables, problems = {}, []
    for name, layout in LAYOUTS.items():
        found = [(file, sheet) for file, sheet in sheets if sheet.strip().casefold() == layout.sheet.casefold()]
        if not found:
            problems.append(
                f'no workbook has the sheet "{layout.sheet}"; give both EDGS files, assumptions and results'
            )
        elif len(found) > 1:
            problems.append(f'{found[0][0]} and {found[1][0]} both have the sheet "{layout.sheet}"; give only one')
        else:
            try:
                tables[name] = _read_sheet(*found[0], layout)
            except InputError as error:
                problems += error.problems
    if problems := problems or _unknown_scenarios(Edgs(tables)):
        raise InputError(problems)
    return Edgs(tables)
