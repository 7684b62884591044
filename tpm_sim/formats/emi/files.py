"""Finding EMI's metering files, and reading one."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.tables import read_frame
from tpm_sim.files.tables.header import capped, find_header
from tpm_sim.files.tables.sheets import SUFFIXES, open_sheet, split_part
from tpm_sim.files.text import heading_key, shown
from tpm_sim.formats.emi.trading_days import PERIODS

MWH_PER_UNIT = {"KWH": 1e-3, "MWH": 1.0}
DIRECTIONS = {"X": "offtake", "I": "injection"}
OPTIONAL = ("POC", "POC_Code", "Gen_Code", "Flow_Direction", "Unit_Measure", "Trader", "Status", "Generation_Type")
NO_READING = ("NULL", "NA", "NaN")
"""EMI's word for an empty trading period, and those of R and NumPy."""

NOT_METERING = "not half-hourly metering"
HVDC = "HVDC flows, which are no customer's"
REACTIVE = "reactive power"
EMBEDDED = "embedded generation, which grid offtake is already net of"
OTHER_DATASETS = {"Loss_Code": EMBEDDED, "Participant_Code": EMBEDDED, "Unit_Code": "generation by unit"}
"""EMI's other datasets that have trading periods, by a column that the grid's metering lacks."""


def find_files(paths: Iterable[str | Path]) -> list[str]:
    """Return each file in some files, folders and zip archives, once. A member is written ``archive.zip#member``."""
    given = [Path(path) for path in paths]
    if absent := [path for path in given if not split_part(path)[0].exists()]:
        raise InputError(f"{path}: is not there; give EMI files, or folders of them" for path in absent)
    files: dict[Path, Path] = {}
    for path in given:
        inside = (file for file in path.rglob("*") if file.is_file() and not _hidden(file.relative_to(path)))
        for file in sorted(inside) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    return [source for file in files.values() for source in _members(file)]


def _hidden(path: Path) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)


def _members(file: Path) -> Iterator[str]:
    if file.suffix.lower() != ".zip":
        yield str(file)
        return
    try:
        with zipfile.ZipFile(file) as archive:
            names = sorted(member.filename for member in archive.infolist() if not member.is_dir())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{file}: cannot be unpacked ({error}); fetch it again") from None
    yield from (f"{file}#{name}" for name in names if not _hidden(Path(name)))


def _other_kind(source: str) -> str | None:
    """Say what a file is if its header shows that it is not Grid_export, Grid_import or Generation_MD."""
    if not (
        source.lower().endswith(SUFFIXES) or split_part(Path(source))[0].suffix.lower().startswith((".xls", ".ods"))
    ):
        return NOT_METERING
    signs = ("Trading_Date", *PERIODS[:2])
    keys = {heading_key(column): column for column in (*signs, *OTHER_DATASETS, "Gen_Code")}
    columns = find_header(open_sheet(source, headings=keys, required=signs), keys).known
    if sum(sign in columns for sign in signs) < 2:
        return NOT_METERING
    others = (kind for column, kind in OTHER_DATASETS.items() if column in columns)
    return None if "Gen_Code" in columns else next(others, None)


def read_file(source: str) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's metering as a row for each meter and day, in MWh, and what else it holds that is left out."""
    if other := _other_kind(source):
        return pd.DataFrame(), [other]
    table = read_frame(
        source,
        text=("Nwk_Code", *OPTIONAL),
        numbers=PERIODS,
        dates=["Trading_Date"],
        optional=(*OPTIONAL, *PERIODS[48:]),
        blank=NO_READING,
    )
    point = "POC" if "POC" in table else "POC_Code"
    if point not in table or not {"Gen_Code", "Flow_Direction"} & set(table):
        raise InputError(f"{source}: needs the columns POC and Flow_Direction, or POC_Code and Gen_Code; add them")

    def text(column: str, default: str = "") -> pd.Series:
        return table[column].astype(str).str.upper() if column in table else pd.Series(default, table.index, dtype=str)

    # These two datasets have the very columns of Grid_export and Grid_import.
    strays = {HVDC: text("Generation_Type") == "DC", REACTIVE: text("Unit_Measure").isin(["KVARH", "MVARH"])}
    table = table[~(strays[HVDC] | strays[REACTIVE])]
    days = pd.DataFrame(
        {
            "flow": "generation" if "Gen_Code" in table else text("Flow_Direction").map(DIRECTIONS),
            "poc": text(point),
            "network": text("Nwk_Code"),
            "plant": text("Gen_Code").str.lower(),
            "date": table["Trading_Date"].dt.normalize(),
            "trader": text("Trader"),
            "final": text("Status", "F") == "F",
            "file": source,
            "row": table.index,
        }
    )
    scale = text("Unit_Measure", "KWH").map(MWH_PER_UNIT)
    faults = [
        (point, days["poc"] == "", "give the point of connection"),
        ("Nwk_Code", days["network"] == "", "give the network's code"),
        ("Trading_Date", days["date"].isna(), "give the date"),
        ("Trading_Date", (days["date"] < "1990") | (days["date"] >= "2200"), "give a date from 1990 to 2199"),
        ("Flow_Direction", days["flow"].isna(), "give X for offtake or I for injection"),
        ("Unit_Measure", scale.isna(), "give kWh or MWh"),
    ]
    problems = [
        f"{source}, row {row}: {column} is {shown(table.at[row, column])}; {fix}"
        for column, bad, fix in faults
        for row in table.index[bad]
    ]
    if problems:
        raise InputError(capped(problems, source))
    check_day_first(source, "Trading_Date", days["date"])
    mwh = table.reindex(columns=PERIODS).mul(scale.astype(float), axis=0)
    return pd.concat([days, mwh], axis=1), [kind for kind, rows in strays.items() if rows.any()]


def check_day_first(source: str, column: str, dates: pd.Series) -> None:
    """Refuse metering that an American spreadsheet has saved, such as 04/01/2023 and 04/02/2023.

    A day after the 12th shows that by itself. Otherwise, days that are months apart as read are close if swapped.
    """
    days = dates.drop_duplicates()
    if days.empty or days.dt.day.max() > 12:
        return
    swapped = pd.to_datetime(days.dt.strftime("%Y-%d-%m"))
    named_so = Path(source).name.startswith(f"{swapped.iloc[0]:%Y%m}") and swapped.iloc[0] != days.iloc[0]
    if named_so or swapped.max() - swapped.min() < days.max() - days.min():
        written = read_frame(source, text=[column])[column][row := days.index[0]]
        if re.match(r"\d\d?[/.-]\d\d?[/.-]", written):
            raise InputError(
                f"{source}, row {row}: {column} is {shown(written)}, and the file's dates seem to have "
                "the month first; write them as 2024-01-31"
            )
