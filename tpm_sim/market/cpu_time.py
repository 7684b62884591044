"""Rough CPU time for each kind of work, for progress bars and for sizing a run."""

from typing import Literal

from tpm_sim.calendar import HOURS_PER_WEEK
from tpm_sim.market.system import System
from tpm_sim.market.water.training import PILOT_OPENINGS, PILOT_PASSES, PILOT_SEQUENCES, PILOT_STATES

SECONDS_PER_SOLVE, SECONDS_PER_PERIOD = 1e-4, 3.5e-5
"""From the bundled system on one core of a 2 GHz AMD EPYC."""
TRAINING_SHARE = 0.45
"""A solve in training takes this much of a simulated one's time, since it starts near the last and reports less."""
EXTRA_PER_ZONE = 0.06
"""The twenty zones of the Central North Island study rather more than double the time of each period."""


def estimated_seconds(
    system: System, work: Literal["pilot", "train", "simulate"], weeks: int, sequences: int = 1
) -> float:
    """Return the time that some weeks of a pilot, of training, or of simulating ``sequences`` should take."""
    given = system.periods.block_hours
    hourly = work == "simulate" and system.dispatch.resolution == "hourly"
    periods = given.shape[-1] if given is not None else HOURS_PER_WEEK if hourly else system.dispatch.blocks
    solves = {
        "pilot": PILOT_PASSES * (TRAINING_SHARE * PILOT_STATES * PILOT_OPENINGS + PILOT_SEQUENCES),
        "train": TRAINING_SHARE * system.training.states * system.training.openings,
        "simulate": sequences,
    }
    size = 1 + EXTRA_PER_ZONE * (len(system.regions) - len(system.network.in_area))
    return weeks * solves[work] * (SECONDS_PER_SOLVE + SECONDS_PER_PERIOD * periods * size)
