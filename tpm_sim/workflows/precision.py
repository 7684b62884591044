"""``--precision``: adding sequences until every customer's interval is narrow enough."""

import logging
import math
from pathlib import Path

from pydantic import BaseModel

from tpm_sim.allocation.headline import doubt_in
from tpm_sim.allocation.results import Allocation
from tpm_sim.clusters.choice import ClusterChoice
from tpm_sim.cube.store import reopen_cube
from tpm_sim.ensemble.driver import simulate_studies
from tpm_sim.ensemble.lock import locked
from tpm_sim.ensemble.more_sequences import add_sequences, as_far_as_grown, with_sequences
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder
from tpm_sim.study.inflow_record import observed
from tpm_sim.study.limits import SETTINGS
from tpm_sim.study.schema.study import Study
from tpm_sim.workflows.allocate import allocate

MAX_SEQUENCES = 1000
MOST_GROWTH = 4
"""A round has at most this many times the sequences of the last, whose estimate of the need is rough."""
MARGIN = 1.1


class Target(BaseModel):
    """The wanted half-width of every customer's interval, and the most sequences to spend on it."""

    precision: float
    max_sequences: int


def checked_target(precision: float | None, max_sequences: int | None) -> Target | None:
    """Return the target of a command's two options, if it has one."""
    most, problems = SETTINGS["hydrology.sequences"], []
    if precision is None and max_sequences is not None:
        problems.append("--max-sequences limits --precision; give that too, or use --set hydrology.sequences=N")
    if precision is not None and not 0 < precision < 1:
        problems.append(f"--precision is {precision:g}; give a fraction, such as 0.01 for one percentage point")
    if max_sequences is not None and not 2 <= max_sequences <= most:
        problems.append(f"--max-sequences is {max_sequences}; give 2 to {most:,}")
    if problems:
        raise InputError(problems)
    return None if precision is None else Target(precision=precision, max_sequences=max_sequences or MAX_SEQUENCES)


def run_to_precision(study: Study, out: str | Path, target: Target, where: ClusterChoice, progress: bool) -> Allocation:
    """Simulate and allocate in rounds. Each round's size follows from the last one's results alone."""
    folder = Folder.at(out)
    study = as_far_as_grown(folder, study)
    limit = min(target.max_sequences, _available(study))
    while True:
        simulate_studies({"": study}, out, where, progress=progress)
        result = allocate(out, {"allocation.precision": target.precision}, progress=progress)
        firmness, count = result.summary["intervals"], study.hydrology.sequences
        # A few sequences in which a group happens never to gain can give intervals of no width.
        widest = firmness["largest_half_width"] if firmness else math.inf
        if widest <= target.precision and (widest > 0 or not doubt_in(result.summary).decisive):
            return result
        if count >= limit:
            logging.getLogger(__name__).warning(
                "Warning: the precision was not reached with %s sequences, which is %s.",
                f"{count:,}",
                "the limit of --max-sequences" if limit == target.max_sequences else "all that the record gives",
            )
            return result
        wanted = min(MARGIN * firmness["sequences_needed"] if firmness else math.inf, MOST_GROWTH * count)
        batch = study.dispatch.batch_size
        # The cube's study has the build plan in it, so that is not made again.
        study = with_sequences(reopen_cube(folder)[1], min(batch * math.ceil(max(wanted, count + 1) / batch), limit))
        with locked([folder]):
            add_sequences(folder, study)


def _available(study: Study) -> int:
    hydrology = study.hydrology
    if hydrology.source == "historical" and hydrology.record:
        return len(hydrology.start_years or observed(hydrology).years)
    return SETTINGS["hydrology.sequences"]
