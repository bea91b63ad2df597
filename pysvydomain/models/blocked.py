"""Logistic, Poisson and multinomial models in which each group has coefficients of its own.

The linear predictors are Xβ + Z·b_g, where β is common and the b_g are fixed effects. So Z = 1
gives fixed group intercepts, and an empty X gives a model for each group. Newton's method
eliminates the groups one block at a time, all in a batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix, dense
from pysvydomain.groups import LARGE_MATRIX, Groups, renumber
from pysvydomain.models.basis import Basis
from pysvydomain.models.families import Family
from pysvydomain.models.mixed.laplace import SortedEffects
from pysvydomain.models.mixed.responses import ClassResponse, FamilyResponse, Moments, Response
from pysvydomain.models.multinomial import class_indicators
from pysvydomain.models.newton import MAX_ITERATIONS, Convergence, weighted_gram
from pysvydomain.models.rows import ActiveRows
from pysvydomain.models.thin import Columns, ThinColumns

# A direction with less than this share of a group's largest sum of squares is not in its sample.
_EMPTY = 1e-12
# A common column is aliased if Z leaves less than this share of its sum of squares.
_EXPLAINED = 1e-18
# Keeps a block invertible where its columns are empty or its probabilities have vanished.
RIDGE = 1e-15
# The expected gain at which a group has settled, as a share of its weight.
_NEGLIGIBLE = 1e-13
# A barely separated group crawls once rounding rules its curvature, so late steps ask for less.
_LATE, _NEGLIGIBLE_LATE = 40, 1e-9


@dataclass(frozen=True, eq=False)
class BlockedBasis:
    """Orthonormal columns for each group's Z, and for what Z leaves of X.

    A group's columns are Z·`roots[g]`. `gaps[g]` spans the directions that its sample lacks, in
    the columns of `overall`. `slopes[g]` regresses X on Z, and `common` is the residuals' basis.
    """

    overall: Basis
    roots: Floats
    gaps: Floats
    slopes: Floats
    common: Basis

    @classmethod
    def of(
        cls, x: Matrix, z: Floats, groups: Groups, weights: Floats
    ) -> tuple["BlockedBasis", Columns]:
        """The bases and the common columns, from rows that have a group and a positive weight."""
        overall = Basis.of(z, weights)
        q = z @ overall.transform
        values, vectors = np.linalg.eigh(block_sums(q, q, groups, weights))
        full = (values > _EMPTY * values[:, -1:])[:, None]
        roots = overall.transform @ (vectors * full / np.sqrt(np.where(full, values[:, None], 1)))
        slopes = roots @ roots.transpose(0, 2, 1) @ block_sums(z, x, groups, weights)
        found = None
        if sparse.issparse(x) and z.shape[1] == 1 and (z == 1).all():
            found = _thin_residuals(x, groups, weights)
        common, columns = found or _residuals(dense(x), groups.times_own(z, slopes), weights)
        return cls(overall, roots, vectors * ~full, slopes, common), columns

    @property
    def determined(self) -> Bools:
        """Groups × q: which of a group's own coefficients its sample determines."""
        rows = self.overall.transform
        outside = np.linalg.norm(rows @ self.gaps, axis=2)
        return (outside <= 1e-6 * np.linalg.norm(rows, axis=1)) & ~self.overall.aliased

    def estimable(self, x: Matrix, z: Floats, groups: Groups) -> Bools:
        """Which rows have a prediction that the sample determines."""
        known = groups.inside & self.overall.estimable(z)
        if self.gaps.any():
            q = z @ self.overall.transform
            outside = np.linalg.norm(groups.times_own(q, self.gaps), axis=1)
            known &= outside <= 1e-6 * np.linalg.norm(q, axis=1)
        if self.common.aliased.any():
            x = dense(x)
            rest = x - groups.times_own(z, self.slopes)
            known &= self.common.estimable(np.where(np.abs(rest) <= 1e-9 * np.abs(x), 0.0, rest))
        return known


def _residuals(x: Floats, explained: Floats, weights: Floats) -> tuple[Basis, Columns]:
    """The basis of what Z leaves of X, and its columns."""
    rest = x - explained
    rest[:, weights @ rest**2 <= _EXPLAINED * (weights @ x**2)] = 0.0
    basis = Basis.of(rest, weights)
    return basis, basis.columns(rest)


def _thin_residuals(x: Matrix, groups: Groups, weights: Floats) -> tuple[Basis, Columns] | None:
    """The same for a sparse X and the groups' intercepts, unless that could lose digits."""
    rest = ThinColumns(x, np.eye(x.shape[1])).centred(groups, weights)
    gram = rest.gram(shares := weights / weights.sum())
    varies = np.diag(gram) > _EXPLAINED * (shares @ (x * x))
    basis = Basis.of_products(gram * np.outer(varies, varies))
    if basis is None or not basis.well_conditioned:
        return None
    return basis, ThinColumns(rest.x, rest.transform @ basis.transform)


def block_sums(left: Floats, right: Matrix, groups: Groups, weights: Floats) -> Floats:
    """Each group's left′·W·right."""
    if not sparse.issparse(right) and left.shape[1] * right.shape[1] >= LARGE_MATRIX:
        return np.array([left[rows].T * weights[rows] @ right[rows] for rows in groups.members()])
    sums = dense(groups.blocks(left * weights[:, None]).T @ right)
    return sums.reshape(groups.count, left.shape[1], right.shape[1])


@dataclass(frozen=True, eq=False)
class BlockedFit:
    """For c linear predictors, the p × c common `coefficients` and the groups × q × c `effects`."""

    coefficients: Floats
    effects: Floats
    basis: BlockedBasis
    convergence: Convergence


