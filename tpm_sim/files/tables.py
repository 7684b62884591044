"""The one reader of tables: delimited text and Excel, however they were saved. ``docs/tables.md`` has the rules."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tpm_sim.errors import InputError
from tpm_sim.files.text import (
    LARGEST_NUMBER,
    MB,
    PROBLEMS_PER_TABLE,
    DecimalMark,
    Names,
    StoredNumber,
    check_calculated,
    check_size,
    decode,
    did_you_mean,
    find_decimal_mark,
    heading_key,
    listed,
    name_key,
    parse_date,
    parse_number,
    read_file,
    shown,
    tidy,
    way_out,
)

TABLE_BYTES = 500 * MB  # also after unpacking
TABLE_COLUMNS = 20_000
TABLE_ROWS = 500_000  # of any table of a study that is not by the hour
SHEET_CELLS = 20_000_000
TOP_ROWS = 200  # how far down a file its header may be
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv.gz", ".csv.zip", ".gz", ".zip")
"""How the name of a table file may end, where a command finds its files in a folder. The usual come first."""
TOTALS_ROW = "is a row of totals, which would count as one more row; delete it"

Source = str | Path | bytes
"""A path, a path followed by ``#`` and a sheet or zip member, or a file's bytes."""

_DTYPES = {"text": "object", "numbers": "float64", "dates": "datetime64[us]"}
_QUOTED_COMMA = re.compile(rb'"(?<![^,\n ]")[^",]*+(?:""[^",]*+)*+,')
_EXACT: Any = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0")) else {}  # later, by default


def read_table(
    source: "Source | Sheet",
    *,
    text: Collection[str] = (),
    numbers: Collection[str] = (),
    dates: Collection[str] = (),
    optional: Collection[str] = (),
    rest: Literal["numbers", "text"] | None = None,
    percent: bool = False,
    blank: Collection[str] = (),
    name: str = "",
    likely_sheet: str = "",
    unshown_mark: DecimalMark | None = None,
) -> pd.DataFrame:
    """Return a table's columns under the names given, indexed by row number in the file, or raise with every fault.

    A column that is also in ``optional`` may be absent. ``rest`` keeps the other columns under their own headings. An
    empty cell is "", NaN or NaT, and ``blank`` are a format's own words for an empty number or date, such as NULL.
    ``percent`` allows 7%. ``name`` is what messages call the file. ``unshown_mark`` applies if no number shows one.
    """
    kinds = dict.fromkeys(text, "text") | dict.fromkeys(numbers, "numbers") | dict.fromkeys(dates, "dates")
    kinds |= {column: rest or "text" for column in optional if column not in kinds}
    keys, required = {heading_key(column): column for column in kinds}, [key for key in kinds if key not in optional]
    sheet = source
    if not isinstance(sheet, Sheet):
        sheet = open_sheet(sheet, label=name, likely=likely_sheet, headings=keys, required=required)
    header = find_header(sheet, keys)
    if problems := header.missing(required):
        raise InputError(capped(problems, sheet.label))
    columns = {column: (header.known[column], kind) for column, kind in kinds.items() if column in header.known}
    if rest:
        columns |= {key: (at, rest) for key, at in header.others.items() if rest == "text" or not is_remark(key)}
    numeric = [at for at, kind in columns.values() if kind == "numbers"]
    mark = header.decimal_mark(numeric, unshown_mark or sheet.usual_mark)
    blank = {"", *map(str.lower, blank), *map(str.upper, blank)}
    cells = _cells(header, header.body(problems, unnamed_ok=not rest), dict.fromkeys(numeric, blank), mark)

    @lru_cache(maxsize=100_000, typed=True)
    def parse(cell: Any, kind: str) -> Any:
        cell = sheet.clean(_as_text(cell))
        if kind == "text":
            return check_calculated(str(cell))
        if cell.lower() in blank:
            return None
        return parse_number(cell, mark, percent) if kind == "numbers" else np.datetime64(parse_date(cell), "us")

    table = {}
    for column, (at, kind) in columns.items():
        values: Any = cells[at].to_numpy()
        if values.dtype.kind not in "if" or (abs(values.astype(float)) > LARGEST_NUMBER).any():
            written, values = zip(cells.index.tolist(), values.tolist(), strict=True), []
            for row, cell in written:
                try:
                    values.append(parse(cell, kind))
                except ValueError as error:
                    problems.append(f"{sheet.label}, row {row}: {column} is {shown(cell)}; {error}")
                    if len(problems) > PROBLEMS_PER_TABLE:
                        break
        table[column] = np.asarray(values, dtype=_DTYPES[kind])
    if problems:
        raise InputError(capped(problems, sheet.label))
    return pd.DataFrame(table, index=pd.Index(cells.index.to_numpy(int), name="row"), copy=False)


