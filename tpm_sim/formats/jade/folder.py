"""A JADE folder: which file holds each table, and JADE's way of writing one, with ``%`` comments and selections."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel, ValidationError

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError, collecting
from tpm_sim.files.tables import SUFFIXES, Sheet, column_problems, is_remark, open_sheet, read_table
from tpm_sim.files.text import Names, find_decimal_mark, garbled, parse_number, shown, two_spellings, way_out
from tpm_sim.study.schema.hydro import SEA

FILES = {
    "hours per block": ("hours_per_block.csv",),
    "demand": ("demand.csv",),
    "lost load": ("demand_response.csv", "lost_load.csv"),
    "transmission": ("transmission.csv",),
    "transmission outages": ("line_outages.csv", "transmission_outages.csv"),
    "fixed stations": ("fixed_generation.csv", "fixed_stations.csv"),
    "thermal fuel": ("thermal_fuel_costs.csv",),
    "thermal stations": ("thermal_stations.csv",),
    "reservoirs": ("reservoirs.csv",),
    "reservoir limits": ("reservoir_limits.csv",),
    "inflows": ("inflows.csv",),
    "hydro stations": ("hydro_stations.csv",),
    "hydro arcs": ("hydro_arcs.csv",),
    "station outages": ("generator_outages.csv", "station_outages.csv"),
    "terminal value": ("terminal_water_value.csv",),
}
"""Each table by its name in ``index.csv``, with its usual file names. JADE prefers the first to DOASA's."""

YEARS, WEEKS = range(1800, 2301), range(1, WEEKS_PER_YEAR + 1)
NOT_GIVEN = ("", "na", "default")
_FRACTIONS = ("PROPORTION", "BOUND", "LOSS_FRACTION", "STEADY_STATE")  # how those that may be a percentage start
_HEADINGS = {key: key for key in ("year", "week", "node", "generator", "reservoir", "orig", "fromnode", "storedenergy")}
"""One of these is in the header of every table, which tells its sheet from a workbook's others."""
_COMMENT = re.compile(rb'^([^"%\n]*)(?<!\d)%.*$', re.MULTILINE)

Model = TypeVar("Model", bound=BaseModel)
When = tuple[int | None, int | None]
"""A calendar year and week, where None is all of them."""
Columns = Mapping[str, object]
"""What each column holds: one of some ``Names``, a whole number in a ``range``, a ``float`` or a ``str``."""


