"""Turning EMI's metering into a study's table of IRAs."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from tpm_sim.files.output import check_files, claim_folder, join, write_csv, write_json
from tpm_sim.files.tables import read_rows
from tpm_sim.formats.emi import Adjustment, Iras, compute_iras, read_metering, read_points
from tpm_sim.formats.emi.iras import PEAK_PERIODS
from tpm_sim.formats.emi.points import with_new_points

FILES = ("iras.csv", "metered.csv", "gaps.csv", "summary.json")


def import_emi(
    paths: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    points: str | Path | None = None,
    adjustments: str | Path | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    peak_periods: int = PEAK_PERIODS,
) -> Iras:
    """Write ``iras.csv`` from metering files, folders or zip archives, with the evidence for it.

    ``points`` adds to the bundled map of customers. Capacity years are named by the year in which they end.
    """
    check_files(out, {"import emi": FILES})
    owners = read_points(points)
    changes = read_rows(adjustments, Adjustment, name="adjustments") if adjustments else []
    metering = read_metering(paths)
    owners, placed = with_new_points(owners, metering.days)
    iras = compute_iras(
        metering, owners, changes, first_year=first_year, last_year=last_year, peak_periods=peak_periods
    )
    iras = replace(iras, notes=[*metering.notes, *placed, *iras.notes])
    claim_folder(out, "import emi", FILES)
    for name, table in zip(FILES, (iras.table, iras.metered, iras.gaps), strict=False):
        write_csv(table, join(out, name), float_format="%.10g")
    write_json(_summary(iras), join(out, "summary.json"))
    return iras


def _summary(iras: Iras) -> dict[str, object]:
    by_region = iras.table.groupby("region").sum(numeric_only=True)
    by_year = iras.metered.fillna({"region": "unknown"}).groupby(["year", "use", "region"], as_index=False)
    return {
        "iras": by_region.to_dict("index"),
        "metered_by_calendar_year": by_year[["gwh"]].sum().to_dict("records"),
        "notes": iras.notes,
    }