def _cells(header: "Header", body: Iterable[tuple[int, list[str]]], blanks: dict, mark: DecimalMark) -> pd.DataFrame:
    """Return cells by row number and position. In the columns of ``blanks``, bare numbers are converted already.

    pandas pads a short row and takes ``1,23,4`` for thousands, so it sees only rows that fit, and no ``thousands``.
    """
    positions, delimiter = range(header.width), header.sheet.delimiter
    if header.sheet.cells is not None:
        return pd.DataFrame.from_dict(dict(body), "index", dtype=object, columns=list(positions))
    if text := header.regular_text():
        rows: Any = np.arange(text.count(b"\n")) + header.row + 1
    else:
        rows, delimiter, writer = [], "\t", csv.writer(fitting := io.StringIO(), delimiter="\t")
        for number, cells in body:
            rows.append(number)
            writer.writerow(cells)
        text = fitting.getvalue().encode()
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            io.BytesIO(text),
            sep=delimiter,
            names=positions,
            dtype={at: object for at in positions if at not in blanks},
            decimal=mark if mark in (".", ",") else "\1",  # while the mark is in doubt, only whole numbers are bare
            na_values=blanks,
            keep_default_na=False,
            skipinitialspace=True,
            **_EXACT,
        ).set_axis(rows)


def column_problems(label: object, cells: pd.Series, bad: pd.Series, fix: str) -> list[str]:
    """Return a problem for each bad cell of a column that ``read_table`` gave. ``fix`` says what to write instead."""
    if not bad.any():
        return []
    faulty = cells[bad].head(PROBLEMS_PER_TABLE + 1)
    written = ((row, "empty" if pd.isna(cell) or cell == "" else shown(cell)) for row, cell in faulty.items())
    return capped([f"{label}, row {row}: {cells.name} is {cell}; {fix}" for row, cell in written], str(label))


def capped(problems: list[str], label: str) -> list[str]:
    """Return a table's problems, cut short if there are more than anyone would read."""
    if len(problems) <= PROBLEMS_PER_TABLE:
        return problems
    return [*problems[:PROBLEMS_PER_TABLE], f"{label}: has more problems than these {PROBLEMS_PER_TABLE}"]


def is_remark(heading: str) -> bool:
    """Return whether a column is the user's own notes, which any table may have."""
    return heading_key(heading) in ("note", "notes", "comment", "comments", "remark", "remarks")


def is_totals(cells: list[str]) -> bool:
    """Return whether a row is the word Total, or its like, and nothing else but numbers."""
    words = [cell for cell in cells if cell.strip("0123456789 \t\xa0\u202f.,'$%()eE+-\u2212")]
    return len(words) == 1 and bool(re.fullmatch(r"(?:grand|sub-?)?totals?:?|sum:?", name_key(words[0])))


