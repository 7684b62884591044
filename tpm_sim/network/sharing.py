"""Proportional sharing on one network, as sparse matrices.

J. Bialek, "Tracing the flow of electricity", IEE Proceedings - Generation, Transmission and Distribution 143(4), 1996.
Every bus mixes what enters it and passes the mixture on. Written for the upstream trace, from generators along the
flows; the downstream trace is the same on the mirror image, from loads against the flows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

NEGLIGIBLE = 1e-18
CLOSED_LOOP_LEAK = 1e-9


class Routes(NamedTuple):
    """Each branch takes ``fraction`` of all that passes through bus ``start`` to bus ``end``."""

    start: np.ndarray
    end: np.ndarray
    fraction: np.ndarray
    buses: int

    def matrix(self, chosen: np.ndarray | bool = True) -> sparse.csr_array:
        """Return M, whose entry (i, j) is the fraction of bus j's throughflow that the chosen branches take to i."""
        live = (self.fraction > 0) & chosen
        return sparse.csr_array((self.fraction[live], (self.end[live], self.start[live])), shape=(self.buses,) * 2)


def route(start: np.ndarray, end: np.ndarray, mw: np.ndarray, sink_mw: np.ndarray) -> Routes:
    """Divide each bus's throughflow between its branches and its sink, in proportion to their MW.

    The fractions at a bus sum to one, so nothing is lost on the way: this gives Bialek's gross flows, and on the
    mirror image his net flows. It also holds where a bus is a rounding error out of balance.
    """
    buses = len(sink_mw)
    leaving = (np.bincount(start, mw, buses) + sink_mw)[start]
    routes = Routes(start, end, np.divide(mw, leaving, out=np.zeros(len(mw)), where=mw > 0), buses)

    # Power in a loop that has no way out would go round for ever, and is nobody's.
    loops, loop = connected_components(routes.matrix(), connection="strong")
    if loops == buses and not (start == end)[mw > 0].any():
        return routes
    inside = loop[start] == loop[end]
    circling = np.bincount(loop[start], mw * inside, buses)
    leak = np.bincount(loop[start], mw * ~inside, buses) + np.bincount(loop, sink_mw, buses)
    closed = (leak <= CLOSED_LOOP_LEAK * circling)[loop[start]]
    return routes._replace(fraction=np.where(closed, 0.0, routes.fraction))


def spread(step: sparse.csr_array, sources: sparse.csr_array) -> sparse.csr_array:
    """Return (I - M)^-1 x sources: the MW of each source (column) that passes through each bus (row).

    The inverse is (I + M)(I + M^2)(I + M^4)..., which ends once a power is longer than the longest path, and
    converges as fast round loops. Nothing is subtracted, so rounding cannot make a share negative.
    """
    powers = []
    while step.nnz:
        powers.append(step)
        step = step @ step
        step.data[step.data < NEGLIGIBLE] = 0
        step.eliminate_zeros()
    for power in reversed(powers):
        sources = sources + power @ sources
    return sources


class Throughflow(NamedTuple):
    """The MW of each source (column) that passes through each bus (row), held as the product ``carried @ mixed``."""

    carried: sparse.csr_array
    mixed: sparse.csr_array

    def total(self) -> np.ndarray:
        """Return the MW through each bus from all sources."""
        return self.carried @ self.mixed.sum(axis=1)

    def summed(self, weights: sparse.csr_array) -> np.ndarray:
        """Return weighted sums over buses (the columns of ``weights``), for each source."""
        return (weights @ self.carried @ self.mixed).toarray()


def throughflow(routes: Routes, sources: sparse.csr_array) -> Throughflow:
    """Return (I - M)^-1 x sources, solved only at the buses that mix.

    Most buses have no source and are fed by one other bus. They carry a part of that bus's mixture, unchanged.
    """
    step = routes.matrix()
    mixes = (np.diff(step.indptr) > 1) | (np.diff(sources.indptr) > 0)
    fed = ~mixes & (np.diff(step.indptr) == 1)
    origin, part = np.arange(routes.buses), mixes.astype(float)
    origin[fed], part[fed] = step.indices[step.indptr[:-1][fed]], step.data[step.indptr[:-1][fed]]
    for _ in range(routes.buses.bit_length()):  # each pass doubles how far back a bus looks
        if np.array_equal(further := origin[origin], origin):
            break
        origin, part = further, part * part[origin]
    reached = mixes[origin]
    entries = (part[reached], (np.cumsum(mixes) - 1)[origin[reached]], np.concatenate([[0], np.cumsum(reached)]))
    carried = sparse.csr_array(entries, shape=(routes.buses, mixes.sum()))
    return Throughflow(carried, spread(step[mixes] @ carried, sources[mixes]))


def last_pass(routes: Routes, group: np.ndarray) -> np.ndarray:
    """Return the fraction of each bus's throughflow that never again reaches a bus of the same group.

    Weighting buses by it counts each MW once in a group, even if it leaves and comes back. With N = (I - M)^-1,
    power at bus j makes its last pass at exactly one bus i of the group, so the sum of N[i, j] x last[i] is one.
    """
    live = routes.fraction > 0
    start, end = group[routes.start], group[routes.end]
    between = sparse.csr_array((routes.fraction[live], (start[live], end[live])), shape=(group.max() + 1,) * 2)
    _, circuit = connected_components(between, connection="strong")
    may_return = circuit[start] == circuit[end]
    visits = spread(routes.matrix(may_return), sparse.eye_array(routes.buses, format="csr")).tocoo()
    same = group[visits.row] == group[visits.col]
    within = sparse.csc_array((visits.data[same], (visits.col[same], visits.row[same])), shape=visits.shape)
    return np.clip(np.atleast_1d(spsolve(within, np.ones(routes.buses))), 0, 1)
