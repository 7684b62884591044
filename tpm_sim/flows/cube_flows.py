"""A run as power flows to trace: all its hours between regions, or a sample of them on its whole grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionArray

from tpm_sim.cube.layout import Cube, with_own_indexes
from tpm_sim.errors import InputError
from tpm_sim.flows.deeper_connection import TraceSettings
from tpm_sim.flows.network import Flows
from tpm_sim.flows.tracing import SideUsage, Usage
from tpm_sim.grid.overloads import SampledHours, chosen_part, member_names, sample_hours
from tpm_sim.grid.shift_factors import CaseGrid
from tpm_sim.study.grid import Point
from tpm_sim.study.schema.study import Study

HOURS_PER_BATCH = 50


class _Grid(NamedTuple):
    """A grid that is the same in every hour: one period's ``buses`` and ``branches``, and each injection's bus."""

    source: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    injected_at: np.ndarray

    def flows(
        self, periods: pd.DataFrame, flow_mw: np.ndarray, loss_mw: np.ndarray, node: ExtensionArray, mw: np.ndarray
    ) -> Flows:
        """Return some hours side by side. Values are by hour, and then by branch or injection."""

        def every_hour(frame: pd.DataFrame) -> pd.DataFrame:
            period, row = np.divmod(np.arange(len(periods) * len(frame)), len(frame))
            return frame.take(row).reset_index(drop=True).assign(period=period)

        branches = every_hour(self.branches).assign(flow_mw=flow_mw.ravel(), loss_mw=loss_mw.ravel())
        branches = branches.assign(fixed_loss_mw=0.0, capacity_mw=np.inf)
        for end in ("from_bus", "to_bus"):
            branches[end] += branches["period"] * len(self.buses)
        bus = np.arange(len(periods))[:, None] * len(self.buses) + self.injected_at
        injections = pd.DataFrame({"bus": bus.ravel(), "node": node, "mw": mw.ravel()})
        return Flows(self.source, periods, every_hour(self.buses), branches, injections[mw.ravel() != 0])


@dataclass(frozen=True)
class CubeBatch:
    """One case, scenario and year of a chunk of sequences, not yet read. ``weight`` is the scenario's.

    Plants and loads keep a fixed share of their unit or class for a week. So a unit or class in a week is traced as
    one node, and its usage divided afterwards, which is far less work than tracing every load in every hour.
    """

    source: str
    data: xr.Dataset
    weight: float

    @property
    def size(self) -> int:
        """How many bytes there are to read."""
        return self.data.nbytes

    def usage(self, trace: Callable[[Flows], Usage]) -> Usage:
        """Return the usage of plants and loads, as ``trace`` finds it in each sequence."""
        data = with_own_indexes(self.data).compute(scheduler="synchronous")
        data = data.isel(hour=data["duration"].to_numpy() > 0).astype(float)
        years = (data.sel(sequence=sequence) for sequence in data["sequence"].to_numpy())
        return reduce(add, (_by_member(trace(self._flows(year)), year) for year in years))

    def _flows(self, year: xr.Dataset) -> Flows:
        """Return one sequence, with regions as buses and links as branches."""
        unit, load_class, start, end = (
            _position(year, "region", key) for key in ("unit_region", "class_region", "link_from", "link_to")
        )
        run = ", ".join(f"{dim} {year[dim].item()}" for dim in ("scenario", "sequence", "year"))
        no_site = pd.Categorical([None] * year.sizes["region"], pd.Index([], dtype=str))
        buses = pd.DataFrame({"name": year.indexes["region"], "substation": no_site})
        links = _branches(year.indexes["link"], start, end, hvdc=False)
        grid = _Grid(f"{self.source}, {run}", buses, links, np.concatenate([unit, load_class]))

        unmet = (year["deficit"] / year["demand"].where(year["demand"] > 0)).fillna(0.0).to_numpy()
        mw = np.hstack([year["generation"].to_numpy(), -year["class_demand"].to_numpy() * (1 - unmet[:, load_class])])
        code = _position(year, "week", "period_week")[:, None] * mw.shape[1] + np.arange(mw.shape[1])
        node = pd.Categorical.from_codes(code.ravel(), pd.RangeIndex(year.sizes["week"] * mw.shape[1]))
        hours = pd.DataFrame({"name": year["hour"].data.astype(str), "weight": self.weight * year["duration"].data})
        sent, received = year["flow_sent"].to_numpy(), year["flow_received"].to_numpy()
        return grid.flows(hours, sent, np.abs(sent - received), node, mw)


def cube_batches(cube: Cube, source: str, settings: TraceSettings) -> Iterator[CubeBatch]:
    """Yield the part of a cube that the settings choose."""
    if not cube.data.sizes["link"]:
        raise InputError(f"{source}: the study has no links, so there is no flow to trace")
    data = chosen_part(cube, source, settings.case, settings.scenario, settings.year)
    weights = {scenario.name: scenario.weight for scenario in cube.study.scenarios}
    edges = np.cumsum([0, *data.chunksizes["sequence"]])
    for scenario in data["scenario"].to_numpy():
        for year in data["year"].to_numpy():
            for sequences in map(slice, edges[:-1], edges[1:]):
                part = data.sel(scenario=scenario, year=year).isel(sequence=sequences)
                yield CubeBatch(source, part, weights.get(scenario, 1.0))


def grid_batches(cube: Cube, source: str, settings: TraceSettings) -> Iterator[Flows]:
    """Yield the flows in a sample of hours. A region that is off the grid is one bus, and a link ends at one bus."""
    sample = sample_hours(cube, source, settings.case, settings.hours, settings.scenario, settings.year)
    for years, study in cube.study.stages:
        if len(held := np.flatnonzero(sample.hours["year"].isin(years))):
            yield from _stage_batches(study, CaseGrid(study, settings.case), source, sample, held)


def _stage_batches(
    study: Study, grid: CaseGrid, source: str, sample: SampledHours, held: np.ndarray
) -> Iterator[Flows]:
    """Yield the flows in those hours of a sample that lie in one stage."""
    buses = [*grid.buses, *(f"{region} (region)" for region in study.regions)]
    off_grid = np.eye(len(buses))[:, len(grid.buses) :]
    spread = np.pad(grid.spread(sample.points), ((0, len(study.regions)), (0, 0)))
    spread += off_grid[:, [study.regions.index(region) for region in sample.members["region"]]] * ~spread.any(axis=0)

    end_bus = {
        (link.name, region): len(grid.buses) + at for link in study.links for at, region in enumerate(study.regions)
    }
    for row in study.grid.terminals:
        end_bus[row.link, row.region] = int(grid.spread([Point(row.location, "generation")]).argmax())
    ends = [(end_bus[link.name, link.from_region], end_bus[link.name, link.to_region]) for link in study.links]
    bus_mw = spread @ sample.member_mw
    for link, pair in zip(study.links, ends, strict=True):
        bus_mw[list(pair)] += sample.link_ends(link.name)

    closed, links = np.flatnonzero(grid.susceptance), [sample.links.index(link.name) for link in study.links]
    flow_mw = np.vstack([grid.flows(bus_mw[: len(grid.buses)])[closed], sample.sent_mw[links]])
    loss_mw = np.pad(np.abs(sample.sent_mw - sample.received_mw)[links], ((len(closed), 0), (0, 0)))
    names = pd.Index([*(grid.branches[at].name for at in closed), *(link.name for link in study.links)])
    start, end = np.array([*zip(grid.start[closed], grid.end[closed], strict=True), *ends]).T
    sites = pd.Series({bus.name: bus.site for bus in study.grid.buses}, dtype=str).reindex(buses)
    bus, member = np.nonzero(spread)
    branches = _branches(names, start, end, hvdc=np.arange(len(names)) >= len(closed))
    whole = _Grid(source, pd.DataFrame({"name": buses, "substation": pd.Categorical(sites)}), branches, bus)
    labels = [
        f"{at + 1}: {row.scenario}, sequence {row.sequence}, {row.year} hour {row.hour}"
        for at, row in enumerate(sample.hours.itertuples())
    ]
    customers = {name: owner for name, owner in sample.members[["name", "customer"]].to_numpy() if owner}
    reactances = {branch.name: branch.reactance for branch in grid.branches}
    note = (
        f"The AC flows are lossless, and are those of {len(labels):,} sampled hours. "
        "AMD and AMI are the highest in that sample, unless nodes gives them."
    )

    for hours in np.array_split(held, -(-len(held) // HOURS_PER_BATCH)):
        periods = pd.DataFrame({"name": [labels[at] for at in hours], "weight": 1.0})
        node = pd.Categorical.from_codes(np.tile(member, len(hours)), pd.Index(sample.members["name"]))
        mw = spread[bus, member][:, None] * sample.member_mw[member][:, hours]
        flows = whole.flows(periods, flow_mw[:, hours].T, loss_mw[:, hours].T, node, mw.T)
        yield replace(flows, customers=customers, reactances=reactances, notes=(note,))


def _branches(names: pd.Index, start: np.ndarray, end: np.ndarray, hvdc: np.ndarray | bool) -> pd.DataFrame:
    return pd.DataFrame({"name": pd.Categorical(names, names), "from_bus": start, "to_bus": end, "hvdc": hvdc})


def _position(data: xr.Dataset, dim: str, coordinate: str) -> np.ndarray:
    """Return where along a dimension each of a coordinate's values is."""
    return data.indexes[dim].get_indexer(pd.Index(data[coordinate].to_numpy()))


