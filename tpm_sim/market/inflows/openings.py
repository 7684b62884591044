"""A few equally likely inflows that stand for each week's whole distribution."""

import numpy as np


def stratum_means(ranked: np.ndarray, count: int) -> np.ndarray:
    """Return the means of ``count`` equal slices of the first axis. A row on a boundary is shared between two."""
    edges = np.linspace(0, len(ranked), count + 1)[:, None]
    shares = np.diff((edges - np.arange(len(ranked))).clip(0, 1), axis=0) * count / len(ranked)
    return np.einsum("sy,y...->s...", shares, ranked)


def openings(
    cumecs: np.ndarray, mean: np.ndarray, gwh_per_cumec: np.ndarray, count: int, persistence_weeks: int
) -> np.ndarray:
    """Return (week, opening, catchment), dry to wet, from a record of (year, week, catchment).

    Training treats weeks as independent, but droughts persist. So each anomaly is first replaced by the sum of
    those of the n weeks around it, over the square root of n, which keeps the variance of an n-week total.
    The openings average to ``mean``, which is (week, catchment).
    """
    anomaly = (cumecs - cumecs.mean(axis=0)).reshape(-1, cumecs.shape[-1])
    shifts = np.arange(persistence_weeks) - persistence_weeks // 2
    widened = sum(np.roll(anomaly, shift, axis=0) for shift in shifts) / np.sqrt(persistence_weeks)
    strata = mean + stratum_means(_dry_to_wet(widened.reshape(cumecs.shape), gwh_per_cumec), count)
    return _dry_to_wet(with_mean(strata, mean, cumecs), gwh_per_cumec).transpose(1, 0, 2)


def with_mean(strata: np.ndarray, mean: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Cut off flows that are below both zero and the record's lowest, then scale the strata to average ``mean``."""
    lowest = np.minimum(record.min(axis=(0, 1)), 0)
    above = (strata - lowest).clip(0)
    total = above.mean(axis=0)
    return lowest + above * np.divide(mean - lowest, total, out=np.zeros_like(total), where=total > 0)


def _dry_to_wet(cumecs: np.ndarray, gwh_per_cumec: np.ndarray) -> np.ndarray:
    order = np.argsort((cumecs * gwh_per_cumec).sum(axis=-1), axis=0, kind="stable")
    return np.take_along_axis(cumecs, order[..., None], axis=0)
