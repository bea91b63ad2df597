"""Weighted sums of products, by domain and set of weights."""

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.groups import Groups
from pysvydomain.variance.replicates import FactorWeights, ReplicateWeights


def one_set(weights: Floats) -> ReplicateWeights:
    """The sample's own weights as a single replicate, so that one routine serves for both."""
    return FactorWeights(None, weights[:, None])


def product_sums(
    weights: ReplicateWeights,
    groups: Groups,
    columns: Floats,
    scale: Floats | None = None,
    leading: int | None = None,
) -> Floats:
    """R × G × k × k: Σ w · scale · v v′, or only the `leading` rows of each matrix."""
    width = columns.shape[1]
    height = width if leading is None else leading
    sums = np.empty((len(weights), groups.count, height, width))
    for j in range(height):
        left = columns[:, j] if scale is None else columns[:, j] * scale
        sums[:, :, j, j:] = weights.sum(groups, columns[:, j:] * left[:, None])
        sums[:, :, j, :j] = sums[:, :, :j, j]
    return sums


def centre_in_place(column: Floats, groups: Groups) -> Floats:
    """Subtract and return each group's plain mean. A constant leaves exactly zero."""
    first = groups.pick(column)
    column -= groups.expand(first)
    rest = divide(groups.sum(column), groups.sizes, 0.0)
    column -= groups.expand(rest)
    return first + rest


def diagonals(matrices: Floats) -> Floats:
    """The diagonal of each matrix of a stack."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def indefinite(matrices: Floats) -> Bools:
    """Which symmetric matrices of a stack have a negative eigenvalue, beyond rounding."""
    scales = np.sqrt(np.abs(diagonals(matrices)))
    scales = np.where(scales > 0, scales, 1.0)
    correlations = matrices / scales[:, :, None] / scales[:, None, :]
    return np.asarray(np.linalg.eigvalsh(correlations)[:, 0] < -1e-9)
