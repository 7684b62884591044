"""Adding sequences to a run's cube. A sequence depends only on its own number, so finished batches stay as they are."""

from pydantic import ValidationError

from tpm_sim.cube.header import STUDY, DamagedHeaderError, write_header
from tpm_sim.cube.pieces import record_name
from tpm_sim.cube.store import CUBE, reopen_cube
from tpm_sim.ensemble.builds import REQUEST
from tpm_sim.ensemble.keys import other_versions
from tpm_sim.ensemble.runs import refuse_another_study
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.market.cube_axes import cube_axes
from tpm_sim.study.schema.study import Study
from tpm_sim.study.stored import read_stored


def with_sequences(study: Study, count: int) -> Study:
    """Return a study with another number of sequences."""
    return study.model_copy(update={"hydrology": study.hydrology.model_copy(update={"sequences": count})})


def as_far_as_grown(folder: Folder, study: Study) -> Study:
    """Return the folder's own study if it is this one with sequences added, and otherwise this one."""
    try:
        held = read_stored((folder / CUBE).read(STUDY))
    except ValidationError:
        return study
    if held.hydrology.sequences <= study.hydrology.sequences:
        return study
    request = folder.read(REQUEST) if study.build == "optimise" else None
    first = read_stored(request) if request else with_sequences(held, study.hydrology.sequences)
    refuse_another_study(folder, first, study)
    return held


def add_sequences(folder: Folder, study: Study) -> None:
    """Make room in a cube that holds this study with fewer sequences. A cube that holds anything else is left alone."""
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
    write_header(cube.store, cube_axes(study), study, size)
