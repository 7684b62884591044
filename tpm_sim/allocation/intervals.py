"""How firm an allocation is: a bootstrap over sequences and a jackknife over policies, through all its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy import special

from tpm_sim.allocation.allocator import Allocator
from tpm_sim.benefits.ledger import Benefits

CONFIDENCE = 0.9
UPPER = (1 + CONFIDENCE) / 2
RESAMPLES_AT_ONCE = 200


class Sample(NamedTuple):
    """How the sequences were drawn."""

    policy: np.ndarray  # (sequence,): the water values that each follows
    hourly: int  # the first sequences; any others were only screened

    @property
    def strata(self) -> list[np.ndarray]:
        """The positions of sequences that are alike."""
        return [own for own in np.split(np.arange(len(self.policy)), [self.hourly]) if len(own)]

    @property
    def without_each_policy(self) -> np.ndarray:
        """(policy, sequence) weights of the mean that leaves one policy out. There are none with only one."""
        policies = np.unique(self.policy[: self.hourly])
        weights = (self.policy != policies[:, None]).astype(float)[: len(policies) * (len(policies) > 1)]
        for own in self.strata:
            weights[:, own] *= len(own) / len(self.policy) / weights[:, own].sum(axis=1, keepdims=True)
        return weights


@dataclass(frozen=True)
class Spread:
    """Some figures in each resample of the sequences, and without each policy in turn. Those are the first axes."""

    resampled: np.ndarray
    without_policy: np.ndarray

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Spread":
        """Return the spread of figures that follow from these."""
        return Spread(function(self.resampled), function(self.without_policy))

    def __sub__(self, other: "Spread") -> "Spread":
        """Return the spread of the difference from another study that drew the same resamples."""
        same = self.without_policy.shape == other.without_policy.shape
        return Spread(
            self.resampled - other.resampled, self.without_policy - other.without_policy if same else self.resampled[:0]
        )

    @property
    def policy_variance(self) -> np.ndarray:
        """How much more the policies differ than their sequences alone would make them."""
        return np.maximum(_jackknife_variance(self.without_policy) - self.resampled.var(axis=0), 0.0)

    def interval(
        self, estimate: np.ndarray, bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the central 90% of the resamples, stretched to hold the estimate and widened for the policies."""
        low, high = np.quantile(self.resampled, [1 - UPPER, UPPER], axis=0, method="weibull")  # 5% in each tail
        sampling, extra = self.resampled.var(axis=0), self.policy_variance
        # Satterthwaite's degrees of freedom, since a variance from a few policies is itself uncertain.
        share = np.divide(extra, sampling + extra, out=np.zeros_like(extra), where=extra > 0)
        t = special.stdtrit(max(len(self.without_policy) - 1, 1) / np.maximum(share**2, 1e-9), UPPER)
        added = np.sqrt(np.where(extra > 0, t**2 * (sampling + extra) - special.ndtri(UPPER) ** 2 * sampling, 0.0))
        below, above = (np.hypot(np.maximum(side, 0.0), added) for side in (estimate - low, high - estimate))
        return np.clip(estimate - below, *bounds), np.clip(estimate + above, *bounds)


class Draws(NamedTuple):
    """The spread of an allocation."""

    allocation: Spread  # by customer
    group_benefit: Spread
    group_share: Spread


def small_sample_factor(sequences: int) -> float:
    """Return how much too narrow the plain bootstrap of a mean is: it divides by n, and uses z in place of t."""
    return math.sqrt(sequences / (sequences - 1)) * float(special.stdtrit(sequences - 1, UPPER) / special.ndtri(UPPER))


def resample(allocator: Allocator, by_sequence: Benefits, sample: Sample, resamples: int, seed: int) -> Draws:
    """Allocate again for each draw, with replacement, of the sequences. ``by_sequence`` is (sequence, account).

    A sequence's benefit is already a difference between the cases, summed over scenarios, so the draws are paired.
    """
    generator, values, strata = np.random.default_rng(seed), np.stack(by_sequence), sample.strata
    mean, deviations = values.mean(axis=1), np.zeros_like(values)
    for own in strata:
        centred = values[:, own] - values[:, own].mean(axis=1, keepdims=True)
        deviations[:, own] = centred * small_sample_factor(len(own)) / len(sample.policy)

    def counts() -> np.ndarray:
        drawn = [own[generator.integers(len(own), size=len(own))] for own in strata]
        return np.bincount(np.concatenate(drawn), minlength=len(sample.policy))

    means = chain(
        (mean + counts() @ deviations for _ in range(resamples)), (w @ values for w in sample.without_each_policy)
    )
    parts = []
    while some := list(islice(means, RESAMPLES_AT_ONCE)):
        outcome = allocator(Benefits(*np.stack(some, axis=1)))
        parts.append((outcome.allocation, outcome.benefit, outcome.share))
    figures = map(np.concatenate, zip(*parts, strict=True))
    return Draws(*(Spread(*np.split(own, [resamples])) for own in figures))


def _jackknife_variance(without_each: np.ndarray) -> np.ndarray:
    count = len(without_each)
    return (count - 1) * without_each.var(axis=0) if count else np.zeros(without_each.shape[1:])


def sequences_needed(half_width: float, sequences: int, precision: float) -> int:
    """Return the sequences that would bring an interval's half-width down to ``precision``.

    The width is taken to follow that of Student's t interval for a mean.
    """
    spread = half_width * math.sqrt(sequences) / float(special.stdtrit(sequences - 1, UPPER))
    needed = max(2, math.floor((special.ndtri(UPPER) * spread / precision) ** 2))
    while special.stdtrit(needed - 1, UPPER) * spread / math.sqrt(needed) > precision * (1 + 1e-9):
        needed += 1
    return needed


def standard_error(by_sequence: np.ndarray, sample: Sample) -> float | None:
    """Return the standard error of a mean over sequences and policies, or None for a single sequence."""
    if len(by_sequence) < 2:
        return None
    sampling = sum(len(own) * by_sequence[own].var(ddof=1) for own in sample.strata) / len(by_sequence) ** 2
    return math.sqrt(max(sampling, float(_jackknife_variance(sample.without_each_policy @ by_sequence))))
