"""Many metering files as one checked table."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.tables.header import capped
from tpm_sim.files.text import listed
from tpm_sim.formats.emi.files import find_files, read_file
from tpm_sim.formats.emi.trading_days import PERIODS, period_exists, spans

METER = ["flow", "poc", "network", "plant"]
"""What names a series. ``flow`` is offtake, injection or generation, and only generation has a ``plant``."""


@dataclass(frozen=True)
class Metering:
    """``days`` has a row for each meter and day: flow, poc, network, plant, date, and TP1 to TP50 in MWh.

    A period that the day does not have, or that has no reading, is NaN.
    """

    days: pd.DataFrame
    notes: list[str]

    def half_hours(self, flow: str) -> pd.DataFrame:
        """Return a row for each reading of a flow: poc, network, plant, date, period (from 1) and mwh."""
        days = self.days[self.days["flow"] == flow]
        readings = days[PERIODS].to_numpy()
        day, period = np.nonzero(~np.isnan(readings))
        labels = days[METER[1:]].astype("category").assign(date=days["date"]).iloc[day].reset_index(drop=True)
        return labels.assign(period=(period + 1).astype("int8"), mwh=readings[day, period])


def read_metering(paths: str | Path | Iterable[str | Path]) -> Metering:
    """Read the Grid_export, Grid_import and Generation_MD files among some files, folders and zip archives."""
    given = [paths] if isinstance(paths, str | Path) else list(paths)
    tables, problems = [], []
    skipped = defaultdict(list)
    for source in find_files(given):
        try:
            table, others = read_file(source)
            tables.append(table)
            for kind in others:
                skipped[kind].append(Path(source).name)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(capped(problems, "the metering"))
    notes = [f"{kind}, so not read: {listed(names)}" for kind, names in skipped.items()]
    if not any(map(len, tables)):
        advice = "give EMI's Grid_export, Grid_import or Generation_MD files, which have Trading_Date and TP1 to TP50"
        raise InputError([f"{listed(given)}: has no half-hourly metering of the grid; {advice}", *notes])
    days = pd.concat([table for table in tables if len(table)], ignore_index=True)
    days = _each_meter_once(_one_row_a_day(_within_days(days, notes), notes), notes)
    return Metering(days, notes)


def _places(days: pd.DataFrame) -> list[str]:
    return [f"{day.file}, row {day.row} ({day.poc} on {day.date:%Y-%m-%d})" for day in days.itertuples()]


def _note(notes: list[str], days: pd.DataFrame, what: str) -> None:
    if len(days):
        more = f" and {len(days) - 3:,} more" if len(days) > 3 else ""
        notes.append(f"{what}: {'; '.join(_places(days.head(3)))}{more}")


def _within_days(days: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Blank the periods that a day does not have. Files pad them with zeros, but a reading there is a mistake."""
    readings = days[PERIODS].to_numpy(copy=True)
    exists = period_exists(pd.DatetimeIndex(days["date"]))
    stray = (~exists & (np.nan_to_num(readings) != 0)).any(axis=1)
    _note(notes, days[stray], "readings after the day's last trading period are left out; check the date")
    _note(notes, days[(exists & np.isnan(readings)).any(axis=1)], "trading periods with no reading")
    _note(notes, days[(exists & (readings < 0)).any(axis=1)], "negative readings are kept")
    readings[~exists] = np.nan
    return pd.concat([days.drop(columns=PERIODS), pd.DataFrame(readings, columns=PERIODS)], axis=1)


def _one_row_a_day(days: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep one of each repeated row, prefer final readings to interim ones, and add up a point's traders."""
    key = [*METER, "date", "trader"]
    repeated = days[days.duplicated(key, keep=False)].sort_values("final", ascending=False, kind="stable")
    copies = repeated.round(dict.fromkeys(PERIODS, 9)).duplicated([*key, *PERIODS])
    _note(notes, repeated[copies], "duplicate rows are counted once")
    rivals = repeated[~copies]
    interim = ~rivals["final"] & rivals.groupby(key)["final"].transform("any")
    _note(notes, rivals[interim], "interim rows give way to final ones")
    clashes = rivals[~interim][rivals[~interim].duplicated(key, keep=False)]
    if len(clashes):
        groups = (group for _, group in clashes.sort_values(key).head(1000).groupby(key))
        problems = [
            f"{' and '.join(_places(group))}: duplicate rows with different readings; keep one" for group in groups
        ]
        raise InputError(capped(problems, "the metering"))
    days = days.drop([*repeated.index[copies], *rivals.index[interim]])
    _note(notes, days[days.duplicated([*METER, "date"])], "rows of different traders at one point are added up")
    return days.groupby([*METER, "date"])[PERIODS].sum(min_count=1).reset_index()


def _each_meter_once(days: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Where Generation_MD gives each unit at a point the readings of the whole point, keep one set.

    Two units can hold one level all day, but do not vary together to the kWh. So a level day counts as a copy
    only in a month when that unit's varying days are copies.
    """
    day = ["flow", "poc", "network", "date"]
    shared = days[days.duplicated(day, keep=False)]
    shared = shared.iloc[np.argsort(shared[PERIODS].isna().sum(axis=1), kind="stable")]  # the most complete is kept
    labels = shared[day].reset_index(drop=True).reset_index()
    first, later = labels.merge(labels, on=day).query("index_x < index_y")[["index_x", "index_y"]].to_numpy().T
    readings = shared[PERIODS].to_numpy()
    same = ((readings[first] == readings[later]) | np.isnan(readings[later])).all(axis=1)
    copies = shared.iloc[np.unique(later[same])]
    in_month = [*(copies[key] for key in METER), copies["date"].dt.to_period("M")]
    copies = copies[copies[PERIODS].nunique(axis=1).groupby(in_month).transform("max") > 2]
    for (poc, network), own in copies.groupby(["poc", "network"]):
        notes.append(
            f"{poc} {network}: the readings of {listed(own['plant'].unique())} repeat another unit's on "
            f"{spans(own['date'])}, so they are counted once"
        )
    return days.drop(copies.index).reset_index(drop=True)
