"""What a cube holds. The simulation and the SDDP importer both write this layout.

``hour`` counts the periods of a calendar year: 8,736 hours, or load blocks, whose lengths are in ``duration``.
``week`` counts its stages: 52 weeks, or 12 months for a monthly SDDP case. Periods outside the horizon have no
duration, and their values are NaN.

``region`` has a label for each price: a region of the study, a zone of one that has modelled constraints, or a bus of
an imported case. ``modelled_region`` and ``study_region`` say what holds each. The format has always stored those two
as ``zone`` and ``region_area``, which only writers and ``with_region_names`` use.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tpm_sim.calendar import HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.study.schema.study import Study

FORMAT_VERSION = 2
"""Version 2 adds ``GRID_COORDINATES``. A cube without them is written as version 1, which it is in every way."""
RUN_DIMS = ("case", "scenario", "sequence", "year")


class Variable(NamedTuple):
    """A float32 result whose dimensions are ``RUN_DIMS`` and then ``dims``."""

    dims: tuple[str, ...]
    units: str
    description: str


RESULTS = {
    "price": Variable(("hour", "region"), "$/MWh", "price, uncapped"),
    "demand": Variable(("hour", "region"), "MW", "demand, before deficit"),
    "deficit": Variable(("hour", "region"), "MW", "demand not supplied; a region's loads share it pro rata"),
    "class_demand": Variable(("hour", "load_class"), "MW", "demand of the loads that share a region and a shape"),
    "flow_sent": Variable(("hour", "link"), "MW", "power entering the link, positive forward"),
    "flow_received": Variable(("hour", "link"), "MW", "power leaving the link, positive forward"),
    "binding": Variable(("hour", "link"), "1", "1 where the forward limit binds, -1 the reverse, otherwise 0"),
    "generation": Variable(("hour", "unit"), "MW", "output; a charging battery's is negative"),
    "unit_cost": Variable(("week", "unit"), "$", "fuel, carbon, operating and start costs in the week"),
    "plant_share": Variable(("week", "plant"), "1", "the plant's share of its unit's output and cost"),
    "load_share": Variable(("week", "load"), "1", "the load's share of its class's demand"),
    "storage": Variable(("week", "reservoir"), "Mm3", "storage at the end of the week, above the normal minimum"),
    "water_value": Variable(("week", "reservoir"), "$/MWh", "marginal value of the energy in stored water"),
}

COORDINATES = {
    "duration": (("year", "hour"), "length of the period in hours; 0 outside the horizon"),
    "period_week": (("year", "hour"), "label of the week that holds the period"),
    "zone": (("region",), "the same as modelled_region; a price zone is a label of region"),
    "link_from": (("link",), "region that sends when flow is forward"),
    "link_to": (("link",), "region that receives when flow is forward"),
    "unit_region": (("unit",), "region whose price the unit is paid"),
    "unit_technology": (("unit",), "technology of the unit's plants"),
    "plant_unit": (("plant",), "dispatch unit that holds the plant"),
    "plant_customer": (("plant",), "owner; empty for new plant without one"),
    "plant_location": (("plant",), "connection location; empty for new plant without one"),
    "plant_technology": (("plant",), "technology, which selects the supply group"),
    "plant_new": (("plant",), "true for large plant that does not exist yet"),
    "class_region": (("load_class",), "region whose price the class pays"),
    "load_class_of": (("load",), "class that holds the load"),
    "load_customer": (("load",), "customer; empty for a location's combined load"),
    "load_location": (("load",), "connection location"),
    "load_kind": (("load",), "distributor, industrial or generator"),
    "reservoir_region": (("reservoir",), "region of the reservoir"),
    "reservoir_gwh_per_mm3": (("reservoir",), "energy in a million cubic metres on its best way to the sea"),
}
"""Coordinates other than the dimensions' own labels. With those labels and the attribute ``annual_scale`` (what
turns a total over a year's periods into a year's total), they are a cube's *axes*: a Dataset with no variables."""

GRID_COORDINATES = {
    "constraint": (("constraint",), "modelled AC constraint; its flow and binding are those of the link of this name"),
    "region_area": (("region",), "the same as study_region"),
    "shift_factor": (("case", "constraint", "region"), "MW on the constraint for a MW sent to the area's first zone"),
    "constraint_side": (("constraint", "region"), "1 downstream of a forward flow, -1 upstream, 0 in another area"),
    "location": (("location",), "location on the grid"),
    "location_zone": (("location",), "modelled region of the location"),
}
"""Coordinates of a study with modelled constraints. Its ``region`` is then a price zone."""

