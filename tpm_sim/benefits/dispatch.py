"""Reading a cube: its axes as array positions, its periods as weights, and one sequence's results at a time.

A *zone* is a label of the cube's ``region`` dimension, and has one price. Benefits are grouped by *modelled region*.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from tpm_sim.cube.layout import RESULTS
from tpm_sim.errors import TpmSimError
from tpm_sim.study.schema.base import CASES


def labels(data: xr.Dataset, name: str) -> list[str]:
    """Return a coordinate as plain text."""
    return [str(label) for label in data.variables[name].values.tolist()]


class Constraints(NamedTuple):
    """The modelled AC constraints, which are among the cube's links."""

    link: np.ndarray  # (constraint,)
    area: np.ndarray  # (constraint,)
    factors: dict[str, np.ndarray]  # (constraint, zone), by case
    side: np.ndarray  # (constraint, zone): 1 downstream of a forward flow, -1 upstream, 0 in another area


class Wiring(NamedTuple):
    """What is connected to what. ``unit_zone[u]`` is the position of unit ``u``'s zone, and so on."""

    regions: list[str]  # the modelled regions
    zone_region: np.ndarray
    unit_zone: np.ndarray
    plant_unit: np.ndarray
    class_zone: np.ndarray
    load_class: np.ndarray
    link_from: np.ndarray
    link_to: np.ndarray
    zone_area: np.ndarray  # links join areas. Without modelled constraints, an area is a modelled region
    constraints: Constraints | None


