"""Exponentials, logarithms and powers of arrays, from the C library, for every number that reaches an LP.

NumPy has routines of its own for processors with AVX-512, and they round the last digit differently. That is enough to
change which of two equally cheap dispatches is chosen, and so a small study's allocation by a point.
"""

import math
from collections.abc import Callable

import numpy as np


def _of_each(function: Callable[[float], float]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda values: np.fromiter(map(function, values.ravel().tolist()), float, values.size).reshape(values.shape)


exp, expm1, log, log1p = map(_of_each, (math.exp, math.expm1, math.log, math.log1p))
power = np.float_power
