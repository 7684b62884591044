"""``rentals``: from solved flows and prices to the loss and constraint excess that goes to the FTR account."""

import re
from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides
from tpm_sim.files.output import claim_folder, join, write_csv, write_json
from tpm_sim.files.text import listed
from tpm_sim.formats.power_flows.folder import FileBatch, batches_for_rentals
from tpm_sim.network.flows import Flows, with_hvdc_links
from tpm_sim.network.rentals import PARTS, Rentals, find_rentals, missing_tables
from tpm_sim.network.settings import RentalSettings
from tpm_sim.workflows.period_batches import (
    check_new_periods,
    check_spellings,
    flows_and_settings,
    load_settings,
    stream,
)

FILES = ["rentals.csv", "rentals_by_asset.csv", "summary.json"]


class RentalResult(NamedTuple):
    """What ``rentals`` wrote, in dollars. A part that could not be found is empty, and left out of the total."""

    by_period: pd.DataFrame
    by_asset: pd.DataFrame
    summary: dict[str, Any]


def rentals(
    folder: str | Path,
    out: str | Path,
    *,
    settings: str | Path | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
) -> RentalResult:
    """Find the FTR rentals of a folder of vSPD results or plain tables, and write them to ``out``.

    ``settings`` is a YAML file, by default the folder's ``rentals.yaml`` if it has one. ``folder`` may be that file
    instead, and the flows are then those beside it.
    """
    folder, settings = flows_and_settings(folder, settings)
    chosen = load_settings(RentalSettings, folder, "rentals", settings, overrides)
    missing = missing_tables(chosen)
    batches = batches_for_rentals(Path(folder), constraints="constraint" not in missing)
    claim_folder(out, "rentals", FILES)
    total: Rentals | None = None
    seen: dict[Hashable, str] = {}
    names = chosen.spellings()
    for part, source in stream(
        partial(_batch_rentals, settings=chosen), batches, ClusterChoice(workers, scheduler, cluster)
    ):
        check_new_periods(seen, part.by_period.index, source)
        total = part.respelt(names) if total is None else total + part.respelt(names)
    check_spellings(names)
    assert total is not None  # every folder yields a batch or is refused

    by_period = total.by_period.reindex(columns=list(PARTS)).assign(total=total.by_period.sum(axis=1))
    by_asset = total.by_asset[total.by_asset != 0].sort_values(ascending=False, kind="stable").rename("rental")
    summary = {
        "periods": len(by_period),
        **{part: None if part in missing else float(by_period[part].sum()) for part in (*PARTS, "total")},
        "missing": missing,
        "notes": _notes(total, missing),
    }
    result = RentalResult(by_period.reset_index(), by_asset.reset_index(), summary)
    write_csv(result.by_period, join(out, "rentals.csv"), float_format="%.12g")
    write_csv(result.by_asset, join(out, "rentals_by_asset.csv"), float_format="%.12g")
    write_json(summary, join(out, "summary.json"))
    return result


def _batch_rentals(batch: FileBatch, settings: RentalSettings) -> tuple[Rentals, str]:
    flows = with_hvdc_links(batch.read().respelt(settings.spellings()), settings.hvdc_links)
    _check_period_length(flows, settings.period_minutes)
    return find_rentals(flows, settings), flows.source


def _check_period_length(flows: Flows, minutes: float) -> None:
    """Refuse five-minute solves that would each be paid as a half hour."""
    for period, name in enumerate(flows.periods["name"]):
        if (clock := re.search(r"(\d\d?):(\d\d)", name)) and (60 * int(clock[1]) + int(clock[2])) % minutes:
            raise InputError(
                f"{flows.place(period)}: does not start a period of {minutes:g} minutes; set period_minutes to the "
                "length of each solve"
            )


def _notes(total: Rentals, missing: dict[str, list[str]]) -> list[str]:
    notes = []
    if missing:
        notes.append("The total leaves out the parts that need more tables. Name those tables in a settings file.")
    if "hvdc" not in total.by_asset.index.get_level_values("part"):
        notes.append("No branch is marked as an HVDC link. If there is one, name it in hvdc_links.")
    if total.without_blocks:
        names = listed(sorted(total.without_blocks), 6)
        notes.append(f"Branches with losses but no row in loss_blocks earn no loss rental ({names}).")
    return notes
