"""The variances of the nested-error model by moments (Fuller and Battese 1973).

This form takes one response, with row counts and derivatives. `unit/area_rows.py` has the form
for many responses on fixed rows, which a bootstrap needs.
"""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.groups import Groups

# A direction of x with less than this share of the largest sum of squares is rounding,
_REDUNDANT = 1e-10
# and so is a residual sum of squares with less than this share of the outcome's.
_EXACT = 1e-22


@dataclass(frozen=True, eq=False)
class NestedVariances:
    """σ²_v and σ²_e, and their derivatives in each row's number of copies.

    The variances are missing if the sample can't tell them apart.
    """

    between: float
    within: float
    between_slopes: Floats | float = 0.0
    within_slopes: Floats | float = 0.0


def fitting_constants(x: Floats, y: Floats, groups: Groups, copies: Floats) -> NestedVariances:
    """From two least-squares fits, with and without an intercept for each group.

    The columns of `x` must be on like scales. Each row counts `copies` times, and σ²_v is cut off
    at zero.
    """
    copies = copies * groups.inside
    counts, both = groups.sum(copies), np.column_stack([x, y])
    sums = groups.sum(both, copies)
    centred = both - groups.expand(divide(sums, counts[:, None], 0.0))
    floor = _REDUNDANT * float((copies @ x**2).max(initial=0))
    within_squares, within_rank, _ = _least_squares(centred, copies, floor)
    squares, rank, inverse = _least_squares(both, copies, floor)
    n, loadings = counts.sum(), sums[:, :-1] @ inverse
    within_df = n - np.count_nonzero(counts) - within_rank
    effective = n - np.vdot(loadings, sums[:, :-1])
    if within_df < 0.5 or effective <= 1e-8 * n:
        return NestedVariances(np.nan, np.nan)
    if copies @ squares <= _EXACT * (copies @ y**2):
        return NestedVariances(0.0, 0.0)
    within = float(copies @ within_squares / within_df)
    between = float((copies @ squares - (n - rank) * within) / effective)
    within_slopes = (copies > 0) * (within_squares - within) / within_df
    if between <= 0:
        return NestedVariances(0.0, within, 0.0, within_slopes)
    shifts = x @ (loadings.T @ loadings) - 2 * groups.expand(loadings)
    effective_slopes = 1 + np.einsum("ij,ij->i", x, shifts)
    slopes = squares - within - (n - rank) * within_slopes - between * effective_slopes
    return NestedVariances(between, within, (copies > 0) * slopes / effective, within_slopes)


def _least_squares(both: Floats, copies: Floats, floor: float) -> tuple[Floats, int, Floats]:
    """The last column on the others: the squared residuals, the rank, and (X′X)⁻."""
    x, y = both[:, :-1], both[:, -1]
    values, vectors = np.linalg.eigh((x.T * copies) @ x)
    kept = values > floor
    inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    return (y - x @ (inverse @ (x.T @ (copies * y)))) ** 2, int(kept.sum()), inverse
