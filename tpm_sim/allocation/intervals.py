"""How firm an allocation is: the bootstrap over hydro sequences, through every step of the allocation."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tpm_sim.allocation.allocator import Allocator
from tpm_sim.benefits.ledger import Benefits

CONFIDENCE = 0.9
UPPER = (1 + CONFIDENCE) / 2


class Draws(NamedTuple):
    """The allocation in each resample, which is the first axis."""

    allocation: np.ndarray  # by customer
    group_benefit: np.ndarray
    group_share: np.ndarray


def small_sample_factor(sequences: int) -> float:
    """Return how much too narrow the plain bootstrap of a mean is: it divides by n, and uses z in place of t."""
    return math.sqrt(sequences / (sequences - 1)) * float(special.stdtrit(sequences - 1, UPPER) / special.ndtri(UPPER))


def resample(allocator: Allocator, by_sequence: Benefits, resamples: int, seed: int) -> Draws:
    """Allocate again for each draw, with replacement, of the sequences. ``by_sequence`` is (sequence, account).

    A sequence's benefit is already a difference between the cases, summed over scenarios, so the draws are paired.
    """
    sequences = len(by_sequence.load)
    generator = np.random.default_rng(seed)
    mean = by_sequence.each(lambda part: part.mean(axis=0))
    deviations = np.stack(by_sequence) - np.stack(mean)[:, None, :]
    deviations *= small_sample_factor(sequences) / sequences
    draws = []
    for _ in range(resamples):
        counts = np.bincount(generator.integers(sequences, size=sequences), minlength=sequences)
        outcome = allocator(Benefits(*(mean + counts @ deviations)))
        draws.append((outcome.allocation, outcome.benefit, outcome.share))
    return Draws(*map(np.array, zip(*draws, strict=True)))


def interval(draws: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the central 90% of the draws, stretched if need be to hold the estimate."""
    low, high = np.quantile(draws, [1 - UPPER, UPPER], axis=0, method="weibull")  # leaves 5% in each tail
    return np.minimum(low, estimate), np.maximum(high, estimate)


def sequences_needed(half_width: float, sequences: int, precision: float) -> int:
    """Return the sequences that would bring an interval's half-width down to ``precision``.

    The width is taken to follow that of Student's t interval for a mean.
    """
    spread = half_width * math.sqrt(sequences) / float(special.stdtrit(sequences - 1, UPPER))
    needed = max(2, math.floor((special.ndtri(UPPER) * spread / precision) ** 2))
    while special.stdtrit(needed - 1, UPPER) * spread / math.sqrt(needed) > precision * (1 + 1e-9):
        needed += 1
    return needed


def standard_error(by_sequence: np.ndarray) -> float | None:
    """Return the standard error of a mean over sequences, or None for a single sequence."""
    sequences = len(by_sequence)
    return float(by_sequence.std(ddof=1) / math.sqrt(sequences)) if sequences > 1 else None
