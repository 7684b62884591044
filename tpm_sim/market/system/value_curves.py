"""The value of stored water: a sum of concave curves of stored energy.

There is one curve for each reservoir, one for all of them, one for each region's, and one for each stock of fuel.
A curve's slope, in $/MWh, is a non-negative sum of decreasing ramps, so it falls as the curve fills. The curve of a
single store also has a constant of either sign.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tpm_sim.market import elementary
from tpm_sim.market.system.stores import Stores
from tpm_sim.study.schema.hydro import TerminalValue

TOTAL_RAMPS, TOTAL_SEGMENTS = 20, 40
RESERVOIR_RAMPS, RESERVOIR_SEGMENTS = 8, 10
FINER = 4
"""The simulation has this many times as many segments as training. Their steps are noise in a benefit."""
KNOT_POWER = 2.5
"""Ramps and segments are narrowest near empty, where a water value climbs from hundreds of dollars to thousands."""


class EndValue(NamedTuple):
    """The curves at the end of one week, as the LP's segments."""

    width_gwh: np.ndarray
    slope_per_mwh: np.ndarray


def _knots(count: int) -> np.ndarray:
    """Return the fullness at the ends of ``count`` parts of a curve."""
    return elementary.power(np.linspace(0, 1, count + 1), KNOT_POWER)


def _ramps(fullness: np.ndarray, count: int) -> np.ndarray:
    """Return (point, ramp): ramp j falls from 1 to 0 across the j-th of ``count`` parts."""
    knots = _knots(count)
    return np.clip((knots[1:] - fullness[:, None]) / np.diff(knots), 0.0, 1.0)


def _ramp_areas(fullness: np.ndarray, count: int) -> np.ndarray:
    """Return (point, ramp): the area under each ramp, from empty."""
    starts, widths = _knots(count)[:-1], np.diff(_knots(count))
    across = np.clip(fullness[:, None] - starts, 0.0, widths)
    return np.minimum(fullness[:, None], starts) + across - across**2 / (2 * widths)


class Curves:
    """The curves of one river network. Their shape in a week is a vector of coefficients.

    ``coarse`` curves take the same coefficients, and give the LP fewer segments.
    """

    def __init__(self, stores: Stores, terminal: Sequence[TerminalValue] = (), coarse: bool = False) -> None:
        count, lakes, stocks = len(stores), stores.lakes, len(stores) - stores.lakes
        self.gwh_per_unit, self.bottom = stores.gwh_per_unit, stores.bottom
        self.span = np.maximum(stores.top.max(axis=(0, 1)) - stores.bottom, 1e-6)
        regions = [stores.lake_region == region for region in np.unique(stores.lake_region)]
        totals = [np.ones(lakes, dtype=bool)] if lakes else []
        totals = [np.pad(own, (0, stocks)) for own in (*totals, *(own for own in regions if 1 < own.sum() < lakes))]
        self.members = np.array([*totals, *np.eye(count, dtype=bool)]).reshape(len(totals) + count, count)
        self.weights = self.members * self.gwh_per_unit
        """(curve, store): GWh that a curve counts for each Mm3 or TJ."""
        self.span_gwh = self.weights @ self.span
        self._lakes = lakes
        # The only lake of a region stands for the region, so its curve is as fine as a total's.
        small = [False] * len(totals) + [(stores.lake_region == own).sum() > 1 for own in stores.lake_region]
        small += [False] * stocks
        self._ramp_counts = [RESERVOIR_RAMPS if is_small else TOTAL_RAMPS for is_small in small]
        counts = [RESERVOIR_SEGMENTS if is_small else TOTAL_SEGMENTS for is_small in small]
        self.segment_counts = [segments if coarse else FINER * segments for segments in counts]
        if lakes:
            self.segment_counts[0] = max(self.segment_counts[0], len(terminal) + 1)
        self._terminal = [(row.stored_gwh, row.value_per_mwh) for row in terminal]
        self._widths = np.repeat(self.span_gwh, self.segment_counts)
        self._widths *= [share for segments in self.segment_counts for share in np.diff(_knots(segments))]
        self._at_midpoints = self._segment_basis(len(totals)) if count else np.zeros((0, 0))

    def _segment_basis(self, totals: int) -> np.ndarray:
        """Return (segment, coefficient): what turns coefficients into the slope in the middle of each segment."""
        sizes = list(zip(self.segment_counts, self._ramp_counts, strict=True))
        ramps = block_diag(
            *(_ramps(_knots(segments)[1:] - np.diff(_knots(segments)) / 2, count) for segments, count in sizes)
        )
        own = np.repeat(np.eye(len(sizes))[:, totals:], self.segment_counts, axis=0)
        return np.hstack([ramps, own, -own])

    def slope_basis(self, storage: np.ndarray) -> np.ndarray:
        """Return (state, reservoir, coefficient): what turns coefficients into marginal values."""
        fullness = (storage - self.bottom) @ self.weights.T / self.span_gwh
        ramps = [
            _ramps(fullness[:, curve], count)[:, None, :] * self.members[curve][None, :, None]
            for curve, count in enumerate(self._ramp_counts)
        ]
        own = np.broadcast_to(np.eye(len(self.span)), (*storage.shape, len(self.span)))
        return np.concatenate([*ramps, own, -own], axis=-1)

    def value_basis(self, storage: np.ndarray) -> np.ndarray:
        """Return (state, coefficient): what turns coefficients into the value of all that is stored, in $000."""
        gwh = (storage - self.bottom) @ self.weights.T
        ramps = [
            span_gwh * _ramp_areas(held_gwh / span_gwh, count)
            for held_gwh, span_gwh, count in zip(gwh.T, self.span_gwh, self._ramp_counts, strict=True)
        ]
        own = gwh[:, -len(self.span) :]
        return np.hstack([*ramps, own, -own])

    def marginal_values(self, coefficients: np.ndarray, storage: np.ndarray) -> np.ndarray:
        """Return each reservoir's water value in $/MWh at each (state, reservoir) storage."""
        return np.maximum(self.slope_basis(storage) @ coefficients, 0.0)

    def mean_value(self, marginal_values: np.ndarray) -> np.ndarray:
        """Return each state's water value, weighting reservoirs by size."""
        size = self.span * self.gwh_per_unit
        return marginal_values @ (size / size.sum())

    def straight_line(self, empty_per_mwh: float) -> np.ndarray:
        """Return the coefficients of a value that falls evenly to zero as total storage fills."""
        coefficients = np.zeros(self._at_midpoints.shape[1])
        coefficients[:TOTAL_RAMPS] = empty_per_mwh * np.diff(_knots(TOTAL_RAMPS)) * bool(self._lakes)
        return coefficients

    def end_value(self, coefficients: np.ndarray) -> EndValue:
        """Return fitted curves as segments."""
        return EndValue(self._widths, self._at_midpoints @ coefficients)

    def terminal_value(self) -> EndValue | None:
        """Return the study's own curve for the end of the horizon, if it has one.

        Its first value extends down through contingent storage, and energy beyond its last block is worth nothing.
        """
        if not (self._terminal and self._lakes):
            return None
        stored_gwh, values = np.array(self._terminal).T
        width, slope = self._widths.copy(), np.zeros_like(self._widths)
        width[: self.segment_counts[0]] = 0.0
        width[: len(values)] = np.diff(stored_gwh, prepend=self.weights[0] @ self.bottom)
        width[len(values)] = self.span_gwh[0]
        slope[: len(values)] = values
        return EndValue(width, slope)
