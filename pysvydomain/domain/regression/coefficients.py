"""B = Λxx⁻¹ Λxy in all domains, and its sandwich variance (Elvers et al. 1983, eq. 2.1, 2.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.domain.regression.products import Products
from pysvydomain.domain.regression.sums import diagonals, indefinite
from pysvydomain.models.collinearity import ALIASED, CONSTANT
from pysvydomain.models.sweep import Swept, sweep
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

# A column with a smaller part than this in a vanishing combination is not involved in it.
_UNINVOLVED = 1e-7


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The regression of the last variable of `products` on the others."""

    products: Products
    intercept: bool

    @property
    def columns(self) -> slice:
        """The regressors, among the columns of v."""
        return slice(0 if self.intercept else 1, -1)

    def statistic(self) -> Statistic:
        """The coefficients, with the domains varying fastest."""
        products = self.products
        values = self._solve(products.estimate, self._swept)

        def influences() -> Iterator[Influence]:
            residual = np.zeros(products.estimate.shape[:2])
            residual[:, self.columns] = -self._centred(products.estimate, self._swept)
            residual[:, -1] = 1.0
            breads = np.zeros((values.shape[1], *residual.shape))
            breads[..., self.columns] = (self.uncentring @ self._swept.inverse).swapaxes(0, 1)
            for each in products.influences(breads, residual):
                yield Influence.within(products.domains, each)

        def block(weights: ReplicateWeights) -> Floats:
            sums = products.replicate(weights)
            return self._solve(sums, self._sweep(sums)).swapaxes(1, 2).reshape(len(weights), -1)

        return Statistic(
            values.T.ravel(), influences, lambda weights: weights.in_blocks(block, products.entries)
        )

    @cached_property
    def own_fit(self) -> Swept:
        """The normal equations of each domain's sample alone."""
        return self._sweep(self.products.sample)

    @property
    def observable(self) -> Bools:
        """p × D: the coefficients that the domain's own sample determines."""
        return self._estimable(self.own_fit).T

    @property
    def saturated(self) -> Bools:
        """The domains whose sample has no more rows than coefficients, so no residuals."""
        return np.asarray(self.products.observed.sizes <= (~self.own_fit.aliased).sum(axis=1))

    @property
    def indefinite(self) -> Bools:
        """The domains in which Λ̂xx gives some combination of columns a negative sum of squares."""
        return indefinite(self._swept.inverse)

    @property
    def rounding(self) -> Floats:
        """p × D: a variance below this is rounding error, as where the rows fit exactly."""
        sample, centres = np.abs(self.products.sample), self.products.centres
        squares = CONSTANT * (sample[:, -1, -1] + 1e-6 * sample[:, 0, 0] * centres[:, -1] ** 2)
        inverse = self.uncentring @ self.own_fit.inverse @ self.uncentring.swapaxes(1, 2)
        return np.asarray(np.abs(diagonals(inverse)).T * squares)

    @cached_property
    def uncentring(self) -> Floats:
        """D × p × p: from coefficients on the centred columns to those on the original ones."""
        centres = self.products.centres[:, :-1]
        matrices = np.tile(np.eye(centres.shape[1] + self.intercept), (len(centres), 1, 1))
        if self.intercept:
            matrices[:, 0, 1:] = -centres
        return matrices

    @cached_property
    def _swept(self) -> Swept:
        unaided = self.products.predictions is None
        return self.own_fit if unaided else self._sweep(self.products.estimate)

    def _sweep(self, sums: Floats) -> Swept:
        return sweep(np.nan_to_num(sums[..., self.columns, self.columns]), self._floors)

    def _centred(self, sums: Floats, swept: Swept) -> Floats:
        return np.asarray((swept.inverse @ sums[..., self.columns, -1:])[..., 0])

    def _solve(self, sums: Floats, swept: Swept) -> Floats:
        """... × D × p, with NaN for a coefficient that the equations leave open."""
        values = (self.uncentring @ self._centred(sums, swept)[..., None])[..., 0]
        if self.intercept:
            values[..., 0] += self.products.centres[:, -1]
        return np.where(self._estimable(swept), values, np.nan)

    def _estimable(self, swept: Swept) -> Bools:
        """A coefficient is estimable if its column is in no combination that vanishes."""
        if not swept.aliased.any():
            return ~swept.aliased
        spreads = self._spreads[:, None]
        parts = np.abs(self.uncentring @ swept.null) * spreads
        whole = (np.abs(swept.null) * spreads).sum(axis=-2, keepdims=True)
        return np.asarray((parts <= _UNINVOLVED * whole).all(axis=-1) & ~swept.aliased)

    @cached_property
    def _spreads(self) -> Floats:
        """A typical size for each column, which makes their parts comparable."""
        products = self.products
        sizes = np.sqrt((products.v**2).mean(axis=0))
        sizes[1:] += 1e-6 * np.abs(products.centres).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)[self.columns]

    @cached_property
    def _floors(self) -> Floats:
        products = self.products
        squares = np.abs(diagonals(products.sample))
        floors = ALIASED * squares
        floors[:, 1:] += CONSTANT * squares[:, :1] * products.centres**2
        floors = floors[:, self.columns]
        if products.predictions is not None:
            # The corrections bring rounding errors on the scale of the whole sample's spread.
            floors += ALIASED * products.predictions.auxiliary.known[:, :1, 0] * self._spreads**2
        return floors
