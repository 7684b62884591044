"""Thermal stations and their fuels."""

from typing import Any

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.sheet import Line, Sheet, heading
from tpm_sim.study.schema.supply import CarbonPrice, Fuel, FuelPrice, Plant

CARBON = "CO2"
LARGEST_PEAKER_MW = 200


def read_fuels(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``thermal_fuel_costs.csv``: $/GJ, tonnes of CO2 a GJ, and $ a tonne."""
    header = ["YEAR", "WEEK", *sheet.rows[sheet.find(CARBON)][1][2:]]
    number, cells = sheet.rows[sheet.find("CO2_CONTENT")]
    content = Line(f"{sheet.name}, row {number}", dict(zip(map(heading, header), cells, strict=False)), sheet.mark)
    columns, weeks = sheet.weekly(header)
    folder.coverage[sheet.name] = set(weeks)
    tables: dict[str, Any] = {"fuels": [], "fuel_prices": []}
    for index, column in enumerate(columns):
        prices = [(year, week, values[index]) for (year, week), values in weeks.items()]
        if column.upper() == CARBON:
            tables["carbon_prices"] = [sheet.row(CarbonPrice, year=y, week=w, price_per_t=p) for y, w, p in prices]
        else:
            fuel = folder.fuels.spell(column, sheet.name)
            tables["fuels"].append(content.row(Fuel, name=fuel, co2_t_per_gj=content.number(column)))
            tables["fuel_prices"] += [
                sheet.row(FuelPrice, fuel=fuel, year=y, week=w, price_per_gj=p) for y, w, p in prices
            ]
    folder.fuels.closed = True
    return tables


def read_thermal_stations(folder: Folder, sheet: Sheet) -> dict[str, Any]:
    """Read ``thermal_stations.csv``. DOASA's has no OMCOST."""
    required = (
        "GENERATOR",
        "NODE",
        "FUEL",
        "HEAT_RATE",
        "CAPACITY",
        "START_YEAR",
        "START_WEEK",
        "END_YEAR",
        "END_WEEK",
    )
    plants = []
    for line in sheet.records(*required, optional=("OMCOST",)):
        with folder.findings.collecting():
            plants.append(_thermal_station(folder, line))
    return {"plants": plants}


def _thermal_station(folder: Folder, line: Line) -> Plant:
    name, capacity_mw = line.name("GENERATOR", folder.stations), line.number("CAPACITY")
    first_year, last_year = line.whole("START_YEAR", 0, 9999), line.whole("END_YEAR", 0, 9999)
    first_week, last_week = line.whole("START_WEEK", 0, WEEKS_PER_YEAR), line.whole("END_WEEK", 0, WEEKS_PER_YEAR)
    if last_year and not last_week:
        last_year, last_week = last_year - 1, WEEKS_PER_YEAR
    if last_year and (last_year, last_week) < (first_year, first_week):
        raise InputError(f"{line.place}: {name} ends before it starts; correct its dates")
    return line.row(
        Plant,
        name=name,
        customer=name,
        location=name,
        region=line.name("NODE", folder.nodes),
        technology="peaker" if capacity_mw <= LARGEST_PEAKER_MW else "thermal",
        capacity_mw=capacity_mw,
        fuel=line.name("FUEL", folder.fuels),
        heat_rate_gj_per_mwh=line.number("HEAT_RATE") or None,
        operating_cost_per_mwh=line.optional("OMCOST") or 0.0,
        first_year=first_year or None,
        first_week=first_week or 1,
        last_year=last_year if 0 < last_year <= 2300 else None,
        last_week=last_week or WEEKS_PER_YEAR,
    )
