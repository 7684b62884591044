"""Limits on the size of the problem. They are checked first, because other checks lay out the horizon."""

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.study import limits
from tpm_sim.study.checks.findings import Findings
from tpm_sim.study.schema.base import CASES


def check_size(found: Findings) -> None:
    """Refuse a study that no cluster would finish."""
    for key, most in limits.SETTINGS.items():
        if found.get(key) > most:
            found.error(key, f"{key} is {found.get(key):,}, past the limit of {most:,}; give a smaller number")
    for key, most in limits.ROWS.items():
        if isinstance(rows := found.get(key), list) and len(rows) > most:
            found.error(key, f"{key} has {len(rows):,} rows, past the limit of {most:,}; combine some")
    if not found.sound("horizon"):
        return
    horizon = found.study.horizon
    weeks = horizon.weeks or horizon.years * WEEKS_PER_YEAR
    count = weeks * len(found.scenarios) * len(CASES) * found.study.hydrology.sequences
    if weeks > limits.HORIZON_YEARS * WEEKS_PER_YEAR:
        key = "horizon.weeks" if horizon.weeks else "horizon.years"
        found.error(key, f"{key} is {found.get(key):,}, past the limit of {limits.HORIZON_YEARS} years; shorten it")
    elif count > limits.WEEKLY_LPS and not found.errors:
        found.error(
            "hydrology.sequences",
            f"the study has {count:,} weekly LPs, past the limit of {limits.WEEKLY_LPS:,}; "
            "use fewer scenarios, sequences or years",
        )
