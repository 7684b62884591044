"""Converting many bare numbers at once.

These are shortcuts to ``parse_number``. Each gives up on anything that it might read in another way.
"""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from tpm_sim.files.limits import LARGEST_NUMBER, MB
from tpm_sim.files.tables.header import Header
from tpm_sim.files.values import DecimalMark

_BLOCK_BYTES = 1 * MB
_SHORT_NUMBER, _SHORT_TEXT = 15, 1000
"""Characters in a cell. A float holds 15 digits exactly, so pandas' quick conversion of them rounds as Python does."""
_NOT_BARE = {mark: re.compile(rf"[^0-9{mark}eE+\-\n]") for mark in (".", ",", "")}


def bare_column(cells: Sequence[str], mark: DecimalMark) -> np.ndarray | None:
    """Return a column's values if every cell is empty or a bare number."""
    joined = "\n".join(cells)
    if not _NOT_BARE.get(mark, _NOT_BARE[""]).search(joined):
        plain = cells if mark == "." else joined.replace(",", ".").split("\n")
        with suppress(ValueError):
            values = np.fromiter(map(float, plain if all(plain) else [cell or "nan" for cell in plain]), dtype=float)
            if len(values) == len(cells) and not (np.abs(values) > LARGEST_NUMBER).any():
                return values
    return None


def bare_lines(text: bytes, delimiter: str, width: int) -> np.ndarray | None:
    """Return values by (line, column) if every line is ``width`` bare numbers with decimal points."""
    if text.strip() and not text.translate(None, b"0123456789.eE+- \n" + delimiter.encode()):
        lines = text.decode().split("\n")
        with suppress(ValueError):
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            if values.shape == (len(lines), width) and (np.abs(values) <= LARGEST_NUMBER).all():
                return values
    return None


def _short_lines(text: bytes, delimiter: str, is_number: np.ndarray) -> list[np.ndarray] | None:
    """Return each column, if no cell is quoted, every number is short and bare, and every line has a number."""
    if b'"' in text or not delimiter.isascii():
        return None
    letters = np.frombuffer(text + b"\n", dtype=np.uint8)
    is_end = (letters == ord(delimiter)) | (letters == ord("\n"))
    ends, width = np.flatnonzero(is_end), len(is_number)
    if len(ends) != width * (text.count(b"\n") + 1) or (letters[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    lengths = np.diff(ends, prepend=-1).reshape(-1, width) - 1
    is_other = ~is_end & ((letters < ord("-")) | (letters == ord("/")) | (letters > ord("9")))
    if (
        is_number[np.searchsorted(ends, np.flatnonzero(is_other)) % width].any()
        or (lengths > np.where(is_number, _SHORT_NUMBER, _SHORT_TEXT)).any()
        or not lengths[:, is_number].any(axis=1).all()
    ):
        return None
    names = list(map(str, range(width)))
    with suppress(ValueError):
        frame = pd.read_csv(
            io.BytesIO(text),
            sep=delimiter,
            header=None,
            names=names,
            dtype={name: float if number else object for name, number in zip(names, is_number, strict=True)},
            keep_default_na=False,
            na_values={names[at]: [""] for at in np.flatnonzero(is_number)},
        )
        columns = [column.to_numpy() for _, column in frame.items()]
        if not any((np.abs(columns[at]) > LARGEST_NUMBER).any() for at in np.flatnonzero(is_number)):
            return columns
    return None


def bare_rows(header: Header, numbers: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
    """Yield the columns of blocks of the rows right under a header, for as long as a shortcut can read them.

    The columns at ``numbers`` are converted, with decimal points. The others are the cells as they were saved.
    """
    text, delimiter, start = header.sheet.text, header.sheet.delimiter, 0
    is_number = np.isin(np.arange(header.length), numbers)
    if len(header.known) + len(header.others) < header.length or (not is_number.all() and header.may_have_totals):
        return
    for _ in range(header.row):
        end = text.find(b"\n", start) + 1
        if not end or text.count(b'"', start, end) % 2:  # a cell over two lines would put the count of rows out
            return
        start = end
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
        block = text[start:end].removesuffix(b"\n")
        if columns := _short_lines(block, delimiter, is_number):
            yield columns
        elif is_number.all() and (values := bare_lines(block, delimiter, header.length)) is not None:
            yield list(values.T)
        else:
            return
        start = end
