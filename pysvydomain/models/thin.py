"""Model matrices that are wide and mostly zero, as a factor with many levels makes them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, scale_rows

# Sparse products pay from this many columns on, if at most this share of the entries is filled.
WIDE, FILLED = 50, 0.1


def is_thin(width: int, entries_per_row: float) -> bool:
    """Whether a matrix is best held in sparse form."""
    return width >= WIDE and entries_per_row <= FILLED * width


def sparse_if_thin(x: Matrix) -> Matrix | None:
    """The matrix in sparse form, or None if that would save no time."""
    if sparse.issparse(x):
        return sparse.csr_array(x)
    if x.shape[1] < WIDE or np.count_nonzero(filled := x.T != 0) > FILLED * x.size:
        return None
    columns, rows = np.divmod(np.flatnonzero(filled), len(x))
    return sparse.csr_array((x[rows, columns], (rows, columns)), shape=x.shape)


def sparse_gram(x: Matrix, weights: Floats) -> Floats:
    """X′ · diag(weights) · X."""
    return (x.T @ scale_rows(x, weights)).toarray()


@dataclass(frozen=True, eq=False)
class ThinColumns:
    """Stands for the dense matrix (X · transform)′ in products with vectors, for a sparse X."""

    x: Matrix
    transform: Floats
    # Makes NumPy leave `vector @ self` to __rmatmul__.
    __array_ufunc__ = None

    def __matmul__(self, by_row: Floats) -> Floats:
        return (self.x.T @ by_row) @ self.transform

    def __rmatmul__(self, coefficients: Floats) -> Floats:
        return self.x @ (self.transform @ coefficients)

    def gram(self, weights: Floats) -> Floats:
        """The weighted cross-products of the columns."""
        return self.transform.T @ sparse_gram(self.x, weights) @ self.transform
