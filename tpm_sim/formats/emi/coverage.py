"""What a body of metering lacks."""

import numpy as np
import pandas as pd

from tpm_sim.formats.emi.trading_days import capacity_year, capacity_year_days, spans, year_label

GAP_COLUMNS = ["flow", "poc", "network", "plant", "days", "dates", "treatment"]
YEARS_IN_TPM = 5
FILLED = "missing, filled from the same month of the year"
IDLE = "missing, taken as not generating"
UNCONNECTED = "before a meter's first reading or after its last, taken as not connected"


def year_notes(flow: str, metered: pd.DatetimeIndex) -> list[str]:
    """Say which capacity years a flow's metering covers only in part, or not at all."""
    years = capacity_year(metered)
    notes = []
    for year in range(years.min(), years.max() + 1):
        days = capacity_year_days(year)
        if len(missing := days.difference(metered)):
            notes.append(
                f"{flow}: capacity year {year_label(year)} is partial, with {len(days) - len(missing)} of {len(days)} "
                f"days; missing {spans(missing)}"
            )
    if (months := metered.month.nunique()) < 12:
        notes.append(f"{flow}: only {months} of the 12 months are metered; scaled up to a year, they keep their season")
    elif notes:
        notes.append(f"{flow}: the mean year is the sum of the twelve mean months, so no season counts twice")
    if len(set(years)) > YEARS_IN_TPM:
        notes.append(f"{flow}: {len(set(years))} capacity years are averaged; the TPM uses {YEARS_IN_TPM}")
    return notes


def absent_days(dates: pd.DatetimeIndex, metered: np.ndarray, present: np.ndarray, flow: str) -> dict[str, np.ndarray]:
    """Return the days on which other meters have a row and this one has none, by how they are treated.

    Generation_MD has no row for a unit that is out of service, so a gap there is not filled.
    """
    inside = (dates >= dates[present].min()) & (dates <= dates[present].max())
    absent = metered & ~present
    return {IDLE if flow == "generation" else FILLED: absent & inside, UNCONNECTED: absent & ~inside}


def gap_notes(gaps: pd.DataFrame, most: int = 20) -> list[str]:
    """Name the meters that have absent days, under each treatment."""
    notes = []
    for (flow, treatment), meters in gaps.groupby(["flow", "treatment"], sort=False):
        named = [
            f"{gap['poc']} {gap['network']} {gap['plant']}".strip()
            + (f" ({gap['dates']})" if gap["days"] == 1 else f" ({gap['days']} days)")
            for gap in meters.head(most).to_dict("records")
        ]
        more = f" and {len(meters) - most} more" if len(meters) > most else ""
        notes.append(f"{flow}: days {treatment}: {', '.join(named)}{more}")
    return notes
