"""The storage states at which water values are fitted."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.market.dispatch.ordering import dry_to_wet
from tpm_sim.market.system import System

SOBOL_SHARE = 1 / 8
"""Of the states, this many cover all storage, so that the curves are sound where the pilot did not go."""
DROUGHT_SHARE = 3 / 8
"""And this many are dry states drawn further down. They are rare, but most of the value of water is the chance of
reaching one, and they are where a link changes it."""
DROUGHT_REACH = 4
"""They go up to this many standard deviations of the week's stored energy below the pilot's driest quarter."""
JITTER = 0.05
FULLNESS_CORRELATION = 0.6
SOBOL_BITS = 30


def draw_states(
    system: System, steps: Sequence[int], visited: np.ndarray | None, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return (step, state, reservoir) storage in Mm3 at the start of each step, in order of stored energy.

    ``visited`` is the (step, sequence, reservoir) storage of a pilot. Without it, all states come from a Sobol set.
    A week draws on the same week of every year, so that the fit does not hang on whether one year had a drought.
    """
    curves = system.curves
    states = []
    for index, step in enumerate(steps):
        span = system.stores.top[system.position(max(step - 1, 0))] - curves.bottom
        if visited is None:
            held = span * _correlated_fullness(count, len(span), random) ** 2
        else:
            seen = visited[index % WEEKS_PER_YEAR :: WEEKS_PER_YEAR].reshape(-1, len(span)) - curves.bottom
            held = _around(seen[dry_to_wet(seen, curves.gwh_per_unit)], span, curves.gwh_per_unit, count, random)
        storage = curves.bottom + np.clip(held, 0.0, span)
        states.append(storage[dry_to_wet(storage, curves.gwh_per_unit)])
    return np.array(states)


def _around(
    seen: np.ndarray, span: np.ndarray, gwh_per_unit: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return states like those seen, which run from dry to wet. All are Mm3 above the bottom."""
    spread, dry = round(count * SOBOL_SHARE), round(count * DROUGHT_SHARE)

    def jittered(rows: np.ndarray, number: int) -> np.ndarray:
        chosen = rows[(_stratified(number, random) * len(rows)).astype(int)]
        return chosen + JITTER * span * _normal_points(number, len(span), random)

    usual = jittered(seen, count - spread - dry)
    driest, gwh = seen[: len(seen) // 4 + 1], seen @ gwh_per_unit
    reach = min(DROUGHT_REACH * gwh.std() / max(gwh[: len(driest)].mean(), 1e-9), 1.0)
    drought = np.abs(jittered(driest, dry)) * (1 - reach * random.permutation(_stratified(dry, random))[:, None])
    return np.vstack([usual, drought, span * _correlated_fullness(spread, len(span), random)])


def _stratified(count: int, random: np.random.Generator) -> np.ndarray:
    """Return one number from each of ``count`` equal parts of 0 to 1."""
    return (np.arange(count) + random.random(count)) / count


def _normal_points(count: int, dimensions: int, random: np.random.Generator) -> np.ndarray:
    """Return (point, dimension) standard normal values from a Sobol set, scrambled by a random digital shift."""
    digits = _sobol_digits(count, dimensions) ^ random.integers(2**SOBOL_BITS, size=dimensions)
    return ndtri((digits + 0.5) / 2**SOBOL_BITS)


@lru_cache(maxsize=16)
def _sobol_digits(count: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and only training needs it

    points = qmc.Sobol(dimensions, bits=SOBOL_BITS, rng=0).random_base2((count - 1).bit_length())[:count]
    return (points * 2**SOBOL_BITS).astype(np.int64)


def _correlated_fullness(count: int, reservoirs: int, random: np.random.Generator) -> np.ndarray:
    """Return (state, reservoir) fullness, each uniform from 0 to 1. Lakes tend to be full or low together."""
    normal = _normal_points(count, reservoirs + 1, random)
    return ndtr(np.sqrt(FULLNESS_CORRELATION) * normal[:, :1] + np.sqrt(1 - FULLNESS_CORRELATION) * normal[:, 1:])
