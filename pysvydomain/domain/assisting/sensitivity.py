"""How the error in a model's coefficients and effects passes into sums of its predictions.

With a canonical link, all coefficients and effects γ solve Σ w·a·(y − μ) = penalty·γ, where a
holds a row's columns. So row k moves γ by H⁻¹·w·a·(y − μ), with H = Σ w·a·V·a′ + penalty, and a
sum of predictions with gradient δ by δ′ times that (Binder 1983). For a linear model these are
the g-weights. The variance components, which set the penalty, are held fixed, and so is the
small term that a Laplace likelihood adds to the coefficients' equations.

The widest term is eliminated group by group, so that the influence is sparse plus low rank.
Common columns that are wide and mostly zero stay as they are, and only H is taken to their basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, dense, hstack, product, scale_rows
from pysvydomain.domain.assisting.regression import Regression
from pysvydomain.domain.assisting.rows import ModelRows
from pysvydomain.groups import Groups
from pysvydomain.models.blocked import RIDGE, block_sums
from pysvydomain.models.thin import ThinColumns
from pysvydomain.variance.influence import LowRank

# Under separation, a direction of H with less than this share of the largest is left out.
_NO_INFORMATION = 1e-10


@dataclass(frozen=True, eq=False)
class Part:
    """The common columns, or those of one grouping. Its parameters are ordered by class."""

    values: Matrix
    groups: Groups | None = None

    def outer(self, by_class: Floats) -> Matrix:
        """Each row's Kronecker product of its c numbers and its columns."""
        if by_class.shape[1] == 1:
            return self.values if (by_class == 1).all() else scale_rows(self.values, by_class[:, 0])
        return hstack([scale_rows(self.values, column) for column in by_class.T])

    def times(self, by_class: Floats) -> Matrix:
        """The same, placed among the parameters of all groups."""
        products = self.outer(by_class)
        return products if self.groups is None else self.groups.blocks(products)


def gradients(rows: ModelRows, slopes: Floats, domains: Groups, weights: Floats) -> list[Matrix]:
    """The derivatives of the domains' Σ w·μ in the common coefficients, and in each term's."""
    slopes = slopes * weights[:, None]
    common = np.zeros((domains.count, 0))
    if rows.x.shape[1]:
        common = np.hstack([dense(domains.sum(rows.x, each)) for each in slopes.T])
    by_term = [domains.matrix().T @ Part(t.z, t.groups).times(slopes) for t in rows.terms]
    return [common, *by_term]


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The factors of H⁻¹ for one fitted model.

    Attributes
    ----------
    parts : the common columns, any other terms, and last the widest term.
    absorbed : for fixed group effects, the multiples of their columns taken off the common ones.
    transform : from the common columns, net of those, to the first part's.
    order : their places in `gradients`.
    within : P, the block-diagonal inverse of the widest term's part of H.
    shares : for each other part, P times its cross-products with the widest term.
    inverse : the inverse of what the widest term leaves of H.
    """

    fit: Regression
    parts: list[Part]
    absorbed: Floats | None
    transform: Floats
    order: list[int]
    within: Matrix | None
    shares: list[Matrix]
    inverse: Floats

    @classmethod
    def of(cls, fit: Regression, rows: ModelRows, means: Floats, weights: Floats) -> "Sensitivity":
        """From the sample's rows × K means, and the weights of the fit."""
        c, separated = len(fit.modelled), fit.convergence.separated
        # Each linear predictor's unit vector, and its row of W·V.
        pairs = [
            (np.broadcast_to(unit, (len(means), c)), weights[:, None] * fit.slopes(means, int(k)))
            for unit, k in zip(np.eye(c), fit.modelled, strict=True)
        ]

        def cross(left: Part, right: Part) -> Matrix:
            return _sum([_cross(left.times(v), right.times(unit)) for unit, v in pairs])

        order = [0, *sorted(range(1, len(rows.terms) + 1), key=lambda i: fit.effects[i - 1].size)]
        x, absorbed = _net_of_groups(fit, rows, c)
        common, transform, to_basis = _common_columns(fit, x)
        parts = [Part(common), *(Part(t.z, t.groups) for t in rows.terms)]
        roots = [np.kron(np.eye(c), to_basis)[None], *_roots(fit, c)]
        parts, roots = [parts[i] for i in order], [roots[i] for i in order]
        rest = parts[:-1] or parts
        products = np.block([[dense(cross(left, right)) for right in rest] for left in rest])
        within, shares = None, []
        if (groups := parts[-1].groups) is not None:
            outer, ones = parts[-1].outer, np.ones(len(means))
            blocks = _sum([block_sums(outer(unit), outer(v), groups, ones) for unit, v in pairs])
            fixed = fit.mixed is None
            inverses = _inverse(blocks, roots.pop(), RIDGE if fixed else 1.0, fixed and separated)
            within, across = _block_diagonal(inverses), [cross(parts[-1], part) for part in rest]
            across[0] = dense(across[0])
            shares = [within @ part for part in across]
            products -= np.block([[dense(a.T @ share) for share in shares] for a in across])
        root = _joined([roots[0][0], *(dense(_block_diagonal(each)) for each in roots[1:])])
        penalty = np.where(np.arange(root.shape[1]) < c * fit.basis.rank, RIDGE * len(means), 1.0)
        inverse = _inverse(products, root, penalty, separated)
        return cls(fit, parts, absorbed, transform, order, within, shares, inverse)

    def terms(self, deltas: Sequence[Matrix], residuals: Floats) -> tuple[LowRank, ...]:
        """The influence values of estimates with these `gradients`, from rows × K of w·(y − μ)."""
        scores = [part.times(residuals[:, self.fit.modelled]) for part in self.parts]
        transform = np.kron(np.eye(len(self.fit.modelled)), self.transform)
        common = deltas[0] if self.absorbed is None else deltas[0] - deltas[1] @ self.absorbed
        deltas = [common @ transform, *(deltas[i] for i in self.order[1:])]
        if self.within is None:
            loadings = [deltas[0] @ self.inverse]
        else:
            own, shares = deltas.pop(), self.shares
            net = [dense(d) - dense(own @ share) for d, share in zip(deltas, shares, strict=True)]
            ends = np.cumsum([part.shape[1] for part in net])[:-1]
            loadings = np.split(np.hstack(net) @ self.inverse, ends, axis=1)
            last, owed = own @ self.within, list(zip(shares, loadings, strict=True))
            # The common columns' share fills up either their rows or the last loadings.
            if not sparse.issparse(scores[0]) or prod(scores[0].shape) < prod(last.shape):
                net_of = scores[-1] @ owed.pop(0)[0]
                scores[0] = np.subtract(dense(scores[0]), net_of, out=net_of)
            for share, part in owed:
                last = dense(last) - part @ share.T
            loadings.append(last)
        return tuple(
            LowRank(*pair) for pair in zip(scores, loadings, strict=True) if pair[0].shape[1]
        )


