"""The cells of one sheet of a workbook, as text."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tpm_sim.errors import InputError
from tpm_sim.files.limits import SHEET_CELLS, TABLE_BYTES
from tpm_sim.files.tables.choice import TOP_ROWS, Wanted
from tpm_sim.files.text import check_size, name_key, shown, way_out
from tpm_sim.files.values import StoredNumber

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_UNCALCULATED = "#UNCALCULATED!"
_MAYBE_WITHOUT_VALUE = re.compile(rb"</f>(?!<v>[^<])|<f [^>]*/>(?!<v>[^<])")


def is_workbook(data: bytes) -> bool:
    """Return whether a file is a workbook, whatever its name."""
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _sheet_sources(data: bytes, label: str) -> list[bytes]:
    """Return the XML of an .xlsx file's sheets, having checked that each is small enough to lay out in memory."""
    if data.startswith(_OLD_EXCEL):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), TABLE_BYTES, f"{label}, unpacked")
        sources = [archive.read(name) for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)]
    for source in sources:
        last_row, columns = 0, {b"A"}
        for cell in _FILLED_CELL.finditer(source):
            last_row = max(last_row, int(cell[2]))
            columns.add(cell[1])
        last_column = max(columns, key=lambda letters: (len(letters), letters))
        width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
        if last_row * width > SHEET_CELLS:
            raise InputError(
                f"{label}: a sheet reaches row {last_row:,} and column {last_column.decode()}, past the limit of "
                f"{SHEET_CELLS:,} cells; delete stray cells, or save the table as CSV"
            )
    return sources


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return str(value)


def _mark_uncalculated(cells: list[list[str]], data: bytes, sheet: str) -> None:
    """Write in the formulas with no saved value, which calamine reads as empty cells."""
    from openpyxl import load_workbook  # slow, so used only on a workbook that may have such cells

    formulas, values = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=only)[sheet] for only in (False, True)
    )
    formulas.reset_dimensions()
    values.reset_dimensions()
    for row, pair in enumerate(zip(formulas.iter_rows(), values.iter_rows(), strict=True)):
        for column, (formula, value) in enumerate(zip(*pair, strict=True)):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                cells.extend([] for _ in range(row + 1 - len(cells)))
                cells[row].extend([""] * (column + 1 - len(cells[row])))
                cells[row][column] = _UNCALCULATED


def _sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _choose_sheet(book: CalamineWorkbook, label: str, sheet: str | None, wanted: Wanted) -> str:
    by_key = {name_key(name): name for name in book.sheet_names}
    if sheet is not None:
        if name_key(sheet) not in by_key:
            raise InputError(f"{label}: has no sheet {shown(sheet)}{way_out(sheet, book.sheet_names)}")
        return by_key[name_key(sheet)]
    if name_key(wanted.likely) in by_key:
        return by_key[name_key(wanted.likely)]
    filled = [
        found.name
        for found in book.sheets_metadata
        if found.visible == SheetVisibleEnum.Visible
        and found.typ == SheetTypeEnum.WorkSheet
        and _sheet(book, found.name).height
    ]
    if len(filled) > 1:
        tops = {name: _sheet(book, name).to_python(nrows=2 * TOP_ROWS) for name in filled}
        columns = {name: wanted.columns_in([*map(str, row)] for row in top) for name, top in tops.items()}
        return wanted.choose(columns, label, "has the sheets")
    if not book.sheet_names:
        raise InputError(f"{label}: has no sheets; save it again")
    return (filled or book.sheet_names)[0]


def read_sheet(data: bytes, label: str, sheet: str | None, wanted: Wanted) -> list[list[str]]:
    """Return the sheet that is named, else the one with the likely name, else the one with the wanted columns."""
    sources = _sheet_sources(data, label)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _choose_sheet(book, label, sheet, wanted)
        rows = _sheet(book, chosen).to_python(skip_empty_area=False, preserve_errors=True)
    except CalamineError as error:
        raise InputError(f"{label}: cannot be read as a workbook ({error}); save it again, with no password") from None
    cells = [[_as_text(value) for value in row] for row in rows]
    if any(_MAYBE_WITHOUT_VALUE.search(source) for source in sources):
        try:
            with warnings.catch_warnings(action="ignore"):  # about features that openpyxl would lose on saving
                _mark_uncalculated(cells, data, chosen)
        except (LookupError, TypeError, ValueError, SyntaxError, OSError):
            raise InputError(f"{label}: has formulas whose values cannot be checked; save the sheet as CSV") from None
    width = max(map(len, cells), default=0)
    return [row + [""] * (width - len(row)) for row in cells]
