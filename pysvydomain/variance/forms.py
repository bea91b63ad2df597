"""Quadratic forms Q in cluster totals: all that the variance engine knows of a design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from pysvydomain.arrays import (
    Floats,
    Ints,
    Matrix,
    dense,
    divide,
    has_one_entry_a_row,
    product,
    scale_rows,
)
from pysvydomain.groups import Groups, renumber
from pysvydomain.variance.clusters import stacked_runs

# A difference of sums of squares this far below them has lost too many digits.
CANCELLATION = 1e-3


class QuadraticForm(Protocol):
    """A symmetric matrix Q, applied to dense or sparse matrices with a row for each cluster."""

    def squares(self, totals: Matrix) -> Floats:
        """The diagonal of totals′ Q totals."""

    def cross(self, left: Matrix, right: Matrix) -> Floats:
        """The dense matrix left′ Q right."""


def table_places(totals: Matrix, strata: Groups) -> Ints:
    """For each entry of a CSR matrix of totals, its place in the table of strata × columns."""
    places = np.multiply(strata.codes, totals.shape[1], dtype=np.int64)
    if not has_one_entry_a_row(totals):
        places = np.repeat(places, np.diff(totals.indptr))
    places += totals.indices
    return places


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """Σ a_i t_i², with no centring."""

    coefficients: Floats

    def squares(self, totals: Matrix) -> Floats:
        return self.coefficients @ (totals * totals)

    def cross(self, left: Matrix, right: Matrix) -> Floats:
        return dense(left.T @ scale_rows(right, self.coefficients))


@dataclass(frozen=True, eq=False)
class WithinStrata:
    """Σ a_i (t_i − m_h)², where m_h is the mean of the totals t_i in the stratum of cluster i.

    The mean is weighted by `centring` if that is given.
    """

    strata: Groups
    coefficients: Floats
    centring: Floats | None = None

    def squares(self, totals: Matrix) -> Floats:
        if sparse.issparse(totals) and totals.shape[1] != 1:
            return self._sparse_squares(sparse.csr_array(totals))
        return self.coefficients @ self._deviations(dense(totals)) ** 2

    def cross(self, left: Matrix, right: Matrix) -> Floats:
        if not sparse.issparse(right):
            deviations = self._deviations(right)
            weighted = scale_rows(deviations, self.coefficients)
            if not sparse.issparse(left):
                return (deviations if left is right else self._deviations(left)).T @ weighted
            by_stratum = self.strata.expand(self.strata.sum(weighted))
            return product(left.T, weighted - scale_rows(by_stratum, self._shares))
        if not sparse.issparse(left):
            return self.cross(right, left).T
        means, sums = self.strata.matrix(self._shares).T, self.strata.matrix(self.coefficients).T
        by_strata = [means @ left, means @ right, sums @ left, sums @ right]
        if all(part.nnz > 0.1 * part.shape[0] * part.shape[1] for part in by_strata):
            by_strata = [part.toarray() for part in by_strata]
        left_means, right_means, left_sums, right_sums = by_strata
        spread = right_sums - scale_rows(right_means, self._stratum_coefficients)
        raw = dense(left.T @ scale_rows(right, self.coefficients))
        return raw - dense(left_sums.T @ right_means) - dense(left_means.T @ spread)

    def _deviations(self, totals: Floats) -> Floats:
        return totals - self.strata.expand(self.strata.sum(totals, self._shares))

    def _sparse_squares(self, totals: Matrix) -> Floats:
        if not (self._is_uniform and self.strata.count * totals.shape[1] <= 4 * totals.nnz):
            return self._centred_squares(totals)
        # Squares less squared sums takes few passes. Columns that lose digits are done again.
        sums = self._stratum_sums(totals)
        squared = sparse.csr_array((totals.data**2, totals.indices, totals.indptr), totals.shape)
        raw = squared.T @ self.coefficients
        by_stratum = divide(self.strata.pick(self.coefficients), self.strata.sizes, 0.0)
        result = raw - by_stratum @ np.square(sums, out=sums)
        if (doubtful := np.flatnonzero(result < CANCELLATION * raw)).size:
            result[doubtful] = self._centred_squares(totals[:, doubtful])
        return result

    def _stratum_sums(self, totals: Matrix) -> Floats:
        order, bounds = self._by_stratum
        if order is None or totals.nnz > 4 * len(order):
            return stacked_runs(totals if order is None else totals[order], bounds).toarray()
        # Short rows are not worth sorting.
        shape = self.strata.count, totals.shape[1]
        cells = Groups(table_places(totals, self.strata), shape[0] * shape[1])
        return cells.sum(totals.data).reshape(shape)

    def _centred_squares(self, totals: Matrix) -> Floats:
        """Centre the stored entries, then add the implicit zeros, so that nothing cancels."""
        width, per_row = totals.shape[1], np.diff(totals.indptr)
        keys = table_places(totals, self.strata)
        bound = self.strata.count * width
        codes, cells = (keys, np.arange(bound)) if bound <= len(keys) else renumber(keys, bound)
        stratum, column = np.divmod(cells, max(width, 1))
        in_cell = Groups(codes, len(cells))
        coefficients = np.repeat(self.coefficients, per_row)
        means = in_cell.sum(totals.data, np.repeat(self._shares, per_row))
        stored = in_cell.sum((totals.data - means[codes]) ** 2, coefficients)
        of_zeros = self._stratum_coefficients[stratum] - in_cell.sum(coefficients)
        of_zeros[in_cell.sizes == self.strata.sizes[stratum]] = 0.0
        return Groups(column, width).sum(stored + of_zeros * means**2)

    @cached_property
    def _by_stratum(self) -> tuple[Ints | None, Ints]:
        """The clusters' order by stratum, unless they have it, and where each stratum starts."""
        codes = self.strata.codes
        order = None if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
        return order, np.concatenate([[0], np.cumsum(self.strata.sizes)])

    @cached_property
    def _is_uniform(self) -> bool:
        """Whether the clusters of a stratum all count alike, which saves passes over them."""
        typical = self.strata.expand(self.strata.pick(self.coefficients))
        return self.centring is None and bool((self.coefficients == typical).all())

    @cached_property
    def _shares(self) -> Floats:
        weights = np.ones(len(self.coefficients)) if self.centring is None else self.centring
        return divide(weights, self.strata.expand(self.strata.sum(weights)), 0.0)

    @cached_property
    def _stratum_coefficients(self) -> Floats:
        return self.strata.sum(self.coefficients)
