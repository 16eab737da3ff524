"""Tells from a method's results whether it treats each world by itself.

Results have a row for each world. Two results of one world may differ by rounding, or because a solver stops
only when all worlds have converged.
"""

import numpy as np

from pass_gym._base.arrays import Array

_SOLVER_SHARE = 0.05
"""Of the spread between worlds: what a solver's tolerance may explain."""
_ROUNDING = 1e-13


def plainly_differ(alone: Array, together: Array) -> Array:
    """For each column: whether the same worlds' results differ by a fair part of their size."""
    close = np.isclose(alone, together, rtol=1e-3, atol=1e-9)
    return np.count_nonzero(~close, axis=0) > 0


def finely_differ(alone: Array, together: Array, batch: Array) -> Array:
    """The same, by a fair part of the spread in the whole batch. Scale and offset make no difference."""
    spread = np.ptp(np.concatenate([alone, batch]), axis=0)
    allowed = _SOLVER_SHARE * spread + _ROUNDING * np.abs(together)
    return (np.abs(alone - together) > allowed).any(axis=0)
