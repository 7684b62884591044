"""Hourly shapes of demand, wind, sun and small hydro in each weather year. Times are UTC+13 all year."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from tpm_sim.bundling.customers import Balance, by_region
from tpm_sim.bundling.hydro import typical_shape
from tpm_sim.calendar import HOURS_PER_YEAR
from tpm_sim.errors import InputError

WEATHER_YEARS = range(2011, 2025)
"""The years with both inflows and metered wind in four areas."""
DEMAND_YEARS = (2022, 2023, 2024)
WIND_FILE, SOLAR_FILE = "wind-solar/wind_hourly_mw.csv.gz", "wind-solar/solar_hourly_mw.csv.gz"
PARTS_OF_A_DAY = 4
WIND_SEASON_DAYS, SOLAR_SEASON_DAYS = 45, 10

WIND_MEAN = 0.42
"""The profiles' mean, a little above the best farm's capacity factor. Each farm's availability scales it back."""
WIND_FARMS = {
    "Manawatū": ["twf_12", "twf_3", "te_apiti"],
    "Wellington": ["west_wind", "mill_creek"],
    "Waikato": ["te_uku"],
    "Southland": ["white_hill"],
    "Taranaki": ["waipipi"],
}
LONG_RECORDS = ["Manawatū", "Wellington", "Waikato", "Southland"]
NEW_WIND_AREAS = {
    "NI": {"Manawatū": 0.3, "Taranaki": 0.25, "Waikato": 0.35, "Wellington": 0.1},
    "SI": {"Southland": 0.7, "Wellington": 0.3},
}
"""The metered areas that stand for the sites in the EDGS schedules. Waikato stands for everything north of Taupō, and
Wellington for both sides of Cook Strait."""
FLEET_WIND = "wind_NI_existing"
IN_SERVICE_HOURS, IN_SERVICE_QUANTILE = 8 * 168, 0.998
"""The capacity in service is about the third highest hour of the eight weeks around."""
COMMISSIONED, SOUND = 0.9, 0.8
"""Shares of full capacity: reaching the first ends commissioning, and below the second a farm is derated."""
STOPPED_HOURS = 72

SOLAR_FARMS = {
    "NI": {"Kohira": "2024-03-01", "Rangitaiki": "2024-05-01", "te_herenga_o_te_rā_solar_farm": "2025-02-01"},
    "SI": {"Lauriston": "2025-07-01"},
}
"""The farms with a year or more at full size, and the month from which each has it."""
CAPACITY_QUANTILE = 0.999


def profiles(
    data: Path, years: Mapping[int, Balance], plants: pd.DataFrame, output: pd.DataFrame, small_mw: Mapping
) -> pd.DataFrame:
    """Return the ``profiles`` table, from the ``plants``' half-hourly ``output`` and small hydro's weekly record.

    Hydro has one typical year. The candidates have no storage, and so no shape within the week.
    """
    shapes = _demand(years) | _wind_and_sun(data, plants)
    for name, weekly_mw in small_mw.items():
        own = plants.index[profile_names(plants) == name]
        hourly_mw = hourly(output[own].sum(axis="columns")) if len(own) else np.ones(HOURS_PER_YEAR)
        shapes[name] = np.tile(typical_shape(weekly_mw, hourly_mw), len(WEATHER_YEARS))
    index = pd.MultiIndex.from_product([WEATHER_YEARS, range(1, HOURS_PER_YEAR + 1)], names=["weather_year", "hour"])
    return pd.DataFrame(shapes, index).round(3).reset_index()


def profile_names(plants: pd.DataFrame) -> pd.Series:
    """Return the name of each existing plant's profile, which is missing if it runs flat."""
    kind = plants["technology"].map({"wind": "wind_", "run_of_river": "small_hydro_"})
    return (kind + plants["region"]).replace("wind_NI", FLEET_WIND)


def hourly(half_hourly: pd.Series) -> np.ndarray:
    """Return the model year's hourly means."""
    return half_hourly.to_numpy(float)[: 2 * HOURS_PER_YEAR].reshape(-1, 2).mean(axis=1)


def hours_of(year: int) -> pd.DatetimeIndex:
    """Return a weather year's hours. One with its own demand starts on the Sunday nearest to 1 January."""
    start = pd.Timestamp(year, 1, 1)
    if year in DEMAND_YEARS:
        start += pd.Timedelta(days=(9 - start.weekday()) % 7 - 3)
    return pd.date_range(start, periods=HOURS_PER_YEAR, freq="h")


def demand_year(year: int) -> int:
    """Return the year whose demand a weather year takes: its own if there is one, and otherwise each in turn."""
    return DEMAND_YEARS[(year - DEMAND_YEARS[0]) % len(DEMAND_YEARS)]


def _demand(years: Mapping[int, Balance]) -> dict[str, np.ndarray]:
    """Return the load of each region's distributors over its year's mean."""
    metered = []
    for year, balance in years.items():
        parties = balance.flows.load
        mw = by_region(parties.loc[:, parties.columns.get_level_values("kind") == "distributor"])
        metered.append(mw.set_axis(pd.date_range(str(year), periods=len(mw), freq="30min")))
    load = pd.concat(metered).resample("h").mean()
    shapes = pd.concat(mw / mw.mean() for year in WEATHER_YEARS for mw in [load.loc[hours_of(demand_year(year))]])
    return {f"demand_{region}": shapes[region].to_numpy() for region in shapes}