class Folder:
    """A folder that is being read, with what its files have given so far.

    ``problems`` stop an import, and ``notes`` say what it changed or left out.
    """

    def __init__(self, path: Path, run_file: str | Path | None) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder; give the folder that holds JADE's input files")
        self.path, self.problems, self.notes = path.resolve(), list[str](), list[str]()
        self.nodes, self.blocks, self.fuels = Names(), Names(), Names()
        self.stations, self.fixed_stations, self.waters = Names(), Names(), Names([SEA])
        self.closed: list[Names] = []  # once the file that defines some names is read, any other is a mistake
        self.hours: dict[When, dict[str, float]] = {}  # by load block
        self.coverage: dict[str, set[When]] = {}  # the weeks in each file that must span the horizon
        self.tables: dict[str, Any] = {}  # the study's

        name = str(run_file or "run.csv")
        found = _find(self.path, name, SUFFIXES) or (_find(Path(), name) if run_file else None)
        if run_file and not found:
            raise InputError(f"{name} is not in {self.path}; give a run file that is, such as run.csv")
        self.run = Table(found, self) if found else None
        self.settings = self.run.settings() if self.run else {}
        self.files = self._locate_files()
        if not self.files:
            raise InputError(f"{path} has none of JADE's input files, such as demand.csv; give the folder that does")

    def table(self, name: str) -> "Table | None":
        """Return one of ``FILES``, if it is there."""
        return Table(self.files[name], self) if name in self.files else None

    def add(self, key: str, *rows: Any) -> None:
        """Add rows to one of the study's tables."""
        self.tables.setdefault(key, []).extend(rows)

    def _locate_files(self) -> dict[str, Path]:
        places = [self.path, self.path / "data_files"]
        if scenario := self.settings.get("SCENARIO"):
            places.append(place := places[-1] / scenario)
            if not (place in _listing(place.parent) and place.is_dir()):
                raise InputError(f'the run file\'s scenario "{scenario}" has no folder {place}; add it')
        files = {  # a later place, and an earlier name, outrank the others
            table: path
            for place in places
            for table, names in FILES.items()
            for name in reversed(names)
            if (path := _find(place, name, SUFFIXES))
        }
        files |= self._indexed_files(files)
        unread = [path.name for path in _listing(self.path) if path.resolve() not in files.values()]
        unread = [name for name in unread if name.lower().endswith(SUFFIXES) and not name.lower().endswith(".txt")]
        if unread := [name for name in unread if not name.lower().startswith(("run", "index"))]:
            self.notes.append(
                f"not read, having no counterpart in a study or being replaced by another file: {', '.join(unread)}"
            )
        return files

    def _indexed_files(self, present: dict[str, Path]) -> dict[str, Path]:
        """Return the index's files for tables that the folder lacks. JADE.jl reads no index, so one may be stale."""
        system = self.settings.get("SYSTEM")
        if not (path := self._follow(system) if system else _find(self.path, "index.csv", SUFFIXES)):
            if system:
                self.notes.append(f'the run file\'s System, "{system}", is not there, so no index is read')
            return {}
        try:
            index = Table(path, self)
        except InputError as error:
            self.notes.append(f"the index cannot be read, so only the folder's own files are: {error}")
            return {}
        files: dict[str, Path] = {}
        for number, (label, *values) in index.cells.items():
            table, written = label.lower().replace("_", " "), ",".join(values)
            found = self._follow(written)
            if table not in FILES:
                index.note(f'"{table}" has no counterpart in a study, and is left out')
            elif table in present:
                if found != present[table]:
                    index.note(f'{table} is read from {present[table].name}, not from "{written}"')
            elif found is None:
                index.note(f'{table} is in "{written}", which is not there')
            elif files.setdefault(table, found) != found:
                self.problems.append(f'{index.name}, row {number}: give "{label}" once, with one value')
            else:
                index.note(f"{table} is read from {written}")
        return files

    def _follow(self, written: str) -> Path | None:
        """Find a path in a run or index file. DOASA's are relative to where it runs, usually two folders up."""
        found = (_find(base, written) for base in (self.path, *self.path.parents[:2]))
        return next(filter(None, found), None) or _find(self.path, PureWindowsPath(written).name)


def _find(base: Path, written: str, suffixes: Sequence[str] = ()) -> Path | None:
    """Find a file as Windows would, with either slash and any letter case, or else with a suffix in place of .csv."""
    path = base / written.replace("\\", "/")
    exact_last = sorted(_listing(path.parent), key=lambda other: other.name == path.name)
    files = {other.name.lower(): other for other in exact_last if other.is_file()}
    names = [path.name.lower(), *(path.name.lower().removesuffix(".csv") + suffix for suffix in suffixes)]
    return next((files[name].resolve() for name in names if name in files), None)


def _listing(folder: Path) -> list[Path]:
    """Return what is in a folder, or nothing if a file's text names one that cannot be."""
    with suppress(OSError):
        return sorted(folder.iterdir())
    return []


