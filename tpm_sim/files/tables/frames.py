"""Large tables, converted a column at a time."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.limits import PROBLEMS_PER_TABLE
from tpm_sim.files.tables.bare_numbers import bare_column, bare_rows
from tpm_sim.files.tables.header import Header, capped, find_header, is_remark
from tpm_sim.files.tables.sheets import Source, open_sheet
from tpm_sim.files.text import heading_key, shown
from tpm_sim.files.values import DecimalMark, check_calculated, find_decimal_mark, parse_date, parse_number

_CELLS_PER_CHUNK = 100_000
_QUOTED_COMMA = re.compile(rb'"(?<![^,\n ]")[^",]*+(?:""[^",]*+)*+,')
_DTYPES = {"text": "object", "numbers": "float64", "dates": "datetime64[us]"}

_Part = tuple[np.ndarray, dict[str, np.ndarray]]
"""Some rows' numbers in the file, and their values by column."""


def _chunks(
    header: Header, problems: list[str], unnamed_ok: bool, skip: int = 0
) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
    """Yield row numbers and columns of cells, some thousands of rows at a time."""
    body = header.body(problems, unnamed_ok, skip)
    size = max(_CELLS_PER_CHUNK // (len(header.known) + len(header.others)), 100)
    while chunk := list(islice(body, size)):
        yield [number for number, _ in chunk], list(zip(*(cells for _, cells in chunk), strict=True))


def _decimal_mark(header: Header, positions: list[int], unshown: DecimalMark) -> DecimalMark:
    """Return the mark of the first numbers that show one. A later number with the other mark is then refused."""
    sheet = header.sheet
    if sheet.cells is None and sheet.delimiter == "," and not _QUOTED_COMMA.search(sheet.text):
        return "."  # no cell holds a comma
    if sheet.cells is None and b"." not in sheet.text and b"," not in sheet.text:
        return "."  # every number is whole
    for _, columns in _chunks(header, [], unnamed_ok=True):
        marked = (cell for position in positions for cell in columns[position] if "." in cell or "," in cell)
        if (mark := find_decimal_mark(map(sheet.clean, marked), "unknown")) != "unknown":
            return mark
    return unshown


def shown_mark(source: Source, numbers: Collection[str]) -> DecimalMark:
    """Return the decimal mark that some columns of a table show, if they do."""
    keys = {heading_key(column): column for column in numbers}
    header = find_header(open_sheet(source, headings=keys), keys)
    cells = (header.sheet.clean(row[at]) for _, row in header.body([], unnamed_ok=True) for at in header.known.values())
    return find_decimal_mark(cells, "unknown")


def _parse_each(cells: Sequence[str], parse: Callable[[str], Any], dtype: str) -> tuple[np.ndarray, dict[int, str]]:
    """Return a column's values, and what is wrong at each position that has none."""
    values, faults = [], {}
    for position, cell in enumerate(cells):
        try:
            values.append(parse(cell))
        except ValueError as error:
            values.append(parse(""))
            faults[position] = f"is {shown(cell)}; {error}"
            if len(faults) > PROBLEMS_PER_TABLE:
                break
    return np.array(values, dtype=dtype), faults


def _parse_distinct(cells: np.ndarray, parse: Callable[[str], Any], dtype: str) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([parse(cell) for cell in distinct], dtype=dtype)[codes]


def _parsers(header: Header, mark: DecimalMark, percent: bool, blank: Collection[str]) -> dict[str, Callable]:
    clean, empty = header.sheet.clean, {"", *map(str.lower, blank)}

    def number(cell: str) -> float:
        return np.nan if (cell := clean(cell)).lower() in empty else parse_number(cell, mark, percent)

    def date(cell: str) -> np.datetime64:
        return np.datetime64("NaT" if (cell := clean(cell)).lower() in empty else parse_date(cell), "us")

    return {"text": cache(lambda cell: check_calculated(str(clean(cell)))), "dates": cache(date), "numbers": number}


def _parts(
    header: Header,
    columns: Mapping[str, tuple[int, str]],
    mark: DecimalMark,
    parsers: Mapping[str, Callable],
    unnamed_ok: bool,
) -> Iterator[_Part]:
    """Yield the values of columns, each given as its position and kind, or raise with every bad cell."""
    label, done, problems = header.sheet.label, 0, list[str]()
    if mark == ".":
        with suppress(ValueError):  # the bad cell is met again below, and reported
            for block in bare_rows(header, [at for at, kind in columns.values() if kind == "numbers"]):
                found = {
                    column: block[at] if kind == "numbers" else _parse_distinct(block[at], parsers[kind], _DTYPES[kind])
                    for column, (at, kind) in columns.items()
                }
                first, done = header.row + done + 1, done + len(block[0])
                yield np.arange(first, header.row + done + 1), found
        if done and header.row + done == header.sheet.text.count(b"\n") + (not header.sheet.text.endswith(b"\n")):
            return
    for rows, cells in _chunks(header, problems, unnamed_ok, done):
        found = {}
        for column, (position, kind) in columns.items():
            values = bare_column(cells[position], mark) if kind == "numbers" else None
            if values is None:
                values, faults = _parse_each(cells[position], parsers[kind], _DTYPES[kind])
                problems += [f"{label}, row {rows[at]}: {column} {fault}" for at, fault in faults.items()]
            found[column] = values
        if len(problems) > PROBLEMS_PER_TABLE:
            break
        yield np.array(rows), found
    if problems:
        raise InputError(capped(problems, label))


def read_frame(
    path: Source,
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
    watch: Callable[[pd.DataFrame], None] | None = None,
) -> pd.DataFrame:
    """Return a table's columns under the names given, indexed by row number in the file.

    A column that is also in ``optional`` may be absent, and is then absent from the frame. ``rest`` keeps the other
    columns under their own headings. An empty cell is "", NaN or NaT, and ``blank`` are any words that the file's
    format has for an empty number or date, such as NULL. ``percent`` lets numbers be written as 7%.

    ``name`` is what messages call the file. ``unshown_mark`` is the decimal mark if no number shows it. ``watch`` sees
    the rows as they are read, some thousands at a time, and may raise to stop there.
    """
    kinds = dict.fromkeys(text, "text") | dict.fromkeys(numbers, "numbers") | dict.fromkeys(dates, "dates")
    kinds |= {column: rest or "text" for column in optional if column not in kinds}
    keys = {heading_key(column): column for column in kinds}
    required = [column for column in kinds if column not in optional]
    sheet = open_sheet(path, label=name, likely=likely_sheet, headings=keys, required=required)
    header = find_header(sheet, keys)
    if problems := header.missing(required):
        raise InputError(capped(problems, sheet.label))
    columns = {column: (header.known[column], kind) for column, kind in kinds.items() if column in header.known}
    if rest:
        columns |= {name: (at, rest) for name, at in header.others.items() if rest == "text" or not is_remark(name)}
    numeric = [position for position, kind in columns.values() if kind == "numbers"]
    mark = _decimal_mark(header, numeric, unshown_mark or sheet.usual_mark)

    index = [np.array([], dtype=int)]
    values = {column: [np.array([], dtype=_DTYPES[kind])] for column, (_, kind) in columns.items()}
    for rows, part in _parts(header, columns, mark, _parsers(header, mark, percent, blank), unnamed_ok=rest is None):
        if watch:
            watch(pd.DataFrame(part, index=rows, copy=False))
        index.append(rows)
        for column, found in part.items():
            values[column].append(found)
    joined = {column: np.concatenate(values.pop(column)) for column in columns}
    return pd.DataFrame(joined, index=pd.Index(np.concatenate(index), name="row"), copy=False)
