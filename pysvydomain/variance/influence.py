"""Influence values of many estimates at once, held as sparse plus low rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix, dense, product, scale_rows
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class LowRank:
    """The n × K matrix diag(scale) · rows · loadings′, which is never formed.

    `scale` lets many outcomes share one model matrix as their `rows`.
    """

    rows: Matrix
    loadings: Matrix
    scale: Floats | None = None

    def scaled_rows(self) -> Matrix:
        """The left factor with its scale applied."""
        return self.rows if self.scale is None else scale_rows(self.rows, self.scale)


@dataclass(frozen=True, eq=False)
class Influence:
    """The n × K matrix Z = direct + Σ terms. Estimate k errs as the sum of column k does.

    The values include the weights. `direct` is sparse, or dense when it has few columns.

    `support` tells which rows each column's estimate is about: column k belongs to group
    k % support.count. Only the lonely-PSU rules look at it, since R applies them to the strata
    that a domain touches. None means every row, and is the only choice with low-rank terms.
    """

    direct: Matrix
    terms: tuple[LowRank, ...] = ()
    support: Groups | None = None

    @classmethod
    def within(cls, domains: Groups, values: Floats) -> "Influence":
        """For direct estimators, where each row has a value in its own domain's column alone."""
        return cls(domains.matrix(values), support=domains)

    @property
    def width(self) -> int:
        """The number of estimates."""
        return int(self.direct.shape[1])

    def plus(self, *terms: LowRank) -> "Influence":
        """Add low-rank terms."""
        return Influence(self.direct, self.terms + terms)

    def __add__(self, other: "Influence") -> "Influence":
        shared = self.support if self.support is other.support else None
        return Influence(self.direct + other.direct, self.terms + other.terms, shared)

    def times(self, factors: Floats) -> "Influence":
        """Multiply each column by its factor. A missing factor gives a column of zeros."""
        factors = np.where(np.isfinite(factors), factors, 0.0)
        terms = tuple(replace(t, loadings=scale_rows(t.loadings, factors)) for t in self.terms)
        if not sparse.issparse(self.direct):
            return Influence(self.direct * factors, terms, self.support)
        rows = sparse.csr_array(self.direct)
        parts = (rows.data * factors[rows.indices], rows.indices, rows.indptr)
        return Influence(sparse.csr_array(parts, shape=rows.shape), terms, self.support)

    def combine(self, coefficients: Matrix) -> "Influence":
        """The influence of linear combinations of the estimates: Z · coefficients."""
        terms = tuple(replace(t, loadings=coefficients.T @ t.loadings) for t in self.terms)
        return Influence(self.direct @ coefficients, terms)

    def cross(self, other: Matrix, weights: Floats | None = None) -> Matrix:
        """Z′ · diag(weights) · other, where `other` has n rows. Sparse if all that goes in is."""

        def crossed(rows: Matrix) -> Matrix:
            return product((rows if weights is None else scale_rows(rows, weights)).T, other)

        result = crossed(self.direct)
        for term in self.terms:
            result = result + term.loadings @ crossed(term.scaled_rows())
        return result

    def map_rows(self, operator: Callable[[Matrix, Floats | None], Matrix]) -> "Influence":
        """Apply a linear map from the left. It gets each factor and that factor's row scale."""
        terms = tuple(LowRank(operator(t.rows, t.scale), t.loadings) for t in self.terms)
        return Influence(operator(self.direct, None), terms, self.support)

    def columns(self, chosen: Ints | slice) -> Matrix:
        """Multiply some columns out. Sparse where all that goes in is."""
        result = self._by_column[:, chosen]
        for term in self.terms:
            loadings = term.loadings
            loadings = sparse.csr_array(loadings) if sparse.issparse(loadings) else loadings
            added = term.scaled_rows() @ loadings[chosen].T
            both_sparse = sparse.issparse(result) and sparse.issparse(added)
            result = result + added if both_sparse else dense(result) + dense(added)
        return result

    @cached_property
    def _by_column(self) -> Matrix:
        return sparse.csc_array(self.direct) if sparse.issparse(self.direct) else self.direct
