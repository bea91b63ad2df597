"""The nested-error likelihood of a model with many columns, from one eigendecomposition.

Let M take least-squares residuals, let Z′MZ have the positive eigenvalues c, and let t hold Z′My
along their eigenvectors. The residual sum of squares at λ is then that within areas plus
Σ t²/(c·(1 + λc)), and REML's determinants multiply to Π(1 + λc) (Patterson and Thompson 1971).
So a step of the search inverts no matrix.
"""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.models.unit.area_rows import AreaRows
from pysvydomain.models.unit.ratio import AreaSums


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues c and their eigenvectors, with the inverse of X′X."""

    rows: AreaRows
    inverse: Floats
    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, rows: AreaRows) -> "Spectrum":
        """From rows that have no weights."""
        x = rows.x
        totals = x.sizes[:, None] * x.means
        inverse = np.linalg.inv(x.within + totals.T @ x.means)
        values, vectors = np.linalg.eigh(np.diag(x.sizes) - totals @ inverse @ totals.T)
        positive = slice(len(values) - rows.between_degrees, None)
        return cls(rows, inverse, values[positive], vectors[:, positive])

    def profile(self, sums: AreaSums, degrees: int, reml: bool) -> "SpectralProfile":
        """The deviances of some responses."""
        x = self.rows.x
        beta = (sums.cross + (x.sizes * sums.means) @ x.means) @ self.inverse
        along = (x.sizes * (sums.means - beta @ x.means.T)) @ self.vectors
        within, between = self.rows.within_squares(sums), along**2 / self.values
        roots = self.values if reml else x.sizes
        return SpectralProfile(within, between, self.values, roots, degrees)


@dataclass(frozen=True, eq=False)
class SpectralProfile:
    """A `Profile` in which `between` holds t²/c, and the determinants are Π(1 + λ·`roots`)."""

    within: Floats
    between: Floats
    values: Floats
    roots: Floats
    degrees: int

    def deviances(self, grid: Floats) -> Floats:
        """As in `Profile`."""
        squares = self.within + 1 / (1 + np.outer(grid, self.values)) @ self.between.T
        determinants = np.log1p(np.outer(grid, self.roots)).sum(axis=1)
        return self.degrees * np.log(squares) + determinants[:, None]

    def slopes(self, ratios: Floats) -> Floats:
        """As in `Profile`."""
        kept = 1 / (1 + np.outer(ratios, self.values))
        squares = self.within + (self.between * kept).sum(axis=1)
        falls = (self.between * kept**2) @ self.values
        return 1 / (1 + np.outer(ratios, self.roots)) @ self.roots - self.degrees * falls / squares
