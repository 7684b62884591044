"""What the market did and when its prices changed, small enough to keep so that a report need not reread the cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from tpm_sim.benefits import LOAD
from tpm_sim.benefits.clause_52 import capped_price
from tpm_sim.benefits.dispatch import Dispatch, Wiring, labels
from tpm_sim.study.differences import direction_names
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.market import DeficitTranche
from tpm_sim.study.schema.study import Study

PEAK_HOURS = 50.0
"""A region's coincident peak is its 100 half hours of highest demand."""
EXCEEDANCE = np.arange(101)
"""The points of a flow duration curve: the percentage of time for which a flow is exceeded."""
PERCENTILES = np.array([5, 25, 50, 75, 95])
SAMPLES_PER_YEAR = 1000
SEASONS = (
    "in summer (December to February)",
    "in autumn (March to May)",
    "in winter (June to August)",
    "in spring (September to November)",
)
LAKE_STATES = ("when the lakes are low", "when the lakes are normal", "when the lakes are high")
HYDROLOGIES = ("Dry", "Median", "Wet")
INFLOW, STORAGE, PRICE = "inflow_gwh", "mean_storage_gwh", "mean_price_per_mwh"
"""Measures of how wet a sequence's year is. A summary has the first that its cube can give."""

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
    weight = _peak_weights(case)[:, wiring.zone_region]
    injection = np.maximum(case.generation, 0)
    return {
        "charging_gwh": (("plant",), case.by_plant(injection - case.generation) / 1000),
        "load_peak_mw": (("load",), case.by_load(case.class_demand * weight[:, wiring.class_zone])),
        "injection_peak_mw": (("plant",), case.by_plant(injection * weight[:, wiring.unit_zone])),
    }


def _peak_weights(case: Dispatch) -> np.ndarray:
    """Return (period, region) weights that turn a year's total into a mean over the region's peak hours."""
    hours = case.periods.hours
    weight = np.zeros((len(hours), len(case.wiring.regions)))
    for region in range(len(case.wiring.regions)):
        order = np.argsort(-case.demand[:, case.wiring.zone_region == region].sum(axis=1), kind="stable")
        counted = np.diff(np.minimum(hours[order].cumsum(), PEAK_HOURS * case.periods.scale), prepend=0)
        weight[order, region] = counted / counted.sum() / hours[order]
    return weight


