"""Solve a week's LPs one after another, each from the basis of the last."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tpm_sim.market.dispatch.lp import Matrix, Numbers
from tpm_sim.market.dispatch.solver import Solver

MOST_ROWS = 3000
"""The compiled method holds a square array of this size, which takes 72 MB. HiGHS solves larger LPs."""


class Solved(NamedTuple):
    """The solutions of a batch of LPs."""

    values: np.ndarray  # (LP, column)
    duals: np.ndarray  # (LP, row)
    objective: np.ndarray  # (LP,)


class BatchSolver:
    """Uses the compiled method of ``pivots.py``, and HiGHS for any LP whose solution that cannot prove optimal.

    That method needs bases whose inverses are sparse. With ``dense``, which says that they are not, HiGHS solves all.
    ``warm`` is as for ``Solver``.
    """

    def __init__(self, matrix: Matrix, *, dense: bool = False, warm: bool = True) -> None:
        from tpm_sim.market.dispatch import pivots  # Numba is slow to import, and only workers need it

        self._matrix, self._pivots, self._warm = matrix, pivots, warm
        suited = len(matrix.sense) <= MOST_ROWS and not dense
        self._simplex = pivots.start(matrix.coefficients, matrix.sense) if suited else None
        self.left_to_highs = 0

    def solve(self, numbers: Numbers, order: Sequence[int] | np.ndarray, what: str, values: bool = True) -> Solved:
        """Solve each LP of a batch, or raise ``SolveError`` naming ``what``.

        Each set of costs and bounds may have several right-hand sides, which follow one another in ``numbers.rhs``.
        """
        count, columns = len(numbers.rhs), numbers.cost.shape[1] if values else 0
        solved = Solved(np.empty((count, columns)), np.empty(numbers.rhs.shape), np.empty(count))
        which = np.arange(count) // (count // len(numbers.cost))
        batch = self._pivots.Batch(numbers.cost, numbers.lower, numbers.upper, which, numbers.rhs, *solved)
        left = np.array(order, dtype=np.int64)
        while len(left := left[self._pivots.solve_in_turn(self._simplex, batch, left) if self._simplex else 0 :]):
            at, own, left = left[0], which[left[0]], left[1:]
            self._highs.load(Numbers(numbers.cost[own], numbers.lower[own], numbers.upper[own], numbers.rhs[at]))
            solution = self._highs.solve(what)
            solved.values[at], solved.duals[at] = solution.col_value[:columns], solution.row_dual
            solved.objective[at] = self._highs.objective
            self.left_to_highs += 1
        return solved

    @cached_property
    def _highs(self) -> Solver:
        return Solver(self._matrix, self._warm)
