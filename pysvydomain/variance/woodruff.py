"""Intervals and standard errors of quantiles, from those of the share at or below them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysvydomain.arrays import Floats, Ints, divide
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.intervals import critical_values
from pysvydomain.variance.quantiles import Distributions, Rule
from pysvydomain.variance.ranking import first_place
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class QuantileLimits:
    """Woodruff's (1952) limits: the quantiles at the limits of a share. NaN outside [0, 1].

    The K estimates run over domains, then probabilities, then variables.

    Attributes
    ----------
    distributions : one for each variable.
    share_limits : gives the K × 2 limits of the shares at a level, as `ProportionLimits` does.
    """

    distributions: Sequence[Distributions]
    rule: Rule
    share_limits: Callable[[float], Floats]

    def __call__(self, level: float) -> Floats:
        count = len(self.distributions[0].sizes)
        shares = self.share_limits(level).T.reshape(2, len(self.distributions), -1, count)
        limits = [
            each.quantiles(shares[:, j], self.rule) for j, each in enumerate(self.distributions)
        ]
        return np.stack(limits, axis=1).reshape(2, -1).T


def shares_below(
    distributions: Distributions, cuts: Floats, values: Floats, weights: Floats, domains: Groups
) -> Statistic:
    """Each domain's share at or below its cut, given the rows that made the distributions."""
    shares = distributions.cdf(cuts)

    def influences() -> Iterator[Influence]:
        residuals = (values <= domains.expand(cuts)) - domains.expand(np.nan_to_num(shares))
        residuals *= weights
        residuals *= domains.expand(divide(1.0, distributions.sizes, 0.0))
        yield Influence.within(domains, residuals)

    def replicate(replicates: ReplicateWeights) -> Floats:
        below = values <= domains.expand(cuts)
        sums = replicates.sum(domains, np.column_stack([below, np.ones(len(below))]))
        return divide(sums[:, :, 0], sums[:, :, 1])

    return Statistic(shares, influences, replicate)


def implied_variances(limits: Floats, df: Floats, level: float) -> Floats:
    """The variances with which a t interval would be as long as the K × 2 limits are."""
    return ((limits[:, 1] - limits[:, 0]) / (2 * critical_values(level, df))) ** 2


def from_shares(
    quantiles: Floats,
    shares: Statistic,
    of_shares: Uncertainty,
    variances_of: Callable[[Floats], Floats],
) -> tuple[Statistic, Uncertainty]:
    """Quantiles as linear functions of the shares at or below them (Francisco and Fuller 1991).

    `variances_of` turns variances of the shares into those of the quantiles. The slopes are such
    that the two agree, so quantiles are correlated as their shares are.
    """

    def converted(variances: Lazy[Floats]) -> Lazy[Floats]:
        return Lazy(lambda: variances_of(variances()))

    variances = {method: converted(each) for method, each in of_shares.variances.items()}
    slopes = -np.sqrt(divide(variances[of_shares.method](), np.abs(of_shares.variance()), 0.0))
    refit, replicates = shares.replicates, of_shares.replicates

    def moved(replicated_shares: Floats) -> Floats:
        return quantiles + slopes * (replicated_shares - shares.values)

    statistic = replace(
        shares.times(slopes),
        values=quantiles,
        replicates=None if refit is None else lambda weights: moved(refit(weights)),
    )
    return statistic, replace(
        of_shares,
        variances=variances,
        covariance_source=Lazy(lambda: partial(_scaled_covariance, of_shares, slopes)),
        replicates=None if replicates is None else Lazy(lambda: moved(replicates())),
    )


def score_share_limits(
    distributions: Distributions,
    p: float,
    critical: Floats,
    variances_at: Callable[[Floats], Floats],
) -> Floats:
    """The D × 2 shares at which the score test of F = p turns (Francisco and Fuller 1986).

    `variances_at` gives the variance of each domain's distribution function at one value each.
    Of the two steps between which the test turns, the one nearer to the critical value counts.
    """
    low, high = distributions.bounds[:-1], distributions.bounds[1:]
    if not len(distributions.values):
        return np.full((len(low), 2), np.nan)

    def step(places: Ints) -> tuple[Floats, Floats]:
        at = distributions.values[np.minimum(places, high - 1)]
        shares, se = distributions.cdf(at), np.sqrt(np.maximum(variances_at(at), 0.0))
        return shares, (shares - p) / np.maximum(se, 1e-100)

    def limit(bound: Floats) -> Floats:
        place = first_place(lambda k: step(k)[1] >= bound, low, high)
        (before, below), (after, above) = step(np.maximum(place - 1, 0)), step(place)
        found = (place > low) & (place < high) & (after < 1) & np.isfinite(below + above)
        return np.where(found, np.where(bound - below < above - bound, before, after), np.nan)

    return np.column_stack([limit(-critical), limit(critical)])


def _scaled_covariance(of_shares: Uncertainty, slopes: Floats) -> Floats:
    return of_shares.covariance() * slopes * slopes[:, None]