def _by_member(usage: Usage, year: xr.Dataset) -> Usage:
    """Divide the usage of each unit and class in each week among its plants and loads."""
    members, units = pd.Index(member_names(year)), year.sizes["unit"]
    share = np.nan_to_num(np.hstack([year["plant_share"].to_numpy(), year["load_share"].to_numpy()]))
    group = np.hstack([_position(year, "unit", "plant_unit"), units + _position(year, "load_class", "load_class_of")])
    every = np.arange(year.sizes["week"] * (units + year.sizes["load_class"]))
    node = every.reshape(year.sizes["week"], -1)[:, group]

    def divided(side: SideUsage) -> SideUsage:
        traced = (side.traced.reindex(columns=every, fill_value=0.0).to_numpy()[:, node] * share).sum(axis=1)
        peak = (side.peak_mw.reindex(every, fill_value=0.0).to_numpy()[node] * share).max(axis=0)
        frame = pd.DataFrame(traced[:, peak > 0], side.traced.index, members[peak > 0])
        return SideUsage(frame, side.untraced, pd.Series(peak[peak > 0], frame.columns))

    owners = np.concatenate([year["plant_customer"], year["load_customer"]]).tolist()
    customers = {member: owner for member, owner in zip(members, owners, strict=True) if owner}
    return replace(usage, sides={name: divided(side) for name, side in usage.sides.items()}, customers=customers)
