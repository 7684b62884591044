"""Reading the metering that a charges file names."""

from pathlib import Path

import pandas as pd

from tpm_sim.charges.metered import Metered
from tpm_sim.charges.metering import assign, point_finder
from tpm_sim.charges.schema import ChargesFile, Metering, Point
from tpm_sim.errors import InputError
from tpm_sim.files.tables import read_frame
from tpm_sim.files.tables.header import capped
from tpm_sim.files.text import listed
from tpm_sim.formats import emi
from tpm_sim.formats.emi.files import check_day_first
from tpm_sim.formats.emi.points import check_spellings
from tpm_sim.formats.emi.trading_days import periods_in

HALF_HOUR = ["date", "period"]
POINT = ["poc", "network"]
EMI_LOCATION_LETTERS = 3


def with_bundled_points(file: ChargesFile) -> ChargesFile:
    """Return the file with the bundled owner of each EMI point that its own rows do not cover."""
    if file.metering is None or file.metering.format != "emi":
        return file
    find = point_finder(file.metering.points)
    bundled = [Point.model_validate(row) for row in emi.read_points().to_dict("records")]
    points = [*file.metering.points, *(row for row in bundled if not find(row.poc or "", row.network or ""))]
    return file.model_copy(update={"metering": file.metering.model_copy(update={"points": points})})


def read_metered(file: ChargesFile) -> Metered | None:
    """Return the file's metering by customer, if it has any."""
    if (settings := file.metering) is None:
        return None
    check_spellings(pd.DataFrame(map(dict, settings.points), columns=list(Point.model_fields)), "metering.points")
    sides, notes, problems = {"offtake": pd.DataFrame(), "injection": pd.DataFrame()}, [], []
    for side in sides:
        try:
            if path := getattr(settings, side):
                sides[side], remarks = _side(path, side, settings)
                notes += [f"Metered {side}: {remark}." for remark in remarks]
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(capped(problems, "the metering"))
    flows = _flows(file.simple_method.flows) if file.simple_method.flows else None
    return Metered(settings, file.simple_method, sides["offtake"], sides["injection"], flows, notes)


def _side(path: Path, side: str, settings: Metering) -> tuple[pd.DataFrame, list[str]]:
    if settings.format == "emi":
        readings, notes = _emi(path, side, settings)
        return assign(readings, settings.points, EMI_LOCATION_LETTERS), notes
    readings = _table(path)
    if side == "injection" and not readings.eq(0).any(axis=None):  # the table lists only the half hours with output
        return assign(readings, settings.points), []
    readings, notes = _filled(readings)
    return assign(readings, settings.points), notes


def _emi(path: Path, side: str, settings: Metering) -> tuple[pd.DataFrame, list[str]]:
    """Generation stands in for injection where that is not metered, less what serves a load customer's own load."""
    metering = emi.read_metering(path)
    flows = set(metering.days["flow"])
    flow = "generation" if side == "injection" and side not in flows else side
    if flow not in flows:
        files = "Grid_export" if side == "offtake" else "Grid_import or Generation_MD"
        raise InputError(f"metering.{side}: {path} has no {side}; give EMI's {files} files")
    days = metering.days[metering.days["flow"] == flow].drop(columns=["flow", "plant"])
    wide = days.groupby([*POINT, "date"]).sum(min_count=1)
    wide.columns = pd.RangeIndex(1, wide.shape[1] + 1, name="period")
    by_point = wide.groupby(POINT)
    readings = pd.DataFrame({at: own.droplevel([0, 1]).stack(future_stack=True) for at, own in by_point})
    readings = readings.dropna(how="all").sort_index().rename_axis(columns=POINT)
    if flow != "generation":
        readings, filled = _filled(readings)
        return readings, [*metering.notes, *filled]
    running = readings.notna().groupby("date").transform("any")  # Generation_MD has no row for a unit that is out
    readings, filled = _filled(readings, running)
    find = point_finder(settings.points)
    embedded = [
        at for at in readings.columns.to_numpy() if (p := find(*at)) and p.kind in ("distributor", "industrial")
    ]
    pocs = sorted({poc for poc, _ in embedded})
    left_out = [f"generation at {listed(pocs)} is embedded, so is left out"] if embedded else []
    return readings.drop(columns=embedded), [*metering.notes, *filled, *left_out]


def _table(path: Path) -> pd.DataFrame:
    rows = read_frame(path, text=POINT, numbers=["period", "mwh"], dates=["date"], optional=["network"])
    rows = rows.assign(poc=rows["poc"].str.upper(), network=rows["network"].str.upper() if "network" in rows else "")
    return _checked(rows, [*HALF_HOUR, *POINT], path).pivot(index=HALF_HOUR, columns=POINT, values="mwh")


def _flows(path: Path) -> pd.DataFrame:
    rows = read_frame(path, numbers=["period"], dates=["date"], rest="numbers")
    return _checked(rows, HALF_HOUR, path).set_index(HALF_HOUR)


def _checked(rows: pd.DataFrame, key: list[str], path: Path) -> pd.DataFrame:
    """Return half-hourly rows that are whole, on real trading periods, and given once."""
    if rows.empty:
        raise InputError(f"{path}: has no rows; give one for each half hour")
    rows = rows.assign(date=rows["date"].dt.normalize())
    empty = (rows.isna() | rows.eq("")).drop(columns="network", errors="ignore")
    faults = {f"{column} is empty; fill it in": empty[column] for column in empty}
    if not empty.any(axis=None):
        exists = rows["period"].between(1, periods_in(pd.DatetimeIndex(rows["date"]))) & (rows["period"] % 1 == 0)
        faults["that day has no such period; number its half hours from 1"] = ~exists
        faults["repeats a half hour; keep one row"] = rows.duplicated(key)
    if problems := [f"{path}, row {row}: {fault}" for fault, at in faults.items() for row in rows.index[at][:200]]:
        raise InputError(capped(problems, str(path)))
    check_day_first(str(path), "date", rows["date"])
    return rows.astype({"period": int})


def _filled(readings: pd.DataFrame, fillable: pd.DataFrame | bool = True) -> tuple[pd.DataFrame, list[str]]:
    """Fill where a point's readings stop and start again, as ``import emi`` does. A zero would lower its share."""
    read = readings.notna()
    gaps = ~read & read.cummax() & read[::-1].cummax()[::-1] & fillable
    own = readings.loc[:, gaps.any()]
    if own.empty:
        return readings, []
    month = pd.DatetimeIndex(own.index.get_level_values("date")).month
    means = own.groupby([month, "period"]).transform("mean").fillna(own.groupby(month).transform("mean"))
    pocs = listed(own.columns.unique("poc"))
    note = f"half hours with no reading at {pocs} take the point's mean for that trading period and month"
    return readings.fillna(means.fillna(own.mean()).where(gaps[own.columns])), [note]