class Table:
    """One file of a folder. ``cells`` are its rows by number, without comments."""

    def __init__(self, path: Path, folder: Folder) -> None:
        self.name, self.folder = path.name, folder
        sheet = open_sheet(path, label=path.name, likely=path.name.partition(".")[0], headings=_HEADINGS)
        sheet.check_length()
        sheet = replace(sheet, text=_COMMENT.sub(rb"\1", sheet.text))  # a comment's quotation marks need not be CSV's
        rows = enumerate((_uncommented(map(sheet.clean, row)) for row in sheet.rows()), start=1)
        self.cells = {number: row for number, row in rows if row}
        marked = (cell for row in self.cells.values() for cell in row if sheet.delimiter != "," or "," in cell)
        self.mark = find_decimal_mark(marked, sheet.usual_mark)

    def note(self, text: str) -> None:
        """Say what the import did about something in this file."""
        self.folder.notes.append(f"{self.name}: {text}")

    def refuse(self, cells: pd.Series, bad: pd.Series, fix: str) -> None:
        """Record a problem for each bad cell of a column."""
        self.folder.problems += column_problems(self.name, cells, bad, fix)

    def refuse_garbled(self, names: list[str], kind: str) -> None:
        """Refuse a name that would be left out as unknown only because a spreadsheet has garbled it."""
        self.folder.problems += [f"{self.name}: {two_spellings(*pair, kind)}" for pair in garbled(names)]

    def find(self, label: str) -> int:
        """Return the number of the first row that has a label as one of its cells."""
        for number, row in self.cells.items():
            if label in map(heading, row):
                return number
        raise InputError(f"{self.name}: no header row has {label}; add JADE's header row")

    def header(self, label: str) -> list[str]:
        """Return the headings in the row that has this one."""
        return [heading(cell) for cell in self.cells[self.find(label)] if cell and not is_remark(cell)]

    def read(self, columns: Columns, key: int = 0, or_na: Sequence[str] = (), wide: bool = False) -> pd.DataFrame:
        """Return some columns, of which the first ``key`` tell rows apart, and those in ``or_na`` may be empty.

        Any others are kept as numbers if the table is ``wide``, and are otherwise noted.
        """
        frame = self._frame(columns, wide)
        named = {column: kind for column, kind in columns.items() if isinstance(kind, Names)}
        problems: list[str] = []
        for column in frame if wide else columns:
            cells, kind = frame[column], columns.get(str(column))
            empty, check = cells.isna() | (cells == ""), partial(column_problems, self.name, cells)
            problems += [] if column in or_na else check(empty, "fill it in")
            if isinstance(kind, range):
                problems += check(~empty & ~cells.isin(kind), f"give a whole number, {kind[0]} to {kind[-1]}")
            elif isinstance(kind, Names) and kind in self.folder.closed:
                for name in (name for name in cells[~empty].unique() if name not in kind):
                    problems += check(cells == name, f"that name is not known{way_out(name, kind)}")
        if keys := list(columns)[:key]:
            repeats = frame.index[frame[keys].map(str).map(str.upper).duplicated()]
            problems += [f"{self.name}, row {row}: repeats an earlier {', '.join(keys)}; keep one" for row in repeats]
        if problems:
            raise InputError(problems)
        for column in [] if wide else frame.columns.difference(list(columns)):
            if not is_remark(column) and not frame[column].astype(str).str.lower().isin([*NOT_GIVEN, "0", "0.0"]).all():
                self.note(f"column {column} has no counterpart in a study, and is left out")
        for row in frame[list(named)].drop_duplicates().to_numpy():  # row by row, as JADE meets the spellings
            for names, name in zip(named.values(), row, strict=True):
                names.spell(name)
        whole = {column: frame[column].astype(int) for column, kind in columns.items() if isinstance(kind, range)}
        return frame.assign(**whole, **{column: frame[column].map(names.spell) for column, names in named.items()})

    def _frame(self, columns: Columns, wide: bool) -> pd.DataFrame:
        """Give the table reader the header and the rows below it. JADE lets a row stop short of the header."""
        start = self.find(next(iter(columns)))
        rows = (self.cells.get(number, []) if number >= start else [] for number in range(1, max(self.cells) + 1))
        sheet = Sheet(self.name, cells=[row + [""] * (len(self.cells[start]) - len(row)) for row in rows])
        read = partial(read_table, sheet, blank=NOT_GIVEN, unshown_mark=self.mark)
        fractions = [column for column in columns if column.startswith(_FRACTIONS)]
        numbers = [column for column, kind in columns.items() if kind is float or isinstance(kind, range)]
        numbers = [column for column in numbers if column not in fractions]
        text = [column for column in columns if column not in numbers]
        frame = read(text=text, numbers=numbers, rest="numbers" if wide else "text")
        if fractions:
            frame[fractions] = read(numbers=fractions, percent=True)
        return frame

    def weekly(self, named_in: str = "YEAR") -> tuple[dict[str, pd.Series], pd.DataFrame]:
        """Return the year and week of each row, in order, and its values. Another row may hold the columns' names."""
        if named_in != "YEAR":
            self.cells[self.find("YEAR")][2:] = self.cells[self.find(named_in)][2:]
        frame = self.read({"YEAR": YEARS, "WEEK": WEEKS}, key=2, wide=True).sort_values(["YEAR", "WEEK"])
        self.folder.coverage[self.name] = set(zip(frame["YEAR"], frame["WEEK"], strict=True))
        return {"year": frame.pop("YEAR"), "week": frame.pop("WEEK")}, frame

    def settings(self) -> dict[str, str]:
        """Return a file of labels and values, by ``heading``."""
        settings: dict[str, str] = {}
        for number, (label, *values) in self.cells.items():
            if heading(label) in settings or len(values) > 1:
                self.folder.problems.append(f'{self.name}, row {number}: give "{label}" once, with one value')
            settings[heading(label)] = values[0] if values else ""
        return settings

    def number(self, label: str, text: str) -> float:
        """Return the value of a cell that is in no column."""
        try:
            return parse_number(text, self.mark, percent=heading(label).startswith(_FRACTIONS))
        except ValueError as error:
            raise InputError(f"{self.name}: {label} is {shown(text) if text else 'empty'}; {error}") from None

    def select(self, cells: pd.Series, items: Sequence[int | str]) -> pd.Series:
        """Return the list of items that each cell selects."""
        chosen = {text: select(text, items) for text in cells.unique()}
        known = f"{items[0]} to {items[-1]}" if isinstance(items, range) else ", ".join(map(str, items))
        self.refuse(cells, cells.map(chosen).isna(), f'select from {known}, or write "all"')
        return cells.map(lambda text: chosen[text] or [])

    def select_weeks(self, frame: pd.DataFrame) -> Iterator[list[When]]:
        """Yield the weeks that each row's YEAR and WEEK select. ``all`` years are those with load blocks, if any."""
        known = {year for year, _ in self.folder.hours}
        selected = self.select(frame["YEAR"], YEARS), self.select(frame["WEEK"], WEEKS)
        for year, week, years, weeks in zip(frame["YEAR"], frame["WEEK"], *selected, strict=True):
            if not known and year.lower() == "all":
                years, weeks = [None], [None] if week.lower() == "all" else weeks
            elif known and not (year + week).isdecimal():
                years = [one for one in years if one in known]
            yield [(one, number) for one in years for number in weeks]

    def row(self, model: type[Model], line: object = None, /, **values: Any) -> Model:
        """Return a row of a study's table, or say which value it cannot take. NaN takes the default."""
        try:
            return model(**{key: value for key, value in values.items() if not pd.isna(value)})
        except ValidationError as error:
            place = f"{self.name}, row {line}" if line else self.name
            raise InputError(
                f"{place}: {'.'.join(map(str, bad['loc']))} would be {bad['input']}; {bad['msg'].lower()}"
                for bad in error.errors()
            ) from None

    def add(self, key: str, model: type[BaseModel], /, **columns: Any) -> None:
        """Add to one of the study's tables a row for each of this file's. A column may be one value for all."""
        self.folder.add(key)
        for line, *values in pd.DataFrame(columns).itertuples():
            with collecting(self.folder.problems):
                self.folder.add(key, self.row(model, line, **dict(zip(columns, values, strict=True))))


