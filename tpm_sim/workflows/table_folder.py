"""Writing derived tables as CSV files, with the study file that names them."""

import gzip
from collections.abc import Collection, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from tpm_sim.files.output import claim_folder, join, write_bytes, write_csv, write_text

FLOAT_FORMAT = "%.10g"
COMPRESSED = ("profiles",)
"""Long tables of numbers, which are written as ``.csv.gz``."""


def _file_name(key: str) -> str:
    return f"{key.removeprefix('build_options.').replace('.', '_')}.csv{'.gz' if key in COMPRESSED else ''}"


def _write_table(table: pd.DataFrame, path: str) -> None:
    if path.endswith(".gz"):
        text = table.to_csv(index=False, lineterminator="\n", float_format=FLOAT_FORMAT)
        write_bytes(gzip.compress(text.encode(), mtime=0), path)  # with no date in it, a rebuild gives the same bytes
    else:
        write_csv(table, path, float_format=FLOAT_FORMAT)


def write_table_folder(
    tables: Mapping[str, pd.DataFrame],
    settings: dict[str, Any],
    out: str | Path,
    *,
    name: str,
    command: str,
    note: str,
    unnamed: Collection[str] = (),
) -> str:
    """Write a table for each dotted study key, then the study file ``name``, headed by a note. Return its path.

    The study file does not refer to the ``unnamed`` tables.
    """
    files = {key: _file_name(key) for key in tables}
    claim_folder(out, command, [name, *files.values()])
    document = deepcopy(settings)
    for key, table in tables.items():
        section, _, field = key.rpartition(".")
        if key not in unnamed:
            (document.setdefault(section, {}) if section else document)[field] = files[key]
        _write_table(table, join(out, files[key]))
    comment = "".join(f"# {line}\n" for line in note.splitlines())
    write_text(comment + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=120), join(out, name))
    return join(out, name)
