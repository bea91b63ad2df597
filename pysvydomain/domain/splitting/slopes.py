"""Solving for the slopes B: through compressed sums if they pass a check, and otherwise in full."""

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.domain.splitting.equations import Equations, Slopes
from pysvydomain.domain.splitting.pairs import Compressed, in_full

# Up to this many multiplications, and with fewer domains than this, nothing is compressed.
MOST_EXACT, FEWEST_COMPRESSED = 2e9, 50
# The largest error in any estimate's residuals, relative to them, in root mean square.
TOLERANCE = 1e-8
PROBES, MOST_TRIES = 6, 2
# About this share of an error in K reaches the residuals, times the weight given away, over √D.
_PASSED_ON = 0.45


def find_slopes(equations: Equations) -> Slopes:
    """B, with residuals that are right to within the tolerance."""
    kernel, products = equations.kernel, equations.products
    size, count = kernel.shape
    large = size * count**2 * len(products) / 2 > MOST_EXACT and count >= FEWEST_COMPRESSED
    # The check does not reach the further sums that a model without a constant needs.
    slopes = _compressed(equations) if large and equations.spans_constant else None
    return slopes or equations.solve(in_full(kernel, products), np.empty(0))[0]


def _compressed(equations: Equations) -> Slopes | None:
    kernel, p = equations.kernel, equations.x.shape[1]
    signed, compressed = _signed_sums(equations), Compressed(kernel, equations.products)
    away = max(1 - float(np.average(kernel.excess(), weights=np.abs(equations.weights))), 1e-6)
    allowed, tried = TOLERANCE * np.sqrt(kernel.shape[1]) / (_PASSED_ON * away), 0
    for _ in range(MOST_TRIES):
        if (rank := compressed.rank(allowed)) <= tried:
            break
        slopes, pulled = equations.solve(compressed.sums(rank), signed[:p])
        # The signed sums of every domain's residuals, and by v′H⁻¹(S − H B) those of their errors.
        sizes = np.linalg.norm(signed[p:] - slopes.times(signed[:p]), axis=2)
        errors = np.linalg.norm(equations.misfits(slopes, pulled), axis=2)
        if (errors <= TOLERANCE * sizes).all():
            return slopes
        allowed, tried = allowed * TOLERANCE / divide(errors, sizes, 1.0).max() / 4, rank
    return None


def _signed_sums(equations: Equations) -> Floats:
    """Σ_k g_k w_k z_k c_kd for a few sets of signs g, as columns of z × domains × sets.

    With random signs, (Σ g_k v_k)² estimates Σ v_k², for all columns of values v at once. They are
    the same signs on every run.
    """
    x, z, (size, count) = equations.x, equations.z, equations.kernel.shape
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, PROBES))
    signs *= equations.weights[:, None]
    # The part of a residual that x explains is taken out later, so its error does not count.
    signs -= x @ (x.T @ signs / size)

    def sums(rows: slice, block: Floats) -> Floats:
        return block @ (z[rows, :, None] * signs[rows, None]).reshape(block.shape[1], -1)

    found = equations.kernel.total(sums, z.shape[1] * PROBES)
    return found.reshape(count, -1, PROBES).transpose(1, 0, 2)
