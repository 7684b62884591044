"""Reading, changing and saving a study."""

from pathlib import Path

from tpm_sim.errors import InputError
from tpm_sim.study.documents import Overrides, read_document, save_document
from tpm_sim.study.schema.study import Study

_DATA = Path(__file__).resolve().parents[1] / "data"
BUNDLED = {"new-zealand": _DATA / "new-zealand" / "system.yaml", "quick": _DATA / "studies" / "quick.yaml"}
"""The studies that ``extends`` may give by name."""


def load_study(path: Study | str | Path | None = None, overrides: Overrides = ()) -> Study:
    """Return a checked study with its tables read in. With no path it is the bundled quick study."""
    study, reading = read_document(path or BUNDLED["quick"], Study, overrides, BUNDLED)
    if reading.problems:
        raise InputError(reading.problems)
    return study


def with_overrides(study: Study, overrides: Overrides) -> Study:
    """Return a changed copy of a study, checked again."""
    return load_study(study, overrides)


def save_study(study: Study, folder: str | Path, command: str | None = None) -> Path:
    """Write ``study.yaml`` and a CSV file for each table. With ``command``, others' files are not overwritten."""
    return Path(save_document(study, folder, "study.yaml", command))