INFLOW_COORDINATES = {
    "inflow_gwh": (("scenario", "sequence", "year"), "energy in the inflows of the year's simulated weeks"),
    "dryness": (("scenario", "sequence"), "fraction by which the horizon's inflow energy is below its long-run mean"),
    "inflow_year": (("sequence", "year"), "year of the record that a historical sequence meets"),
}
"""Coordinates of a simulated study with inflows."""

DATES = {
    "week_start": (("year", "week"), "first day of the week, or of a monthly stage"),
    "time": (("year", "hour"), "start of the hour, with no daylight saving; none outside the horizon"),
}
"""Load blocks are not in order of time, so a cube of them has no ``time``."""

POLICY = "policy"
"""A coordinate of ``sequence``. Imported cubes, and those of release 0.1.0, do not have it."""

EQUAL_WEIGHTS = "Sequences are equally likely: take the mean."
"""The attribute ``weighting``."""


@dataclass(frozen=True)
class Cube:
    """A complete cube and the study that it came from."""

    data: xr.Dataset
    study: Study

    def _repr_html_(self) -> str:
        return self.study._repr_html_() + self.data._repr_html_()


def with_own_indexes(data: xr.Dataset) -> xr.Dataset:
    """Return the data for one thread's use. A pandas index that threads share can give wrong positions."""
    return data.assign_coords(data.coords.to_dataset().reset_coords(drop=True).copy(deep=True).coords)


def with_region_names(axes: xr.Dataset) -> xr.Dataset:
    """Return axes with ``modelled_region`` and ``study_region``, which say what holds each label of ``region``."""
    modelled, whole = axes["zone"].values, axes.coords.get("region_area", axes["zone"]).values
    return axes.assign_coords(
        modelled_region=("region", modelled, {"description": "the modelled region, by which benefits are grouped"}),
        study_region=("region", whole, {"description": "the study's region, which balances as a whole"}),
    )


def with_dates(axes: xr.Dataset) -> xr.Dataset:
    """Return axes with ``DATES``, if their stages are a year's weeks or months."""
    if (stages := axes.sizes["week"]) not in (WEEKS_PER_YEAR, 12):
        return axes
    stage: Any = np.timedelta64(7, "D") if stages == WEEKS_PER_YEAR else np.timedelta64(1, "M")
    january = (axes["year"].values - 1970).astype("datetime64[Y]")
    dates = {"week_start": (january[:, None] + stage * np.arange(stages)).astype("datetime64[s]")}
    duration, slots = axes["duration"].values, axes.sizes["hour"] // stages
    if slots >= HOURS_PER_WEEK and np.isin(duration, (0, 1)).all():
        hours = dates["week_start"][..., None] + np.timedelta64(1, "h") * np.arange(slots)
        dates["time"] = np.where(duration > 0, hours.reshape(duration.shape), np.datetime64("NaT", "s"))
    return with_described(axes, DATES, dates)


def with_described(axes: xr.Dataset, layout: dict[str, Any], values: dict[str, np.ndarray]) -> xr.Dataset:
    """Return axes with more coordinates, whose dimensions and descriptions are in a layout such as ``DATES``."""
    return axes.assign_coords({key: (layout[key][0], values[key], {"description": layout[key][1]}) for key in values})


def location_regions(axes: xr.Dataset) -> dict[str, str]:
    """Return the modelled region of each location on the grid. It is empty without modelled constraints."""
    if "location_zone" not in axes.coords:
        return {}
    return dict(zip(axes["location"].values.tolist(), axes["location_zone"].values.tolist(), strict=True))


def with_plant_regions(study: Study, axes: xr.Dataset) -> Study:
    """Return a cube's study with each plant's ``region`` as its modelled region, for tables that group plant by it."""
    region_of = location_regions(axes)
    for table in ("plants", "build"):
        if region_of and isinstance(rows := getattr(study, table), list):
            placed = [row.with_key("region", region_of.get(row.location, row.region)) for row in rows]
            study = study.with_key(table, placed)
    return study
