"""A modelled year beside the real one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.backcast.inputs import changes_for
from benchmarks.backcast.record import THERMAL_SERIES, Record, Weeks
from tpm_sim import open_cube, simulate
from tpm_sim.calendar import HOURS_PER_WEEK
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides
from tpm_sim.study.load import examine_study

LAKE_SCHEMES = {
    "Lake_Hawea": "Clutha",
    "Lake_Ohau": "Waitaki",
    "Lake_Pukaki": "Waitaki",
    "Lake_Taupo": "Waikato",
    "Lake_Tekapo": "Waitaki",
    "Lake_Waikaremoana": "Waikaremoana",
    "Lakes_Manapouri_Te_Anau": "Manapōuri",
}


class Comparison(NamedTuple):
    """One year as it was and as modelled."""

    real: Weeks
    modelled: Weeks


def modelled_weeks(cube: xr.Dataset, record: Record, start_mm3: pd.Series) -> Weeks:
    """Return one year of one sequence as weekly totals."""

    def weekly(mw: xr.DataArray) -> xr.DataArray:
        return (mw * cube.duration).groupby("period_week").sum().transpose("period_week", ...)

    weeks = pd.RangeIndex(1, cube.sizes["week"] + 1)
    unit_gwh = weekly(cube.generation).sel(unit=cube.plant_unit.values).values / 1000
    plant_gwh = pd.DataFrame(unit_gwh * cube.plant_share.values, weeks, cube.plant.values)
    thermal = {series: plant_gwh.filter(own).sum(axis="columns") for series, own in THERMAL_SERIES.items()}
    mm3 = pd.concat([start_mm3.to_frame().T, cube.storage.to_pandas()], ignore_index=True)
    price = pd.DataFrame(weekly(cube.price).values / HOURS_PER_WEEK, weeks, cube.region.values)
    sent = cube.flow_sent.squeeze("link")
    link = {way: weekly((sign * sent).clip(min=0)).values / 1000 for way, sign in (("north", 1), ("south", -1))}
    hydro = record.by_scheme(plant_gwh)
    return Weeks(hydro, pd.DataFrame(thermal), record.as_energy(mm3), price, pd.DataFrame(link, weeks))


def backcast(
    record: Record, year: int, out: Path, overrides: Overrides = (), typical_manapouri: bool = False
) -> Comparison:
    """Simulate a year into ``out``, and return it beside the record."""
    changes = changes_for(record, year, typical_manapouri)
    found = examine_study(record.bundled, changes)  # load_study would warn of each replaced table
    if found.errors:
        raise InputError(found.errors)
    study = found.study
    simulate(study, out, overrides=overrides, workers=1)
    cube = open_cube(out).data.sel(case="counterfactual").squeeze(["scenario", "sequence", "year"]).compute()
    start_mm3 = pd.Series({lake.name: lake.initial_mm3 for lake in study.reservoirs})
    return Comparison(record.weeks(year), modelled_weeks(cube, record, start_mm3))


def scores(real: Weeks, modelled: Weeks) -> dict[str, float]:
    """Return a year's totals and errors."""
    found = {}

    def total(name: str, metered_gwh: float, modelled_gwh: float) -> None:
        found[f"{name}, metered GWh"], found[f"{name}, modelled GWh"] = metered_gwh, modelled_gwh
        found[f"{name}, difference %"] = 100 * (modelled_gwh / metered_gwh - 1)

    total("hydro", real.hydro_gwh.to_numpy().sum(), modelled.hydro_gwh.to_numpy().sum())
    total("thermal", real.thermal_gwh.to_numpy().sum(), modelled.thermal_gwh.to_numpy().sum())
    error = (modelled.storage_gwh.sum(axis="columns") - real.storage_gwh.sum(axis="columns")).iloc[1:]
    found["storage, root mean square error GWh"] = float(np.sqrt((error**2).mean()))
    found["storage, mean error GWh"] = error.mean()
    if modelled.price is not None:
        found["price, modelled mean"] = modelled.price.to_numpy().mean()
        if real.price is not None:
            found["price, real mean"] = real.price.to_numpy().mean()
            found["price, weekly correlation"] = real.price.mean(axis=1).corr(modelled.price.mean(axis=1))
    if real.link_gwh is not None and modelled.link_gwh is not None:
        for way in real.link_gwh:
            total(f"HVDC {way}", real.link_gwh[way].sum(), modelled.link_gwh[way].sum())
    return found


def yield_gwh(weeks: Weeks) -> pd.Series:
    """Return what each scheme got from the year's inflow: its output, plus the rise in its lakes."""
    rise = (weeks.storage_gwh.iloc[-1] - weeks.storage_gwh.iloc[0]).groupby(LAKE_SCHEMES).sum()
    return weeks.hydro_gwh.sum().add(rise, fill_value=0.0)