class MarketTally:
    """Gathers one case's year, a sequence at a time. Its ``region`` is the modelled region."""

    def __init__(self, data: xr.Dataset, tranches: Sequence[DeficitTranche]) -> None:
        holders = ["study_region"] if "constraint" in data.coords else ["region", "study_region"]
        self._tranches = [
            [row for row in tranches if row.region in names] or [row for row in tranches if row.region is None]
            for names in zip(*(labels(data, name) for name in holders), strict=True)
        ]
        self._regions = list(dict.fromkeys(labels(data, "modelled_region")))
        self._in_region = np.equal.outer(labels(data, "modelled_region"), self._regions).astype(float)
        self._technologies, self._technology = np.unique(labels(data, "unit_technology"), return_inverse=True)
        self._gwh_per_mm3 = data["reservoir_gwh_per_mm3"].values
        self.axes: dict[str, Any] = {name: data.variables[name].values for name in ("link", "reservoir", "week")}
        self.axes |= {"region": self._regions, "technology": self._technologies, "direction": ["forward", "reverse"]}
        self.axes |= {"exceedance": EXCEEDANCE, "percentile": PERCENTILES, "hydrology": list(HYDROLOGIES)}
        self._means: list[Figures] = []
        self._flows: list[np.ndarray] = []
        self._lakes: list[np.ndarray] = []
        self._weekly: list[np.ndarray] = []  # each is (week, the regions' prices and then the links' flows)

    def add(self, case: Dispatch) -> None:
        """Count one sequence."""
        periods = case.periods
        # A grid's zones differ greatly in size, so they count by their demand in the year.
        weight = self._in_region * (
            periods.total(case.demand).clip(min=1e-9)[:, None] if case.wiring.constraints else 1
        )
        prices = case.price @ (weight / weight.sum(axis=0))
        self._means.append(self._annual_figures(case, prices))
        totals = periods.by_week @ np.hstack([prices, case.flow_sent])
        self._weekly.append(np.full((len(self.axes["week"]), totals.shape[1]), np.nan))
        self._weekly[-1][periods.kept["week"]] = totals / periods.by_week.sum(axis=1)[:, None]
        self._flows.append(_evenly_timed(case.flow_sent, periods.hours))
        lakes = np.full((2, len(self.axes["week"]), len(self._gwh_per_mm3)), np.nan)
        lakes[:, periods.kept["week"]] = case.storage * self._gwh_per_mm3, case.water_value
        self._lakes.append(lakes)

    def summary(self) -> Figures:
        """Return means over the sequences, their pooled flow duration curves, percentiles of lakes, and their weeks."""
        flows = np.sort(np.concatenate(self._flows), axis=0)[::-1]
        storage, water_value = np.stack(self._lakes, axis=1)
        prices, mean_flows = np.split(np.stack(self._weekly), [len(self._regions)], axis=-1)
        weekly = ("percentile", "week", "reservoir")
        return mean_figures(self._means) | {
            "flow_duration_mw": (("exceedance", "link"), flows[EXCEEDANCE * (len(flows) - 1) // 100]),
            "storage_gwh": (weekly, _percentiles(storage)),
            "total_storage_gwh": (weekly[:2], _percentiles(storage.sum(axis=-1))),
            "water_value_per_mwh": (weekly, _percentiles(water_value)),
            "weekly_price_per_mwh": (("sequence", "week", "region"), prices),
            "weekly_flow_mw": (("sequence", "week", "link"), mean_flows),
            "weekly_storage_gwh": (("sequence", "week"), storage.sum(axis=-1)),
        }

    def _annual_figures(self, case: Dispatch, prices: np.ndarray) -> Figures:
        total, hours, wiring = case.periods.total, case.periods.hours.sum(), case.wiring
        generation = np.zeros((len(self._regions), len(self._technologies)))
        np.add.at(generation, (wiring.zone_region[wiring.unit_zone], self._technology), total(case.generation))
        unserved = _deficit_cost(case, self._tranches) @ self._in_region
        separation = np.abs(case.price[:, wiring.link_to] - case.price[:, wiring.link_from])
        binding = np.array([total(case.binding > 0), total(case.binding < 0)])
        return {
            "demand_gwh": (("region",), total(case.demand) @ self._in_region / 1000),
            "generation_gwh": (("region", "technology"), generation / 1000),
            "deficit_gwh": (("region",), total(case.deficit) @ self._in_region / 1000),
            "deficit_cost": (("region",), unserved),
            "running_cost": ((), np.array(case.running_cost())),
            "system_cost": ((), np.array(case.running_cost() + unserved.sum())),
            "price_per_mwh": (("region",), total(prices) / hours),
            "price_separation_per_mwh": (("link",), total(separation) / hours),
            "binding_share": (("direction", "link"), binding / hours),
        }


def dry_median_and_wet(market: Figures, data: xr.Dataset, scenario: str, year: int) -> Figures:
    """Return a year's summary of both cases with the weeks of only three sequences, and how wet every sequence is."""
    at = {"scenario": data.get_index("scenario").get_loc(scenario), "year": data.get_index("year").get_loc(year)}
    found = {
        name: data.variables[name].isel(at, missing_dims="ignore") for name in (INFLOW, "inflow_year") if name in data
    }
    weekly = {name: xr.Variable(*figure) for name, figure in market.items() if name.startswith("weekly_")}
    without = {name: values.isel(case=CASES.index("counterfactual")) for name, values in weekly.items()}
    if INFLOW in found:
        wetness = found[INFLOW].values
    elif data.sizes["reservoir"]:
        found[STORAGE] = without["weekly_storage_gwh"].mean("week")
        wetness = found[STORAGE].values
    else:
        found[PRICE] = without["weekly_price_per_mwh"].mean(["week", "region"])
        wetness = -found[PRICE].values
    chosen = xr.Variable("hydrology", np.argsort(wetness, kind="stable")[[0, (len(wetness) - 1) // 2, -1]])
    found |= {name: values.isel(sequence=chosen).round(2) for name, values in weekly.items()}
    found["chosen_sequence"] = xr.Variable("hydrology", data.variables["sequence"].values[chosen.values])
    return market | {name: (tuple(map(str, values.dims)), values.values) for name, values in found.items()}


def stacked(parts: Sequence[Figures], dim: str) -> Figures:
    """Return figures that have the same names and shapes, along a new first dimension."""
    return {name: ((dim, *dims), np.array([part[name][1] for part in parts])) for name, (dims, _) in parts[0].items()}


def mean_figures(sequences: list[Figures]) -> Figures:
    """Return the mean of each figure over the sequences."""
    return {name: (dims[1:], values.mean(axis=0)) for name, (dims, values) in stacked(sequences, "sequence").items()}


def _deficit_cost(case: Dispatch, tranches: Sequence[Sequence[DeficitTranche]]) -> np.ndarray:
    """Return each zone's deficit at the prices of its tranches (Table 6), in $ a year."""
    cost = np.zeros_like(case.deficit)
    for zone in np.flatnonzero(case.deficit.any(axis=0)).tolist():
        left = case.deficit[:, zone]
        for tranche in sorted(tranches[zone], key=lambda row: row.cost_per_mwh):
            shed = left if tranche.share is None else np.minimum(left, tranche.share * case.demand[:, zone])
            cost[:, zone] += shed * tranche.cost_per_mwh
            left = left - shed
    return case.periods.total(cost)


def _evenly_timed(flow: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Return points on each link's duration curve that stand for equal times, so that sequences can be pooled."""
    times = (np.arange(SAMPLES_PER_YEAR) + 0.5) * hours.sum() / SAMPLES_PER_YEAR
    points = np.empty((SAMPLES_PER_YEAR, flow.shape[1]), dtype=np.float32)
    for link, values in enumerate(flow.T):
        order = np.argsort(values)
        points[:, link] = values[order[np.searchsorted(hours[order].cumsum(), times)]]
    return points


def _percentiles(by_sequence: np.ndarray) -> np.ndarray:
    if not by_sequence.size:
        return np.empty((len(PERCENTILES), *by_sequence.shape[1:]))
    return np.percentile(by_sequence, PERCENTILES, axis=0)


class PriceChangeTally:
    """Gathers one scenario's year, a sequence at a time. ``relief`` is from ``clause_51.constraint_relief``.

    A price change is weighted by the energy that load takes, or that plant injects, in the counterfactual. On that
    energy one party's gain is exactly another's loss, so it is also the part of a benefit that is a transfer.
    """

    def __init__(self, data: xr.Dataset, study: Study, wiring: Wiring, relief: np.ndarray) -> None:
        self._cap, self._regions, self._stages = study.allocation.price_cap_per_mwh, wiring.regions, data.sizes["week"]
        technologies, technology = np.unique(labels(data, "unit_technology"), return_inverse=True)
        self._parties = [LOAD, *technologies.tolist()]
        one_hot = np.eye(len(self._regions) * len(self._parties))
        self._classes = one_hot[wiring.zone_region[wiring.class_zone] * len(self._parties)]
        self._units = one_hot[wiring.zone_region[wiring.unit_zone] * len(self._parties) + 1 + technology]
        self._gwh_per_mm3 = data["reservoir_gwh_per_mm3"].values
        self._links = np.flatnonzero(relief.any(axis=1))
        names, starts, ends = (labels(data, name) for name in ("link", "link_from", "link_to"))
        self._limits = [
            f"when {names[at]} is at its limit {direction}"
            for at in self._links
            for direction in direction_names(study, names[at], starts[at], ends[at])
        ]
        only = names[self._links[0]] if len(self._links) == 1 else None
        unconstrained = f"when {only} is within its limits" if only else "when no changed limit is reached"
        # The conditions of each facet cover every hour once.
        facets = {"season": SEASONS, "lakes": LAKE_STATES, "limit": (unconstrained, *self._limits)}
        self.axes: dict[str, Any] = {
            "condition": [name for names in facets.values() for name in names],
            "facet": ("condition", [facet for facet, names in facets.items() for _ in names]),
            "party": self._parties,
        }
        self._weekly: list[np.ndarray] = []  # each is ([energy, price effect], week, limit, region and party)
        self._stored_gwh: list[np.ndarray] = []
        self._surplus: list[np.ndarray] = []
        self._weeks = np.zeros(0, dtype=int)

    def add(self, counterfactual: Dispatch, factual: Dispatch) -> None:
        """Count one sequence."""
        wiring, periods = counterfactual.wiring, counterfactual.periods
        change = capped_price(factual, self._cap) - capped_price(counterfactual, self._cap)
        supplied, generation = counterfactual.class_supplied(), counterfactual.generation
        by_state = self._by_week_and_limit(counterfactual)
        energy = by_state @ supplied @ self._classes + by_state @ np.maximum(generation, 0) @ self._units
        effect = by_state @ (change[:, wiring.unit_zone] * generation) @ self._units
        effect -= by_state @ (change[:, wiring.class_zone] * supplied) @ self._classes
        self._weeks = periods.kept["week"]
        self._weekly.append(np.reshape([energy, effect], (2, len(self._weeks), len(self._limits) + 1, -1)))
        self._stored_gwh.append(counterfactual.storage @ self._gwh_per_mm3)
        self._surplus.append(self._surplus_in(factual) - self._surplus_in(counterfactual))

    def summary(self) -> Figures:
        """Return means over the sequences: MWh a year, the price change's worth on them, and the whole benefit."""
        weekly = np.stack(self._weekly)
        month = ((self._weeks + 0.5) * 12 / self._stages).astype(int)
        in_season = np.eye(len(SEASONS))[(month + 1) % 12 // 3]
        in_state = np.eye(len(LAKE_STATES))[_lake_states(np.stack(self._stored_gwh))]
        facets = [  # in the order of ``axes``
            np.einsum("qfwlp,wc->fcp", weekly, in_season),
            np.einsum("qfwlp,qwc->fcp", weekly, in_state),
            weekly.sum(axis=(0, 2)),
        ]
        shape, dims = (len(self._regions), len(self._parties)), ("condition", "region", "party")
        energy, effect = np.concatenate(facets, axis=1).reshape(2, -1, *shape)
        return {
            "exposed_mwh": (dims, energy / len(weekly)),
            "price_effect": (dims, effect / len(weekly)),
            "surplus_change": (dims[1:], np.mean(self._surplus, axis=0).reshape(shape)),
            "load_benefit": (("sequence", "region"), np.reshape(self._surplus, (-1, *shape))[..., 0]),
        }

    def _by_week_and_limit(self, case: Dispatch) -> sparse.csr_array:
        """Return (week and limit, period) hours. Where several limits bind, the period goes to the first."""
        limit = np.zeros(len(case.binding), dtype=int)
        for at, link in reversed(list(enumerate(self._links))):
            limit = np.select([case.binding[:, link] > 0, case.binding[:, link] < 0], [2 * at + 1, 2 * at + 2], limit)
        hours, states = case.periods.by_week.tocoo(), len(self._limits) + 1
        rows = hours.row * states + limit[hours.col]
        return sparse.csr_array((hours.data, (rows, hours.col)), shape=(hours.shape[0] * states, len(limit)))

    def _surplus_in(self, case: Dispatch) -> np.ndarray:
        """Return paragraph 72's and 73's surpluses by region and party, in $ a year."""
        price, total = capped_price(case, self._cap), case.periods.total
        consumers = total((self._cap - price[:, case.wiring.class_zone]) * case.class_supplied())
        producers = total(price[:, case.wiring.unit_zone] * case.generation)
        producers += np.bincount(case.wiring.plant_unit, case.ignored_cost(), len(producers))
        return consumers @ self._classes + (producers - case.unit_cost.sum(axis=0) * case.periods.scale) @ self._units


def _lake_states(stored_gwh: np.ndarray) -> np.ndarray:
    """Return (sequence, week): 0 in the lowest quarter of the sequences for that week, 2 in the highest, else 1."""
    low, high = np.quantile(stored_gwh, [0.25, 0.75], axis=0)
    return 1 - (stored_gwh < low).astype(int) + (stored_gwh > high)