@dataclass(frozen=True)
class Sheet:
    """A table file: a workbook's ``cells``, or ``text`` in UTF-8 with its ``delimiter``."""

    label: str
    cells: list[list[str]] | None = None
    text: bytes = b""
    delimiter: str = ","

    @property
    def usual_mark(self) -> DecimalMark:
        """The decimal mark to assume when no number shows it."""
        return "." if self.delimiter == "," else "unknown"

    def check_length(self, most: int = TABLE_ROWS) -> None:
        """Refuse a table with too many rows, without reading past the limit."""
        lines = self.text.count(b"\n") + 1 if self.cells is None else len(self.cells)
        if lines > most and any(islice((row for row in self.rows() if any(row)), most, None)):
            raise InputError(f"{self.label}: is past the limit of {most:,} rows; remove those that are not needed")

    def rows(self) -> Iterator[list[str]]:
        """Yield each row's cells as they were saved, empty rows too."""
        lines = io.TextIOWrapper(io.BytesIO(self.text), "utf-8", "replace", newline="")
        split = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        number = 0
        try:
            for number, row in enumerate(split if self.cells is None else self.cells, start=1):
                if len(row) > TABLE_COLUMNS:
                    raise InputError(f"{self.label}, row {number}: is past the limit of {TABLE_COLUMNS:,} columns")
                yield row
        except csv.Error as error:
            fault = f"cannot be split into cells ({error}); check its quotation marks"
            raise InputError(f"{self.label}, row {number + 1}: {fault}") from None

    def clean(self, cell: str) -> str:
        """Return a cell without stray spaces, or the marks that keep a spreadsheet from changing its text."""
        cell = cell if isinstance(cell, StoredNumber) else tidy(cell)
        if self.cells is None and cell.startswith(("'", "=")):
            return re.sub(r"""^'('*\s*[=+\-@].*)|^="([^"]*)"$""", r"\1\2", cell).strip()
        return cell


