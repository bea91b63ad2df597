"""The Laplace deviance of a generalized mixed model with one grouping, and its exact gradient.

With η = Xβ + Z·S·u and u standard normal, the deviance is the sum over groups of
loss(η) + u′u + log|M| at the mode of u, where M = I + S·Z′WVZ·S (Raudenbush, Yang and Yosef 2000).
A group's effects are ordered by linear predictor, with the columns of Z varying fastest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.groups import Groups
from pysvydomain.models.mixed.responses import Moments, Response
from pysvydomain.models.mixed.search import State
from pysvydomain.models.mixed.terms import Roots, invert_blocks
from pysvydomain.models.newton import weighted_gram
from pysvydomain.models.thin import Columns, ThinColumns

_MAX_MODE_STEPS = 100
# log|M| is not stationary at the mode, so the mode must be much more precise than the fit.
_MODE_TOLERANCE = 1e-10
# From this many columns of Z on, a loop over the groups saves time and much room.
MANY_EFFECTS = 10


@dataclass(frozen=True, eq=False)
class SortedEffects:
    """Products with Z, for rows that are sorted by group. No group is empty."""

    z: Floats
    sizes: Ints

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def _runs(self) -> list[slice]:
        return list(map(slice, self._starts, self._starts + self.sizes))

    @cached_property
    def _squares(self) -> Floats:
        return self.z[:, None] * self.z

    def sum(self, values: Floats) -> Floats:
        """Sum over each group's rows, and put the groups first."""
        return np.moveaxis(np.add.reduceat(values, self._starts, axis=-1), -1, 0)

    def times(self, effects: Floats) -> Floats:
        """Z·b."""
        if len(self.z) >= MANY_EFFECTS:
            by_group = zip(effects.reshape(len(effects), -1, len(self.z)), self._runs, strict=True)
            return np.hstack([b @ self.z[:, rows] for b, rows in by_group])
        by_row = np.repeat(effects.T, self.sizes, axis=1).reshape(-1, *self.z.shape)
        return np.einsum("ian,an->in", by_row, self.z)

    def transposed_times(self, values: Floats) -> Floats:
        """Z′v for each group."""
        if len(self.z) >= MANY_EFFECTS:
            return np.array([(values[:, rows] @ self.z[:, rows].T).ravel() for rows in self._runs])
        return self.sum(values[:, None] * self.z).reshape(len(self.sizes), -1)

    def gram(self, variances: Floats) -> Floats:
        """Z′VZ for each group."""
        c, q = len(variances), len(self.z)
        blocks = np.empty((len(self.sizes), c, q, c, q))
        for i, j in zip(*np.tril_indices(c), strict=True):
            blocks[:, i, :, j] = blocks[:, j, :, i] = self._weighted_squares(variances[i, j])
        return blocks.reshape(-1, c * q, c * q)

    def _weighted_squares(self, weights: Floats) -> Floats:
        if len(self.z) < MANY_EFFECTS:
            return self.sum(weights * self._squares)
        return np.array([weighted_gram(self.z[:, rows], weights[rows]) for rows in self._runs])

    def across(self, variances: Floats, columns: Columns) -> Floats:
        """Z′VX for each group, with the columns of X ordered by linear predictor too."""
        if not isinstance(columns, ThinColumns):
            return np.stack([self.transposed_times(v * x) for v in variances for x in columns], -1)
        count = len(self.sizes)
        groups = Groups(np.repeat(np.arange(count), self.sizes), count)
        spread = (groups.blocks((v[:, None] * self.z).reshape(-1, v.shape[1]).T) for v in variances)
        sums = np.vstack([columns @ each for each in spread])
        return sums.T.reshape(count, -1, len(sums))

    def leverages(self, covariances: Floats) -> Floats:
        """Each row's Z·P·Z′, from its group's P."""
        q, n = self.z.shape
        c = covariances.shape[1] // q
        blocks, found = covariances.T.reshape(c, q, c, q, -1), np.empty((c, c, n))
        for i, j in zip(*np.tril_indices(c), strict=True):
            by_row = np.repeat(blocks[i, :, j], self.sizes, axis=-1)
            found[i, j] = found[j, i] = np.einsum("abn,abn->n", by_row, self._squares)
        return found


