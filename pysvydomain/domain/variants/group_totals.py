"""The GREG where totals are known only by model group (Lehtonen and Veijanen 2009, eq. 15, 16)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.regression.sums import one_set
from pysvydomain.domain.variants.equations import Regressors, products
from pysvydomain.groups import Groups
from pysvydomain.models.collinearity import Inverses, times
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic


class GroupRegression:
    """Regressions of each domain's y, zero outside the domain, on x in each model group.

    They come to one set of g-weights for all domains and outcomes.

    Attributes
    ----------
    pairs : the rows by group and domain; `pair_groups` and `pair_domains` sort those pairs.
    determined : the groups whose totals the g-weights can meet.
    """

    def __init__(
        self, columns: Regressors, totals: Floats, groups: Groups, domains: Groups, weights: Floats
    ) -> None:
        self.x, self.z, self.totals = columns.x, columns.z, totals @ columns.transform
        self.groups, self.domains, self.weights = groups, domains.where(groups.inside), weights
        self.pairs, in_group, in_domain = groups.cross(self.domains)
        self.pair_groups = Groups(in_group, groups.count)
        self.pair_domains = Groups(in_domain, domains.count)
        self.inverses, multipliers = self._solve(one_set(weights))
        self.determined: Bools = ~np.isnan(multipliers[0, :, 0])
        by_row = groups.expand(np.nan_to_num(multipliers[0]))
        self.g = groups.inside + np.einsum("np,np->n", self.z, by_row)

    def statistic(self, outcomes: Sequence[Outcome], g_weighted: bool) -> Statistic:
        """Σ_sd w g y, with the influence values w g (y_dk − x′B_p(d)), or these without g."""
        scale = self.weights * (self.g if g_weighted else self.groups.inside)
        lacking = self.pair_domains.any(~self.pair_groups.expand(self.determined))
        sums = [self.domains.sum(y.values(), self.weights * self.g) for y in outcomes]

        def influences() -> Iterator[Influence]:
            rows = self.x if self.groups.count == 1 else self.groups.blocks(self.x)
            for y in outcomes:
                slopes = self.pair_groups.blocks(-self.coefficients(y))
                loadings = sparse.csr_array(self.pair_domains.matrix().T @ slopes)
                loadings = loadings.toarray() if self.groups.count == 1 else loadings
                own = self.domains.matrix(scale * y.values())
                yield Influence(own, (LowRank(rows, loadings, scale),))

        def block(weights: ReplicateWeights) -> Floats:
            multipliers = self._solve(weights)[1][:, self.pair_groups.codes]
            return np.hstack([self._totals(weights, multipliers, y) for y in outcomes])

        entries = 6 * self.totals.size * self.x.shape[1] + 3 * self.pairs.count * self.x.shape[1]
        return Statistic(
            np.where(lacking, np.nan, sums).ravel(),
            influences,
            lambda replicates: replicates.in_blocks(block, entries),
        )

    def coefficients(self, y: Outcome) -> Floats:
        """B_p(d) for each pair of group and domain."""
        sums = self.pairs.sum(self.z, self.weights * y.values())
        return (self.inverses.inverse[0, self.pair_groups.codes] @ sums[..., None])[..., 0]

    def _solve(self, weights: ReplicateWeights) -> tuple[Inverses, Floats]:
        """R × groups × p: the λ of g = 1 + λ′z, missing where none meets the totals."""
        inverses = Inverses.of(products(weights, self.groups, self.z, self.x))
        multipliers = times(self.totals - weights.sum(self.groups, self.x), inverses.inverse)
        multipliers[~inverses.determine(self.totals, np.arange(self.groups.count))] = np.nan
        return inverses, multipliers

    def _totals(self, weights: ReplicateWeights, multipliers: Floats, y: Outcome) -> Floats:
        values = y.values()
        sums = weights.sum(self.pairs, np.column_stack([values, self.z * values[:, None]]))
        by_pair = sums[..., 0] + (multipliers * sums[..., 1:]).sum(axis=-1)
        return self.pair_domains.sum(by_pair.T).T
