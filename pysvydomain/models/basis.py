"""An orthonormal basis of a model matrix, so that iterative fits see well-conditioned columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix, dense, scale_rows
from pysvydomain.models.newton import weighted_gram
from pysvydomain.models.thin import Columns, ThinColumns, sparse_gram

# A column is aliased if the earlier ones leave less than this share of its length.
_ALIASED = 1e-9
# Cross-products square the condition number, so below this share they give way to QR.
_CLEARLY_INDEPENDENT = 1e-4
_WELL_APART = 1e-2
# How many numbers of a sparse matrix are written out at once.
_BLOCK_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Basis:
    """The change of columns Q = X·transform, after which Q′|W|Q = Σ|w|·I.

    Of collinear columns the later one is aliased, as in R, and its row of `transform` is zero.
    """

    transform: Floats
    factor: Floats  # X = Q·factor in the rows that have weight
    aliased: Bools

    @classmethod
    def of(cls, x: Matrix, weights: Floats) -> "Basis":
        """Find the basis of the columns of `x`, which may be sparse."""
        shares = np.abs(weights)
        shares = shares / shares.sum()
        gram = sparse_gram(x, shares) if sparse.issparse(x) else weighted_gram(x.T, shares)
        if (basis := cls.of_products(gram)) is not None:
            return basis
        lengths = _lengths(gram)
        factor, aliased = _ordered_factor(_triangle(scale_rows(x, np.sqrt(shares))) / lengths)
        return cls._of_unit_columns(factor, aliased, lengths)

    @classmethod
    def of_products(cls, gram: Floats) -> "Basis | None":
        """The same from X′|W|X/Σ|w|, or None if that has too few digits to tell."""
        # An empty column, such as a level that a replicate leaves out, is plainly aliased.
        lengths, empty = _lengths(gram), np.diag(gram) == 0
        factor = _clear_cholesky(gram / np.outer(lengths, lengths) + np.diag(empty))
        return None if factor is None else cls._of_unit_columns(factor[~empty], empty, lengths)

    @classmethod
    def _of_unit_columns(cls, factor: Floats, aliased: Bools, lengths: Floats) -> "Basis":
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

    def factored(self, x: Matrix) -> Columns:
        """The same, but not multiplied out if `x` is sparse and that loses few digits."""
        if sparse.issparse(x) and self.well_conditioned:
            return ThinColumns(x, self.transform)
        return self.columns(x)

    def estimable(self, x: Matrix) -> Bools:
        """Which rows of `x` have a prediction that is the same whichever columns are dropped."""
        if not self.aliased.any():
            return np.ones(x.shape[0], dtype=bool)
        combinations = self.transform @ self.factor[:, self.aliased]
        given = dense(x[:, self.aliased])
        typical = np.linalg.norm(self.factor[:, self.aliased], axis=0)
        size = abs(x) @ np.abs(combinations) + np.abs(given) + typical
        return np.asarray((np.abs(x @ combinations - given) <= 1e-7 * size).all(axis=1))


def _lengths(gram: Floats) -> Floats:
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1.0
    return lengths


def _clear_cholesky(correlations: Floats) -> Floats | None:
    """The upper Cholesky factor, or None if a column is close to the span of earlier ones."""
    try:
        lower = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        return None
    return lower.T if (np.diag(lower) > _CLEARLY_INDEPENDENT).all() else None


def _triangle(x: Matrix) -> Floats:
    """The R of a QR decomposition, which takes in a sparse matrix a few rows at a time."""
    if not sparse.issparse(x):
        return np.asarray(np.linalg.qr(x, mode="r"))
    rows, width = x.shape
    triangle: Floats = np.zeros((0, width))
    step = max(_BLOCK_ENTRIES // width, 2 * width)
    for start in range(0, rows, step):
        triangle = _triangle(np.vstack([triangle, dense(x[start : start + step])]))
    return triangle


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