@dataclass(frozen=True)
class Header:
    """The row that names a sheet's columns. ``known`` and ``others`` give the position of each column."""

    sheet: Sheet
    row: int
    place: str
    known: dict[str, int]
    others: dict[str, int]
    width: int  # up to the last heading
    length: int  # with any empty cells after it

    def missing(self, required: Collection[str]) -> list[str]:
        """Return a problem for each required column that is not there."""
        found = f"; the columns are {listed([*self.known, *self.others])}"
        return [
            f"{self.place}: there is no column {name}"
            + (did_you_mean(name, self.others).replace("did you mean", "is it") or found)
            for name in required
            if name not in self.known
        ]

    def decimal_mark(self, positions: Collection[int], unshown: DecimalMark) -> DecimalMark:
        """Return the mark of the first numbers that show one. A later number with the other mark is then refused."""
        sheet, rows = self.sheet, islice(self.sheet.rows(), self.row, None)
        if sheet.cells is None and sheet.delimiter == "," and not _QUOTED_COMMA.search(sheet.text):
            return "."  # no cell holds a comma
        while positions and (some := list(islice(rows, 1000))):
            cells = (row[at] for row in some for at in positions if at < len(row))
            marked = (sheet.clean(cell) for cell in cells if "." in cell or "," in cell)
            if (mark := find_decimal_mark(marked, "unknown")) != "unknown":
                return mark
        return unshown

    def regular_text(self) -> bytes:
        """Return the lines under the header if ``body`` would pass each as it is. This is far quicker to find out."""
        lines, delimiter = self.sheet.text.split(b"\n", self.row), self.sheet.delimiter.encode()
        text = b"".join(lines[self.row :]).rstrip(b"\n") + b"\n"
        outline = text.translate(None, bytes(set(range(256)) - {*delimiter, *b'"\n'})).replace(b'""', b"")
        irregular = (
            len(self.known) + len(self.others) < self.length
            or len(delimiter) > 1
            or any(line.count(b'"') % 2 for line in lines[: self.row])  # a cell over two lines
            or outline != (delimiter * (self.width - 1) + b"\n") * outline.count(b"\n")
            or re.search(rb'\n[ \t\xc2\xa0"%s]*\n' % re.escape(delimiter), b"\n" + text)  # an empty row
            or _may_have_totals(text)
        )
        return b"" if irregular else text

    def body(self, problems: list[str], unnamed_ok: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and cells of each row that is not empty. One that does not fit is added to ``problems``."""
        unnamed = [] if unnamed_ok else sorted({*range(self.width)} - {*self.known.values(), *self.others.values()})
        remarks = {position for heading, position in self.others.items() if is_remark(heading)}
        may_total = self.sheet.cells is not None or _may_have_totals(self.sheet.text)
        for number, cells in islice(enumerate(self.sheet.rows(), start=1), self.row, None):
            if not any(map(str.strip, cells)):
                continue
            totals = may_total and is_totals([cell for at, cell in enumerate(cells) if at not in remarks])
            if not (misfit := TOTALS_ROW if totals else self._misfit(cells, unnamed)):
                yield number, cells[: self.width]
                continue
            problems.append(f"{self.sheet.label}, row {number}: {misfit}")
            if len(problems) > PROBLEMS_PER_TABLE:
                return

    def _misfit(self, cells: list[str], unnamed: list[int]) -> str:
        if len(cells) < self.width:  # a cell left out of its middle would put the rest in the wrong columns
            return f"has {len(cells)} of the header's {self.width} cells; give every column a cell, even an empty one"
        quote = "put quotation marks round a cell that holds the delimiter"
        for position in (*unnamed, *range(self.width, len(cells))):
            if cell := self.sheet.clean(cells[position]):
                fix = "name the column or delete it" + (f", or {quote}" if self.sheet.cells is None else "")
                return f"{shown(cell)} is in column {position + 1}, which has no heading; {fix}"
        if len(cells) > self.length and len(cells) > self._padded_length:
            return f"has {len(cells)} cells, and the header has {self.length}; remove the spare one, or {quote}"
        return ""

    @cached_property
    def _padded_length(self) -> int:
        """The length of every row, if all end in spare delimiters. Otherwise a long row has a cell split in two."""
        rows = list(islice(filter(any, islice(self.sheet.rows(), self.row, None)), TOP_ROWS))
        thousands = all(re.search(r"(^|,)\$?[1-9]\d{0,2},\d{3}(\.\d+)?,", ",".join(row)) for row in rows)
        all_split = thousands and self.sheet.delimiter == "," and len(rows) < TOP_ROWS
        return len(rows[0]) if len(set(map(len, rows))) == 1 and not all_split else 0


def _may_have_totals(text: bytes) -> bool:
    return b"total" in (lowered := text.lower()) or b"sum" in lowered


def find_header(sheet: Sheet, columns: Mapping[str, str]) -> Header:
    """Return the first row with the most expected headings. ``columns`` maps each heading's key to its column."""
    rows = ((number, [*map(sheet.clean, row)]) for number, row in enumerate(sheet.rows(), start=1))
    top = []
    for number, cells in islice(((number, cells) for number, cells in rows if any(cells)), TOP_ROWS):
        top.append((len(_columns_in([cells], columns)), number, cells))
        if columns and top[-1][0] == len(set(columns.values())):
            break
    if not top:
        raise InputError(f"{sheet.label}: is empty; it needs a header row ({listed(dict.fromkeys(columns.values()))})")
    _, number, cells = max(top, key=lambda found: (found[0], found[0] < 2 and sum(map(bool, found[2]))))
    headings = {at: str(cell) for at, cell in enumerate(cells) if cell}
    header = Header(sheet, number, f"{sheet.label}, row {number}", {}, {}, max(headings) + 1, len(cells))
    seen, problems = dict[str, int](), []
    for at, heading in headings.items():
        column = columns.get(heading_key(heading))
        if (first := seen.setdefault(name_key(column or heading), at)) != at:
            problems.append(f"{header.place}: columns {first + 1} and {at + 1} are both {shown(heading)}; keep one")
        (header.known if column else header.others)[column or heading] = at
    if problems:
        raise InputError(capped(problems, sheet.label))
    return header


def _columns_in(rows: Iterable[list[str]], columns: Mapping[str, str]) -> set[str]:
    """Return the expected columns in the one of the top rows that has most."""
    numbered = any(key[:1].isdigit() for key in columns)  # if none is, most cells need no second look
    top = islice(filter(any, rows), TOP_ROWS)
    keys = ({heading_key(cell) for cell in row if cell and (numbered or not cell[0].isdigit())} for row in top)
    return max(({columns[key] for key in row if key in columns} for row in keys), key=len, default=set())


class _Wanted(NamedTuple):
    """What chooses a table among the sheets of a workbook, or the members of an archive."""

    label: str
    part: str | None
    likely: str
    headings: Mapping[str, str]
    required: Collection[str]

    def named(self, parts: list[str]) -> str:
        """Return the part that was named or, failing that, the one with the likely name."""
        name = self.part or self.likely
        if name in Names(parts):
            return name if name in parts else Names(parts).spell(name)
        raise InputError(f"{self.label}: has no sheet or file {shown(name)}{way_out(name, parts)}")

    def among(self, parts: list[str], columns_of: Callable[[str], set[str]], in_archive: bool = False) -> str:
        """Return the one part that has the required columns."""
        if len(parts) == 1:
            return parts[0]
        columns = {part: columns_of(part) for part in parts}
        fitting = [part for part in parts if columns[part] and columns[part].issuperset(self.required)]
        if len(fitting) == 1:
            return fitting[0]
        if self.required and not fitting and (any(columns.values()) or not in_archive):
            return max(parts, key=lambda part: len(columns[part]))  # whose reader will say which columns it lacks
        parts, has = fitting or parts, "holds" if in_archive else "has the sheets"
        raise InputError(f"{self.label}: {has} {listed(parts)}; name one, as in {self.label}#{parts[0]}")


def open_sheet(
    source: Source,
    *,
    label: str = "",
    likely: str = "",
    headings: Mapping[str, str] | None = None,
    required: Collection[str] = (),
) -> Sheet:
    """Open any table file. Of several sheets or members, it is the ``likely`` one, or the one with the columns."""
    path, part = (Path("the table"), None) if isinstance(source, bytes) else split_part(Path(source))
    data = source if isinstance(source, bytes) else read_file(path, TABLE_BYTES)
    wanted = _Wanted(label or str(path), part, likely, headings or {}, required)
    label = f"{wanted.label}#{part}" if part else wanted.label
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(TABLE_BYTES + 1)
        elif data.startswith(b"PK\x03\x04") and not _is_workbook(data):
            data, wanted = _member(zipfile.ZipFile(io.BytesIO(data)), wanted), wanted._replace(part=None)
        check_size(len(data), TABLE_BYTES, label)
        if _is_workbook(data):
            return Sheet(label, cells=_worksheet(data, wanted))
    except CalamineError as error:
        raise InputError(f"{label}: cannot be read as a workbook ({error}); save it again, with no password") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{label}: cannot be unpacked ({error}); save or fetch it again") from None
    text = decode(data, label)
    declared = re.match(r'"?sep=([^\w\n" ])"?[,;\t ]*$', text, re.IGNORECASE | re.MULTILINE)
    delimiter = declared[1] if declared else detect_delimiter(text, wanted.headings)
    if '"' in text and '" ' in text:  # strict splitting would refuse spaces after a closing quotation mark
        text = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    return Sheet(label, text=text[declared.end() if declared else 0 :].encode(), delimiter=delimiter)


def split_part(path: Path) -> tuple[Path, str | None]:
    """Split ``book.xlsx#Sheet`` into the file and its part. A ``#`` may also belong to either name."""
    found = re.fullmatch(r"(.*?\.(?:xls[xmb]?|ods|zip))#(.+)", str(path), re.IGNORECASE)
    return (Path(found[1]), found[2]) if found and not path.exists() else (path, None)


def detect_delimiter(text: str, headings: Collection[str]) -> str:
    """Return the delimiter that reveals the most headings or, failing that, splits the most rows evenly.

    ``csv.Sniffer`` would split ``hour;Wind, North;Solar`` at its comma.
    """
    lines = [line[:20_000] for line in text[:200_000].split("\n") if line.strip()][:TOP_ROWS]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        widths = Counter(len(row) for row in rows if sum(bool(cell.strip()) for cell in row) > 1)
        found = _columns_in(rows[:30], {key: key for key in headings})
        return len(found), widths.total() + max(widths.values(), default=0)

    # In order of preference: a semicolon file may well have a comma in every row.
    present = [delimiter for delimiter in "\t;,|" if any(delimiter in line for line in lines)]
    return max(present, key=merit) if len(present) > 1 else (present or [","])[0]


def _member(archive: zipfile.ZipFile, wanted: _Wanted) -> bytes:
    def columns_of(name: str) -> set[str]:
        if not name.lower().endswith(SUFFIXES) or name.lower().endswith(".zip"):
            return set()
        try:
            return _columns_in(open_sheet(archive.read(name), headings=wanted.headings).rows(), wanted.headings)
        except InputError:
            return set(wanted.headings.values())  # it might be the table, so it is not ruled out

    if not (names := [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]):
        raise InputError(f"{wanted.label}: holds no file; put the table in it")
    likely = [name for name in names if name_key(Path(name).stem) == name_key(wanted.likely)]
    names = [wanted.named(names)] if wanted.part else likely or names
    check_size(sum(archive.getinfo(name).file_size for name in names), TABLE_BYTES, f"{wanted.label}, unpacked")
    return archive.read(wanted.among(names, columns_of, in_archive=True))


def _is_workbook(data: bytes) -> bool:
    if data.startswith(b"PK\x03\x04"):
        return not {"[Content_Types].xml", "content.xml"}.isdisjoint(zipfile.ZipFile(io.BytesIO(data)).namelist())
    return data.startswith(b"\xd0\xcf\x11\xe0")


def _worksheet(data: bytes, wanted: _Wanted) -> list[list[str]]:
    book = CalamineWorkbook.from_filelike(_checked(data, wanted.label) if data.startswith(b"PK") else io.BytesIO(data))

    def rows(name: str, most: int | None = None) -> list[list[str]]:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        values = sheet.to_python(skip_empty_area=bool(most), nrows=most, preserve_errors=True)
        return [[_as_text(value) for value in row] for row in values]

    if wanted.part or wanted.likely in Names(book.sheet_names):
        return rows(wanted.named(book.sheet_names))
    usual = (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet)
    names = [sheet.name for sheet in book.sheets_metadata if (sheet.visible, sheet.typ) == usual]
    tops = {name: rows(name, 2 * TOP_ROWS) for name in names if len(names) > 1}
    names = [name for name in tops if tops[name]] or names[:1]
    if not names:
        raise InputError(f"{wanted.label}: has no sheet that is shown; name one, as in {wanted.label}#Sheet1")
    return rows(wanted.among(names, lambda name: _columns_in(tops[name], wanted.headings)))


_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_NO_VALUE = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?(r="\w+")[^>]*>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v ?/>|<v></v>)?\s*</c>'
)


