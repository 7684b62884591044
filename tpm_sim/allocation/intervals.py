"""How firm an allocation is: a bootstrap over sequences and a jackknife over policies, through all its steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tpm_sim.allocation.allocator import Allocator
from tpm_sim.allocation.results import Doubt, Intervals, group_name
from tpm_sim.benefits.ledger import Benefits
from tpm_sim.benefits.present_value import Overlap, record_years
from tpm_sim.study.schema.study import Study

CONFIDENCE = 0.9
UPPER = (1 + CONFIDENCE) / 2
RESAMPLES_AT_ONCE = 200
DECISIVE = 0.2
"""Groups in doubt decide the shares if, at the tops of their intervals, they would pay this much."""
TOO_FEW = 4
"""This many sequences all show a loss more than 5% of the time, where a gain is as likely."""


class Scatter(NamedTuple):
    """How the draws behind a mean differ from it: sequences, or blocks of the record's years."""

    departures: np.ndarray  # (scenario, draw, ...): what each adds to the mean. Each scenario is resampled apart
    variance_factor: float  # the variance of the mean, over the sum of their squares
    degrees_of_freedom: float

    @property
    def stretch(self) -> float:
        """How much too narrow the plain bootstrap of a mean is: it divides by n, and uses z in place of t."""
        return math.sqrt(self.variance_factor) * special.stdtrit(self.degrees_of_freedom, UPPER) / special.ndtri(UPPER)


class Sample(NamedTuple):
    """How the sequences were drawn."""

    policy: np.ndarray  # (sequence,): the water values that each follows
    apart: bool = False  # whether each scenario drew its own
    overlap: Overlap | None = None

    def independent(self, values: np.ndarray) -> np.ndarray:
        """Return (scenario, sequence, ...) parts of a sum, with scenarios that share their sequences added up."""
        return values if self.apart else values.sum(axis=0, keepdims=True)

    def scatter(self, values: np.ndarray) -> Scatter:
        """Return the draws behind the mean of (scenario, sequence, ...) parts of a sum."""
        values, count = self.independent(values), len(self.policy)
        draws = values[:, count:] if self.overlap else values
        departures = (draws - draws.mean(axis=1, keepdims=True)) / draws.shape[1]
        if self.overlap:
            return Scatter(departures, self.overlap.variance_factor, self.overlap.degrees_of_freedom)
        # Satterthwaite: scenarios add degrees of freedom as far as they share the variance between them.
        variances = np.square(departures).reshape(len(values), -1).sum(axis=1)
        scenarios = variances.sum() ** 2 / np.square(variances).sum() if variances.any() else 1
        return Scatter(departures, count / (count - 1), scenarios * (count - 1))

    @property
    def without_each_policy(self) -> np.ndarray:
        """(policy, sequence) weights of the mean that leaves one policy out. There are none with only one."""
        policies = np.unique(self.policy)
        others = (self.policy != policies[:, None])[: len(policies) * (len(policies) > 1)]
        return others / others.sum(axis=1, keepdims=True)

    @property
    def variance_between_policies(self) -> float:
        """The share of the sampling variance that shows between policies. It is small if they meet the same years."""
        if self.overlap is None:
            return 1.0
        exposure = self.overlap.exposure
        return _jackknife_variance(self.without_each_policy @ exposure).sum() / np.square(exposure.mean(axis=0)).sum()


@dataclass(frozen=True)
class Spread:
    """Some figures in each resample of the sequences, and without each policy in turn. Those are the first axes."""

    resampled: np.ndarray
    without_policy: np.ndarray
    between_policies: float = 1.0  # ``Sample.variance_between_policies``

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Spread":
        """Return the spread of figures that follow from these."""
        return replace(self, resampled=function(self.resampled), without_policy=function(self.without_policy))

    def __sub__(self, other: "Spread") -> "Spread":
        """Return the spread of the difference from another study that drew the same resamples."""
        same = self.without_policy.shape == other.without_policy.shape
        without_policy = self.without_policy - other.without_policy if same else self.resampled[:0]
        return replace(self, resampled=self.resampled - other.resampled, without_policy=without_policy)

    @property
    def policy_variance(self) -> np.ndarray:
        """How much more the policies differ than their sequences alone would make them."""
        sampling = self.between_policies * self.resampled.var(axis=0)
        return np.maximum(_jackknife_variance(self.without_policy) - sampling, 0.0)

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
    observations: int  # the sequences, or those of every scenario if each drew its own
    degrees_of_freedom: float


def resample(allocator: Allocator, benefits: Benefits, sample: Sample, resamples: int, seed: int) -> Draws:
    """Allocate again for each draw, with replacement, of the sequences.

    ``benefits`` are (scenario, sequence, account) parts of a sum over scenarios, or (sequence, account) if that is all.
    A sequence's benefit is already a difference between the cases, so the draws are paired.
    """
    values = np.stack([np.reshape(part, (-1, *part.shape[-2:])) for part in benefits], axis=2)
    seen = np.concatenate(sample.independent(values[:, : len(sample.policy)]).sum(axis=2))
    parts = []
    for means in resampled_means(values, sample, resamples, seed):
        outcome = allocator(Benefits(*means.swapaxes(0, 1)), seen=seen)
        parts.append((outcome.allocation, outcome.benefit, outcome.share))
    allocation, benefit, share = (
        Spread(own[:resamples], own[resamples:], sample.variance_between_policies)
        for own in map(np.concatenate, zip(*parts, strict=True))
    )
    return Draws(allocation, benefit, share, len(seen), sample.scatter(values).degrees_of_freedom)


