"""Rows sorted into groups by integer codes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix, product

# From this many rows on, a pass over them costs more than setting up a sparse product does.
MANY_ROWS = 50_000
# From this many entries on, a loop over the groups' matrices beats one product over all rows.
LARGE_MATRIX = 1_000


def occurring(codes: Ints, count: int) -> Bools:
    """Which of range(count) are among the codes, which may also be -1."""
    seen = np.zeros(count + 1, dtype=bool)
    step = max(MANY_ROWS, 4 * count)
    for start in range(0, len(codes), step):
        seen[codes[start : start + step]] = True
        if seen[:-1].all():
            break
    return seen[:-1]


def renumber(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Number the distinct keys, all in range(bound), in rising order: (codes, distinct keys)."""
    if bound > 16 * len(keys) + 1024:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    seen = occurring(keys, bound)
    distinct = np.flatnonzero(seen)
    if len(distinct) == bound:
        return keys, distinct
    numbers = np.empty(bound, dtype=np.int32 if bound < 2**31 else np.int64)
    numbers[distinct] = np.arange(len(distinct))
    return numbers.take(keys).astype(np.intp), distinct


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows sorted into `count` groups, such as domains or clusters. Code -1 means in none.

    Whatever a row outside every group holds, a NaN included, it never reaches a sum.
    """

    codes: Ints
    count: int

    @classmethod
    def single(cls, rows: int) -> "Groups":
        """Put all rows in one group."""
        groups = cls(np.broadcast_to(np.intp(0), rows), 1)
        # Known without a pass over the rows.
        vars(groups)["complete"] = True
        return groups

    @cached_property
    def inside(self) -> Bools:
        """Which rows are in a group."""
        return self.codes >= 0

    @cached_property
    def complete(self) -> bool:
        """Whether every row is in a group."""
        return bool(self.codes.min(initial=0) >= 0)

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows in each group."""
        if self.count == 1:
            return np.array([len(self.codes) if self.complete else np.count_nonzero(self.inside)])
        return np.bincount(self._of_inside(self.codes), minlength=self.count)

    @cached_property
    def occupied(self) -> Bools:
        """Which groups have a row."""
        return occurring(self.codes, self.count)

    def where(self, keep: Bools) -> "Groups":
        """Take the rows that are not kept out of their groups."""
        return self if keep.all() else Groups(np.where(keep, self.codes, -1), self.count)

    def sum(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum a vector, or each column of a matrix, by group."""
        if values.ndim == 2 and values.shape[1] == 1 and not sparse.issparse(values):
            return self.sum(values[:, 0], weights)[:, None]
        if values.ndim == 2:
            return product(self.matrix(weights).T, values)
        if weights is not None and self._suits_scipy(values, weights):
            return self.matrix(weights).T @ values
        if weights is None and self._suits_scipy(values):
            # The repeated entries of a sparse row stand for their sum.
            columns, starts = self._structure
            row = sparse.csr_array((values, columns, starts[[0, -1]]), (1, self.count))
            return row.toarray()[0]
        # Rows in no group go to a last, spare sum.
        sums = np.zeros(self.count + 1)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.asarray(values if weights is None else values * weights, dtype=float)
            if self.count == 1 and self.complete:
                sums[0] = values.sum()
            else:
                np.add.at(sums, self.codes, values)
        return sums[:-1]

    def sum_each(self, stack: Floats, weights: Floats | None = None) -> Floats:
        """Sum each matrix of a stack by group: from R × rows × k to R × groups × k."""
        sets, rows, *rest = stack.shape
        flat = np.moveaxis(stack, 1, 0).reshape(rows, sets * math.prod(rest))
        return np.moveaxis(self.sum(flat, weights).reshape(self.count, sets, *rest), 0, 1)

    def any(self, flags: Bools) -> Bools:
        """Which groups hold a flagged row."""
        return self.occupied.copy() if flags.all() else occurring(self.codes[flags], self.count)

    def expand(self, by_group: NDArray[Any], outside: Any = 0) -> NDArray[Any]:
        """Give each row the value, or the row of values, of its group."""
        if by_group.shape == (1,) and self.complete:
            return np.full(len(self.codes), by_group, dtype=by_group.dtype)
        if not self.complete:
            filler = np.full((1, *by_group.shape[1:]), outside, dtype=by_group.dtype)
            by_group = np.concatenate([by_group, filler])
        return by_group.take(self.codes) if by_group.ndim == 1 else by_group[self.codes]

    def times_own(self, vectors: Floats, matrices: Floats) -> Floats:
        """Each row's vector times its group's matrix, with any leading axes. Zero in no group."""
        if self.count == 1 and self.complete:
            return vectors @ matrices[..., 0, :, :]
        *leading, _, height, width = matrices.shape
        if math.prod(leading) * height * width >= LARGE_MATRIX:
            products = np.zeros((*leading, len(self.codes), width))
            for group, rows in enumerate(self.members()):
                products[..., rows, :] = vectors[..., rows, :] @ matrices[..., group, :, :]
            return products
        if not leading:
            return self.blocks(vectors) @ matrices.reshape(self.count * height, width)
        picked = (vectors[..., None, :] @ matrices[..., self.codes, :, :])[..., 0, :]
        return np.where(self.inside[:, None], picked, 0.0)

    def matrix(self, values: Floats | None = None) -> Matrix:
        """The sparse rows × groups matrix with each row's value, or 1, in its group's column."""
        columns, starts = self._structure
        data = np.ones(len(columns)) if values is None else self._of_inside(values)
        return sparse.csr_array((data, columns, starts), shape=(len(self.codes), self.count))

    def blocks(self, values: Floats) -> Matrix:
        """The sparse matrix with each row's k values in the k columns of its group."""
        columns, starts = self._structure
        k = values.shape[1]
        kind = np.int32 if max(len(self.codes), self.count) * k < 2**31 - 1 else np.int64
        indices = np.empty((len(columns), k), dtype=kind)
        # With the long axis innermost, which is several times as fast when k is small.
        steps = np.arange(k, dtype=kind)[:, None]
        firsts = columns.astype(kind, copy=False) * k
        np.add(firsts, steps, out=indices.T, order="C" if k <= 4 else "F")
        parts = (self._of_inside(values).ravel(), indices.ravel(), starts.astype(kind) * k)
        return sparse.csr_array(parts, shape=(len(self.codes), self.count * k))

    def cross(self, other: "Groups") -> tuple["Groups", Ints, Ints]:
        """The cells that occur, with this grouping varying fastest, and each cell's two codes."""
        keys = other.codes.astype(np.int64, copy=False) * self.count + self.codes
        if self.complete and other.complete:
            codes, cells = renumber(keys, self.count * other.count)
        else:
            both = self.inside & other.inside
            codes = np.full(len(keys), -1)
            codes[both], cells = renumber(keys[both], self.count * other.count)
        second, first = np.divmod(cells, max(self.count, 1))
        return Groups(codes, len(cells)), first, second

    def by(self, other: "Groups") -> "Groups":
        """All cells of this grouping and a complete one, empty or not, this one varying fastest."""
        if self.count == 1 and self.complete:
            return other
        count = self.count * other.count
        if not self.complete or count >= 2**31:
            keys: Ints = other.codes.astype(np.int64) * self.count + self.codes
            return Groups(np.where(self.inside, keys, -1), count)
        # The short codes are needed for the sums anyway, and are quicker to combine.
        keys = other._structure[0] * self.count
        keys += self._structure[0]
        return Groups(keys, count)

    def owners(self, other: "Groups") -> Ints | None:
        """The group of `other` that each of these lies in, unless some lie in several."""
        owners = self.pick(other.codes)
        same = self._of_inside(self.expand(owners) == other.codes)
        return owners if same.all() else None

    def pick(self, values: NDArray[Any], empty: Any = 0) -> NDArray[Any]:
        """One row's value for each group, for values that are constant within groups."""
        picked = np.full(self.count, empty, dtype=values.dtype)
        if self.count == 1 and self.complete and len(values):
            picked[0] = values[-1]
        else:
            picked[self._of_inside(self.codes)] = self._of_inside(values)
        return picked

    def members(self) -> list[Ints]:
        """The row numbers of each group, in rising order."""
        order = np.argsort(self.codes, kind="stable")[len(self.codes) - self.sizes.sum() :]
        return np.split(order, np.cumsum(self.sizes)[:-1]) if self.count else []

    def _suits_scipy(self, *factors: Floats) -> bool:
        """Whether SciPy's loops sum these faster than NumPy's."""
        whole = all(np.shape(x) == self.codes.shape and x.dtype == float for x in factors)
        return len(self.codes) >= MANY_ROWS and self.count > 1 and whole and self.complete

    def _of_inside(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.complete else values[self.inside]

    @cached_property
    def _structure(self) -> tuple[Ints, Ints]:
        rows = len(self.codes)
        kind = np.int32 if max(rows, self.count) < 2**31 - 1 else np.int64
        starts: Ints = np.arange(rows + 1, dtype=kind)
        if not self.complete:
            np.cumsum(self.inside, out=starts[1:])
        return self._of_inside(self.codes).astype(kind, copy=False), starts

    def __reduce__(self) -> tuple[type, tuple[Ints, int]]:
        return Groups, (self.codes, self.count)