def _checked(data: bytes, label: str) -> io.BytesIO:
    """Return a workbook made safe for calamine, which lays a sheet out whole and reads an unsaved formula as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(checked := io.BytesIO(), "w") as copy:
        check_size(sum(member.file_size for member in source.infolist()), TABLE_BYTES, f"{label}, unpacked")
        for name in dict.fromkeys(source.namelist()):
            content = source.read(name)
            cells = _FILLED_CELL.finditer(content) if "worksheets/" in name else ()
            places = set(chain.from_iterable(map(re.Match.groups, cells)))  # of rows and of columns
            last_row = max((int(place) for place in places if place.isdigit()), default=0)
            last_column = max(((len(place), place) for place in places if place.isalpha()), default=(1, b"A"))
            if last_row * sum((letter - 64) * 26**at for at, letter in enumerate(last_column[1][::-1])) > SHEET_CELLS:
                raise InputError(
                    f"{label}: a sheet reaches row {last_row:,} and column {last_column[1].decode()}, past the limit "
                    f"of {SHEET_CELLS:,} cells; delete stray cells, or save the table as CSV"
                )
            marked = rb'<c \1 t="str"><v>#UNCALCULATED!</v></c>'
            copy.writestr(name, _NO_VALUE.sub(marked, content) if b"</f>" in content else content)
    return io.BytesIO(checked.getvalue())


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return "" if value != value else StoredNumber(repr(value).removesuffix(".0"))
    return value if isinstance(value, str) else str(value).removesuffix(" 00:00:00")
