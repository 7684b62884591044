"""The storage states at which water values are fitted."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from tpm_sim.market.system import System

SOBOL_SHARE = 1 / 8
"""Of the states, this many cover all storage, so that the curves are sound where the pilot did not go."""
JITTER = 0.05
FULLNESS_CORRELATION = 0.6


def draw_states(
    system: System, steps: range, visited: np.ndarray | None, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return (step, state, reservoir) storage in Mm3 at the start of each step, in order of stored energy.

    ``visited`` is the (step, sequence, reservoir) storage of a pilot. Without it, all states come from a Sobol set.
    """
    curves = system.curves
    spread = count if visited is None else max(round(count * SOBOL_SHARE), 2)
    states = []
    for index, step in enumerate(steps):
        top = system.river.max_mm3[system.position(max(step - 1, 0))]
        span = top - curves.bottom_mm3
        storage = curves.bottom_mm3 + span * _correlated_fullness(spread, len(top), random)
        if visited is not None:
            seen = visited[index, np.resize(random.permutation(visited.shape[1]), count - spread)]
            storage = np.vstack([storage, seen + JITTER * span * random.standard_normal(seen.shape)])
        storage = np.clip(storage, curves.bottom_mm3, top)
        states.append(storage[np.argsort(storage @ curves.gwh_per_mm3, kind="stable")])
    return np.array(states)


def _correlated_fullness(count: int, reservoirs: int, random: np.random.Generator) -> np.ndarray:
    """Return (state, reservoir) fullness, each uniform from 0 to 1. Lakes tend to be full or low together."""
    points = qmc.Sobol(reservoirs + 1, rng=random).random_base2((count - 1).bit_length())[:count]
    normal = ndtri(np.clip(points, 1e-9, 1 - 1e-9))
    return ndtr(np.sqrt(FULLNESS_CORRELATION) * normal[:, :1] + np.sqrt(1 - FULLNESS_CORRELATION) * normal[:, 1:])
