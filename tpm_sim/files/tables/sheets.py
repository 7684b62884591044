"""From a file to rows of text cells: archives, workbooks, encodings and delimiters."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from tpm_sim.errors import InputError
from tpm_sim.files.limits import MB, TABLE_BYTES, TABLE_COLUMNS, TABLE_ROWS
from tpm_sim.files.tables import excel
from tpm_sim.files.tables.choice import TOP_ROWS, Wanted
from tpm_sim.files.text import check_size, decode, heading_key, name_key, read_file, shown, tidy, way_out
from tpm_sim.files.values import DecimalMark, StoredNumber

Source = str | Path | bytes
"""A path, a path followed by ``#`` and a sheet or zip member, or a file's bytes."""

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv.gz", ".csv.zip", ".gz", ".zip")
"""How the name of a table file may end, where a command finds its files in a folder. The usual come first."""

_DELIMITERS = "\t;,|"  # in order of preference: a semicolon file may well have a comma in every row
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\w\n" ])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_KEPT_AS_TEXT = re.compile(r"""'('*\s*[=+\-@].*)|="([^"]*)\"""")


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

    def check_length(self) -> None:
        """Refuse a table that is too long to read row by row, without reading past the limit."""
        lines = self.text.count(b"\n") + 1 if self.cells is None else len(self.cells)
        if lines > TABLE_ROWS and any(islice((row for row in self.rows() if any(row)), TABLE_ROWS, None)):
            raise InputError(
                f"{self.label}: is past the limit of {TABLE_ROWS:,} rows; remove those that are not needed"
            )

    def rows(self) -> Iterator[list[str]]:
        """Yield each row's cells as they were saved."""
        if self.cells is not None:
            yield from self.cells
            return
        lines = io.TextIOWrapper(io.BytesIO(self.text), encoding="utf-8", newline="")
        done = 0
        try:
            for row in csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True):
                if len(row) > TABLE_COLUMNS:
                    raise InputError(f"{self.label}, row {done + 1}: is past the limit of {TABLE_COLUMNS:,} columns")
                yield row
                done += 1
        except csv.Error as error:
            raise InputError(
                f"{self.label}, row {done + 1}: cannot be split into cells ({error}); check its quotation marks"
            ) from None

    def clean(self, cell: str) -> str:
        """Return a cell without stray spaces, or the marks that keep a spreadsheet from changing its text."""
        if isinstance(cell, StoredNumber):
            return cell
        cell = tidy(cell)
        if self.cells is None and cell.startswith(("'", "=")) and (kept := _KEPT_AS_TEXT.fullmatch(cell)):
            return (kept[1] or kept[2]).strip()
        return cell


def headings_found(row: list[str], headings: Collection[str]) -> int:
    """Return how many of the headings, given as keys, are in a row."""
    if not any(key[:1].isdigit() for key in headings):
        row = [cell for cell in row if not "0" <= cell[:1] <= "9"]  # most cells of a table, and none can match
    return len({heading_key(cell) for cell in row if cell}.intersection(headings))


def detect_delimiter(text: str, headings: Collection[str]) -> str:
    """Return the delimiter that reveals the most headings or, failing that, splits the most rows evenly."""
    lines = [line[:20_000] for line in text[:200_000].split("\n") if line.strip()][:TOP_ROWS]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        widths = Counter(len(row) for row in rows if sum(bool(cell.strip()) for cell in row) > 1)
        found = max((headings_found(row, headings) for row in rows[:30] if headings), default=0)
        return found, widths.total() + max(widths.values(), default=0)

    present = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in lines)]
    return max(present, key=merit) if len(present) > 1 else (present or [","])[0]


def delimited(data: bytes, label: str, headings: Collection[str] = (), delimiter: str = "") -> Sheet:
    """Return text as a sheet. Its delimiter is the one that it declares, else the one given, else detected."""
    text = decode(data, label, cells=True)
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    elif not delimiter:
        delimiter = detect_delimiter(text, headings)
    if '"' in text and '" ' in text:  # strict parsing would refuse spaces after a closing quotation mark
        text = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    return Sheet(label, text=text.encode(), delimiter=delimiter)


def _unzip(data: bytes, label: str, member: str | None, wanted: Wanted) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
        if not names:
            raise InputError(f"{label}: holds no file; put the table in it")
        if member is not None and member not in names:
            raise InputError(f"{label}: holds no file {shown(member)}{way_out(member, names)}")
        member = member or _choose_member(archive, names, label, wanted)
        check_size(archive.getinfo(member).file_size, TABLE_BYTES, f"{label}, unpacked")
        return archive.read(member)


def _choose_member(archive: zipfile.ZipFile, names: list[str], label: str, wanted: Wanted) -> str:
    names = [name for name in names if name_key(Path(name).stem) == name_key(wanted.likely)] or names
    if len(names) == 1:
        return names[0]
    check_size(sum(archive.getinfo(name).file_size for name in names), TABLE_BYTES, f"{label}, unpacked")
    columns: dict[str, set[str]] = {}
    for name in names:
        columns[name] = set()
        if name.lower().endswith(SUFFIXES) and not name.lower().endswith(".zip"):
            # One that cannot be read might be the table, so it is not ruled out.
            columns[name] = set(wanted.headings.values())
            with suppress(InputError):
                columns[name] = wanted.columns_in(open_sheet(archive.read(name), headings=wanted.headings).rows())
    if not any(columns.values()):
        wanted = Wanted()
    return wanted.choose(columns, label, "holds")


def _gunzip(data: bytes, label: str) -> bytes:
    with gzip.open(io.BytesIO(data)) as file:
        start = file.read(50 * MB)
        size = file.seek(TABLE_BYTES + 1)  # seeking holds nothing in memory
    check_size(size, TABLE_BYTES, f"{label}, unpacked")
    return start if size == len(start) else gzip.decompress(data)


def split_part(path: Path) -> tuple[Path, str | None]:
    """Split ``book.xlsx#Sheet`` into the file and its part. A ``#`` may also belong to either name."""
    found = re.fullmatch(r"(.*?\.(?:xls[xmb]?|ods|zip))#(.+)", str(path), re.IGNORECASE)
    return (Path(found[1]), found[2]) if found and not path.exists() else (path, None)


def open_sheet(
    source: Source,
    sheet: str | None = None,
    *,
    label: str = "",
    likely: str = "",
    headings: Mapping[str, str] | None = None,
    required: Collection[str] = (),
) -> Sheet:
    """Open any table file. If no sheet or member is named, the last three choose one, as ``Wanted`` describes."""
    wanted = Wanted(likely, headings or {}, required)
    if isinstance(source, bytes):
        data, label = source, label or "the table"
        check_size(len(data), TABLE_BYTES, label)
    else:
        path, part = split_part(Path(source))
        data, sheet, label = read_file(path, TABLE_BYTES), sheet or part, label or str(path)
    whole = label if sheet is None else f"{label}#{sheet}"
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(data, label)
        elif data.startswith(b"PK\x03\x04") and not excel.is_workbook(data):
            data, sheet = _unzip(data, label, sheet, wanted), None
        if excel.is_workbook(data):
            return Sheet(whole, cells=excel.read_sheet(data, label, sheet, wanted))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{label}: cannot be unpacked ({error}); save or fetch it again") from None
    return delimited(data, whole, wanted.headings)


def read_grid(path: Source, sheet: str | None = None, *, name: str = "") -> list[list[str]]:
    """Return every row of a table file as trimmed text cells, empty rows too, so that row i is line i + 1."""
    opened = open_sheet(path, sheet, label=name)
    return [[opened.clean(cell) for cell in row] for row in opened.rows()]
