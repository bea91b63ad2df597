"""The three ways to a quantile's standard error: Woodruff's, the score test, and replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.design import Design
from pysvydomain.design.outcomes import Outcome
from pysvydomain.groups import Groups
from pysvydomain.results.limits import FixedLimits
from pysvydomain.variance import woodruff
from pysvydomain.variance.intervals import critical_values, symmetric_limits
from pysvydomain.variance.proportions import ProportionLimits
from pysvydomain.variance.quantiles import Distributions, Rule
from pysvydomain.variance.ranking import Ranking
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

# The estimates, their variances, and their limits at any level.
Inference = tuple[Statistic, Uncertainty, Callable[[float], Floats]]


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Some quantiles of some variables in each domain. `used` has each variable's rows."""

    outcomes: Sequence[Outcome]
    used: Sequence[Groups]
    design: Design
    probabilities: Floats
    rule: Rule

    @cached_property
    def distributions(self) -> list[Distributions]:
        """The distribution of each variable."""
        return [Distributions.weighted(each, self.design.row_weights) for each in self._rankings]

    def estimates(self) -> Floats:
        """The quantiles, over domains, then probabilities, then variables."""
        return self._read(self.distributions)

    def counts(self) -> Ints:
        """The number of rows behind each estimate."""
        counts = [np.diff(each.bounds) for each in self.distributions]
        return np.repeat(counts, len(self.probabilities), axis=0).ravel()

    def by_woodruff(self, values: Floats, method: str, df: Floats, level: float) -> Inference:
        """From the interval of the share at or below each quantile."""
        shares = self._shares_up_to(values)

        def limits(variances: Floats) -> woodruff.QuantileLimits:
            of_shares = ProportionLimits(method, shares.values, variances, df, self.counts())
            return woodruff.QuantileLimits(self.distributions, self.rule, of_shares)

        def variances(of_shares: Floats) -> Floats:
            return woodruff.implied_variances(limits(of_shares)(level), df, level)

        of_shares = self.design.uncertainty(shares)
        statistic, uncertainty = woodruff.from_shares(values, shares, of_shares, variances)
        return statistic, uncertainty, limits(of_shares.variance())

    def by_score(self, values: Floats, df: Floats, level: float) -> Inference:
        """From the values that a test of the distribution function does not reject."""
        critical = critical_values(level, df).reshape(len(self.outcomes), -1, self.used[0].count)
        share_limits = [
            woodruff.score_share_limits(each, p, t[0], partial(self._variances_at, j))
            for j, (each, t) in enumerate(zip(self.distributions, critical, strict=True))
            for p in self.probabilities
        ]
        fixed = FixedLimits(np.concatenate(share_limits), level)
        limits = woodruff.QuantileLimits(self.distributions, self.rule, fixed)
        variances, shares = (
            woodruff.implied_variances(limits(level), df, level),
            self._shares_up_to(values),
        )
        of_shares = self.design.uncertainty(shares)
        return *woodruff.from_shares(values, shares, of_shares, lambda _: variances), limits

    def by_replicates(self, values: Floats, df: Floats) -> Inference:
        """From the quantiles of each replicate."""

        def estimate(weights: Floats) -> Floats:
            return self._read([Distributions.weighted(each, weights) for each in self._rankings])

        def replicate(weights: ReplicateWeights) -> Floats:
            return weights.each(estimate)

        statistic = Statistic(values, None, replicate)
        uncertainty = self.design.uncertainty(statistic)
        se = np.sqrt(uncertainty.variance())
        return statistic, uncertainty, partial(symmetric_limits, values, se, df)

    @cached_property
    def _rankings(self) -> list[Ranking]:
        return [Ranking.of(y.values(), g) for y, g in zip(self.outcomes, self.used, strict=True)]

    def _read(self, distributions: Sequence[Distributions]) -> Floats:
        p = self.probabilities[:, None]
        return np.concatenate([each.quantiles(p, self.rule).ravel() for each in distributions])

    def _shares_up_to(self, values: Floats) -> Statistic:
        by_variable = values.reshape(len(self.outcomes), len(self.probabilities), -1)
        return Statistic.join(
            [self._shares(j, cuts) for j, rows in enumerate(by_variable) for cuts in rows]
        )

    def _shares(self, variable: int, cuts: Floats) -> Statistic:
        values, weights = self.outcomes[variable].values(), self.design.row_weights
        distributions, rows = self.distributions[variable], self.used[variable]
        return woodruff.shares_below(distributions, cuts, values, weights, rows)

    def _variances_at(self, variable: int, cuts: Floats) -> Floats:
        return self.design.uncertainty(self._shares(variable, cuts)).variance()
