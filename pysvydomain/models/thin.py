"""Model matrices that are wide and mostly zero, as a factor with many levels makes them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix, dense, divide, product, scale_rows
from pysvydomain.formula import ModelMatrix
from pysvydomain.groups import Groups

# Sparse products pay from this many columns on, if at most this share of the entries is filled.
WIDE, FILLED = 50, 0.1


def is_thin(width: int, entries_per_row: float) -> bool:
    """Whether a matrix is best held in sparse form."""
    return width >= WIDE and entries_per_row <= FILLED * width


def thin_or_dense(matrix: ModelMatrix) -> Matrix:
    """A formula's columns, in sparse form if they are wide and mostly zero."""
    thin = is_thin(len(matrix.encoding.names), matrix.encoding.entries_per_row)
    return matrix.sparse_values() if thin else matrix.values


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


def row_entries(x: Matrix, slots: int) -> tuple[Ints, Floats]:
    """The columns and the values of a CSR matrix's entries, in rows padded in front with zeros."""
    filled = np.arange(slots, 0, -1) <= np.diff(x.indptr)[:, None]
    columns, values = np.zeros(filled.shape, dtype=np.intp), np.zeros(filled.shape)
    columns[filled], values[filled] = x.indices, x.data
    return columns, values


def sort_keys(x: Matrix) -> list[Floats]:
    """Keys by which `np.lexsort` orders the rows as it would by all of the columns."""
    if not sparse.issparse(x):
        return list(x.T)
    columns, values = row_entries(x, np.diff(x.indptr).max())
    # Against a zero in its column, an entry wins or loses by its sign.
    places = np.sign(values) * (columns + 1)
    return [key for pair in zip(values.T, places.T, strict=True) for key in pair]


@dataclass(frozen=True, eq=False)
class ThinColumns:
    """Stands for the dense matrix Q′ = (X · transform)′ in products, for a sparse X."""

    x: Matrix
    transform: Floats
    # Makes NumPy leave `vector @ self` to __rmatmul__.
    __array_ufunc__ = None

    def __len__(self) -> int:
        return self.transform.shape[1]

    def __matmul__(self, by_row: Matrix) -> Floats:
        return self.transform.T @ dense(self.x.T @ by_row)

    def __rmatmul__(self, coefficients: Floats) -> Floats:
        return (self.x @ (self.transform @ coefficients.T)).T

    def gram(self, weights: Floats) -> Floats:
        """The weighted cross-products of the columns."""
        products = self.x.T @ scale_rows(self.x, weights)
        if products.nnz > FILLED * len(self.transform) ** 2:
            products = products.toarray()
        return self.transform.T @ (products @ self.transform)

    def centred(self, groups: Groups, weights: Floats | None) -> "ThinColumns":
        """The columns less their means in each group."""
        members, masses = groups.matrix(), groups.matrix(weights).sum(axis=0)
        means = divide(dense(groups.sum(self.x, weights)), masses[:, None], 0.0)
        # Taking a mean off the sums could cancel digits only where the column is mostly filled.
        # There it comes off the rows, which at most doubles their entries.
        filled = dense(members.T @ (self.x != 0)) > groups.sizes[:, None] / 2
        x = sparse.hstack([self.x - members @ sparse.csr_array(means * filled), members], "csr")
        return ThinColumns(x, np.vstack([self.transform, -(means * ~filled) @ self.transform]))


# Q′, with a column of the model in each row. Both kinds multiply by `@`, from either side.
Columns: TypeAlias = Floats | ThinColumns


def column_sums(adder: Matrix, columns: Columns) -> Floats:
    """adder · Q, for a sparse `adder`."""
    if isinstance(columns, ThinColumns):
        return (columns @ adder.T).T
    return product(adder, columns.T)
