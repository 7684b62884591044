"""Metering files in EMI's layouts, with levels that make totals easy to work out."""

import pandas as pd

PERIODS = ",".join(f"TP{period}" for period in range(1, 51))
EXPORT = f"POC,Nwk_Code,Generation_Type,Trader,Unit_Measure,Flow_Direction,Status,Trading_Date,{PERIODS}"
GENERATION = f"Site_Code,POC_Code,Nwk_Code,Gen_Code,Fuel_Code,Tech_Code,Trading_Date,{PERIODS}"
CLOCK_CHANGES = {"2022-09-25": 46, "2023-04-02": 50, "2023-09-24": 46, "2024-04-07": 50}
YEAR = ("2022-09-01", "2023-08-31")


def _days(first, last, mw):
    """Yield each day's date and cells. ``mw`` is a number, or a function of the day and the trading period."""
    for day in pd.date_range(first, last):
        date = f"{day:%Y-%m-%d}"
        count = CLOCK_CHANGES.get(date, 48)
        kwh = [str(500 * (mw(day, period) if callable(mw) else mw)) for period in range(1, count + 1)]
        yield ",".join([date, *kwh, *[""] * (50 - count)])


def offtake(point, mw, first=YEAR[0], last=YEAR[1], direction="X"):
    return [f"{point.replace(' ', ',')},GN,TPNZ,kWh,{direction},F,{day}" for day in _days(first, last, mw)]


def generation(point, plant, mw, first=YEAR[0], last=YEAR[1]):
    return [f"{point[:3]},{point.replace(' ', ',')},{plant},Wind,Wind,{day}" for day in _days(first, last, mw)]


def write_files(folder, export=(), generated=()):
    folder.mkdir(parents=True, exist_ok=True)
    for name, header, rows in (("Grid_export.csv", EXPORT, export), ("Generation_MD.csv", GENERATION, generated)):
        if rows:
            (folder / name).write_text("\n".join([header, *rows]) + "\n")
    return folder
