"""The equations H B = S for how the multipliers of C answer to the outcomes.

H and S are both made of the D × D matrices Σ_k w_k z_ki z_kj (diag(c_k) − c_k c_k′), where z holds
x and the outcomes. Their diagonals, and the terms with a row's own domain, each take one pass over
the shares. The rest are sums of K_ke K_kd, which are handed in.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.domain.splitting.kernel import Kernel
from pysvydomain.domain.splitting.pairs import Products

# Keeps H regular where a domain takes no weight from some kind of row.
_RIDGE = 1e-14


@dataclass(frozen=True, eq=False)
class Slopes:
    """A solution.

    Attributes
    ----------
    loadings : B, as outcomes × columns of x × domains e × domains d.
    by_constant : for each outcome, the change in total d when the logits of column e rise by 1 and
        the multipliers follow. It is zero if x spans the constant.
    """

    loadings: Floats
    by_constant: Floats

    def times(self, vectors: Floats) -> Floats:
        """B′ times columns of x × domains × vectors, as outcomes × domains × vectors."""
        return np.tensordot(self.loadings, vectors, ([1, 2], [0, 1]))


class Equations:
    """For an orthonormal x, and outcomes and weights of moderate size."""

    def __init__(
        self, kernel: Kernel, x: Floats, y: Floats, weights: Floats, sizes: Floats
    ) -> None:
        self.kernel, self.x, self.weights, self.ridge = kernel, x, weights, _RIDGE * sizes
        self.spans_constant = bool(np.abs(x @ x.mean(axis=0) - 1).max() < 1e-10)
        self.z = np.column_stack([x, y] if self.spans_constant else [x, np.ones(len(x)), y])
        self.lead = self.z.shape[1] - y.shape[1]
        self.products = Products(self.z, weights, *np.triu_indices(self.lead, m=self.z.shape[1]))
        self.crossed = self._crossed()
        self.diagonals = kernel.total(
            lambda rows, block: (block * (1 - block)) @ self.products.of(rows), len(self.products)
        )
        # Adding one vector to all domains' multipliers changes nothing, so a penalty settles it.
        squares = self.diagonals[:, self.products.left == self.products.right]
        strengths = np.abs(squares).mean(axis=1) + self.ridge
        self.penalty = strengths / np.sqrt(strengths.sum())

    def solve(self, smooth: Iterable[Floats], vectors: Floats) -> tuple[Slopes, Floats]:
        """From the sums of f_k K_ke K_kd: B, and H⁻¹ times columns of x × domains × vectors."""
        from scipy.linalg import lu_factor, lu_solve

        count, p, lead = self.kernel.shape[1], self.x.shape[1], self.lead
        m = self.z.shape[1] - lead
        curvature, sides = np.empty((lead, count, p, count)), np.empty((m, count, lead, count))
        terms = self.products.left, self.products.right, smooth, self.crossed, self.diagonals.T
        for i, j, others, own, diagonal in zip(*terms, strict=True):
            part = -(others + own + own.T)
            np.fill_diagonal(part, diagonal)
            if j >= lead:
                sides[j - lead, :, i] = part
            elif j < p:
                curvature[i, :, j] = curvature[j, :, i] = part
            elif i < p:
                curvature[j, :, i] = part
        for i in range(p):
            curvature[i, :, i] += np.outer(self.penalty, self.penalty) + np.diag(self.ridge)
        matrix = curvature[:p].reshape(p * count, -1).T
        factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
        solved = lu_solve(factors, sides[:, :, :p].reshape(m * count, -1).T, check_finite=False)
        loadings = np.ascontiguousarray(solved.reshape(p, count, m, -1).transpose(2, 0, 1, 3))
        by_constant = np.zeros((m, count, count))
        if lead > p:
            flat = loadings.reshape(m, -1, count)
            by_constant = sides[:, :, p] - curvature[p].reshape(count, -1) @ flat
        if vectors.size:
            columns = vectors.reshape(p * count, -1)
            vectors = lu_solve(factors, columns, check_finite=False).reshape(vectors.shape)
        return Slopes(loadings, by_constant), vectors

    def misfits(self, slopes: Slopes, vectors: Floats) -> Floats:
        """(S − H B)′ times some vectors, with S and H taken straight from the shares."""
        z, products, (p, count, width) = self.z, self.products, vectors.shape
        by_domain = vectors.transpose(1, 0, 2).reshape(count, -1)

        def sums(rows: slice, block: Floats) -> Floats:
            mixed = (block.T @ by_domain).reshape(-1, p, width)
            means = np.einsum("ki,kiv->kv", self.x[rows], mixed) * self.weights[rows, None]
            values = (z[rows, :, None] * means[:, None]).reshape(len(means), -1)
            return block @ np.hstack([products.of(rows), values])

        own, others = np.hsplit(self.kernel.total(sums, len(products)), [len(products)])
        moments = np.zeros((z.shape[1], z.shape[1], count))
        moments[products.left, products.right] = moments[products.right, products.left] = own.T
        images = np.einsum("jid,idv->jdv", moments[:, :p], vectors)
        images -= others.reshape(count, -1, width).transpose(1, 0, 2)
        images[:p] += self.ridge[:, None] * vectors
        images[:p] += self.penalty[:, None] * (self.penalty @ vectors)[:, None]
        return images[self.lead :] - slopes.times(images[:p])

    def _crossed(self) -> Floats:
        """Pairs × e × d: the sums of f_k (c_ke − K_ke) c_kd over the rows of domain e."""
        kernel, count, width = self.kernel, self.kernel.shape[1], len(self.products)
        crossed, weights = np.zeros((width, count, count)), self.weights * kernel.excess()

        def store(domains: Ints, sums: Floats) -> None:
            crossed[:, domains] = sums.transpose(1, 0, 2)

        kernel.by_group(kernel.codes, lambda rows: self.products.of(rows, weights), width, store)
        return crossed
