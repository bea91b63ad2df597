"""The totals of a matrix's rows in each cluster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import (
    Floats,
    Ints,
    Matrix,
    has_one_entry_a_row,
    product,
    run_sums,
    scale_rows,
)
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Clusters:
    """Sums the rows of a matrix to clusters."""

    groups: Groups

    def totals(self, matrix: Matrix, scale: Floats | None = None) -> Matrix:
        """Cluster totals of diag(scale) · matrix. A sparse matrix stays sparse."""
        if self._are_rows:
            return matrix if scale is None else scale_rows(matrix, scale)
        if sparse.issparse(matrix) and matrix.format == "csr":
            runs = self._as_runs(matrix if scale is None else scale_rows(matrix, scale))
            return runs if self._are_single else _joined(runs, self._adder.indptr)
        adder = self._adder
        if not self._are_runs:
            # Reading the rows in turn and the totals out of order misses the cache less often.
            return product(self.groups.matrix(scale).T, matrix)
        if scale is not None:
            adder = sparse.csr_array((scale, adder.indices, adder.indptr), shape=adder.shape)
        return product(adder, matrix)

    def smallest_totals(self, matrix: Matrix, scale: Floats | None = None) -> Matrix:
        """The same totals, dense if that takes less room than the sparse matrix does."""
        by_rows = sparse.issparse(matrix) and matrix.format == "csr"
        if not by_rows or self.groups.count * matrix.shape[1] > matrix.nnz // 2:
            return self.totals(matrix, scale)
        runs = self._as_runs(matrix if scale is None else scale_rows(matrix, scale))
        if runs.shape[1] == 1:
            return run_sums(runs.data, runs.indptr[self._adder.indptr])[:, None]
        return stacked_runs(runs, self._adder.indptr).toarray()

    def _as_runs(self, matrix: Matrix) -> Matrix:
        """The rows of a CSR matrix in the order of their clusters."""
        if self._are_runs:
            return matrix
        order = self._order
        if len(order) == matrix.shape[0] and has_one_entry_a_row(matrix):
            parts = (matrix.data.take(order), matrix.indices.take(order), matrix.indptr)
            return sparse.csr_array(parts, shape=matrix.shape)
        return matrix[order]

    @cached_property
    def _order(self) -> Ints:
        return self._adder.indices.astype(np.intp)

    @cached_property
    def _are_single(self) -> bool:
        return bool((self.groups.sizes == 1).all())

    @cached_property
    def _are_rows(self) -> bool:
        codes = self.groups.codes
        return self.groups.count == len(codes) and bool((codes == np.arange(len(codes))).all())

    @cached_property
    def _are_runs(self) -> bool:
        """Whether the rows come cluster by cluster, in the clusters' order."""
        codes = self.groups.codes
        return self.groups.complete and bool((codes[1:] >= codes[:-1]).all())

    @cached_property
    def _adder(self) -> Matrix:
        return self.groups.matrix().T.tocsr()

    def __reduce__(self) -> tuple[type, tuple[Groups]]:
        return Clusters, (self.groups,)


def stacked_runs(matrix: Matrix, bounds: Ints) -> Matrix:
    """Each run of a CSR matrix's rows as one row, whose repeated entries stand for their sum."""
    parts = (matrix.data, matrix.indices, matrix.indptr[bounds])
    return sparse.csr_array(parts, shape=(len(bounds) - 1, matrix.shape[1]))


def _joined(matrix: Matrix, bounds: Ints) -> Matrix:
    """Sum each run of rows. Adding zero merges repeated entries without sorting them."""
    stacked = stacked_runs(matrix, bounds)
    if stacked.shape[1] == 1:
        sums = stacked @ np.ones(1)
        return Groups.single(len(sums)).where(sums != 0).matrix(sums)
    return stacked + sparse.csr_array(stacked.shape)
