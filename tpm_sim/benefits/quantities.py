"""The energy and peak power of each load and plant, from which default IRAs and load splits are taken."""

import numpy as np

from tpm_sim.benefits.dispatch import Dispatch

PEAK_HOURS = 50.0
"""A region's coincident peak is its 100 half hours of highest demand."""

Figures = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Named arrays with their dimensions, as ``xarray.Dataset`` takes them."""


def energy(case: Dispatch) -> Figures:
    """Return each load's demand, each plant's injection and what each link carries, in GWh."""
    return {
        "load_gwh": (("load",), case.by_load(case.class_demand) / 1000),
        "injection_gwh": (("plant",), case.by_plant(np.maximum(case.generation, 0)) / 1000),
        "link_gwh": (("link",), case.periods.total(np.abs(case.flow_sent)) / 1000),
    }


def first_year_figures(case: Dispatch) -> Figures:
    """Return each battery's charging in GWh, and each load's and plant's mean MW in its region's peak."""
    wiring = case.wiring
    weight = _peak_weights(case)[:, wiring.region_zone]
    injection = np.maximum(case.generation, 0)
    return {
        "charging_gwh": (("plant",), case.by_plant(injection - case.generation) / 1000),
        "load_peak_mw": (("load",), case.by_load(case.class_demand * weight[:, wiring.class_region])),
        "injection_peak_mw": (("plant",), case.by_plant(injection * weight[:, wiring.unit_region])),
    }


def _peak_weights(case: Dispatch) -> np.ndarray:
    """Return (period, zone) weights that turn a year's total into a mean over the zone's peak hours."""
    hours = case.periods.hours
    weight = np.zeros((len(hours), len(case.wiring.zones)))
    for zone in range(len(case.wiring.zones)):
        order = np.argsort(-case.demand[:, case.wiring.region_zone == zone].sum(axis=1), kind="stable")
        counted = np.diff(np.minimum(hours[order].cumsum(), PEAK_HOURS * case.periods.scale), prepend=0)
        weight[order, zone] = counted / counted.sum() / hours[order]
    return weight
