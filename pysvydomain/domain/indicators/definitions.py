"""The indicators in all domains at once, from weighted incomes (Eurostat; Foster et al. 1984)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.groups import Groups
from pysvydomain.variance.quantiles import Distributions
from pysvydomain.variance.ranking import Ranking

SHARE_OF_MEDIAN = 0.6
# As in laeken, a quantile is the first value whose share exceeds p, by more than rounding error.
BEYOND = 1e-9


@dataclass(frozen=True, eq=False)
class Incomes:
    """Values with weights, by domain: a sample, a census, or an estimated distribution.

    The values must be finite. Every method gives one number a domain, NaN where there is none.
    """

    values: Floats
    weights: Floats
    domains: Groups

    def reweighted(self, weights: Floats) -> "Incomes":
        """The same values under other weights, without sorting them again."""
        other = type(self)(self.values, weights, self.domains)
        if "ranking" in vars(self):
            vars(other)["ranking"] = self.ranking
        return other

    @cached_property
    def ranking(self) -> Ranking:
        """The values sorted within the domains."""
        return Ranking.of(self.values, self.domains)

    @cached_property
    def distributions(self) -> Distributions:
        """The distribution functions, from which the quantiles are read."""
        return Distributions.weighted(self.ranking, self.weights)

    @cached_property
    def sizes(self) -> Floats:
        """The sums of the weights, or NaN where they are not positive."""
        sizes = self.domains.sum(self.weights)
        return np.where(sizes > 0, sizes, np.nan)

    def average(self, of_units: Floats) -> Floats:
        """The weighted mean of something that each unit has."""
        return self.domains.sum(of_units, self.weights) / self.sizes

    def mean(self) -> Floats:
        """The mean income."""
        return self.average(self.values)

    def quantile(self, p: Floats | float) -> Floats:
        """The smallest value at which the distribution function exceeds p, or else the largest."""
        return self.distributions.quantiles(np.minimum(p + BEYOND, 1.0))

    def median(self) -> Floats:
        """The median income."""
        return self.quantile(0.5)

    def poverty(self, threshold: float, power: int) -> Floats:
        """The poverty rate, gap or severity, for a power of 0, 1 or 2."""
        return self.average(shortfalls(self.values, threshold, power))

    def median_of_poor(self, threshold: float) -> Floats:
        """The median of the incomes below the threshold."""
        rate = self.distributions.cdf(np.nextafter(threshold, -np.inf))
        return self.quantile(np.where(rate > 0, rate / 2, np.nan))

    def median_poverty_gap(self, threshold: float) -> Floats:
        """How far the median of the poor lies below the threshold, as a share of it."""
        return 1 - self.median_of_poor(threshold) / threshold

    def gini(self) -> Floats:
        """Half the mean absolute difference between two units, over the mean."""
        ranks = self.cumulated(np.ones(len(self.values))) - self._shares / 2
        return divide(self.average(self.values * (2 * ranks - 1)), self.mean())

    def fifths(self) -> tuple[Floats, Floats]:
        """The income at or below the first quintile, and above the fourth, per unit."""
        low, high = (self.domains.expand(self.quantile(p)) for p in (0.2, 0.8))
        y = self.values
        return self.average(y * (y <= low)), self.average(y * (y > high))

    def quintile_share(self) -> Floats:
        """The income of the top fifth over that of the bottom fifth."""
        bottom, top = self.fifths()
        # With nobody above the fourth quintile, the top fifth can't be told from the rest.
        return divide(np.where(top == 0, np.nan, top), bottom)

    def cumulated(self, of_units: Floats) -> Floats:
        """For each unit, the part of `average` that it and the units ranked below it make up."""
        order, bounds = self.ranking.order, self.ranking.bounds
        sums = np.concatenate([[0.0], np.cumsum((self._shares * of_units)[order])])
        result = np.zeros(len(self.values))
        result[order] = sums[1:] - np.repeat(sums[bounds[:-1]], np.diff(bounds))
        return result

    @cached_property
    def _shares(self) -> Floats:
        return self.weights * self.domains.expand(np.nan_to_num(1 / self.sizes))


def shortfalls(values: Floats, threshold: float, power: int) -> Floats:
    """((z − y) / z) to a power for a unit strictly below the threshold z, and zero for others."""
    if power == 0:
        return (values < threshold).astype(float)
    return np.maximum(1 - values / threshold, 0.0) ** power


def default_threshold(values: Floats, weights: Floats) -> float:
    """60 % of the median of all the values."""
    everyone = Incomes(values, weights, Groups.single(len(values)))
    return SHARE_OF_MEDIAN * float(everyone.median()[0])
