"""Fit a week's value curves to what the LP gave at each storage state.

A dual is a step function of storage, and the cases' duals differ mostly in narrow spikes where a step has moved. Which
states land in a spike is luck, and that luck would be billed. The difference in *cost* between two states is the area
under the duals on the way from one to the other, so it counts every spike in between. The fit matches both.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import lsq_linear

from tpm_sim.market.system.value_curves import Curves

NEIGHBOURS = 4
"""Each state's cost is compared with that of this many of the next fuller states."""
COST_SHARE = 0.8
"""Of the squared error. The rest is on the duals, which tell the reservoirs apart."""
LEAST_DISTANCE = 2e-4
"""A share of all storage. States that are closer do not count for more."""
RIDGE = 1e-5
"""Several curves can explain one slope. This weight on the coefficients makes the fit unique."""
OPTIMALITY = 1e-12
"""The largest gradient that an optimum may have left, as a share of the gradient at zero."""
MOST_ROUNDS = 30


class Observed(NamedTuple):
    """What a week's LP gave at each state, as a mean over the openings. States are in order of stored energy."""

    storage: np.ndarray  # (state, store)
    dual_per_mwh: np.ndarray  # (state, store)
    cost: np.ndarray  # (state,), in $000, less the value of what is left

    @property
    def value_per_mwh(self) -> np.ndarray:
        """Water that cannot be spilled without a penalty is a cost, which the weekly LP prices for itself."""
        return np.maximum(self.dual_per_mwh, 0.0)


def fit_curves(curves: Curves, observed: Observed, scale_per_mwh: np.ndarray) -> np.ndarray:
    """Return the coefficients that match best, with each state's errors relative to its scale."""
    rows = _cost_rows(curves, observed, scale_per_mwh)
    normal = (1 - COST_SHARE) * _dual_equations(curves, observed, scale_per_mwh) + COST_SHARE * rows[:, :-1].T @ rows
    signed = np.arange(len(normal)) < len(curves.span)
    return bounded_solution(normal[:, :-1] + RIDGE * np.eye(len(normal)), normal[:, -1], signed)


def bounded_solution(normal: np.ndarray, target: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """Return the least-squares solution, from its normal equations, in which only ``signed`` entries are negative.

    Each round solves for the entries that are not held at zero, then swaps all that break the conditions of optimality
    (block principal pivoting: Portugal, Júdice and Vicente, 1994). That can cycle, and then a slower method takes over.
    SciPy's ``nnls`` is slower too, and misses the optimum of one fit in ten without saying so (SciPy bug 25389).
    """
    free, tolerance = np.ones(len(target), dtype=bool), OPTIMALITY * np.abs(target).max()
    for _ in range(MOST_ROUNDS):
        found = np.zeros(len(target))
        found[free] = dposv(normal[free][:, free], target[free])[1]
        gradient = normal @ found - target
        wrong = np.where(free, (found < 0) & ~signed, gradient < -tolerance)
        if not wrong.any() and np.abs(gradient[free]).max() <= tolerance:
            return found
        free ^= wrong
    factor, least = np.linalg.cholesky(normal), np.where(signed, -np.inf, 0.0)
    problem = factor.T, np.linalg.solve(factor, target), (least, np.inf)
    return lsq_linear(*problem, method="bvls", tol=1e-14, max_iter=100 * len(target)).x.clip(min=least)


def _dual_equations(curves: Curves, observed: Observed, scale_per_mwh: np.ndarray) -> np.ndarray:
    """Return the normal equations of each state's and store's weighted dual. The last column is the right-hand side."""
    of_state, of_store = 1 / scale_per_mwh**2, curves.span * curves.gwh_per_unit
    basis = curves.slope_basis(observed.storage)
    weighted, applies = basis.T * (of_state / of_state.sum()), curves.applies.T * (of_store / of_store.sum())
    wanted = (weighted @ observed.value_per_mwh * applies).sum(axis=1)
    return np.column_stack([(weighted @ basis) * (applies @ curves.applies), wanted])


def _cost_rows(curves: Curves, observed: Observed, scale_per_mwh: np.ndarray) -> np.ndarray:
    """Return a weighted equation for each pair of neighbouring states, in $ for each MWh between them."""
    count = len(observed.storage)
    drier, wetter = np.nonzero(np.triu(np.tri(count, k=NEIGHBOURS), k=1))
    added_gwh = (observed.storage[wetter] - observed.storage[drier]) * curves.gwh_per_unit
    left_out = observed.value_per_mwh - observed.dual_per_mwh
    saved = observed.cost[drier] - observed.cost[wetter] + (added_gwh * (left_out[drier] + left_out[wetter])).sum(1) / 2
    values = curves.value_basis(observed.storage)
    distance_gwh = np.maximum(np.abs(added_gwh).sum(axis=1), LEAST_DISTANCE * curves.span @ curves.gwh_per_unit)
    weight = 1 / np.maximum(scale_per_mwh[drier], scale_per_mwh[wetter])
    rows = np.column_stack([values[wetter] - values[drier], saved])
    return rows * (weight / np.linalg.norm(weight) / distance_gwh)[:, None]
