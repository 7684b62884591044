"""From a YAML file, the files that it extends and its tables, to a pydantic model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tpm_sim.errors import InputError
from tpm_sim.files.documents.named_rows import as_keys
from tpm_sim.files.documents.overrides import Overrides, apply_overrides, extend
from tpm_sim.files.documents.yaml_text import read_yaml
from tpm_sim.files.field_types import Shape
from tpm_sim.files.limits import EXTENDS_DEPTH
from tpm_sim.files.raw_values import Keys, Text
from tpm_sim.files.reading import Model, Reading, Spot
from tpm_sim.files.tables.rows import open_table
from tpm_sim.files.text import heading_key, listed, name_key, shown


def _read_with_parents(
    chain: list[Path], model: type[BaseModel], bundled: Mapping[str, Path], reading: Reading
) -> Keys:
    """Return the last file of a chain, laid over whatever it extends."""
    document = read_yaml(chain[-1], reading.problems)
    key = next((key for key in document if heading_key(key) == "extends"), None)
    if key is None:
        return extend(Keys(), document, model, reading)
    named = document.pop(key)
    if not isinstance(named, Text):
        raise InputError(f"{key.place}: extends must name one file")
    parent = bundled.get(name_key(named)) or named.folder / Path(named.replace("\\", "/")).expanduser()
    if not parent.is_file():
        others = f", or one of {listed(bundled)}" if bundled else ""
        raise InputError(f"{key.place}: extends is {shown(named)}, but there is no file {parent}; name a file{others}")
    if any(parent.samefile(earlier) for earlier in chain):
        raise InputError(f"{key.place}: extends {parent}, which leads back to this file; break the loop")
    if len(chain) > EXTENDS_DEPTH:
        raise InputError(f"{key.place}: extends goes past the limit of {EXTENDS_DEPTH} files; merge some")
    return extend(_read_with_parents([*chain, parent], model, bundled, reading), document, model, reading)


def read_document(
    source: str | Path | BaseModel,
    model: type[Model],
    overrides: Overrides,
    bundled: Mapping[str, Path],
    open_table: Callable[[str, Shape, str], Any] = open_table,
) -> tuple[Model, Reading]:
    """Return as much of a document as can be read, and the record of its problems and places.

    ``source`` is a file, or a model to change. ``bundled`` holds the files that ``extends`` may give by name.
    """
    reading = Reading(open_table, {path.parent for path in bundled.values()})
    if isinstance(source, BaseModel):
        document, label = as_keys(source), f"the {model.__name__.lower()}"
    else:
        document, label = _read_with_parents([Path(source)], model, bundled, reading), str(source)
    document = apply_overrides(document, model, overrides, reading)
    reading.places[()] = label
    return reading.model(document, model, Spot(place=label)), reading


def load_document(path: str | Path, model: type[Model], overrides: Overrides = ()) -> Model:
    """Return a YAML file as a model. Each table in it is inline or the path of a file, relative to the YAML."""
    document, reading = read_document(path, model, overrides, {})
    if reading.problems:
        raise InputError(dict.fromkeys(reading.problems))
    return document
