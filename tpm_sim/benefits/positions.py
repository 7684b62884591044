"""A cube's axes as array positions, and its periods as weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from tpm_sim.errors import TpmSimError


def labels(data: xr.Dataset, name: str) -> list[str]:
    """Return a coordinate as plain text."""
    return [str(label) for label in data.variables[name].values]


class Constraints(NamedTuple):
    """The modelled AC constraints, which are among the cube's links."""

    link: np.ndarray  # (constraint,)
    area: np.ndarray  # (constraint,)
    factors: dict[str, np.ndarray]  # (constraint, region), by case
    side: np.ndarray  # (constraint, region): 1 downstream of a forward flow, -1 upstream, 0 in another area


class Wiring(NamedTuple):
    """What is connected to what. ``unit_region[u]`` is the position of unit ``u``'s region, and so on."""

    zones: list[str]
    region_zone: np.ndarray
    unit_region: np.ndarray
    plant_unit: np.ndarray
    class_region: np.ndarray
    load_class: np.ndarray
    link_from: np.ndarray
    link_to: np.ndarray
    region_area: np.ndarray  # links join areas. Without modelled constraints, an area is a modelled region
    constraints: Constraints | None

    @property
    def plant_zone(self) -> np.ndarray:
        """The modelled region of each plant."""
        return self.region_zone[self.unit_region[self.plant_unit]]

    @property
    def load_zone(self) -> np.ndarray:
        """The modelled region of each load."""
        return self.region_zone[self.class_region[self.load_class]]


def read_wiring(data: xr.Dataset) -> Wiring:
    """Return the wiring that a cube's coordinates describe."""

    def positions(coordinate: str, among: list[str]) -> np.ndarray:
        found = pd.Index(among, dtype=object).get_indexer(pd.Index(labels(data, coordinate), dtype=object))
        if (found < 0).any():
            raise TpmSimError(f"the cube's {coordinate} holds a name that is not on its axis; write the cube again")
        return found

    regions = labels(data, "region")
    zones = list(dict.fromkeys(labels(data, "zone")))
    region_area, constraints = positions("zone", zones), None
    if "constraint" in data.coords:
        region_area = positions("region_area", list(dict.fromkeys(labels(data, "region_area"))))
        link = positions("constraint", labels(data, "link"))
        factors = {case: data["shift_factor"].sel(case=case).values for case in labels(data, "case")}
        area = region_area[positions("link_from", regions)[link]]
        constraints = Constraints(link, area, factors, data["constraint_side"].values)
    return Wiring(
        zones=zones,
        region_zone=positions("zone", zones),
        unit_region=positions("unit_region", regions),
        plant_unit=positions("plant_unit", labels(data, "unit")),
        class_region=positions("class_region", regions),
        load_class=positions("load_class_of", labels(data, "load_class")),
        link_from=positions("link_from", regions),
        link_to=positions("link_to", regions),
        region_area=region_area,
        constraints=constraints,
    )


@dataclass(frozen=True)
class Periods:
    """The periods and weeks of one year that lie inside the horizon."""

    kept: dict[str, np.ndarray]  # their positions along the cube's ``hour`` and ``week``
    scale: float  # turns a total over the periods into a year's total
    hours: np.ndarray  # each period's length, scaled
    by_week: sparse.csr_array  # (week, period); times MW, it gives each week's MWh

    def total(self, rate: np.ndarray) -> np.ndarray:
        """Return the year's total of an hourly rate whose first axis is the period."""
        return (self.by_week @ rate).sum(axis=0)


def read_periods(data: xr.Dataset, year: int) -> Periods:
    """Return the periods of a calendar year."""
    duration = data["duration"].sel(year=year).values.astype(float)
    kept = np.flatnonzero(duration > 0)
    week_of_period = data.get_index("week").get_indexer(pd.Index(data["period_week"].sel(year=year).values[kept]))
    weeks, row = np.unique(week_of_period, return_inverse=True)
    scale = float(data.attrs["annual_scale"])
    hours = duration[kept] * scale
    by_week = sparse.csr_array((hours, (row, np.arange(len(kept)))), shape=(len(weeks), len(kept)))
    return Periods({"hour": kept, "week": weeks}, scale, hours, by_week)