@dataclass(frozen=True, eq=False)
class Mode:
    """The most likely effects of each group, and the curvature there."""

    root: Floats
    u: Floats
    moments: Moments
    scores: Floats  # Z′W(y − μ)
    gram: Floats  # Z′WVZ
    inverse: Floats  # M⁻¹
    deviance: float

    @property
    def covariances(self) -> Floats:
        """P = S·M⁻¹·S, the conditional covariance of each group's effects."""
        return self.root @ self.inverse @ self.root

    def guess(self, root: Floats) -> Floats:
        """The mode under another S, if the loss were quadratic."""
        inverse, _ = invert_blocks(root @ self.gram @ root + np.eye(len(root)))
        return _apply(inverse, (self.scores + _apply(self.gram, self.u @ self.root)) @ root)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("dij,dj->di", matrices, vectors)


@dataclass(frozen=True, eq=False)
class LaplaceDeviance:
    """The deviance as a function of θ and β, with `columns` holding X′."""

    columns: Columns
    offset: Floats | float
    effects: SortedEffects
    response: Response
    roots: Roots

    def at(self, parameters: Floats, near: State | None) -> State:
        """The deviance, its gradient and the modes."""
        root = self.roots.matrix(parameters[: self.roots.count])
        beta = parameters[self.roots.count :].reshape(len(root) // len(self.effects.z), -1)
        u = np.zeros((len(self.effects.sizes), len(root)))
        u = u if near is None else near.solution.guess(root)
        mode = self._mode(beta @ self.columns + self.offset, root, u)
        return State(parameters, mode.deviance, self._gradient(mode), mode)

    def _mode(self, fixed: Floats, root: Floats, u: Floats) -> Mode:
        """Newton's method in all groups at once, each halving its own steps."""

        def penalized(u: Floats) -> tuple[Moments, Floats]:
            moments = self.response.at(fixed + self.effects.times(u @ root))
            return moments, self.effects.sum(moments.losses) + (u**2).sum(axis=1)

        moments, losses = penalized(u)
        for _ in range(_MAX_MODE_STEPS):
            scores = self.effects.transposed_times(moments.residuals)
            gram = self.effects.gram(moments.variances)
            inverse, log_determinant = invert_blocks(root @ gram @ root + np.eye(len(root)))
            step = _apply(inverse, scores @ root - u)
            if np.abs(step).max() <= _MODE_TOLERANCE:
                return Mode(root, u, moments, scores, gram, inverse, losses.sum() + log_determinant)
            limits = losses + 1e-9 * (1 + np.abs(losses))
            for _ in range(40):
                moments, losses = penalized(u + step)
                if (improved := losses <= limits).all():
                    break
                step[~improved] /= 2
            else:
                break
            u = u + step
        raise np.linalg.LinAlgError("The random effects have no mode within reach.")

    def _gradient(self, mode: Mode) -> Floats:
        """Differentiate through the mode, which solves u = S·Z′W(y − μ), by the adjoint method."""
        effects, moments, root = self.effects, mode.moments, mode.root
        slopes = self.response.variance_slope(moments.mu, effects.leverages(mode.covariances))
        direct = moments.times(slopes)  # ∂log|M|/∂η
        adjoint = _apply(mode.inverse, effects.transposed_times(direct) @ root)
        by_eta = direct - 2 * moments.residuals - moments.times(effects.times(adjoint @ root))
        by_entry = effects.transposed_times(by_eta).T @ mode.u + adjoint.T @ mode.scores
        by_entry += 2 * (mode.gram @ root @ mode.inverse).sum(axis=0)
        by_beta = (self.columns @ by_eta.T).T
        return np.concatenate([self.roots.gradient(by_entry), by_beta.ravel()])

    def fixed_curvature(self, state: State) -> Floats:
        """Twice the information X′WVX − Σ X′WVZ·P·Z′WVX, which leaves out the bend of log|M|."""
        variances = state.solution.moments.variances
        if not len(self.columns):
            return np.empty((0, 0))
        direct = np.block([[weighted_gram(self.columns, v) for v in row] for row in variances])
        across = self.effects.across(variances, self.columns)
        solved = state.solution.covariances @ across
        return 2 * (direct - np.tensordot(across, solved, axes=([0, 1], [0, 1])))