def resampled_means(values: np.ndarray, sample: Sample, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the mean of (scenario, sequence, ...) parts of a sum in each resample, and then without each policy.

    They come several at a time, along a first axis.
    """
    generator, scatter = np.random.default_rng(seed), sample.scatter(values)
    by_sequence = values[:, : len(sample.policy)].sum(axis=0)
    mean, (scenarios, draws) = by_sequence.mean(axis=0), scatter.departures.shape[:2]
    for first in range(0, resamples, RESAMPLES_AT_ONCE):
        drawn = generator.integers(draws, size=(min(RESAMPLES_AT_ONCE, resamples - first) * scenarios, draws))
        counts = np.bincount((drawn + draws * np.arange(len(drawn))[:, None]).ravel(), minlength=drawn.size)
        yield mean + scatter.stretch * np.tensordot(counts.reshape(-1, scenarios, draws), scatter.departures, 2)
    if len(weights := sample.without_each_policy):
        yield np.tensordot(weights, by_sequence, 1)


def _jackknife_variance(without_each: np.ndarray) -> np.ndarray:
    count = len(without_each)
    return (count - 1) * without_each.var(axis=0) if count else np.zeros(without_each.shape[1:])


def firmness(allocation: np.ndarray, draws: Draws, sample: Sample, study: Study) -> Intervals:
    """Return how wide the customers' intervals are, and what would narrow them to the study's precision."""
    precision, sequences = study.allocation.precision, len(sample.policy)
    low, high = draws.allocation.interval(allocation, (0, 1))
    half_width = float(np.max(high - low, initial=0.0)) / 2
    # Where sequences overlap, it is the years of the record that count, and one more sequence meets one more.
    drawn = sample.overlap.exposure.shape[1] if sample.overlap else sequences
    needed = sequences_needed(half_width, drawn, precision, draws.degrees_of_freedom) + sequences - drawn
    return Intervals(
        confidence=CONFIDENCE,
        policies=len(np.unique(sample.policy)),
        resamples=len(draws.allocation.resampled),
        largest_half_width=half_width,
        precision=precision,
        sequences_needed=max(needed, 2),
        draws=draws.observations,
        degrees_of_freedom=draws.degrees_of_freedom,
        record_years=len(record_years(study)) or None,
        probability_of_no_benefit=(~draws.allocation.resampled.any(axis=1)).mean(),
    )


def find_doubt(groups: pd.DataFrame, draws: int) -> Doubt:
    """Return the doubt in rows of ``groups.csv``, which rest on so many independent draws."""
    benefit, low, high = (groups[name] for name in ("benefit", "benefit_low", "benefit_high"))
    if draws <= TOO_FEW:  # the interval of a group that never gained stops at zero
        high = high.mask(high.abs() <= -1e-9 * benefit, 2 * benefit - low)
    stakes = high[(low <= 0) & (high > 0)].sort_values(ascending=False)
    names = [group_name(*row) for row in groups.loc[stakes.index, ["region", "group"]].to_numpy()]
    return Doubt(groups=names, decisive=bool(stakes.sum() > DECISIVE * (stakes.sum() + benefit[low > 0].sum())))


def sequences_needed(half_width: float, sequences: int, precision: float, freedom: float | None = None) -> int:
    """Return the sequences that would bring an interval's half-width down to ``precision``.

    The width is taken to follow that of Student's t interval for a mean, which now has ``freedom`` degrees of freedom.
    """

    def t(count: int) -> float:
        return float(special.stdtrit((count - 1) * (freedom / (sequences - 1) if freedom else 1), UPPER))

    spread = half_width * math.sqrt(sequences) / t(sequences)
    needed = max(2, math.floor((special.ndtri(UPPER) * spread / precision) ** 2))
    while t(needed) * spread / math.sqrt(needed) > precision * (1 + 1e-9):
        needed += 1
    return needed


def standard_error(values: np.ndarray, sample: Sample) -> float | None:
    """Return the standard error of a mean over sequences and policies, or None for a single sequence.

    ``values`` are by sequence, or are (scenario, sequence) parts of a sum over scenarios.
    """
    values, count = np.atleast_2d(values), len(sample.policy)
    if count < 2:
        return None
    scatter = sample.scatter(values)
    sampling = scatter.variance_factor * np.square(scatter.departures).sum()
    policies = float(_jackknife_variance(sample.without_each_policy @ values[:, :count].sum(axis=0)))
    return math.sqrt(sampling + max(policies - sample.variance_between_policies * sampling, 0))