def _wind_and_sun(data: Path, plants: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return shares of capacity. The existing farms' areas are weighted by their capacity.

    A day that is not metered takes the metered day that was most like it in the wind elsewhere.
    """
    hours = np.concatenate([hours_of(year) for year in WEATHER_YEARS])
    wind_mw, solar_mw = _read_farms(data / WIND_FILE), _read_farms(data / SOLAR_FILE)
    metered = pd.DataFrame({area: _metered_area(wind_mw[farms]) for area, farms in WIND_FARMS.items()})
    wind, areas = metered[LONG_RECORDS], pd.DataFrame()
    for area in WIND_FARMS:
        filled = filled_from_analogues(metered[area], wind.drop(columns=area, errors="ignore"), WIND_SEASON_DAYS)
        areas[area] = with_mean(filled.loc[hours].to_numpy(), WIND_MEAN)
    existing = plants.query("wind_area != '' and region == 'NI'").groupby("wind_area")["capacity_mw"].sum()
    mixes = {FLEET_WIND: existing} | {f"wind_{region}": pd.Series(mix) for region, mix in NEW_WIND_AREAS.items()}
    shapes = {name: np.average(areas[mix.index], axis=1, weights=mix) for name, mix in mixes.items()}
    for island, farms in SOLAR_FARMS.items():
        shares = pd.DataFrame({farm: farm_share(solar_mw[farm], first) for farm, first in farms.items()})
        sun = shares.mean(axis="columns").reindex(wind.index).rename(f"solar in {island}")
        shapes[f"modelled_solar_{island}"] = filled_from_analogues(sun, wind, SOLAR_SEASON_DAYS).loc[hours].to_numpy()
    return shapes


def _read_farms(path: Path) -> pd.DataFrame:
    """Return each farm's hourly MW, in whole days from the first weather year, from a file in standard time."""
    table = pd.read_csv(path, index_col="hour_start_nzst", parse_dates=True)
    table.index += pd.Timedelta(hours=1)
    hours = pd.date_range(str(WEATHER_YEARS[0]), table.index.max().normalize(), freq="h", inclusive="left")
    return table.reindex(hours)


def farm_share(mw: pd.Series, commissioned: str) -> pd.Series:
    """Return a farm's share of its capacity. It is missing before a date, and on days with no output."""
    days = pd.DatetimeIndex(mw.index).normalize()
    running = mw.where((days >= pd.Timestamp(commissioned)) & (mw.groupby(days).transform("max") > 0))
    return (running / running.quantile(CAPACITY_QUANTILE)).clip(0, 1)


def _metered_area(farms_mw: pd.DataFrame) -> pd.Series:
    """Return the mean share of an area's sound farms, or of its derated ones when it has no other."""
    farms = {name: cleaned(farms_mw[name]) for name in farms_mw}
    shares = pd.DataFrame({name: with_mean(farm["share"].to_numpy(), WIND_MEAN) for name, farm in farms.items()})
    sound = pd.DataFrame({name: farm["sound"].to_numpy() for name, farm in farms.items()})
    return shares.where(sound).mean(axis="columns").fillna(shares.mean(axis="columns")).set_axis(farms_mw.index)


def cleaned(mw: pd.Series) -> pd.DataFrame:
    """Return a farm's hourly ``share`` of its capacity in service, and whether it was ``sound`` or derated.

    The share is missing during commissioning, and when the farm gave nothing for days on end.
    """
    full_mw = mw.quantile(IN_SERVICE_QUANTILE)
    in_service = mw.rolling(IN_SERVICE_HOURS, center=True, min_periods=1).quantile(IN_SERVICE_QUANTILE)
    idle = mw <= 0
    stopped = idle & (idle.groupby((~idle).cumsum()).transform("sum") >= STOPPED_HOURS)
    commissioned = (mw >= COMMISSIONED * full_mw).cummax()
    share = (mw / in_service).clip(0, 1).where(commissioned & ~stopped)
    return pd.DataFrame({"share": share, "sound": in_service >= SOUND * full_mw})


def with_mean(output: np.ndarray, mean: float) -> np.ndarray:
    """Return output as a share of its peak, bent to a mean by 1 - (1 - share) ^ k. Gaps stay gaps.

    Unlike scaling, this keeps calm hours calm and never passes capacity.
    """
    share = output / np.nanmax(output)
    power = brentq(lambda k: np.nanmean(1 - (1 - share) ** k) - mean, 0.05, 20)
    return 1 - (1 - share) ** power


def filled_from_analogues(record: pd.Series, elsewhere: pd.DataFrame, season_days: int) -> pd.Series:
    """Return a record of whole days in which each missing hour is taken from its day's analogue.

    The analogue is the complete day, within ``season_days`` of the same date in any year, whose six-hour means in
    ``elsewhere`` are closest. Unlike a regression, this keeps the calms and the peaks.
    """
    days = record.to_numpy(float).reshape(-1, 24)
    known = elsewhere.fillna(elsewhere.mean()).to_numpy(float)
    weather = known.reshape(len(days), PARTS_OF_A_DAY, -1, known.shape[1]).mean(axis=2).reshape(len(days), -1)
    date = pd.DatetimeIndex(record.index[::24]).day_of_year.to_numpy()
    gaps = np.isnan(days).any(axis=1)
    apart = np.abs(date[gaps, None] - date[~gaps])
    in_season = np.minimum(apart, 365 - apart) <= season_days
    if not in_season.any(axis=1).all():
        raise InputError(f"{record.name}: the metering has no whole day in some seasons; give at least a year of it")
    distance = np.where(in_season, cdist(weather[gaps], weather[~gaps]).round(9), np.inf)
    filled = days.copy()
    filled[gaps] = np.where(np.isnan(days[gaps]), days[~gaps][distance.argmin(axis=1)], days[gaps])
    return pd.Series(filled.ravel(), record.index, name=record.name)
