"""The files that ``tpm-sim init`` writes."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

from tpm_sim.calendar import HOURS_PER_YEAR, WEEKS_PER_YEAR
from tpm_sim.study.load import BUNDLED, MBIE_SCHEDULES

_NEW_ZEALAND_NOTE = """\
# Your own copy of the bundled New Zealand system. system.yaml names its tables, which are the CSV files here.
# Edit any of them. A key in this file replaces the same key in system.yaml.
"""


def _wave(position: np.ndarray, period: float, peak: float) -> np.ndarray:
    return np.cos(2 * np.pi * (position - peak) / period)


def _profiles() -> pd.DataFrame:
    """Return made-up shapes: demand that peaks on winter evenings, and wind that comes in fronts."""
    hour = np.arange(1, HOURS_PER_YEAR + 1)
    demand = 1 + 0.12 * _wave(hour, HOURS_PER_YEAR, 4700) + 0.15 * _wave(hour, 24, 15) + 0.1 * _wave(hour, 12, 7.5)
    wind = 0.4 + 0.3 * _wave(hour, 131, 0) + 0.2 * _wave(hour, 47, 9) + 0.05 * _wave(hour, 24, 15)
    return pd.DataFrame({"hour": hour, "demand": demand, "wind": wind.clip(0, 1)}).round(3)


def _inflows() -> pd.DataFrame:
    """Return a made-up record of ten years, in cumecs, that is high in summer and has wet and dry spells."""
    step = np.arange(10 * WEEKS_PER_YEAR)
    wetness = 0.4 * _wave(step, WEEKS_PER_YEAR, 2) + 0.25 * _wave(step, 137, 0) + 0.25 * _wave(step, 11.3, 4)
    year, week = np.divmod(step, WEEKS_PER_YEAR)
    return pd.DataFrame({"year": 2015 + year, "week": week + 1, "High Lake": (330 * np.exp(wetness)).round(1)})


def _files_in(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.suffix in (".yaml", ".csv")}


def example_files() -> dict[str, bytes]:
    """Return a small invented study that uses most kinds of table, by file name."""
    made = {"profiles.csv": _profiles(), "inflows.csv": _inflows()}
    tables = {name: frame.to_csv(index=False, lineterminator="\n").encode() for name, frame in made.items()}
    return _files_in(Path(__file__).parent) | tables


def new_zealand_files() -> dict[str, bytes]:
    """Return the bundled system's files, uncompressed for editing, and the quick study pointed at them."""
    system = BUNDLED["new-zealand"]
    quick = BUNDLED["quick"].read_text(encoding="utf-8").replace("extends: new-zealand", f"extends: {system.name}")
    files = _files_in(system.parent)
    del files[MBIE_SCHEDULES.name]  # nothing would read the copy
    files |= {path.stem: gzip.decompress(path.read_bytes()) for path in system.parent.glob("*.csv.gz")}
    files[system.name] = files[system.name].replace(b".csv.gz", b".csv")
    return files | {"study.yaml": (_NEW_ZEALAND_NOTE + quick).encode()}
