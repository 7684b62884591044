"""Reading, changing and saving a study."""

import logging
from pathlib import Path
from typing import Any

from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides, read_document, save_document
from tpm_sim.files.field_types import Shape
from tpm_sim.files.tables.rows import open_table
from tpm_sim.files.text import name_key
from tpm_sim.study.bundled_defaults import drop_stranded_rows
from tpm_sim.study.checks import Findings, run_checks
from tpm_sim.study.checks.findings import DATA
from tpm_sim.study.checks.inherited import check_bundled_build, put_causes_first, replacement_warnings
from tpm_sim.study.checks.investment import check_investment
from tpm_sim.study.schema.study import Study
from tpm_sim.study.sites import place_plants
from tpm_sim.study.variants import apply_variants

BUNDLED = {
    "new-zealand": DATA / "new-zealand" / "system.yaml",
    "new-zealand-grid": DATA / "new-zealand-grid" / "study.yaml",
    "quick": DATA / "studies" / "quick.yaml",
}
"""The studies that ``extends`` may give by name."""
MBIE_SCHEDULES = DATA / "new-zealand" / "build_mbie.csv"
"""What ``build: mbie`` names."""


def _open_table(path: str, shape: Shape, key: str) -> Any:
    named = key == "build" and name_key(str(path)) == "mbie"
    return open_table(str(MBIE_SCHEDULES) if named else path, shape, key)


def examine_study(path: Study | str | Path | None = None, overrides: Overrides = ()) -> Findings:
    """Return as much of a study as can be read, with all of its errors and warnings."""
    study, reading = read_document(BUNDLED["quick"] if path is None else path, Study, overrides, BUNDLED, _open_table)
    found = Findings(study, reading)
    if not isinstance(path, Study):
        found.warnings += replacement_warnings(found)
    drop_stranded_rows(found)
    if apply_variants(found):
        place_plants(found)
        run_checks(found)
        check_investment(found)
        check_bundled_build(found)
    found.errors = list(dict.fromkeys([*reading.problems, *found.errors]))
    put_causes_first(found)
    return found


def load_study(path: Study | str | Path | None = None, overrides: Overrides = ()) -> Study:
    """Return a checked study with its tables read in. With no path it is the bundled quick study.

    ``overrides`` are ``KEY=VALUE`` strings, or a mapping of dotted keys to values. Warnings go to the ``tpm_sim``
    logger; for a study that was already loaded, only those about rows that the overrides lose.
    """
    found = examine_study(path, overrides)
    if found.errors:
        raise InputError(found.errors)
    for warning in replacement_warnings(found) if isinstance(path, Study) else found.warnings:
        logging.getLogger(__name__).warning("Warning: %s", warning)
    return found.study


def with_overrides(study: Study, overrides: Overrides) -> Study:
    """Return a changed copy of a study, checked again."""
    return load_study(study, overrides)


def save_study(study: Study, folder: str | Path, command: str | None = None) -> Path:
    """Write ``study.yaml`` and a CSV file for each table. With ``command``, others' files are not overwritten."""
    return Path(save_document(study, folder, "study.yaml", command))
