"""Writing results to a folder or an fsspec URL such as ``s3://``, without overwriting what the user put there."""

import errno
import io
import os
import re
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter
from pydantic_core import to_json

from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder, locate, retried
from tpm_sim.files.text import decode

Target = str | Path

MANIFEST = ".tpm-sim-files.json"
"""Which command wrote which file of a folder."""
ANY_COMMAND = "*"
ROWS_SHOWN = 12  # of a table in a notebook

_CLAIMS = TypeAdapter(dict[str, list[str]])
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def _is_url(target: Target) -> bool:
    return "://" in str(target)


def _split(target: Target) -> tuple[Folder, str]:
    """Return a file's folder and its name."""
    if _is_url(target):
        place, _, name = str(target).rpartition("/")
        return Folder.at(place), name
    return Folder(str(Path(target).absolute().parent)), Path(target).name


def join(folder: Target, *names: str) -> str:
    """Return the path or URL of something in a folder."""
    return "/".join([str(folder).rstrip("/"), *names]) if _is_url(folder) else str(Path(folder, *names))


def exists(target: Target) -> bool:
    """Return whether a file or folder is there."""
    system, path = locate(str(target))
    return bool(retried(lambda: system.exists(path), f"could not use {target}"))


def read_bytes(target: Target) -> bytes:
    """Return a file that this program wrote."""
    place, name = _split(target)
    if (content := place.read(name)) is None:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(target))
    return content


def read_text(target: Target) -> str:
    """Return a text file that this program wrote."""
    return read_bytes(target).decode()


def write_bytes(data: bytes, target: Target) -> None:
    """Write a file, making its folder if need be."""
    place, name = _split(target)
    place.write(name, data)


def write_text(text: str, target: Target) -> None:
    """Write text as UTF-8."""
    write_bytes(text.encode(), target)


def write_json(value: Any, target: Target) -> None:
    """Write a value, which may hold numpy's, as JSON. NaN and infinities become null."""
    write_bytes(to_json(value, indent=2, inf_nan_mode="null", fallback=lambda array: array.tolist()) + b"\n", target)


def as_text_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. The table reader takes it off."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_csv(frame: pd.DataFrame, target: Target, float_format: str | None = None) -> None:
    """Write a frame, without its index, as UTF-8 CSV."""
    safe = frame.rename(columns=as_text_cell)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            cells = [as_text_cell(value) for value in frame.iloc[:, position]]
            safe.isetitem(position, np.array(cells, dtype=object))
    write_text(safe.to_csv(index=False, lineterminator="\n", float_format=float_format), target)


def plain_cells(table: pd.DataFrame | pd.Series) -> list[Any]:
    """Return a frame's rows or a column's cells as Python's own values, with None for any that is missing."""
    return list(np.where(table.notna(), table.to_numpy(object), np.array(None)).tolist())


def write_workbook(sheets: Mapping[str, pd.DataFrame | Iterable[pd.DataFrame]], target: Target) -> None:
    """Write frames, without their indexes, as the sheets of an Excel workbook. Text never becomes a formula.

    A long sheet may be given in parts, of which only one is held at a time.
    """
    from xlsxwriter import Workbook  # few commands need it

    options = {"constant_memory": True, "nan_inf_to_errors": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with Workbook(buffer := io.BytesIO(), options) as book:
        bold = book.add_format({"bold": True})
        for title, parts in sheets.items():
            sheet, written = book.add_worksheet(re.sub(r"[\\/*?:\[\]]", " ", title)[:31]), 0
            sheet.add_write_handler(str, _write_text)
            sheet.freeze_panes(1, 0)
            for frame in [parts] if isinstance(parts, pd.DataFrame) else parts:
                rows = plain_cells(frame)
                if not written:
                    rows.insert(0, list(frame.columns))
                    for at, cells in enumerate(zip(*rows[:200], strict=True)):
                        widest = max(len(cell) if isinstance(cell, str) else 14 for cell in cells)
                        sheet.set_column(at, at, min(widest + 2, 60))
                for row in rows:
                    if sheet.write_row(written, 0, row, None if written else bold):
                        raise InputError(f"{target}: the sheet {title} has more rows or columns than Excel allows")
                    written += 1
    write_bytes(buffer.getvalue(), target)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> int:
    """Write text as text. Left to itself, XlsxWriter looks in it for formulas, links and its own rich-text markup."""
    text += " " * (text.startswith("<r>") and text.endswith("</r>"))
    return sheet.write_string(row, column, text[: sheet.xls_strmax], style) if text else 0


def _claims(out: Target) -> dict[str, list[str]]:
    """Return the files of each command. Those under ``ANY_COMMAND`` are any command's to replace."""
    path = join(out, MANIFEST)
    try:
        text = decode(read_bytes(path), path)  # the user may have saved it
        if text.strip().lower() == "all":
            return {ANY_COMMAND: Folder.at(out).names()}
        return _CLAIMS.validate_json(text)
    except FileNotFoundError:
        return {}
    except (ValueError, InputError):
        raise InputError(
            f"{path}: is damaged, so tpm-sim cannot tell its own files from yours. Move any of yours out of the "
            "folder, replace this file's text with the word all, and run the command again"
        ) from None


def check_folder(out: Target) -> None:
    """Refuse a folder that cannot be made because a file is in its way."""
    if not _is_url(out):
        nearest = next(path for path in (Path(out), *Path(out).absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: is a file; name a folder")


def check_files(out: Target, files: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Refuse a folder if it has one of a command's ``files`` that the command did not write. Return its claims."""
    check_folder(out)
    claims = _claims(out)
    if problems := [
        f"{join(out, name)}: is already there, and `tpm-sim {command}` did not write it; move it, or choose another "
        "folder"
        for command, names in files.items()
        for name in sorted(set(names) - set(claims.get(command, [])))
        if name.partition("/")[0] not in claims.get(ANY_COMMAND, []) and exists(join(out, name))
    ]:
        raise InputError(problems)
    return claims


def claim_folder(out: Target, command: str, file_names: Iterable[str]) -> None:
    """Record that a command is about to write these files. Refuse if one is there that it did not write."""
    wanted = set(file_names)
    claims = check_files(out, {command: wanted})
    if new := sorted(wanted - set(claims.get(command, []))):
        others = {other: [name for name in names if name not in new] for other, names in claims.items()}
        write_json({**others, command: [*claims.get(command, []), *new]}, join(out, MANIFEST))


def html_view(title: str, lines: Iterable[str], table: pd.DataFrame | None = None) -> str:
    """Return a title, some paragraphs and the top of a table as HTML. Text stays text, dollar signs included."""
    parts = [f"<p><strong>{escape(title)}</strong></p>", *(f"<p>{escape(line)}</p>" for line in lines)]
    if table is not None and len(table):
        parts.append(table.head(ROWS_SHOWN).to_html(index=False, border=0, float_format="{:,.2f}".format))
        parts += [f"<p>and {len(table) - ROWS_SHOWN:,} more rows</p>"] * (len(table) > ROWS_SHOWN)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
