"""One year of half-hourly metering, in MW, and who is behind each meter."""

from calendar import isleap
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tpm_sim.bundling.assumptions import METERED_YEAR
from tpm_sim.errors import InputError
from tpm_sim.files.tables import read_frame
from tpm_sim.formats.emi import read_metering, read_points, with_customers
from tpm_sim.formats.emi.trading_days import PERIODS, period_exists

PARTY = ["customer", "location", "region", "kind"]
"""A customer at a connection location."""
FOLDERS = {2022: ["emi-2022"], 2023: ["emi/generation_md", "emi/grid_export"], 2024: ["emi-2024"]}
GROSS = "tpm-2020"
SUCCESSORS = {("KAW0112", "SKOG"): "CHHE"}
"""Connections that changed hands in the year, with the new owner's network code (Table 4 of the HVDC record)."""


@dataclass(frozen=True)
class Metering:
    """Half hours by meter. Columns are labelled by ``PARTY``, ``poc`` and, for generation, ``series``."""

    offtake: pd.DataFrame
    generation: pd.DataFrame

    def output(self, sites: pd.DataFrame) -> pd.DataFrame:
        """Return each plant's metered output: all that its ``series`` has at its location."""
        wanted = pd.MultiIndex.from_frame(sites[["series", "location"]])
        return self._by_series.reindex(columns=wanted, fill_value=0.0).set_axis(sites.index, axis="columns")

    @cached_property
    def _by_series(self) -> pd.DataFrame:
        return self.generation.T.groupby(["series", "location"]).sum().T

    def generation_of(self, parties: Collection[tuple]) -> pd.DataFrame:
        """Return all generation of these parties, a column for each."""
        metered = self.generation.T.groupby(PARTY).sum().T
        return metered.loc[:, metered.columns.isin(parties)]

    def offtake_at(self, poc: str, customer: str) -> pd.Series:
        """Return a customer's offtake at one point of connection."""
        meters = self.offtake.columns.to_frame()
        return self.offtake.loc[:, (meters["poc"] == poc) & (meters["customer"] == customer)].sum(axis="columns")


def with_parties(sites: pd.DataFrame) -> pd.DataFrame:
    """Add the party to plant that has a point of connection and a network code."""
    return sites.join(read_points().set_index(["poc", "network"])[PARTY], on=["poc", "network"])


def _check_whole_year(found: int, flow: str, year: int) -> None:
    if found != (half_hours := 48 * (365 + isleap(year))):
        raise InputError(f"{flow} has {found:,} of the {half_hours:,} half hours of {year}; give every month")


def _by_meter(readings: pd.DataFrame, flow: str, year: int) -> pd.DataFrame:
    """Return a flow's readings in a year as MW. A meter with no reading was idle."""
    readings = readings[readings["date"].dt.year == year]
    by_time, by_meter = (
        readings.groupby(["date", "period"]),
        readings.groupby(["poc", "network", "plant"], observed=True),
    )
    values = np.zeros((by_meter.ngroups, by_time.ngroups))  # several times as fast as pivoting
    values[by_meter.ngroup(), by_time.ngroup()] = 2 * readings["mwh"]
    mw = pd.DataFrame(values.T, columns=by_meter.size().index)
    _check_whole_year(len(mw), flow, year)
    meters = mw.columns.to_frame(index=False).astype(str)
    meters["network"] = [SUCCESSORS.get(at, at[1]) for at in zip(meters["poc"], meters["network"], strict=True)]
    meters = with_customers(meters, read_points())
    if year > METERED_YEAR:  # connections that are newer than the table of points are not in the bundled system
        mw, meters = mw.loc[:, meters["customer"].notna().to_numpy()], meters[meters["customer"].notna()]
    if len(unknown := meters[meters["customer"].isna()]):
        raise InputError(f"{row.poc} {row.network} has {flow} but no known customer" for row in unknown.itertuples())
    labels = meters.assign(series=meters["plant"].str.lower())[[*PARTY, "poc", "series"]]
    return mw.set_axis(pd.MultiIndex.from_frame(labels), axis="columns")


def read_link(data: Path, year: int) -> pd.DataFrame:
    """Return the link's half-hourly MW by POC and direction: ``X`` is what it took there, and ``I`` what it gave."""
    meter, files = ["POC", "Flow_Direction"], sorted((data / FOLDERS[year][0]).glob(f"{year}*_HVDC_flows.csv"))
    if not files:
        raise InputError(f"{data / FOLDERS[year][0]}: has no HVDC_flows files; give EMI's for every month of {year}")
    rows = pd.concat(read_frame(file, text=meter, numbers=PERIODS, dates=["Trading_Date"]) for file in files)
    mw = {}
    for key, days in rows.sort_values("Trading_Date").groupby(meter):
        mw[key] = days[PERIODS].to_numpy()[period_exists(pd.DatetimeIndex(days["Trading_Date"]))] / 500
        _check_whole_year(np.isfinite(mw[key]).sum(), f"the link at {key[0]}", year)
    return pd.DataFrame(mw)


def read_gross_gwh(data: Path) -> pd.DataFrame:
    """Return each party's mean yearly ``generation`` and ``demand``, before either is netted from the other."""
    sides = {}
    for side in ("generation", "demand"):
        column = f"mean_{side}_MWh"
        rows = read_frame(data / GROSS / f"{side}_mean_POC_released.csv", text=["poc", "network"], numbers=[column])
        sides[side] = with_parties(rows).groupby(PARTY)[column].sum() / 1000
    return pd.DataFrame(sides).fillna(0.0)


def read_year(data: Path, year: int) -> Metering:
    """Read a year from the folder of public files. EMI's names begin with their year."""
    files = [file for folder in FOLDERS[year] for file in sorted((data / folder).glob(f"{year}*_G*"))]
    metering = read_metering(files)
    return Metering(*(_by_meter(metering.half_hours(flow), flow, year) for flow in ("offtake", "generation")))
