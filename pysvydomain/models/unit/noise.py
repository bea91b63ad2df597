"""Draws of the sums that a fit needs of n standard normal errors, without drawing the errors."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats


@dataclass(frozen=True, eq=False)
class NoiseSums:
    """The exact joint law of Z′e by block, A′e and e′e, where the blocks of Z share no rows.

    In an orthonormal basis of Z and then of A, e has independent coordinates. Those in the
    `spare` other directions count only in e′e, as one χ² variable.

    All roots are the symmetric ones. Rounding can flip or turn eigenvectors, and a seed would then
    give other draws.
    """

    roots: Floats  # K × m × m, from a block's coordinates to its Z′e
    used: Floats  # K × m × m, projects on the directions that a block has
    to_shared: Floats  # from all coordinates to A′e
    spare: int

    @classmethod
    def of(cls, zz: Floats, za: Floats, aa: Floats, rows: int) -> "NoiseSums":
        """From the blocks of Z′Z and Z′A, and from A′A."""
        lengths = np.sqrt(np.einsum("kii->ki", zz))
        lengths = np.where(lengths > 0, lengths, 1.0)[:, :, None]
        values, vectors = np.linalg.eigh(zz / lengths / lengths.transpose(0, 2, 1))
        used = values > 1e-11
        scales, back = np.sqrt(np.where(used, values, 1.0))[:, None], vectors.transpose(0, 2, 1)
        vectors = vectors * used[:, None]
        inner = (vectors / scales @ back @ (za / lengths)).reshape(used.size, len(aa))
        values, directions = np.linalg.eigh(aa - inner.T @ inner)
        # The root would magnify an eigenvalue that is only rounding.
        values = np.where(values > 1e-11 * rows, values, 0.0)
        outer, free = (directions * np.sqrt(values)).T, rows - int(used.sum())
        outer = directions @ outer if free >= len(aa) else outer[len(aa) - free :]
        roots = lengths * vectors * scales @ back
        return cls(roots, vectors @ back, np.vstack([inner, outer]), free - len(outer))

    def draw(self, generators: list[np.random.Generator]) -> tuple[Floats, Floats, Floats]:
        """Z′e (B × K × m), A′e (B × p) and e′e (B), one draw from each generator."""
        normal = np.array([rng.standard_normal(len(self.to_shared)) for rng in generators])
        rest = np.array([2 * rng.standard_gamma(self.spare / 2) for rng in generators])
        shape = self.used.shape[:2]
        own = normal[:, : shape[0] * shape[1]]
        inner = np.einsum("kij,bkj->bki", self.used, own.reshape(-1, *shape))
        own[:] = inner.reshape(own.shape)
        by_block = np.einsum("kij,bkj->bki", self.roots, inner)
        return by_block, normal @ self.to_shared, np.einsum("bi,bi->b", normal, normal) + rest


def covariance_root(covariance: Floats) -> Floats:
    """F with F·F′ equal to a covariance matrix, which may be singular or badly scaled."""
    lengths = np.sqrt(np.diag(covariance))
    scales = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    return lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
