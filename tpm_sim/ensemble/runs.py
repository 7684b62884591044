"""A run's folder: starting it, picking it up again, adding sequences, and refusing one that holds something else."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tpm_sim.cube.pieces import CubeWriter, Piece, Record, record_name
from tpm_sim.cube.records import RECORDS
from tpm_sim.cube.store import CUBE, MANIFEST, STUDY, DamagedHeaderError, create_cube, reopen_cube, write_header
from tpm_sim.ensemble.tasks import other_versions
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder, checksum
from tpm_sim.grid.relevance import FOUND_CONSTRAINTS
from tpm_sim.market.inflow_labels import with_inflow_labels
from tpm_sim.market.simulate import cube_axes
from tpm_sim.study.schema.study import Study
from tpm_sim.study.stored import read_stored, with_defaults_of

REQUEST = ".study-before-build.json"
"""A study whose build plan had to be found, as it was given. The cube's own study has the plan in its place."""
KEYS_SHOWN = 12


class Run(NamedTuple):
    """A study, its folder, and the pieces of its cube that are done."""

    folder: Folder
    study: Study
    done: dict[Piece, Record]
    awaited_plans: str = ""  # only in an estimate: the key of build plans that the study does not hold yet


def by_folder(studies: Mapping[str, Study], home: Folder) -> dict[Folder, Study]:
    """Return studies by folder, given them by the name of a sub-folder; ``""`` names ``home`` itself."""
    return {home / name if name else home: study for name, study in studies.items()}


def open_run(folder: Folder, study: Study) -> Run:
    """Start a run, or pick one up, in a folder that has passed ``check_folder``."""
    try:
        cube, _ = reopen_cube(folder)
    except DamagedHeaderError:
        if (folder / CUBE / RECORDS).names():
            _write_header(folder, study)
        else:
            create_cube(folder, with_inflow_labels(cube_axes(study), study), study, study.dispatch.batch_size)
        cube, _ = reopen_cube(folder)
    return Run(folder, study, intact_pieces(cube))


def _write_header(folder: Folder, study: Study) -> None:
    batch_size = min(study.dispatch.batch_size, study.hydrology.sequences)
    write_header(folder / CUBE, with_inflow_labels(cube_axes(study), study), study, batch_size)


def intact_pieces(cube: CubeWriter) -> dict[Piece, Record]:
    """Return the pieces that are done, having read every byte of them."""
    finished = cube.finished()
    verdicts = cube.store.each(lambda piece: cube.is_intact(piece, finished[piece]), finished)
    return {piece: record for (piece, record), intact in zip(finished.items(), verdicts, strict=True) if intact}


def run_folders(place: Folder) -> list[Folder]:
    """Return whichever of a folder and its sub-folders hold a cube."""
    return [folder for folder in (place, *(place / name for name in place.names())) if CUBE in folder.names()]


def reusable(reuse: Sequence[str | Path]) -> list[Folder]:
    """Return the folders that ``--reuse`` names. One that holds no run is refused."""
    offered = [Folder.at(folder) for folder in reuse]
    if empty := [folder for folder in offered if not run_folders(folder)]:
        raise InputError(f"{folder} holds no {CUBE} to reuse; give the --out folder of a run" for folder in empty)
    return offered


def earlier_runs(
    places: Iterable[Folder],
    done: Callable[[CubeWriter], dict[Piece, Record]] = intact_pieces,
    apart_from: Iterable[Folder] = (),
) -> Iterator[Run]:
    """Yield the runs that can be opened in some folders and their sub-folders. ``done`` finds a cube's pieces."""
    for folder in (folder for place in places for folder in run_folders(place) if folder not in apart_from):
        with suppress(InputError):
            cube, study = reopen_cube(folder)
            yield Run(folder, study, done(cube))


