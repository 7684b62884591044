"""``trace``: from solved flows, or a cube, to usage and deeper connection charges."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.cube.store import CUBE, open_cube
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.output import claim_folder, exists, join, write_csv, write_json, write_text
from tpm_sim.formats.power_flows.folder import FileBatch, batches_for_tracing
from tpm_sim.network.cube_flows import CubeBatch, cube_batches
from tpm_sim.network.flows import Flows, check_balance, with_hvdc_links
from tpm_sim.network.grid_flows import GridBatch, grid_batches
from tpm_sim.network.sampled_hours import sample_hours
from tpm_sim.network.settings import TraceSettings
from tpm_sim.network.shift_factors import shift_factor_usage
from tpm_sim.network.spellings import Spellings
from tpm_sim.network.trace_tables import TraceTables, table_notes, trace_tables
from tpm_sim.network.tracing import trace_flows
from tpm_sim.network.usage import Usage
from tpm_sim.report.tracing import render_trace
from tpm_sim.workflows.period_batches import (
    check_new_periods,
    check_spellings,
    flows_and_settings,
    load_settings,
    stream,
)

FILES = [*(f"{name}.csv" for name in TraceTables._fields), "summary.json", "report.html"]
CUBE_KEYS = ("case", "scenario", "year", "hours")


class TraceResult(NamedTuple):
    """What ``trace`` wrote: its tables, and the contents of ``summary.json``."""

    tables: TraceTables
    summary: dict[str, Any]


@dataclass(frozen=True)
class _Traced:
    """The result of some periods."""

    usage: Usage
    customers: dict[str, str]
    imbalance_mw: float
    notes: tuple[str, ...] = ()

    def __add__(self, other: "_Traced") -> "_Traced":
        worst = max(self.imbalance_mw, other.imbalance_mw)
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return _Traced(self.usage + other.usage, self.customers | other.customers, worst, notes)

    def respelt(self, names: Spellings) -> "_Traced":
        customers = {names.one("node", node): names.one("customer", name) for node, name in self.customers.items()}
        return replace(self, usage=self.usage.respelt(names), customers=customers)


def trace(
    folder: str | Path,
    out: str | Path,
    *,
    settings: str | Path | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
) -> TraceResult:
    """Trace the flows in a folder of vSPD results or plain tables, or in a run's cube, and write to ``out``.

    ``settings`` is a YAML file, by default the folder's ``trace.yaml`` if it has one. ``folder`` may be that file
    instead, and the flows are then those beside it.
    """
    folder, settings = flows_and_settings(folder, settings)
    chosen = load_settings(TraceSettings, folder, "trace", settings, overrides)
    batches = _batches(folder, chosen)
    claim_folder(out, "trace", FILES)
    total: _Traced | None = None
    seen: dict[Hashable, str] = {}
    names = chosen.spellings()
    for part, periods, source in stream(
        partial(_trace_batch, settings=chosen), batches, ClusterChoice(workers, scheduler, cluster)
    ):
        check_new_periods(seen, periods, source)
        spelt = part.respelt(names) if periods else part  # a cube has one spelling of each name
        total = spelt if total is None else total + spelt
    check_spellings(names)
    assert total is not None  # every source yields a batch or is refused

    tables = trace_tables(total.usage, total.customers, chosen)
    summary = _summary(total, tables, chosen)
    page = render_trace(tables, summary)
    for name, table in tables._asdict().items():
        write_csv(table, join(out, f"{name}.csv"), float_format="%.12g")
    write_json(summary, join(out, "summary.json"))
    write_text(page, join(out, "report.html"))
    return TraceResult(tables, summary)


def _batches(folder: str | Path, settings: TraceSettings) -> Iterator[FileBatch | CubeBatch | GridBatch]:
    is_run = "://" in str(folder) or Path(folder).name == CUBE or exists(join(folder, CUBE))
    cube = open_cube(folder) if is_run else None
    if cube and cube.study.ac_grid.branches:
        if settings.reactances:
            raise InputError(f"reactances: {folder} has a grid, with reactances of its own; leave these out")
        sample = sample_hours(cube, str(folder), settings.case, settings.hours, settings.scenario, settings.year)
        return grid_batches(cube.study, settings.case, sample, str(folder))
    if settings.usage == "shift-factors" and not settings.reactances:
        raise InputError("usage: shift-factors needs reactances; give a table with the columns branch and reactance")
    if cube and "hours" in settings.model_fields_set:
        raise InputError(f"hours: {folder} has no grid, so every hour is traced; leave it out")
    if cube:
        return cube_batches(cube, str(folder), settings)
    if unused := [key for key in CUBE_KEYS if key in settings.model_fields_set]:
        raise InputError(f"{key}: chooses from a cube, and {folder} holds none; leave it out" for key in unused)
    return batches_for_tracing(Path(folder))


def _trace_batch(batch: FileBatch | CubeBatch | GridBatch, settings: TraceSettings) -> tuple[_Traced, list[str], str]:
    """Return a batch's result, the names of its periods if they could be repeated elsewhere, and its source."""
    if isinstance(batch, FileBatch):
        flows = with_hvdc_links(batch.read().respelt(settings.spellings()), settings.hvdc_links)
        return _trace(flows, settings), list(flows.periods["name"]), flows.source
    if isinstance(batch, GridBatch):
        flows = with_hvdc_links(batch.flows.respelt(names := settings.spellings()), settings.hvdc_links)
        reactances = {names.one("branch", name): reactance for name, reactance in batch.reactances.items()}
        return _trace(flows, settings, reactances), list(flows.periods["name"]), flows.source
    parts = []
    for year in batch.years():
        part = _trace(with_hvdc_links(year.flows(), settings.hvdc_links), settings)
        parts.append(_Traced(year.by_member(part.usage), part.customers, part.imbalance_mw))
    return sum(parts[1:], parts[0]), [], batch.source


def _trace(flows: Flows, settings: TraceSettings, reactances: dict[str, float] | None = None) -> _Traced:
    imbalance_mw = check_balance(flows, settings.tolerance_mw)
    if settings.usage == "shift-factors":
        usage = shift_factor_usage(flows, reactances or settings.reactance_of())
    else:
        usage = trace_flows(flows, settings.flows, settings.substations)
    return _Traced(usage, flows.customers, imbalance_mw, flows.notes)


def _summary(total: _Traced, tables: TraceTables, settings: TraceSettings) -> dict[str, Any]:
    assets = tables.assets
    dollars = {name: float(assets[name].sum()) for name in ("revenue", "charge") if name in assets}
    return {
        "periods": total.usage.periods,
        "branches": int((assets["kind"] == "branch").sum()),
        "substations": int((assets["kind"] == "substation").sum()),
        "deeper_connection_assets": int((assets["recovered"] > 0).sum()),
        **dollars,
        "largest_imbalance_mw": total.imbalance_mw,
        "settings": settings.model_dump(include={"usage", "flows", "substations", "hhi", "usage_threshold"}),
        "notes": [*total.notes, *table_notes(total.usage, total.customers, settings)],
    }