def _net_of_groups(fit: Regression, rows: ModelRows, c: int) -> tuple[Matrix, Floats | None]:
    """The common columns less what fixed group effects explain, which would cancel digits in H."""
    x = rows.x
    if fit.blocks is None or not x.shape[1]:
        return x, None
    slopes, term = fit.blocks.slopes, rows.terms[0]
    if sparse.issparse(x):
        # A column that is mostly zero has no large mean, and stays sparse.
        slopes = slopes * (np.bincount(x.indices, minlength=x.shape[1]) > x.shape[0] / 2)
    flat = slopes.reshape(-1, x.shape[1])
    x = x - term.groups.blocks(term.z) @ (sparse.csr_array(flat) if sparse.issparse(x) else flat)
    return x, np.kron(np.eye(c), slopes).reshape(-1, c * x.shape[1])


def _common_columns(fit: Regression, x: Matrix) -> tuple[Matrix, Floats, Floats]:
    """The columns to work with, the change from `x` to them, and that from them to the basis."""
    columns = fit.basis.factored(x)
    if isinstance(columns, ThinColumns):
        return x, np.eye(x.shape[1]), fit.basis.transform
    return columns.T, fit.basis.transform, np.eye(fit.basis.rank)


def _roots(fit: Regression, c: int) -> list[Floats]:
    """For each term and group, an R such that the effects R·u have a penalty of u′u, or none."""
    if fit.blocks is not None:
        return [np.kron(np.eye(c)[None], fit.blocks.roots)]
    if fit.mixed is None:
        return []
    roots = []
    for covariance, effects in zip(fit.mixed.effect_covariances, fit.effects, strict=True):
        # Correlations, so that columns in very different units keep their precision.
        spread = np.sqrt(np.diag(covariance))
        spread[spread == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        root = spread[:, None] * vectors * np.sqrt(values.clip(0) / fit.mixed.residual_variance)
        roots.append(np.broadcast_to(root, (len(effects), *root.shape)))
    return roots


def _inverse(products: Floats, root: Floats, penalty: Floats | float, separated: bool) -> Floats:
    """R·(R′HR + penalty)⁻¹·R′, which also exists where the effects' covariance is singular."""
    turned = root.swapaxes(-1, -2)
    inner = turned @ products @ root + penalty * np.eye(root.shape[-1])
    if separated:
        # Rows at their limits leave directions with no information, whose huge inverses would
        # drown the other directions in rounding.
        return root @ np.linalg.pinv(inner, _NO_INFORMATION, hermitian=True) @ turned
    return root @ np.linalg.inv(inner) @ turned


def _block_diagonal(blocks: Floats) -> Matrix:
    count, size = len(blocks), blocks.shape[1]
    return Groups(np.repeat(np.arange(count), size), count).blocks(blocks.reshape(count * size, -1))


def _joined(blocks: Sequence[Floats]) -> Floats:
    from scipy.linalg import block_diag

    return block_diag(*blocks)


def _cross(left: Matrix, right: Matrix) -> Matrix:
    return product(left.T, right) if right.shape[1] else np.zeros((left.shape[1], 0))


def _sum(matrices: Sequence[Matrix]) -> Matrix:
    return sum(matrices[1:], matrices[0])
