"""The screening study: many more sequences, in load blocks, which sharpen the estimate from a few hourly ones."""

from tpm_sim.study.schema.settings import Dispatch
from tpm_sim.study.schema.study import Study

SCREENING = "screening"
"""The sub-folder of a run that holds its cube."""


def can_screen(study: Study) -> bool:
    """Return whether a study is hourly, and can draw as many inflow sequences as are wanted."""
    hydrology, hourly = study.hydrology, study.dispatch.resolution == "hourly" and not study.block_hours
    varied = hydrology.source == "synthetic" and hydrology.catchments and (study.reservoirs or study.hydro_stations)
    return bool(hourly and varied)


def in_blocks(dispatch: Dispatch, ratio: int) -> Dispatch:
    """Return the settings for ``ratio`` times as many sequences in load blocks."""
    return dispatch.model_copy(update={"resolution": "blocks", "batch_size": dispatch.batch_size * min(ratio, 4)})


def screening_study(study: Study) -> Study | None:
    """Return the study in load blocks, with ``screening_ratio`` times the sequences, or None if that adds nothing.

    Its first sequences are the study's own, and it has the same water values.
    """
    hydrology, ratio = study.hydrology, study.hydrology.screening_ratio
    if not (can_screen(study) and ratio > 1 and hydrology.sequences > 1):
        return None
    more = hydrology.model_copy(update={"sequences": hydrology.sequences * ratio, "screening_ratio": 1})
    return study.model_copy(update={"hydrology": more, "dispatch": in_blocks(study.dispatch, ratio)})