def read_wiring(data: xr.Dataset, year: int | None = None) -> Wiring:
    """Return the wiring that a cube's coordinates describe, with the shift factors of a year or else of the first."""

    def positions(coordinate: str, among: list[str]) -> np.ndarray:
        place = {name: at for at, name in enumerate(among)}
        found = np.array([place.get(name, -1) for name in labels(data, coordinate)], dtype=int)
        if (found < 0).any():
            raise TpmSimError(f"the cube's {coordinate} holds a name that is not on its axis; write the cube again")
        return found

    zones = labels(data, "region")
    regions = list(dict.fromkeys(labels(data, "modelled_region")))
    zone_area, constraints = positions("study_region", list(dict.fromkeys(labels(data, "study_region")))), None
    if "constraint" in data.coords:
        link = positions("constraint", labels(data, "link"))
        yearly = data.coords.get("yearly_shift_factor")
        held = data["shift_factor"] if yearly is None or year is None else yearly.sel(year=year)
        factors = {case: held.sel(case=case).values for case in labels(data, "case")}
        area = zone_area[positions("link_from", zones)[link]]
        constraints = Constraints(link, area, factors, data["constraint_side"].values)
    return Wiring(
        regions=regions,
        zone_region=positions("modelled_region", regions),
        unit_zone=positions("unit_region", zones),
        plant_unit=positions("plant_unit", labels(data, "unit")),
        class_zone=positions("class_region", zones),
        load_class=positions("load_class_of", labels(data, "load_class")),
        link_from=positions("link_from", zones),
        link_to=positions("link_to", zones),
        zone_area=zone_area,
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


BATCH_BYTES = 200e6
"""The most that one thread reads at once, unless a single sequence is larger."""


@dataclass(frozen=True)
class Dispatch:
    """The cube's variables in float64, as (period or week, item), with nothing from outside the horizon."""

    name: str  # of the case
    wiring: Wiring
    periods: Periods
    price: np.ndarray
    demand: np.ndarray
    deficit: np.ndarray
    class_demand: np.ndarray
    flow_sent: np.ndarray
    flow_received: np.ndarray
    binding: np.ndarray
    generation: np.ndarray
    unit_cost: np.ndarray
    plant_share: np.ndarray
    load_share: np.ndarray
    storage: np.ndarray
    water_value: np.ndarray
    ignored_per_mwh: np.ndarray | None = None  # (plant,): a cost that is in ``unit_cost``, but is not to be counted

    def class_supplied(self) -> np.ndarray:
        """Return the MW supplied to each load class. A zone's loads share its deficit pro rata."""
        shed = np.divide(self.deficit, self.demand, out=np.zeros_like(self.demand), where=self.demand != 0)
        return self.class_demand * (1 - shed)[:, self.wiring.class_zone]

    def link_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the MW that each link takes at its ``from`` end, and the MW that it gives at its ``to`` end."""
        forward = (self.flow_sent + self.flow_received) >= 0
        sent, received = self.flow_sent, self.flow_received
        return np.where(forward, sent, received), np.where(forward, received, sent)

    def by_load(self, class_rate: np.ndarray) -> np.ndarray:
        """Return each load's part of the year's total of an hourly rate given by load class."""
        return ((self.periods.by_week @ class_rate)[:, self.wiring.load_class] * self.load_share).sum(axis=0)

    def by_plant(self, unit_rate: np.ndarray) -> np.ndarray:
        """Return each plant's part of the year's total of an hourly rate given by unit."""
        return self._shared_by_plants(self.periods.by_week @ unit_rate)

    def plant_cost(self) -> np.ndarray:
        """Return each plant's running cost, in $ a year."""
        return self._shared_by_plants(self.unit_cost * self.periods.scale) - self.ignored_cost()

    def running_cost(self) -> float:
        """Return the fuel, carbon, operating and start costs of all units, in $ a year."""
        return float(self.unit_cost.sum()) * self.periods.scale - float(self.ignored_cost().sum())

    def ignored_cost(self) -> np.ndarray:
        """Return the part of each plant's cost that is not counted, in $ a year."""
        if self.ignored_per_mwh is None:
            return np.zeros(len(self.wiring.plant_unit))
        return self.ignored_per_mwh * self.by_plant(self.generation.clip(min=0))

    def _shared_by_plants(self, weekly: np.ndarray) -> np.ndarray:
        return (weekly[:, self.wiring.plant_unit] * self.plant_share).sum(axis=0)


_VARIABLES = [field.name for field in fields(Dispatch) if field.name in RESULTS]


def paired_dispatch(
    data: xr.Dataset, wiring: Wiring, periods: Periods, scenario: str, year: int
) -> Iterator[tuple[Dispatch, Dispatch]]:
    """Yield the counterfactual and factual of each sequence in turn, holding one batch in memory."""
    at = {"scenario": data.get_index("scenario").get_loc(scenario), "year": data.get_index("year").get_loc(year)}
    case_positions = [data.get_index("case").get_loc(case) for case in CASES]
    size = _batch_size(data)
    for start in range(0, data.sizes["sequence"], size):
        part = at | {"sequence": slice(start, start + size)}
        batch = xr.Dataset({name: data.variables[name].isel(part) for name in _VARIABLES}).compute(
            scheduler="synchronous"
        )
        arrays = {n: batch.variables[n].transpose("case", "sequence", *RESULTS[n].dims).values for n in _VARIABLES}
        for sequence in range(batch.sizes["sequence"]):
            counterfactual, factual = (
                Dispatch(name, wiring, periods, **{n: _kept(a[case, sequence], n, periods) for n, a in arrays.items()})
                for name, case in zip(CASES, case_positions, strict=True)
            )
            yield counterfactual, factual
        del batch, arrays


def _batch_size(data: xr.Dataset) -> int:
    """Return the sequences in a stored chunk, so that each is decompressed once, if they fit in memory."""
    sequences = data.sizes["sequence"]
    stored = data.variables["price"].chunksizes.get("sequence", (sequences,))[0]
    year_bytes = sum(data.variables[name].nbytes for name in _VARIABLES) / (data.sizes["scenario"] * data.sizes["year"])
    return max(1, min(stored, int(BATCH_BYTES * sequences / year_bytes)))


def _kept(values: np.ndarray, name: str, periods: Periods) -> np.ndarray:
    kept = periods.kept[RESULTS[name].dims[0]]
    return (values if len(kept) == len(values) else values[kept]).astype(float)