def fit_blocked(
    x: Matrix,
    z: Floats,
    groups: Groups,
    y: Floats,
    weights: Floats,
    family: Family | int,
    offset: Floats | None = None,
) -> BlockedFit:
    """Fit by weighted maximum likelihood. A number as `family` counts multinomial classes.

    Rows with no weight or no group take no part.

    >>> from pysvydomain.models.families import get_family
    >>> groups, ones = Groups(np.array([0, 0, 1]), 2), np.ones((3, 1))
    >>> y, weights = np.array([1.0, 5.0, 7.0]), np.array([3.0, 1.0, 2.0])
    >>> fit = fit_blocked(ones[:, :0], ones, groups, y, weights, get_family("poisson"))
    >>> np.exp(fit.effects).ravel().round(6)
    array([2., 7.])
    """
    active = ActiveRows.of(weights * groups.inside, allow_negative=False)
    order = np.flatnonzero(active.mask)[np.argsort(active.select(groups.codes), kind="stable")]
    x, z, y, w = x[order], z[order], y[order], weights[order] / active.weights.mean()
    groups = Groups(groups.codes[order], groups.count)
    basis, columns = BlockedBasis.of(x, z, groups, w)
    sampled = renumber(groups.codes, groups.count)[1]
    own = SortedEffects(groups.times_own(z, basis.roots).T.copy(), groups.sizes[sampled])
    shift = np.zeros(len(y)) if offset is None else offset[order]
    c = family - 1 if isinstance(family, int) else 1
    start: Floats = np.zeros((len(sampled), c * len(own.z)))
    if isinstance(family, int):
        response: Response = ClassResponse(class_indicators(y, family)[1:], w)
    else:
        response = FamilyResponse(y, w, family)
        level = own.sum(w * y) + 0.5 * (family.name == "binomial" or w @ y / len(y) or 1.0)
        guess = np.repeat(level / (own.sum(w) + 1), own.sizes)
        start = own.transposed_times((w * (family.link.predictor(guess) - shift))[None])
    scales = own.sum(w) * (1.0 if isinstance(family, int) else w @ y / len(y) or 1.0)
    with np.errstate(all="ignore"):
        beta, b, convergence = _Deviance(columns, own, shift, response).minimize(start, scales)
    coefficients = basis.common.transform @ beta.T
    effects = np.zeros((groups.count, len(own.z), c))
    effects[sampled] = b.reshape(len(b), c, -1).transpose(0, 2, 1)
    effects = basis.roots @ effects - basis.slopes @ coefficients
    return BlockedFit(coefficients, effects, basis, convergence)


@dataclass(frozen=True, eq=False)
class _Deviance:
    """The deviance in orthonormal columns, with the rows sorted by group."""

    columns: Columns
    own: SortedEffects
    offset: Floats
    response: Response

    def minimize(self, b: Floats, scales: Floats) -> tuple[Floats, Floats, Convergence]:
        beta = np.zeros((b.shape[1] // len(self.own.z), len(self.columns)))
        moments, losses = self._at(beta, b)
        for iteration in range(1, MAX_ITERATIONS + 1):
            step, steps = self._step(moments)
            shift = step @ self.columns + self.own.times(steps)
            gains = self.own.sum((shift * moments.times(shift)).sum(axis=0))
            settled = gains <= (_NEGLIGIBLE if iteration < _LATE else _NEGLIGIBLE_LATE) * scales
            if settled.all():
                # Along a separating direction the steps stay long while they gain nothing.
                if np.abs(shift).max() > 1e-2:
                    return beta, b, Convergence(False, iteration, separated=True)
                return beta + step, b + steps, Convergence(True, iteration)
            # Groups that share no coefficient stop, and shorten their steps, each on its own.
            shares = np.ones(len(b)) if beta.size else 1.0 * ~settled
            for _ in range(60):
                trial = beta + shares[0] * step, b + shares[:, None] * steps
                moments, found = self._at(*trial)
                rise = found - losses - 1e-11 * (np.abs(losses) + scales)
                worse = ~(rise <= 0) if not beta.size else np.full(len(b), not rise.sum() <= 0)
                if not worse.any():
                    break
                shares[worse] /= 2
            else:
                break
            (beta, b), losses = trial, found
        return beta, b, Convergence(False, iteration)

    def _at(self, beta: Floats, b: Floats) -> tuple[Moments, Floats]:
        moments = self.response.at(beta @ self.columns + self.own.times(b) + self.offset)
        return moments, self.own.sum(moments.losses)

    def _step(self, moments: Moments) -> tuple[Floats, Floats]:
        own, variances = self.own, moments.variances
        gram = own.gram(variances)
        sizes = np.maximum(np.trace(gram, axis1=1, axis2=2), 1.0)[:, None, None]
        inverse = np.linalg.inv(gram + RIDGE * sizes * np.eye(gram.shape[1]))
        steps = np.einsum("gij,gj->gi", inverse, own.transposed_times(moments.residuals))
        if not len(self.columns):
            return np.zeros((len(variances), 0)), steps
        across = own.across(variances, self.columns)
        solved = inverse @ across
        direct = np.block([[weighted_gram(self.columns, v) for v in row] for row in variances])
        information = direct - np.tensordot(across, solved, axes=([0, 1], [0, 1]))
        score = (self.columns @ moments.residuals.T).T.ravel() - np.tensordot(steps, across, 2)
        step = np.linalg.pinv(information, hermitian=True) @ score
        return step.reshape(len(variances), -1), steps - solved @ step