def check_folder(folder: Folder, study: Study) -> None:
    """Refuse a folder whose cube is another study's, or was left unfinished by another release. Nothing is written."""
    try:
        cube, held = reopen_cube(folder)
    except DamagedHeaderError as error:
        store, wanted = folder / CUBE, study.model_dump_json().encode()
        listed = json.dumps({STUDY: checksum(wanted)})[1:-1].encode() in (store.read(MANIFEST) or b"")
        if (store / RECORDS).names() and not listed and store.read(STUDY) != wanted:
            raise InputError(
                f"{error}, so its results cannot be shown to be this study's; delete {store}, or choose another folder"
            ) from None
    else:
        made_with = other_versions(cube.axes)
        refuse_another_study(folder, held, with_defaults_of(held, study) if made_with else study, made_with)
        if made_with and len(intact_pieces(cube)) < len(cube.pieces):
            raise InputError(f"{folder} was begun with {made_with}; finish it with the same, or choose another folder")


def made_with_other_versions(folder: Folder) -> str:
    """Return what a folder's cube was made with, if it has one and that is not what is installed."""
    try:
        return other_versions(reopen_cube(folder)[0].axes)
    except DamagedHeaderError:
        return ""


def refuse_another_study(folder: Folder, held: Study, wanted: Study, made_with: str = "") -> None:
    """Raise an error that names the keys in which two studies differ, if there are any."""
    if wanted.grid.constraints == "auto" and FOUND_CONSTRAINTS in folder.names():
        wanted = wanted.with_key("grid.constraints", held.grid.constraints)
    if held == wanted:
        return
    if lines := differing_keys(held, wanted):
        more = [f"and {len(lines) - KEYS_SHOWN} more"] if len(lines) > KEYS_SHOWN else []
        origin = f", made with {made_with}" if made_with else ""
        raise InputError(
            [
                f"{folder} holds a different study{origin}; choose another folder for this one. They differ in:",
                *(f"  {line}" for line in [*lines[:KEYS_SHOWN], *more]),
            ]
        )


def differing_keys(held: Study, wanted: Study, words: tuple[str, str] = ("there", "here")) -> list[str]:
    """Return a line for each dotted key that differs, with one of ``words`` after each value. A table is one key."""

    def lines(one: Any, other: Any, key: str) -> Iterator[str]:
        if one == other:
            return
        if isinstance(one, dict) and isinstance(other, dict):
            for name in one | other:
                yield from lines(one.get(name), other.get(name), f"{key}.{name}" if key else name)
        elif isinstance(one, list | dict) or isinstance(other, list | dict):
            yield key
        else:
            first, second = (json.dumps(value, ensure_ascii=False) for value in (one, other))
            yield f"{key}: {first} {words[0]}, {second} {words[1]}"

    return list(lines(held.model_dump(mode="json"), wanted.model_dump(mode="json"), ""))


def with_sequences(study: Study, count: int) -> Study:
    """Return a study with another number of sequences."""
    return study.with_key("hydrology.sequences", count)


def as_far_as_grown(folder: Folder, study: Study) -> Study:
    """Return the folder's own study if it is this one with sequences added, and otherwise this one."""
    try:
        held = read_stored((folder / CUBE).read(STUDY))
    except ValidationError:
        return study
    if held.hydrology.sequences <= study.hydrology.sequences:
        return study
    request = folder.read(REQUEST) if study.build == "optimise" or study.build_options.replan else None
    first = read_stored(request) if request else with_sequences(held, study.hydrology.sequences)
    refuse_another_study(folder, first, study)
    return held


def add_sequences(folder: Folder, study: Study) -> None:
    """Make room in a cube that holds this study with fewer sequences. A cube that holds anything else is left alone.

    A sequence depends only on its own number, so full batches stay as they are.
    """
    try:
        cube, held = reopen_cube(folder)
    except DamagedHeaderError:
        return
    count = study.hydrology.sequences
    if held.hydrology.sequences >= count or with_sequences(held, count) != study:
        return
    if made_with := other_versions(cube.axes):
        raise InputError(f"{folder} was made with {made_with}, so no sequences can be added; choose another folder")
    size = min(study.dispatch.batch_size, count)
    cube.store.remove(record_name(piece) for piece in cube.pieces if len(cube.batches[piece.batch]) < size)
    cube.store.write(STUDY, study.model_dump_json().encode())  # first, so that a header cut short is written again
    _write_header(folder, study)
