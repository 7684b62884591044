"""Finding a table's header, and the rows under it."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from tpm_sim.errors import InputError
from tpm_sim.files.limits import PROBLEMS_PER_TABLE
from tpm_sim.files.tables.choice import TOP_ROWS
from tpm_sim.files.tables.sheets import Sheet, headings_found
from tpm_sim.files.text import did_you_mean, heading_key, listed, name_key, shown

_THOUSANDS = re.compile(r"(^|,)\$?[1-9]\d{0,2},\d{3}(\.\d+)?,")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_TOTAL = re.compile(r"(?:grand|sub-?)?totals?:?|sum:?")
_FIGURE = re.compile(r"[\d\s.,'$%()eE+\-\u2212]*")
TOTALS_ROW = "is a row of totals, which would count as one more row; delete it"


def is_remark(heading: str) -> bool:
    """Return whether a column is the user's own notes, which any table may have."""
    return heading_key(heading) in _REMARKS


def is_totals(cells: list[str]) -> bool:
    """Return whether a row is the word Total, or its like, and nothing else but numbers."""
    words = [cell for cell in cells if not _FIGURE.fullmatch(cell)]
    return len(words) == 1 and bool(_TOTAL.fullmatch(name_key(words[0])))


@dataclass(frozen=True)
class Header:
    """The row that names a sheet's columns. ``known`` and ``others`` give the position of each column."""

    sheet: Sheet
    row: int
    known: dict[str, int]
    others: dict[str, int]
    length: int  # with any empty cells at its end

    @property
    def place(self) -> str:
        """Where the header is, for a message."""
        return f"{self.sheet.label}, row {self.row}"

    def missing(self, required: Collection[str]) -> list[str]:
        """Return a problem for each required column that is not there."""
        found = listed([*self.known, *self.others])
        return [
            f"{self.place}: there is no column {name}"
            + (did_you_mean(name, self.others).replace("did you mean", "is it") or f"; the columns are {found}")
            for name in required
            if name not in self.known
        ]

    def body(self, problems: list[str], unnamed_ok: bool = False, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and cells of each row that is not empty. A row that does not fit is added to ``problems``.

        A row with too few cells is not padded: a cell left out of its middle would put the rest in the wrong columns.
        ``skip`` is how many rows have been read already.
        """
        named = {*self.known.values(), *self.others.values()}
        width = max(named) + 1
        unnamed = [] if unnamed_ok else [position for position in range(width) if position not in named]
        remarks = {position for heading, position in self.others.items() if is_remark(heading)}
        may_total = self.may_have_totals
        for number, cells in islice(enumerate(self.sheet.rows(), start=1), self.row + skip, None):
            if not any(map(str.strip, cells)):
                continue
            totals = may_total and is_totals([cell for at, cell in enumerate(cells) if at not in remarks])
            if len(cells) == width and not unnamed and not totals:
                yield number, cells
            elif misfit := TOTALS_ROW if totals else self._misfit(cells, width, unnamed):
                problems.append(f"{self.sheet.label}, row {number}: {misfit}")
                if len(problems) > PROBLEMS_PER_TABLE:
                    return
            else:
                yield number, cells[:width]

    @cached_property
    def may_have_totals(self) -> bool:
        """Whether the word is anywhere below the first line, which spares most files a look at every row."""
        text = self.sheet.text.lower()
        below = text.find(b"\n") + 1
        return self.sheet.cells is not None or any(text.find(word, below) >= 0 for word in (b"total", b"sum"))

    @cached_property
    def _longest_row(self) -> int:
        """The header's length, or more if every row ends in spare delimiters.

        One row that is longer than the rest has had a cell split in two, even if the cell pushed off its end is empty.
        """
        rows = list(islice((row for row in islice(self.sheet.rows(), self.row, None) if any(row)), TOP_ROWS))
        split = self.sheet.delimiter == "," and all(_THOUSANDS.search(",".join(row)) for row in rows)
        padded = len(set(map(len, rows))) == 1 and not (split and len(rows) < TOP_ROWS)
        return max(self.length, len(rows[0])) if padded else self.length

    def _misfit(self, cells: list[str], width: int, unnamed: list[int]) -> str:
        if len(cells) < width:
            return f"has {len(cells)} of the header's {width} cells; give every column a cell, even an empty one"
        for position in (*unnamed, *range(width, len(cells))):
            if cell := self.sheet.clean(cells[position]):
                fix = "name the column or delete it"
                if position >= width and self.sheet.cells is None:
                    fix += f", or put quotation marks round a cell that holds {shown(self.sheet.delimiter)}"
                return f"{shown(cell)} is in column {position + 1}, which has no heading; {fix}"
        if len(cells) > self._longest_row:
            return (
                f"has {len(cells)} cells, and the header has {self.length}; remove the spare "
                f"{shown(self.sheet.delimiter)}, or put quotation marks round the cell that holds it"
            )
        return ""


def find_header(sheet: Sheet, columns: Mapping[str, str]) -> Header:
    """Return the first row with the most expected headings. ``columns`` maps each heading's key to its column."""
    filled = ((number, row) for number, row in enumerate(sheet.rows(), start=1) if any(map(sheet.clean, row)))
    top: list[tuple[int, int, list[str]]] = []
    for number, row in islice(filled, TOP_ROWS):
        cells = [sheet.clean(cell) for cell in row]
        top.append((headings_found(cells, columns), number, cells))
        if columns and top[-1][0] == len(set(columns.values())):
            break
    if not top:
        raise InputError(f"{sheet.label}: is empty; it needs a header row ({listed(dict.fromkeys(columns.values()))})")
    _, number, cells = max(top, key=lambda found: (found[0], found[0] < 2 and sum(map(bool, found[2]))))
    header = Header(sheet, number, {}, {}, len(cells))
    seen: dict[str, int] = {}
    problems = []
    for position, cell in enumerate(cells):
        if cell:
            column = columns.get(heading_key(cell))
            first = seen.setdefault(name_key(column or cell), position)
            if first != position:
                problems.append(
                    f"{header.place}: columns {first + 1} and {position + 1} are both {shown(cell)}; keep one"
                )
            (header.known if column else header.others)[column or str(cell)] = position
    if problems:
        raise InputError(capped(problems, sheet.label))
    return header


def capped(problems: list[str], label: str) -> list[str]:
    """Return a table's problems, cut short if there are more than anyone would read."""
    if len(problems) <= PROBLEMS_PER_TABLE:
        return problems
    return [*problems[:PROBLEMS_PER_TABLE], f"{label}: has more problems than these {PROBLEMS_PER_TABLE}"]
