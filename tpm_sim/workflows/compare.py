"""``compare``: the bridge between any two of a run, an SDDP import and a published record."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.comparison import paired_changes
from tpm_sim.allocation.record import PARTS, Grouping, bridge, record_of
from tpm_sim.allocation.results import EXACT_TABLES
from tpm_sim.charges.benefit_based import cost_summary
from tpm_sim.cube.layout import Cube
from tpm_sim.cube.store import CUBE
from tpm_sim.ensemble.runs import differing_keys
from tpm_sim.errors import InputError, collecting
from tpm_sim.files.output import claim_folder, exists, join, write_csv, write_text, write_workbook
from tpm_sim.report.headline import basis, doubt_sentence
from tpm_sim.report.record import Bridge, Side, compose_bridge
from tpm_sim.study.customer_names import Register, find_customer
from tpm_sim.study.load import load_study
from tpm_sim.study.record import RECORDS, PublishedRecord, load_record
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import assess_cube
from tpm_sim.workflows.records import record_at
from tpm_sim.workflows.run_folder import load_allocation, open_cube, open_header, run_folder

FILES = ("compare.csv", "compare.html", "compare.xlsx")


class Result(NamedTuple):
    """An allocation from any source, as the tables that its maker would publish. Only a run has a ``study``."""

    record: PublishedRecord
    side: Side
    study: Study | None = None
    bounds: pd.DataFrame | None = None  # ``low`` and ``high``, by customer
    assessed: Assessment | None = None  # if it had no saved allocation


def open_result(source: str | Path) -> Result:
    """Return a published record, or the allocation in a folder. A cube that has none is allocated, but not changed."""
    if path := record_at(source):
        record = load_record(path)
        about = [record.description or f"From {record.publisher}'s published benefits.", record.members_source]
        label = record.name if path == source else str(source)
        return Result(record, Side(label, about, Grouping.of(record).table(), cost_summary(record)))
    folder = run_folder(source)
    has_cube, allocated = (exists(join(folder, name)) for name in (CUBE, EXACT_TABLES))
    if not (has_cube or allocated):
        raise InputError(f"{source} is no run, import or record; give a folder, a file, or {', '.join(RECORDS)}")
    assessed = None if allocated else assess_cube(open_cube(folder))
    result = assessed.result if assessed else load_allocation(folder)
    summary, study = result.summary, open_header(folder)[1] if has_cube else None
    if not summary.allocations:
        raise InputError(f"{source}: nobody benefits in it, so it has no shares to start from or compare")
    if study and summary.overrides:
        with suppress(InputError):  # a table that an override named may be gone
            study = load_study(study, summary.overrides)
    stated = {"investment": study.investment, "finance": study.finance} if study else {}
    record = record_of(result).model_copy(update={"name": str(source), "publisher": "", **stated})
    changes = f"It was allocated with {', '.join(summary.overrides)}." * bool(summary.overrides)
    about = [
        basis(summary),
        f"It uses {summary.method.used.replace('_', ' ')}.",
        changes,
        doubt_sentence(summary) or "",
    ]
    bounds = result.allocations.set_index("customer")[["low", "high"]] if summary.intervals else None
    return Result(record, Side(str(source), about, result.groups, summary.investment), study, bounds, assessed)


def compare(
    before: str | Path, after: str | Path, out: str | Path | None = None, *, customers: Sequence[str] = ()
) -> Bridge:
    """Split each customer's change from one result to another into group benefits, grouping and IRAs.

    Each is the folder of a run or an SDDP import, or a published record. A run brings its interval, and two runs
    the inputs that differ. ``out`` gets ``compare.csv``, a workbook, and a page that opens on ``customers``.
    """
    problems, results = list[str](), []
    for source in (before, after):
        with collecting(problems):
            results.append(open_result(source))
    if problems:
        raise InputError(problems)
    old, new = results
    names = Register(row.customer for row in old.record.members)
    members = [row.with_key("customer", names.spell(row.customer)) for row in new.record.members]
    everyone = [row.customer for row in (*old.record.members, *members)]
    wanted = [find_customer(everyone, name) for name in ([customers] if isinstance(customers, str) else customers)]
    if out is not None:
        claim_folder(out, "compare", FILES)

    table = bridge(old.record, new.record.with_key("members", members)).assign(change_low=np.nan, change_high=np.nan)
    if (
        old.study
        and new.study
        and (first := _resampled(before, old, old.study))
        and (second := _resampled(after, new, new.study))
    ):
        table.update(paired_changes(first, second)[["change_low", "change_high"]])
    elif old.bounds is not None and new.record.publisher:  # a published figure is exact, so the run's interval is all
        table["change_low"], table["change_high"] = (table["after"] - old.bounds[end] for end in ("high", "low"))
    elif new.bounds is not None and old.record.publisher:
        ends = new.bounds.groupby(names.spell).sum()
        table["change_low"], table["change_high"] = (ends[end] - table["before"] for end in ("low", "high"))
    table = table[["before", "after", "change", "change_low", "change_high", *PARTS]]
    for word, own in (("before", old), ("after", new)):
        if cost := own.side.cost:
            table[f"charge_{word}"] = (table[word] * cost.by_year[cost.dearest_year]).round(2)
    table = table.sort_values("change", key=abs, ascending=False, kind="stable").reset_index()
    inputs = differing_keys(old.study, new.study, ("before", "after")) if old.study and new.study else None
    found = Bridge(table, old.side, new.side, inputs, wanted)
    if out is not None:
        document = compose_bridge(found)
        write_csv(table, join(out, FILES[0]))
        write_text(document.page, join(out, FILES[1]))
        write_workbook(document.sheets, join(out, FILES[2]))
    return found


def _resampled(source: str | Path, result: Result, study: Study) -> Assessment | None:
    """Allocate a run again for its resamples, which are not saved. They are of no use if it now gives other shares."""
    assessed = result.assessed or assess_cube(Cube(open_cube(run_folder(source)).data, study))
    saved, now = Grouping.of(result.record).allocations(), assessed.result.summary.allocations
    return assessed if np.allclose(saved, [now.get(name, 0.0) for name in saved.index], atol=1e-9) else None