def heading(text: str) -> str:
    """Return a column's or setting's name as JADE writes its columns, such as HEAT_RATE."""
    return text.upper().replace(" ", "_")


def _uncommented(cells: Iterator[str]) -> list[str]:
    """Drop everything from a ``%`` on, unless the cell is a percentage, and then any empty cells at the end."""
    kept = []
    for cell in cells:
        if "%" in cell and not re.fullmatch(r"[\d.,]+%", cell):
            kept.append(cell.partition("%")[0].strip())
            break
        kept.append(cell)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def select(text: str, items: Sequence[int | str]) -> list[int | str] | None:
    """Return the items that a selection such as ``all;!SI`` or ``1-13;40-52`` has, or None if it makes no sense."""
    position = {str(item).upper().lstrip("0"): at for at, item in enumerate(items)}
    chosen: set[int] = set()
    for part in map(str.strip, text.upper().split(";")):
        term = part.removeprefix("!")
        ends = [position.get(end.strip().lstrip("0"), -1) for end in ([term] if term in position else term.split("-"))]
        span = range(len(items)) if term == "ALL" else range(ends[0], ends[-1] + 1)
        if not span or span[0] < 0 or len(ends) > 2:
            return None
        chosen = chosen.difference(span) if part.startswith("!") else chosen.union(span)
    return [items[at] for at in sorted(chosen)]
