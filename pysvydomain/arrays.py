"""The array types of the numerical layers, and operations on dense and sparse matrices alike."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pysvydomain.threads import THREADED_ROWS, in_threads

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# A 2-D NumPy array or a SciPy sparse array.
Matrix: TypeAlias = Any


def dense(matrix: Matrix) -> Floats:
    """Return a matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def divide(numerator: Any, denominator: Any, otherwise: float = np.nan) -> Floats:
    """Divide element by element, giving `otherwise` where the denominator is zero."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    out = np.full(shape, otherwise)
    return np.divide(numerator, denominator, out=out, where=np.not_equal(denominator, 0))


def product(left: Matrix, right: Matrix) -> Matrix:
    """Return left @ right, without the copy that SciPy makes of a column-major right side."""
    if sparse.issparse(left) and not sparse.issparse(right) and right.size and np.isfortran(right):
        if left.nnz >= THREADED_ROWS:
            return np.array(in_threads(left.__matmul__, list(right.T))).T
        return np.array([left @ column for column in right.T]).T
    return left @ right


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each row of a dense or sparse matrix by its factor."""
    if not sparse.issparse(matrix):
        return matrix * factors[:, None]
    rows = sparse.csr_array(matrix)
    values = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def hstack(parts: list[Matrix]) -> Matrix:
    """Join matrices side by side, as a sparse one if the first is."""
    if sparse.issparse(parts[0]):
        return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.hstack(parts)


def run_sums(values: Floats, bounds: Ints) -> Floats:
    """The sum of the values between each bound and the next."""
    sums, filled = np.zeros(len(bounds) - 1), bounds[1:] > bounds[:-1]
    with np.errstate(invalid="ignore", over="ignore"):
        sums[filled] = np.add.reduceat(values[: bounds[-1]], bounds[:-1][filled])
    return sums


def has_one_entry_a_row(matrix: Matrix) -> bool:
    """Whether this is a CSR matrix whose entries line up with its rows."""
    if not (sparse.issparse(matrix) and matrix.format == "csr" and matrix.nnz == matrix.shape[0]):
        return False
    return bool((matrix.indptr[1:] > matrix.indptr[:-1]).all())
