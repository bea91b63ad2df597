"""How far each domain's sandwich covariance can be trusted, judged from the regressors.

The working model has independent normal errors, with variances inverse to the weights.
"""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide
from pysvydomain.compact import along
from pysvydomain.design.design import Design
from pysvydomain.domain.regression.coefficients import Coefficients
from pysvydomain.domain.regression.sums import diagonals
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Leverage:
    """What a test needs to know of the sample. A cell is a cluster's part of one domain.

    Attributes
    ----------
    x : the centred regressors, times the root of each row's weight.
    inverse, uncentring : D × p × p, the inverse of Σ x x′, and the way back to the coefficients.
    cells : of the rows. `domains`, `clusters` and `strata` are those of the cells.
    design_df : the degrees of freedom of all these rows.
    rounding : for each estimate, the variance that rounding alone could give.
    """

    x: Floats
    inverse: Floats
    uncentring: Floats
    cells: Groups
    domains: Groups
    clusters: Ints
    strata: Ints
    design_df: float
    rounding: Floats

    @classmethod
    def of(cls, fit: Coefficients, design: Design) -> "Leverage":
        """Where the design does not know its clusters, each row counts as one."""
        products, rows, count = fit.products, fit.products.observed, len(design.frame)
        units = Groups(np.arange(count), count)
        strata: Ints = np.zeros(count, dtype=np.intp)
        if design.sampling is not None:
            stage = design.sampling.first
            units, strata = stage.clusters.groups, stage.strata.codes
        cells, domains, clusters = rows.cross(units)
        weights = np.abs(products.weights) * (1.0 if products.scale is None else products.scale)
        x = np.asfortranarray(products.v[:, fit.columns] * np.sqrt(weights)[:, None])
        everyone = Groups.single(count).where(rows.inside)
        design_df = float(design.clusters_and_df(everyone, recount=False)[1][0])
        places = (cells, Groups(domains, rows.count), clusters, strata[clusters])
        return cls(x, fit.own_fit.inverse, fit.uncentring, *places, design_df, fit.rounding.ravel())

    def judge(self, columns: Ints) -> tuple[Floats, Floats]:
        """For each domain, the share of the variance that residuals retain, and their df.

        With the effects e of a row on the k chosen coefficients scaled so that Σ e e′ = I, a cell
        has G = Σ e e′ and S = Σ e x′. The share is 1 − Σ tr(S A⁻¹ S′) / k, and the degrees of
        freedom are k (k + 1) / Σ (tr G² + tr² G) − 1.
        """
        cells, domains, k = self.cells, self.domains, len(columns)
        rows = Groups(cells.expand(domains.codes, -1), domains.count)
        breads = self._whitened(columns).swapaxes(0, 1)
        effects = np.array([along(self.x, rows, bread) for bread in breads]).T
        absorbed, squares, traces = np.zeros((3, cells.count))
        for j, effect in enumerate(effects.T):
            shares, pulls = cells.sum(effects, effect), cells.sum(self.x, effect)
            squares += (shares**2).sum(axis=1)
            traces += shares[:, j]
            for i, pull in enumerate(pulls.T):
                absorbed += pull * along(pulls, domains, self.inverse[:, i])
        df = divide(k * (k + 1), domains.sum(squares + traces**2), 1.0) - 1
        return 1 - domains.sum(absorbed) / k, df

    def shared_df(self, chosen: Bools) -> float:
        """The design's degrees of freedom in some domains together: clusters minus strata."""
        cells = chosen[self.domains.codes]
        spread = len(np.unique(self.clusters[cells])) - len(np.unique(self.strata[cells]))
        return min(float(spread), self.design_df)

    def _whitened(self, columns: Ints) -> Floats:
        """D × k × p: rows of A⁻¹ for combinations of the coefficients with unit covariance."""
        chosen = self.uncentring[:, columns]
        covariance = chosen @ self.inverse @ chosen.swapaxes(1, 2)
        scales = divide(1, np.sqrt(np.abs(diagonals(covariance))), 0.0)[:, :, None]
        values, vectors = np.linalg.eigh(covariance * scales * scales.swapaxes(1, 2))
        roots = divide(vectors, np.sqrt(np.abs(values))[:, None, :], 0.0)
        return np.asarray(roots.swapaxes(1, 2) @ (scales * chosen) @ self.inverse)
