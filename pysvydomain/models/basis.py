"""An orthonormal basis of a model matrix, so that iterative fits see well-conditioned columns."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, Matrix, dense
from pysvydomain.models.newton import weighted_gram
from pysvydomain.models.thin import sparse_gram

# A column is aliased if the earlier ones leave less than this share of its length.
_ALIASED = 1e-9
# Cross-products square the condition number, so below this share they give way to QR.
_CLEARLY_INDEPENDENT = 1e-4
_WELL_APART = 1e-2


@dataclass(frozen=True, eq=False)
class Basis:
    """The change of columns Q = X·transform, after which Q′|W|Q = Σ|w|·I.

    Of collinear columns the later one is aliased, as in R, and its row of `transform` is zero.
    """

    transform: Floats
    factor: Floats  # X = Q·factor in the rows that have weight
    aliased: Bools

    @classmethod
    def of(cls, x: Matrix, weights: Floats, thin: Matrix | None = None) -> "Basis":
        """Find the basis of the columns of `x`. `thin` is its sparse form, if there is one."""
        shares = np.abs(weights)
        shares = shares / shares.sum()
        gram = weighted_gram(x.T, shares) if thin is None else sparse_gram(thin, shares)
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths == 0] = 1.0
        factor = _clear_cholesky(gram / np.outer(lengths, lengths))
        aliased = np.zeros(len(gram), dtype=bool)
        if factor is None:
            rooted = dense(x) * np.sqrt(shares)[:, None]
            factor, aliased = _ordered_factor(np.linalg.qr(rooted, mode="r") / lengths)
        transform = np.zeros(factor.T.shape)
        transform[~aliased] = np.linalg.inv(factor[:, ~aliased])
        return cls(transform / lengths[:, None], factor * lengths, aliased)

    @property
    def rank(self) -> int:
        """The number of columns that are not aliased."""
        return len(self.factor)

    @property
    def log_determinant(self) -> float:
        """log|X′AX| − log|Q′AQ| for any A, without the aliased columns."""
        return 2 * float(np.log(np.abs(np.diag(self.factor[:, ~self.aliased]))).sum())

    @property
    def well_conditioned(self) -> bool:
        """Whether the kept columns' own cross-products lose few enough digits to be used."""
        kept = self.factor[:, ~self.aliased]
        return bool((np.abs(np.diag(kept)) > _WELL_APART * np.linalg.norm(kept, axis=0)).all())

    def columns(self, x: Matrix) -> Floats:
        """Q′, which holds each new column in one contiguous row."""
        return self.transform.T @ x.T

    def estimable(self, x: Floats) -> Bools:
        """Which rows of `x` have a prediction that is the same whichever columns are dropped."""
        combinations = self.transform @ self.factor[:, self.aliased]
        given = x[:, self.aliased]
        typical = np.linalg.norm(self.factor[:, self.aliased], axis=0)
        size = np.abs(x) @ np.abs(combinations) + np.abs(given) + typical
        return np.asarray((np.abs(x @ combinations - given) <= 1e-7 * size).all(axis=1))


def _clear_cholesky(correlations: Floats) -> Floats | None:
    """The upper Cholesky factor, or None if a column is close to the span of earlier ones."""
    try:
        lower = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        return None
    return lower.T if (np.diag(lower) > _CLEARLY_INDEPENDENT).all() else None


def _ordered_factor(columns: Floats) -> tuple[Floats, Bools]:
    """Gram–Schmidt from left to right on unit columns, passing over those that add nothing."""
    directions = np.zeros(columns.T.shape)
    aliased = np.ones(len(directions), dtype=bool)
    for j, rest in enumerate(columns.T):
        for _ in range(2):  # The second pass removes the rounding error of the first.
            rest = rest - (directions[:j] @ rest) @ directions[:j]
        length = np.linalg.norm(rest)
        if length > _ALIASED:
            directions[j], aliased[j] = rest / length, False
    return np.triu(directions @ columns)[~aliased], aliased
